from itertools import product

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.errors import InputError
from gaussletdmrg.networks import MPS
from gaussletdmrg.observables import properties

N = 5


@pytest.fixture(params=[(2, 2), (3, 1), (1, 4), (2, 0)], ids=str)
def state(request):
    """An unnormalised state with no orthogonality centre, and its normalised vector."""
    psi = MPS.random(N, *request.param, seed=7)
    psi[3] = 2.5 * psi[3]
    return psi, psi.to_dense() / 2.5


def test_density_matrices_and_natural_orbitals(state):
    psi, vector = state
    removed = np.array([[dense.annihilator(N, i, spin) @ vector for i in range(N)] for spin in (0, 1)])
    expected = removed @ removed.transpose(0, 2, 1)
    assert_allclose(properties.spin_density_matrices(psi), expected, atol=1e-12)
    occupations, orbitals = properties.natural_orbitals(psi)
    assert np.all(np.diff(occupations) <= 0)
    assert_allclose(orbitals * occupations @ orbitals.T, expected.sum(axis=0), atol=1e-12)


def test_pair_densities(state):
    psi, vector = state
    pairs, doubles = properties.density_correlation(psi), properties.double_occupancy(psi)
    for i, j in product(range(N), repeat=2):
        assert pairs[i, j] == pytest.approx(vector @ dense.number(N, i) @ dense.number(N, j) @ vector)
        assert doubles[i] == pytest.approx(vector @ dense.number(N, i, 0) @ dense.number(N, i, 1) @ vector)


def test_spin_squared(state):
    psi, vector = state
    raising = sum(dense.annihilator(N, i, dense.UP).T @ dense.annihilator(N, i, dense.DN) for i in range(N))
    s_z = (psi.qn.n_up - psi.qn.n_dn) / 2
    assert properties.spin_squared(psi) == pytest.approx(np.sum((raising @ vector) ** 2) + s_z * (s_z + 1))


def test_entanglement_leaves_the_state_alone(state):
    psi, vector = state
    tensors = list(psi)
    entropies = properties.entanglement_entropy(psi)
    for link, values in enumerate(properties.schmidt_values(psi)):
        exact = np.linalg.svd(vector.reshape(4 ** (link + 1), -1), compute_uv=False)
        assert_allclose(values, exact[: len(values)], atol=1e-12)
        weights = exact[exact > 0] ** 2
        assert entropies[link] == pytest.approx(-weights @ np.log(weights))
    assert len(entropies) == N - 1 and list(psi) == tensors


def test_radial_observables_of_a_hydrogen_like_orbital():
    basis = AtomicBasis(2, n_omega=4)
    orbital = np.linalg.eigh(basis.one_body())[1][:, 0]
    gamma, r = 2 * np.outer(orbital, orbital), np.array([0.0, 0.1, 0.5, 2.0])
    assert_allclose(properties.radial_density(gamma, basis, r), 64 * r**2 * np.exp(-4 * r), atol=1e-4)
    for n, exact in {-2: 8, -1: 2, 0: 1, 1: 0.75, 2: 0.75}.items():
        assert properties.radial_moment(gamma, basis, n) == pytest.approx(2 * exact, rel=1e-5)
    one_site = MPS.product(["UpDn" if i == 100 else "Emp" for i in range(basis.n_sites)])
    assert properties.radial_moment(one_site, basis, 1) == pytest.approx(2 * basis.site_radii[100], rel=1e-2)


def test_misuse_names_the_cause():
    basis, psi = AtomicBasis(1, n_omega=1, s=0.5), MPS.product(["Up"])
    for action, cause in [
        (lambda: properties.spin_squared(basis), "must be an MPS"),
        (lambda: properties.natural_orbitals(None), "must be an MPS"),
        (lambda: properties.radial_moment(psi, basis, 1), "1 sites, but the basis has"),
        (lambda: properties.radial_moment(psi, basis, -3), "diverges"),
        (lambda: properties.radial_density(psi, None, [1.0]), "need an AtomicBasis"),
    ]:
        with pytest.raises(InputError, match=cause):
            action()
