"""Repulsions other than Coulomb's, against closed multipole expansions."""

import math

import numpy as np
import pytest
from overriding import helium, overriding
from scipy.special import ive, spherical_in, spherical_kn

from gaussletdmrg import AtomicBasis, IDAHamiltonian, InputError, RadialBasis

RADIAL = RadialBasis("He", 0.5, 4.0)


def averaging_rule(edges, n_nodes):
    """Gauss-Legendre nodes r, and χ_a(r) dr / w_a on them."""
    x, weights = np.polynomial.legendre.leggauss(n_nodes)
    halves = np.diff(edges, axis=0)[..., None] / 2
    r = edges[:-1, ..., None] + halves * (x + 1)
    return r, RADIAL.values(r) * (halves * weights)[..., None] / RADIAL.weights


@pytest.mark.parametrize("options", [{"r_max": 5.0}, {"wall": 1.0}])
def test_one_over_r_gives_the_coulomb_matrix(options):
    basis = AtomicBasis("He", lambda r: 32 if r > 0.3 else 6, 0.6, **options)
    assert np.abs(basis.interaction(lambda r: 1 / r) / basis.interaction() - 1).max() < 2e-8


def test_yukawa_has_its_closed_multipoles():
    mu, edges = 0.5, np.append(0, np.geomspace(1e-3, 300, 60))
    r, f = (array.reshape(-1, *array.shape[2:]) for array in averaging_rule(edges, 12))
    starts = np.repeat(edges[:-1], 12)
    last_r, last_f = (array[0] for array in averaging_rule(np.array([starts, r]), 12))
    found = RADIAL.multipoles(3, lambda r: np.exp(-mu * r) / r)
    for ell in range(4):
        inner = (r < starts[:, None]) @ (spherical_in(ell, mu * r)[:, None] * f)
        inner += np.einsum("ij,ija->ia", spherical_in(ell, mu * last_r), last_f)
        half = (2 * ell + 1) * mu * 2 / np.pi * (spherical_kn(ell, mu * r)[:, None] * f).T @ inner
        assert np.abs(found[ell] - half - half.T).max() < 1e-8 * np.abs(found[0]).max()


def test_a_gaussian_has_its_closed_multipoles():
    r, f = averaging_rule(np.append(0, np.geomspace(1e-3, 300, 60)), 10)
    r, f = r.ravel(), f.reshape(-1, RADIAL.n)
    x = np.outer(r, r) / 2
    radial = np.exp(-(np.subtract.outer(r, r) ** 2) / 4) * np.sqrt(np.pi / (2 * x))
    for ell, found in enumerate(RADIAL.multipoles(2, lambda r: np.exp(-(r**2) / 4))):
        assert np.abs(found - (2 * ell + 1) * f.T @ (radial * ive(ell + 0.5, x)) @ f).max() < 1e-7


def test_a_harmonic_repulsion_has_only_a_monopole_and_a_dipole():
    multipoles = RadialBasis("He", 0.4, wall=2.0).multipoles(3, lambda r: r**2)
    squares = multipoles[0].diagonal() / 2
    assert np.abs(multipoles[0] - np.add.outer(squares, squares)).max() < 1e-8
    assert np.abs(multipoles[1] + 2 * np.sqrt(np.abs(np.outer(squares, squares))))[-6:, -6:].max() < 1e-3
    assert np.abs(multipoles[2:]).max() < 1e-8


def test_a_function_of_one_number_at_a_time_is_accepted():
    basis = AtomicBasis("H", 1, 1.0, wall=1.0)
    assert np.allclose(basis.interaction(lambda r: math.exp(-r)), basis.interaction(lambda r: np.exp(-r)))


@pytest.mark.parametrize(
    ("v", "cause"),
    [
        (2.0, "must be a function of r"),
        (lambda a, b: a, "function of r alone"),
        (lambda r: np.where(r > 1, np.nan, r), "finite real"),
        (lambda r: 1j / r, "finite real"),
        (lambda r: np.ones(2), "one number for each r"),
        (lambda r: r**-1.5, "too singular"),
        (lambda r: (r < 1) / r, "step.*near r = (0.9|1)"),
    ],
)
def test_a_bad_repulsion_is_refused(v, cause):
    with pytest.raises(InputError, match=f"the repulsion v.*{cause}"):
        helium().interaction(v)


def test_overrides_without_the_argument_still_serve_coulomb():
    class Weak(AtomicBasis):
        def interaction(self):
            return super().interaction() / 2

    class WeakRadial(RadialBasis):
        def multipoles(self, l_max):
            return super().multipoles(l_max) / 2

    basis, plain = helium(), helium().interaction()
    assert np.allclose(IDAHamiltonian.from_basis(helium(1, Weak), 1, 1).V, plain / 2)
    basis.radial = WeakRadial("He", 1.0, 2.0)
    assert np.allclose(basis.interaction(), plain / 2)
    with pytest.raises(InputError, match="WeakRadial overrides multipoles.*argument v"):
        basis.interaction(np.reciprocal)
    basis.radial = overriding(RadialBasis, "multipoles", np.negative)("He", 1.0, 2.0)
    assert np.allclose(basis.interaction(np.reciprocal), -plain)
