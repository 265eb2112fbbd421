"""Properties against closed forms and the literature."""

import math

import pytest

from gaussletdmrg import AtomProperties, ConvergenceWarning, HarmonicTrap, InputError, load_run


def assert_cover(result, exact, share):
    assert result.converged
    for name, value in exact.items():
        found = result.properties[name]
        assert abs(found.value - value) <= 2 * found.uncertainty <= 2 * share * abs(value), name


def test_hydrogen_has_its_closed_forms(tmp_path):
    result = AtomProperties("H", moments=[-2, -1, 1, 4], file=tmp_path / "run.h5").run()
    moments = {"r^-2": 2, "r^-1": 1, "r^1": 1.5, "r^4": 22.5}
    others = {"polarizability": 4.5, "density_at_nucleus": 1 / math.pi, "fermi_contact": 4, "virial_ratio": 2}
    assert_cover(result, moments | others | {"1/r12": 0, "mass_polarization": 0}, 2e-4)
    assert load_run(tmp_path / "run.h5") == result


def test_helium_lies_within_its_uncertainties_even_in_small_bases():
    exact = {"polarizability": 1.383192174, "r^2": 2.386966, "r^-1": 3.376633, "1/r12": 0.9458184}  # Drake
    exact |= {"density_at_nucleus": 3.6208586, "mass_polarization": 0.159069, "virial_ratio": 2}
    assert_cover(AtomProperties("He", n_omega=(10, 18), s=0.5).run(), exact, 0.05)


def test_a_lower_state_that_the_field_mixes_in_is_counted():
    # A field only shifts a harmonic trap, so every state has α = N/ω².
    result = AtomProperties(HarmonicTrap(1, 0.5), term="2Po").run()
    assert_cover(result, {"polarizability": 4.0, "r^2": 5.0, "virial_ratio": -1.0}, 1e-3)


def test_a_degenerate_term_has_no_polarisability():
    with pytest.warns(ConvergenceWarning, match="degenerate with 2Po"):
        result = AtomProperties("H", term="2S", index=1, s=0.5).run()
    assert "polarizability" not in result.properties
    assert result.properties["r^2"].value == pytest.approx(42, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"), [({"moments": [-3]}, "from -2 to 6"), ({"index": 1}, "needs a term")]
)
def test_bad_input_is_refused_with_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        AtomProperties("He", **options)
