"""Sweeps that truncate must still find the lowest state, whatever its symmetry."""

import dense
import numpy as np
import pytest
from complex_orbitals import plane_waves
from molecules import active_space, spectrum, unlabelled

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.dmrg import DMRGSweeper, Observer
from gaussletdmrg.dmrg import atom_starts as start
from gaussletdmrg.dmrg.engine import sectors, sizing
from gaussletdmrg.drivers import GroundState
from gaussletdmrg.errors import ConvergenceWarning, InputError
from gaussletdmrg.hamiltonians import Hamiltonian, IDAHamiltonian, OrbitalHamiltonian
from gaussletdmrg.mean_field import HartreeFock
from gaussletdmrg.networks import MPS, OpSum
from gaussletdmrg.observables import spin_squared
from gaussletdmrg.pairs import TwoElectronSolver

pytestmark = pytest.mark.filterwarnings("error::gaussletdmrg.errors.ConvergenceWarning")


@pytest.fixture
def no_whole_solution(monkeypatch):
    """Lets systems that exact methods can check take the path of large ones."""
    monkeypatch.setattr(sizing, "fits_whole", lambda *_: False)


def ring(n, n_up, n_dn, repulsion=4.0):
    h = -np.roll(np.eye(n), 1, axis=0) - np.roll(np.eye(n), -1, axis=0)
    return IDAHamiltonian(h, repulsion * np.eye(n), n_up, n_dn)


def exact(ham):
    return dense.lowest_energies(ham.h, ham.V, ham.n_up, ham.n_dn)[0]


@pytest.mark.slow
def test_the_two_lowest_states_of_the_carbon_dimer_come_in_order():
    """They lie 2.5 mHa apart in different irreps. The energies are from PySCF's FCI."""
    ham = unlabelled(active_space("C 0 0 0; C 0 0 1.6", 12, 8))
    result = GroundState(ham, maxdim=300, n_states=2).run()
    assert result.converged
    for state, exact in zip(result.states, (-75.542472, -75.539939), strict=True):
        assert 0 < state.energy - exact < min(2 * state.truncation_error, 1e-3)


@pytest.mark.usefixtures("no_whole_solution")
@pytest.mark.parametrize(
    ("molecule", "mixing", "seed"),
    [
        (("C 0 0 0; C 0 0 1.45", 8, 8), 0.0, 1),
        (("C 0 0 0; C 0 0 2.0", 8, 8), 0.5, 2),
        (("N 0 0 0; N 0 0 2.2", 8, 10), 0.7, 3),
        (("B 0 0 0; N 0 0 1.5", 8, 8, "C2v"), 0.4, 4),
    ],
    ids=["C2", "C2 stretched", "N2", "BN"],
)
def test_truncating_sweeps_of_stretched_molecules_equal_fci(molecule, mixing, seed):
    ham = active_space(*molecule)
    lowest, *others = (energy for energy, _ in spectrum(ham))
    gap = next(energy - lowest for energy in others if energy > lowest + 1e-6)
    result = DMRGSweeper(unlabelled(ham, mixing), 100, tolerance=1e-6, seed=seed).run()
    assert result.converged and result.history[-1].discarded > 0
    assert -1e-8 < result.energy - lowest < min(2 * result.truncation_error + 1e-6, gap / 4)


@pytest.mark.parametrize("whole", [True, False])
def test_each_irrep_can_be_asked_for(whole, monkeypatch):
    monkeypatch.setattr(sizing, "fits_whole", lambda *_: whole)
    ham = active_space("O 0 0 0; H 0 1.2 0.9; H 0 -1.2 0.9", 6, 8, "C2v")
    for irrep in range(4):
        first, second = (energy for energy, label in spectrum(ham) if label == irrep)
        result = DMRGSweeper(ham, irrep=irrep).run()
        assert (result.irrep, result.energy) == (irrep, pytest.approx(first, abs=1e-7))
    result = DMRGSweeper(ham, irrep=3, orthogonal_to=result.state).run()
    assert (result.irrep, result.energy) == (3, pytest.approx(second, abs=1e-7))


