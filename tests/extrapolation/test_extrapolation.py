from dataclasses import replace

import numpy as np
import pytest

from gaussletdmrg.errors import InputError
from gaussletdmrg.extrapolation import EmbeddedPoint, extrapolate_angular, extrapolate_variance, sampling
from gaussletdmrg.extrapolation.sampling import bounded_variance

SHAPE = np.random.default_rng(0).standard_normal(400)
SIZES = np.array([10, 15, 24, 32, 36, 48, 64, 80])


def point(source, target, variance, energy, shape=SHAPE):
    scale = np.sqrt(variance / bounded_variance(SHAPE).value)
    return EmbeddedPoint(
        source, target, energy - 1.5, energy - 1.4, 1.0, 0.5, 0, 0, 0, energy + scale * shape
    )


def line(target, variances):
    return [point(source, target, v, -3 + 0.3 * v) for source, v in variances.items()]


def test_a_line_is_recovered_from_its_low_end():
    points = [point(10, 48, 0.1, -2.0), *line(48, {15: 8e-3, 24: 3e-3, 32: 1e-3})]
    fit = extrapolate_variance(points)
    assert (fit.n_omega, fit.sources, fit.warnings) == (48, (32, 24, 15), ())
    assert (fit.energy, fit.slope) == pytest.approx((-3, 0.3), abs=1e-9)
    assert extrapolate_variance(points, frozen=True).energy == pytest.approx(-2.9, abs=1e-9)


def rough(point, own_variance, bond_error):
    """`point` from a source with errors of its own."""
    own = np.sqrt(own_variance) * np.random.default_rng(point.n_source).standard_normal(len(SHAPE))
    return replace(
        point,
        one_body=point.one_body + bond_error,
        local_energies=point.local_energies + own,
        differences=point.local_energies - point.energy,
        bond_error=bond_error,
    )


def test_the_sources_own_errors_leave_the_line():
    smooth = line(48, {15: 8e-3, 24: 3e-3, 32: 1e-3})
    points = list(map(rough, smooth, [1e-4, 1e-3, 3e-3], [1e-5, 7e-5, 4e-5]))
    fit = extrapolate_variance(points)
    assert (fit.energy, fit.slope) == pytest.approx((-3, 0.3), abs=1e-9)
    assert fit.uncertainty > extrapolate_variance(smooth).uncertainty
    assert [warning.partition(" has")[0] for warning in fit.warnings] == ["source 32"]
    assert extrapolate_variance([replace(points[0], differences=None), *points[1:]]).energy < -3 - 2e-4


def test_an_error_that_all_energies_could_have_is_stated():
    smooth = [rough(point, 0, 0) for point in line(48, {15: 8e-3, 24: 3e-3, 32: 1e-3})]
    noisy = [replace(point, repulsion_changes=0.2 * SHAPE) for point in smooth]
    assert noisy[0].interaction_error == pytest.approx(0.01, rel=0.1)
    assert extrapolate_variance(noisy).uncertainty > 0.01 > 10 * extrapolate_variance(smooth).uncertainty


def test_a_level_in_its_own_basis_needs_only_its_bond_error():
    own = rough(point(32, 32, 0.0, -3.0), 1e-3, 4e-5)
    fit = extrapolate_variance([own, rough(point(24, 32, 1e-3, -2.9997), 0, 0)])
    assert (fit.energy, fit.sources) == (pytest.approx(-3, abs=1e-12), (32,))
    assert 1e-5 < fit.bond_error < fit.uncertainty < 4e-5
    unknown = extrapolate_variance([replace(own, bond_error=0.0), rough(point(24, 32, 9e-3, -2.9997), 0, 0)])
    assert unknown.sources == (32, 24) and unknown.uncertainty > 1e-5


def test_states_of_one_basis_keep_their_whole_variance():
    points = [point(32, 32, v, -3 + 0.3 * v) for v in (1e-3, 2e-3, 4e-3)]
    points = [replace(point, differences=0 * SHAPE, bond_error=1e-4) for point in points]
    assert extrapolate_variance(points).energy == pytest.approx(-3, abs=1e-9)


def test_a_source_close_to_the_target_counts_less():
    def error(target):
        best = point(32, target, 2e-3, -3 + 0.3e-3)  # with twice the variance of the line
        return abs(extrapolate_variance([*line(target, {15: 2e-2, 24: 5e-3}), best]).energy + 3)

    assert error(36) < 0.75 * error(48)


def test_a_very_small_source_is_used_only_for_want_of_others():
    outlier = point(10, 32, 9e-3, -2.0)
    assert extrapolate_variance([outlier, *line(32, {15: 8e-3, 24: 3e-3})]).energy == pytest.approx(
        -3, abs=1e-9
    )
    assert extrapolate_variance([outlier, *line(32, {15: 8e-3})]).sources == (15, 10)


