import numpy as np
import pytest
from pyscf_reference import fci_energy, random_pair

from gaussletdmrg import machine
from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.errors import ConvergenceWarning, InputError, ResourceError
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.observables import cusp_correction
from gaussletdmrg.pairs import TwoElectronSolver

HELIUM_EXACT = -2.903724377


def dense_levels(ham, spin):
    n, eye = ham.n_sites, np.eye(ham.n_sites)
    full = (np.kron(ham.h, eye) + np.kron(eye, ham.h) + np.diag(ham.V.ravel())).reshape(n, n, n, n)
    i, j = np.triu_indices(n, k=1 if spin else 0)
    rows = full[i, j] + (-1 if spin else 1) * full[j, i]
    norms = np.where(i == j, np.sqrt(2), 1)
    return np.linalg.eigvalsh(rows[:, i, j] / np.outer(norms, norms)) + ham.constant


@pytest.mark.parametrize("n", [2, 3, 7])
def test_small_problems_equal_pyscf(n):
    h, V = random_pair(n, seed=n)
    mixed, polarised = IDAHamiltonian(h, V, 1, 1, constant=2.0), IDAHamiltonian(h, V, 0, 2)
    lowest = min(TwoElectronSolver(mixed, spin=spin).run().energy for spin in (0, 2))
    assert lowest == pytest.approx(fci_energy(mixed), abs=1e-11)
    assert TwoElectronSolver(polarised).run().energy == pytest.approx(fci_energy(polarised), abs=1e-11)


def test_one_site():
    assert TwoElectronSolver(IDAHamiltonian([[-1]], [[0.5]], 1, 1)).run().energy == pytest.approx(-1.5)


@pytest.mark.parametrize("spin", [0, 2])
@pytest.mark.parametrize("strength, n_states", [(1, 1), (1, 4), (30, 2)])
def test_iterated_states_equal_dense_diagonalisation(spin, strength, n_states):
    ham = IDAHamiltonian(*random_pair(40, seed=5, strength=strength), 1, 1)
    result = TwoElectronSolver(ham, spin=spin, n_states=n_states, tolerance=1e-8).run()
    assert result.converged and result.iterations > 0
    np.testing.assert_allclose(result.energies, dense_levels(ham, spin)[:n_states], atol=1e-10)
    for energy, psi in zip(result.energies, result.wavefunctions, strict=True):
        np.testing.assert_array_equal(psi.T, -psi if spin else psi)
        assert np.linalg.norm(ham.h @ psi + psi @ ham.h + ham.V * psi - energy * psi) < 1.2e-8


@pytest.mark.parametrize("spin", [0, 2])
@pytest.mark.parametrize("repulsion", [4.0, -4.0])
def test_no_state_of_a_symmetric_ring_is_missed(spin, repulsion):
    ring = -np.roll(np.eye(44), 1, axis=0)
    ham = IDAHamiltonian(ring + ring.T, repulsion * (np.eye(44) - (ring + ring.T) / 2), 1, 1)
    result = TwoElectronSolver(ham, spin=spin, n_states=5).run()
    np.testing.assert_allclose(result.energies, dense_levels(ham, spin)[:5], atol=1e-7)


def test_helium_equals_an_independent_implementation():
    ham = IDAHamiltonian.from_basis(AtomicBasis(2, 10), 1, 1)
    result = TwoElectronSolver(ham).run()
    assert result.energy == pytest.approx(-2.902239271, abs=1e-7)
    assert result.energy + result.cusp_correction() - HELIUM_EXACT == pytest.approx(1274e-6, abs=1e-6)
    gamma, psi = result.density_matrix(), result.wavefunctions[0]
    assert np.trace(gamma) == pytest.approx(2)
    assert np.vdot(gamma, ham.h) + np.vdot(psi**2, ham.V) == pytest.approx(result.energy, abs=1e-9)


def test_excited_helium_is_near_the_exact_levels():
    ham = IDAHamiltonian.from_basis(AtomicBasis(2, 10), 1, 1)
    singlets = TwoElectronSolver(ham, n_states=2).run()
    triplet = TwoElectronSolver(ham, spin=2).run()
    assert singlets.energies[1] == pytest.approx(-2.145974046, abs=3e-4)
    assert triplet.energy == pytest.approx(-2.175229378, abs=3e-5)
    assert triplet.cusp_correction() == 0


def test_an_unfinished_run_says_so():
    ham = IDAHamiltonian(*random_pair(40, seed=5), 1, 1)
    with pytest.warns(ConvergenceWarning, match="residual"):
        result = TwoElectronSolver(ham, max_iterations=1).run()
    assert not result.converged and result.energy > dense_levels(ham, 0)[0]
    with pytest.raises(InputError, match="state must be below"):
        result.density_matrix(1)


@pytest.mark.parametrize(
    "electrons, options, cause",
    [
        ((2, 1), {}, "needs 2 electrons"),
        ((2, 0), {"spin": 0}, "cannot form a singlet"),
        ((1, 1), {"spin": 1}, "2S"),
        ((1, 1), {"spin": 2, "n_states": 4}, "only 3 triplet"),
        ((1, 1), {"n_states": 0}, "n_states"),
        ((1, 1), {"tolerance": 0}, "tolerance"),
    ],
)
def test_bad_input(electrons, options, cause):
    with pytest.raises(InputError, match=cause):
        TwoElectronSolver(IDAHamiltonian(*random_pair(3, seed=0), *electrons), **options)


def test_a_job_beyond_memory_is_refused(monkeypatch):
    monkeypatch.setattr(machine, "total_memory", lambda: 1e5)
    with pytest.raises(ResourceError, match="GB"):
        TwoElectronSolver(IDAHamiltonian(*random_pair(40, seed=0), 1, 1))


def test_cusp_correction():
    assert cusp_correction([1, 0.25, -1e-15], e0=-2, alpha=0.5) == pytest.approx(-3)
    for bad in ([1.5], [-0.1], [np.nan], [[0.1]], ["0.1"]):
        with pytest.raises(InputError, match="double occupancies"):
            cusp_correction(bad)