def two_levels(gap=30.0, **options):
    return OrbitalHamiltonian(np.diag([0.0, gap]), np.zeros((2,) * 4), 1, 1, orbsym=[1, 2], **options)


def test_an_irrep_far_above_the_lowest_state_is_kept():
    assert DMRGSweeper(two_levels(irrep=2)).run().energy == pytest.approx(30.0)


def test_degenerate_irreps_do_not_mix():
    ham, states, irreps = two_levels(gap=0.0), [], []
    for _ in range(4):
        result = DMRGSweeper(ham, orthogonal_to=states).run()
        states.append(result.state)
        irreps.append(result.irrep)
    assert sorted(irreps) == [1, 1, 2, 2]


def test_an_irrep_that_cannot_be_had_is_refused():
    class Field(OrbitalHamiltonian):
        def opsum(self):
            return super().opsum() + (0.1, "Cdagup", 0, "Cup", 1) + (0.1, "Cdagup", 1, "Cup", 0)

    ham, closed = two_levels(), MPS.product(["UpDn", "Emp"])
    broken = Field(ham.h, ham.eri, 1, 1, orbsym=[1, 2])
    assert DMRGSweeper(broken).run().irrep is None
    assert sectors.count_states(ham, 2) == 2
    for system, options, cause in [
        (ring(3, 1, 1), {"irrep": 1}, "symmetry labels"),
        (ham, {"irrep": 3}, "no state"),
        (ham, {"irrep": 1, "orthogonal_to": [closed] * 2}, "only 2 states"),
        (ham, {"irrep": 2, "initial_state": closed}, "no part in irrep 2"),
        (broken, {"irrep": 2}, "terms of Field break"),
    ]:
        with pytest.raises(InputError, match=cause):
            DMRGSweeper(system, **options).run()


@pytest.mark.usefixtures("no_whole_solution")
def test_plane_waves_find_the_momentum_of_the_ground_state():
    h, eri, _ = plane_waves(6, reach=0.0)
    result = DMRGSweeper(OrbitalHamiltonian(h, eri, 2, 2)).run()
    assert result.energy == pytest.approx(exact(ring(6, 2, 2)), abs=1e-7)


@pytest.mark.usefixtures("no_whole_solution")
@pytest.mark.parametrize("electrons", [(2, 2), (4, 4)])
def test_a_ring_leaves_the_spin_and_reflection_of_its_determinant(electrons):
    ham = ring(8, *electrons)
    assert DMRGSweeper(ham).run().energy == pytest.approx(exact(ham), abs=1e-7)


@pytest.mark.usefixtures("no_whole_solution")
def test_search_lets_a_given_state_compete():
    class Phases(Observer):
        seen = []

        def on_phase(self, description):
            self.seen.append(description)

    class Mine(MPS):
        pass

    ham = active_space("O 0 0 0; H 0 1.2 0.9; H 0 -1.2 0.9", 6, 8, "C2v")
    triplet = DMRGSweeper(ham, irrep=2).run().state
    result = DMRGSweeper(ham, initial_state=Mine(list(triplet)), search=True, observers=Phases()).run()
    assert result.energy == pytest.approx(spectrum(ham)[0][0], abs=1e-7) and type(result.state) is Mine
    assert "sector" in Phases.seen[0] and "error" in Phases.seen[-1]
    Phases.seen.clear()
    DMRGSweeper(ham, search=False, observers=Phases()).run()
    assert not any("sector" in description for description in Phases.seen)


