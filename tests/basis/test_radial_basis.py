import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gaussletdmrg.basis import RadialBasis
from gaussletdmrg.basis.gausslet import gausslet_coefficients
from gaussletdmrg.basis.radial_grid import RadialGrid, RadialMap
from gaussletdmrg.errors import InputError


@pytest.fixture(scope="module")
def helium():
    return RadialBasis("He")


def hydrogenic(radial, ell=0):
    return radial.kinetic() + radial.potential(lambda r: -radial.Z / r + ell * (ell + 1) / (2 * r**2))


def test_the_gausslet_is_orthonormal_local_and_integrates_like_a_point():
    x, dx = np.linspace(-30, 30, 1201, retstep=True)
    G = np.exp(-((3 * x[:, None] - np.arange(-72, 73)) ** 2) / 2) @ gausslet_coefficients()
    assert_allclose([dx * G @ np.roll(G, 20 * k) for k in range(8)], np.eye(8)[0], atol=1e-11)
    assert_allclose([dx * G @ x**power for power in range(5)], np.eye(5)[0], atol=1e-7)
    assert np.abs(G[np.abs(x) > 8]).max() < 5e-6


@pytest.mark.parametrize(("Z", "s", "n"), [(2, 0.2, 38), (4, 0.2, 41), (10, 0.2, 46), (2, 0.4, 24)])
def test_counts_and_centres(Z, s, n):
    radial = RadialBasis(Z, s)
    assert radial.n == len(radial.centers) == n
    assert np.all(np.diff(radial.centers, prepend=0) > 0) and 20 < radial.centers[-1] < 30.1


def test_values_are_orthonormal_on_an_unrelated_grid(helium):
    t, dt = np.linspace(np.log(1e-9), np.log(300), 6000, retstep=True)
    r = np.exp(t)
    chi = helium.values(r)
    assert_allclose(chi.T @ (chi * (r * dt)[:, None]), np.eye(helium.n), atol=1e-8)
    assert_allclose((r * dt) @ chi, helium.weights, rtol=1e-7)
    assert np.abs(helium.values(0.0)).max() < 1e-6


@pytest.mark.parametrize("Z", [1, 2.5, 10, 118])
@pytest.mark.parametrize("ell", [0, 1])
def test_hydrogenic_levels(Z, ell):
    h = hydrogenic(RadialBasis(Z), ell)
    orbital = np.linalg.eigh(h)[1][:, 0]
    assert orbital @ h @ orbital / Z**2 == pytest.approx(-0.5 / (ell + 1) ** 2, abs=2e-9)


def test_helium_s_wave_limit(helium):
    h, identity = hydrogenic(helium), np.eye(helium.n)
    pair = np.kron(h, identity) + np.kron(identity, h) + np.diag(helium.multipoles(0)[0].ravel())
    assert np.linalg.eigvalsh(pair)[0] == pytest.approx(-2.879028767, abs=1e-7)


def test_multipole_integrals_equal_a_closed_form():
    # For f = r² exp(-r), the integral is 2 · 4! ∫_0^1 t^(L+2) / (1 + t)^5 dt, with t = r_< / r_>.
    grid = RadialGrid(RadialMap(0.25, 0.2), 40.0)
    found = grid.multipole_integrals((grid.r**2 * np.exp(-grid.r))[:, None], 100)[:, 0, 0]
    nodes, weights = np.polynomial.legendre.leggauss(100)
    t = (nodes + 1) / 2
    assert_allclose(found, [24 * weights @ (t ** (L + 2) / (1 + t) ** 5) for L in range(101)], rtol=1e-9)


def test_potentials_written_for_one_number(helium):
    assert_allclose(
        helium.potential(lambda r: math.exp(-r)), helium.potential(lambda r: np.exp(-r)), atol=1e-14
    )
    assert_allclose(helium.potential(lambda r: 3), 3 * np.eye(helium.n), atol=1e-8)


def test_another_gausslet(helium):
    other = RadialBasis("He", gausslet=gausslet_coefficients()[24:-24])
    assert not other.same_as(helium) and RadialBasis(2.0).same_as(helium)
    assert np.linalg.eigvalsh(hydrogenic(other))[0] == pytest.approx(-2, abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"Z": 0}, "Z must be positive"),
        ({"Z": 119}, "at most 118"),
        ({"Z": "Qq"}, "unknown element"),
        ({"s": -0.2}, "s must be positive"),
        ({"s": 3}, "at most 1"),
        ({"s": 1e-4}, "at most 400"),
        ({"r_max": np.inf}, "r_max"),
        ({"r_max": 1e-3}, "first radial spacing"),
        ({"gausslet": [1.0, 2.0]}, "b_j = b_-j"),
        ({"gausslet": [0.1, 1.0, 0.1]}, "not orthonormal"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(InputError, match=cause):
        RadialBasis(**{"Z": 2, **arguments})


def test_bad_potentials_and_radii(helium):
    for f, cause in [(1.0, "function of r"), (lambda r: r * np.nan, "finite"), (lambda r: r[:3], "each r")]:
        with pytest.raises(InputError, match=cause):
            helium.potential(f)
    with pytest.raises(InputError, match="negative"):
        helium.values([-1.0])
