import numpy as np
import pytest

from gaussletdmrg import AtomicBasis, InputError
from gaussletdmrg.basis import Term
from gaussletdmrg.basis.partial_waves import partial_waves


@pytest.mark.parametrize("name", ["3Po", "³P°", "^3P^o", "3P*", " 3Po "])
def test_the_usual_spellings_name_one_term(name):
    assert Term.named(name) == Term(3, 1, -1)
    assert str(Term.named(name)) == "3Po"


@pytest.mark.parametrize("name", ["", "P", "0S", "2p", "3P2", "3J", 3, None])
def test_other_names_are_refused(name):
    with pytest.raises(InputError, match="is not a term"):
        Term.named(name)


@pytest.mark.parametrize(
    ("name", "n_electrons", "cause"),
    [("2S", 2, "odd"), ("5S", 2, "at most 3"), ("2P", 1, "2Po"), ("1So", 2, "two equal l")],
)
def test_impossible_terms_name_the_cause(name, n_electrons, cause):
    with pytest.raises(InputError, match=cause):
        Term.named(name).require_possible(n_electrons)


def test_dipole_selection_rules():
    def allowed(first, second):
        return Term.named(first).has_dipole_line_to(Term.named(second))

    assert allowed("1S", "1Po") and allowed("3Po", "3P") and allowed("2D", "2Po")
    assert not any([allowed("1S", "3Po"), allowed("4S", "4So"), allowed("1S", "1D"), allowed("2S", "2Fo")])


def test_partial_waves_are_hydrogen_s_levels():
    basis = AtomicBasis("H", 18, s=0.4, r_max=80)
    radial = basis.radial
    for ell in range(3):
        h = radial.kinetic() + radial.potential(lambda r, ell=ell: ell * (ell + 1) / (2 * r**2) - 1 / r)
        waves = partial_waves(basis, np.linalg.eigh(h)[1][:, :1], ell)[:, 0]
        assert basis.one_body() @ waves == pytest.approx(-waves / (2 * (ell + 1) ** 2), abs=1e-5)
        assert waves.T @ waves == pytest.approx(np.eye(2 * ell + 1))
