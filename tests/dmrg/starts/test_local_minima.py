"""Chains long enough for sweeps to get stuck, against exact levels."""

import gauntlet
import numpy as np
import pytest
from gauntlet import Model, as_terms, bonds, symmetric

from gaussletdmrg import MPS, DMRGSweeper, GroundState, IDAHamiltonian, Observer, OpSum, TwoElectronSolver
from gaussletdmrg.dmrg.starts.checks import DOWN, FLIP, PAIR, UP, MinimumCheck, Moves, moves_to_try
from gaussletdmrg.errors import ConvergenceWarning
from gaussletdmrg.networks.operators.moves import Cargo
from gaussletdmrg.networks.orbitals.determinants import slater_determinant
from gaussletdmrg.tensors import QN

pytestmark = pytest.mark.filterwarnings("ignore:the Hamiltonian conserves")


def random_bonds(seed):
    places = np.arange(60) + np.random.default_rng(seed).uniform(-0.4, 0.4, 60)
    return symmetric(-np.exp(2 - 2 * np.diff(places)))


def bound_pair(seed, disorder, on_site, between):
    h = np.diag(np.random.default_rng(seed).normal(0, disorder, 50)) - bonds(50)
    return IDAHamiltonian(h, on_site * np.eye(50) + between * bonds(50), 1, 1)