def test_the_uncertainty_covers_sampling_noise(monkeypatch):
    monkeypatch.setattr(sampling, "_RESAMPLINGS", 30)
    rng = np.random.default_rng(1)
    fits = [
        extrapolate_variance(
            point(source, 48, v, -3 + 0.3 * v, rng.standard_normal(400))
            for source, v in {15: 8e-3, 24: 3e-3, 32: 1e-3}.items()
        )
        for _ in range(30)
    ]
    ratio = np.mean([fit.uncertainty for fit in fits]) / np.std([fit.energy for fit in fits])
    assert 1 < ratio < 3


def test_a_direct_state_anchors_the_line():
    own = point(32, 32, 0.0, -3.0)
    assert extrapolate_variance([own]).energy == -3
    fit = extrapolate_variance([own, point(24, 32, 1e-3, -2.9997), point(15, 32, 2e-3, -2.999)])
    assert fit.energy == pytest.approx(-3, abs=1e-9)
    assert fit.warnings == ()


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (line(32, {15: 3e-3, 24: 1e-3}), "only two sources"),
        (line(80, {10: 8e-3, 15: 3e-3, 24: 1e-3}), "too far"),
        (line(48, {30: 1.2e-3, 31: 1.1e-3, 32: 1e-3}), "too alike"),
        ([point(15, 32, 1e-3, -2.9), point(24, 32, 2e-3, -3.0)], "does not rise"),
        ([point(24, 32, 1e-3, -3.0)] * 2, "does not rise"),
    ],
)
def test_variance_warnings(points, message):
    assert any(message in warning for warning in extrapolate_variance(points).warnings)


def test_one_and_two_terms_recover_their_curves():
    one = extrapolate_angular(SIZES[::-1], -3 + 0.04 * SIZES[::-1] ** -1.5)
    assert (one.n_omega, one.warnings) == ((36, 48, 64, 80), ())
    assert (one.energy, *one.coefficients) == pytest.approx((-3, 0.04), abs=1e-10)
    curved = -3 + 0.04 * SIZES**-1.5 + 0.1 * SIZES**-2.0
    two = extrapolate_angular(SIZES, curved, terms=2)
    assert np.allclose(two(SIZES), curved, rtol=0, atol=1e-12)
    assert two.energy == pytest.approx(-3, abs=1e-10)
    wrong_form = extrapolate_angular(SIZES, curved)
    assert 1e-6 < abs(wrong_form.energy + 3) < 2 * wrong_form.uncertainty


def test_the_uncertainty_has_three_parts():
    energies = -3 + 0.04 * SIZES**-1.5
    fit = extrapolate_angular(SIZES, energies, np.full(8, 2e-5), bond_error=3e-5)
    assert fit.sampling_error >= 2e-5 * (1 - 1e-9)
    assert fit.uncertainty == pytest.approx(np.linalg.norm([fit.sampling_error, 3e-5, fit.fit_error]))
    rough = extrapolate_angular(SIZES, energies + 5e-5 * (-1) ** np.arange(8))
    assert rough.fit_error > 3 * extrapolate_angular(SIZES, energies).fit_error


@pytest.mark.parametrize(
    ("sizes", "sign", "message"),
    [
        ([32, 64], 1, "too few"),
        ([6, 10, 15], 1, "too small"),
        ([30, 32, 34], 1, "too close"),
        ([24, 32, 48], -1, "not fall"),
    ],
)
def test_angular_warnings(sizes, sign, message):
    energies = -3 + sign * 0.04 * np.array(sizes) ** -1.5
    fit = extrapolate_angular(sizes, energies)
    assert any(message in warning for warning in fit.warnings)
    assert fit.uncertainty >= 0.499 * abs(energies[-1] + 3)


def test_equal_energies_stay_as_they_are():
    fit = extrapolate_angular([24, 32, 48], [-0.5] * 3)
    assert (fit.energy, fit.warnings) == (-0.5, ())
    assert fit.uncertainty < 1e-12


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: extrapolate_variance([]), "needs points"),
        (lambda: extrapolate_variance(line(32, {24: 1}) + line(48, {24: 2})), "one target"),
        (lambda: extrapolate_variance(line(32, {24: 1})), "at least two"),
        (lambda: extrapolate_angular([10], [-1]), "at least 2"),
        (lambda: extrapolate_angular([10, 15], [-1, -2], terms=2), "at least 3"),
        (lambda: extrapolate_angular([10, 15], [-1, -2], terms=3), "one or two"),
        (lambda: extrapolate_angular([10, 15], [-1]), "one length"),
        (lambda: extrapolate_angular([10, 10], [-1, -2]), "once"),
        (lambda: extrapolate_angular([10, 15], [-1, np.nan]), "finite"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