def test_too_many_sectors_are_warned_of():
    class Heisenberg(Hamiltonian):
        def opsum(self):
            terms = OpSum()
            for i in range(self.n_sites - 1):
                for factor, a, b in ((1.0, "Sz", "Sz"), (0.5, "S+", "S-"), (0.5, "S-", "S+")):
                    terms += factor, a, i, b, i + 1
            return terms

    with pytest.warns(UserWarning, match="11 parities, too many"):
        result = DMRGSweeper(Heisenberg(12, 6, 6), 64).run()
    spins = [np.diag([0.5, -0.5]), np.eye(2, k=1) / 2**0.5, np.eye(2, k=-1) / 2**0.5]
    bond = dense.sparse.csr_array(sum(np.kron(s, s.T) for s in spins))
    eye, kron = dense.sparse.eye_array, dense.sparse.kron
    matrix = sum(kron(kron(eye(2**i), bond), eye(2 ** (10 - i))) for i in range(11))
    assert "too many" in result.message
    assert result.energy == pytest.approx(dense.eigsh(matrix, 1, which="SA")[0][0], abs=1e-7)


@pytest.mark.parametrize(("element", "n_up", "n_dn", "twice_s"), [("C", 3, 3, 2), ("N", 3, 4, 3)])
def test_an_atom_below_its_spin_gets_a_start_of_that_spin(element, n_up, n_dn, twice_s):
    basis = AtomicBasis(element, 10, s=1.0, r_max=5.0)
    ham = IDAHamiltonian.from_basis(basis, n_up, n_dn)
    (state,) = start.higher_spin_states(HartreeFock(ham).run())
    more = (n_up + n_dn + twice_s) // 2
    reference = HartreeFock(IDAHamiltonian.from_basis(basis, more, more - twice_s)).run()
    assert spin_squared(state) == pytest.approx(twice_s * (twice_s + 2) / 4, abs=1e-3)
    assert reference.energy < ham.energy(state) < HartreeFock(ham).run().energy


def test_a_dilute_triplet_is_found_with_equal_spins():
    """Two electrons in a degenerate level obey Hund's rule."""
    ham = ring(50, 1, 1, repulsion=0.0)
    modes = np.linalg.eigh(ham.h)[1]
    distance = np.abs(np.subtract.outer(np.arange(50), np.arange(50)))
    h = ham.h + np.outer(modes[:, 0], modes[:, 0])  # lifts the level below
    ham = IDAHamiltonian(h, 0.3 / (1 + np.minimum(distance, 50 - distance)), 1, 1)
    singlet, triplet = (TwoElectronSolver(ham, spin=spin).run().energy for spin in (0, 2))
    assert triplet < singlet - 1e-3
    assert DMRGSweeper(ham, tolerance=1e-6).run().energy == pytest.approx(triplet, abs=1e-5)


def test_spin_flip_acts_on_a_small_system_or_is_refused():
    triangle = IDAHamiltonian(1 - np.eye(3), 4 * np.eye(3), 1, 1)
    lowest, singlet = (DMRGSweeper(triangle, spin_flip=flip).run() for flip in (None, True))
    assert [round(spin_squared(result.state), 9) for result in (lowest, singlet)] == [2, 0]
    assert singlet.energy == pytest.approx(dense.lowest_energies(triangle.h, triangle.V, 1, 1, 2)[1])
    for ham, options, cause in [
        (ring(12, 2, 2), {"maxdim": 8}, "at least 16"),
        (triangle, {"search": True}, "search"),
        (two_levels(), {}, "spin-flip|spin_flip"),
        (triangle, {"initial_state": lowest.state}, "needs a singlet"),
    ]:
        with pytest.raises(InputError, match=cause):
            DMRGSweeper(ham, spin_flip=True, **options).run()


@pytest.mark.usefixtures("no_whole_solution")
def test_truncating_sweeps_do_not_leak_into_a_lower_irrep():
    ham = active_space("O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", 9, 8, "C2v")
    with pytest.warns(ConvergenceWarning, match="maxdim = 40"):
        result = DMRGSweeper(ham, 40, irrep=1, order="given").run()
    lowest = min(energy for energy, irrep in spectrum(ham) if irrep == 1)
    assert result.irrep == 1 and 0 < result.energy - lowest < 2 * result.truncation_error