def xxz(n, across, along):
    terms = OpSum()
    for i in range(n - 1):
        terms += along, "Sz", i, "Sz", i + 1
        terms += across / 2, "S+", i, "S-", i + 1
        terms += across / 2, "S-", i, "S+", i + 1
    return Model(terms, n, n // 2, n // 2)


def assert_right(result, energy, within=1e-7):
    assert result.converged and result.energy == pytest.approx(energy, abs=within)


@pytest.mark.parametrize(
    "number",
    [0, 2, 3, 4, 7, 8, 10, 11, 12, 29, 82, *(pytest.param(n, marks=pytest.mark.slow) for n in (47, 49))],
)
def test_a_slice_of_the_gauntlet(number):
    found = gauntlet.outcomes(gauntlet.case(number))
    assert all(state.converged and not state.is_wrong for state in found), found


def test_free_electrons_in_disorder():
    levels = np.linalg.eigvalsh(h := random_bonds(3))
    assert_right(DMRGSweeper(Model(as_terms(h, 0 * h), 60, 20, 20)).run(), 2 * levels[:20].sum())
    excited = GroundState(IDAHamiltonian(h, 0 * h, 20, 0), n_states=2).run().states[1]
    assert_right(excited, levels[:19].sum() + levels[20])


def test_a_singlet_in_disorder_is_as_low_as_the_lowest_state_of_any_spin():
    result = DMRGSweeper(IDAHamiltonian(random_bonds(0), 4 * np.eye(60), 20, 20), multiplicity=1).run()
    assert_right(result, -76.232719, within=1e-6)


def test_phase_separation_ends_in_one_droplet():
    ham = IDAHamiltonian(-bonds(32), -4 * np.eye(32) - 2 * bonds(32), 16, 16)
    assert_right(DMRGSweeper(ham).run(), -184.686635, within=1e-6)


@pytest.mark.slow
def test_droplets_in_disorder_take_the_wells_that_suit_their_quantum_state():
    """The best product state leads 0.6 too high."""
    h = np.diag(np.random.default_rng(102).normal(0, 1.5, 50)) - bonds(50)
    ham = IDAHamiltonian(h, -2 * np.eye(50) - 1.2 * bonds(50), 12, 12)
    assert DMRGSweeper(ham).run().energy < DMRGSweeper(ham, search=False).run().energy - 0.5


def test_two_electrons_on_many_sites():
    ham = bound_pair(8, 0.3, -2, -2)
    assert_right(DMRGSweeper(ham).run(), gauntlet.pair_levels(ham.h, ham.V, 1)[0])
    ham = IDAHamiltonian(-bonds(50), 4 * np.eye(50), 1, 1)
    levels = np.sort([gauntlet.pair_levels(ham.h, ham.V, sign) for sign in (1, -1)], axis=None)
    assert GroundState(ham, n_states=3).run().energies == pytest.approx(levels[:3], abs=1e-7)


@pytest.mark.parametrize("seed", range(9, 15))
def test_the_two_electron_solver_skips_no_bound_pair(seed):
    ham, n_states, spin = bound_pair(seed, 1.0, -4, -3), 1 + 2 * (seed % 2 == 0), 2 * (seed > 12)
    result = TwoElectronSolver(ham, n_states=n_states, spin=spin).run()
    assert result.converged
    assert result.energies == pytest.approx(gauntlet.pair_levels(ham.h, ham.V, 1 - spin)[:n_states], abs=1e-7)


def test_a_flat_band_ferromagnet_is_found_with_equal_spins():
    """On a sawtooth ring, polarised electrons that fill the flat band at -2 feel no repulsion (Tasaki)."""
    ring, base = np.roll(np.eye(24), 1, axis=0), np.diag(np.arange(24) % 2)
    h = 2**0.5 * ring + base @ ring @ ring
    assert_right(DMRGSweeper(IDAHamiltonian(h + h.T, 4 * np.eye(24), 6, 6)).run(), -24.0, within=1e-5)


def stuck_state():
    """An eigenstate with its highest electron in a far well, which is 0.2 above an empty one."""
    h = np.diag(np.random.default_rng(2).normal(0, 1.5, 60)) - bonds(60)
    levels, orbitals = np.linalg.eigh(h)
    state = slater_determinant(np.delete(orbitals[:, :11], 9, axis=1), orbitals[:, :0], 60)
    return IDAHamiltonian(h, 0 * h, 10, 0), state, levels[:10].sum()


def test_a_given_start_ends_in_a_local_minimum_and_says_so():
    ham, state, lowest = stuck_state()
    result = DMRGSweeper(ham, initial_state=state).run()
    assert result.energy > lowest + 0.01 and "local minimum" in result.message
    searched = DMRGSweeper(ham, initial_state=state, search=True).run()
    assert_right(searched, lowest)
    assert "local minimum" not in searched.message


def test_a_resumed_run_checks_its_minimum_and_sweeps_on(tmp_path, monkeypatch):
    class Stop(Observer):
        def on_sweep(self, record, state):
            return True

    ham, state, lowest = stuck_state()
    monkeypatch.setattr("gaussletdmrg.dmrg.starts.cheap_states.CheapStates.lowest", lambda *_: state)
    with pytest.warns(ConvergenceWarning, match="observer"):
        assert GroundState(ham, file=tmp_path / "run.h5", observers=Stop()).run().energy > lowest + 0.01
    result = GroundState(ham, file=tmp_path / "run.h5").run()
    assert_right(result, lowest)
    assert "local minimum" not in result.message


def test_a_false_lead_leaves_the_state_and_its_history_as_they_were(monkeypatch):
    ham, state, lowest = stuck_state()
    plain = DMRGSweeper(ham).run()
    monkeypatch.setattr(MinimumCheck, "lower_state", lambda *_: state)
    result = DMRGSweeper(ham).run()
    assert_right(result, lowest)
    assert [record.energy for record in result.history] == [record.energy for record in plain.history]


def test_clusters_move_only_where_an_attraction_can_bind_them():
    parts = [
        IDAHamiltonian(-bonds(4), sign * bonds(4), 1, 1)._declaration().few_body_part for sign in (1, -1)
    ]
    assert moves_to_try(QN(3, 3), False, parts[0]) == [Moves([UP, DOWN]), Moves([FLIP, PAIR], [])]
    assert moves_to_try(QN(3, 0), False, parts[0]) == [Moves([UP])]
    two, three = Cargo(QN(2, 0)), Cargo(QN(3, 0), True)
    assert moves_to_try(QN(3, 0), True, parts[1]) == [Moves([UP]), Moves([two, three], [UP, two])]


def test_a_start_keeps_its_sector_where_that_is_lower():
    """Every site's occupation is conserved. The energy is that of the spin chain, from Lanczos."""
    result = DMRGSweeper(xxz(16, 0.1, -1.0), initial_state=MPS.product(["Up", "Dn"] * 8)).run()
    assert_right(result, -3.252506, within=1e-6)
    assert "left" not in result.message


def test_a_start_that_loses_its_spin_says_so():
    triangle = IDAHamiltonian(1 - np.eye(3), 4 * np.eye(3), 1, 1)
    field = Model(as_terms(triangle.h, triangle.V) + (0.1, "Sz", 0), 3, 1, 1)
    assert "total spin" in DMRGSweeper(field, initial_state=MPS.product([3, 0, 0])).run().message


def test_the_heisenberg_chain_without_a_search():
    result = DMRGSweeper(xxz(100, 1.0, 1.0), 200, search=False).run()
    assert_right(result, -44.1277398933)
    assert "local minimum" in result.message
