"""Sweepers and drivers on several ranks, against exact diagonalisation."""

import json
import pickle
from functools import cache

import numpy as np
import pytest
import rank_programs as programs
from complex_orbitals import four_index_matrix
from dense import lowest_energies
from launching import COMMAND, PROGRAM, launched, reports

from gaussletdmrg import MPO, DMRGSweeper, GroundState, InputError, TwoElectronSolver, load_run


def spectrum(ham, n_up, n_dn, count=1):
    return lowest_energies(ham.h, ham.V, n_up, n_dn, count)


@cache
def exact_energies():
    cases = {name: ham for name, (ham, _) in programs.small_cases().items()}
    two, four = cases["swept"], cases["four-index"]
    levels, triplets = (
        np.linalg.eigvalsh(four_index_matrix(four.h, four.eri, *n)[0]) for n in ((2, 2), (3, 1))
    )
    quartets, sextets = spectrum(two, 4, 1, 4), spectrum(two, 5, 0, 4)
    return {
        "solved whole": spectrum(two, 3, 2)[0],
        "swept": spectrum(two, 3, 2)[0],
        "quartet": next(e for e in quartets if np.abs(sextets - e).min() > 1e-8),
        "searched": spectrum(cases["searched"], 3, 3)[0],
        "four-index": levels[0],
        "four-index singlet": next(e for e in levels if np.abs(triplets - e).min() > 1e-8),
        "further terms": DMRGSweeper(cases["further terms"], multiplicity=1).run().energy,
        "one channel": -1.0,
    }


@pytest.mark.parametrize("n_ranks", [2, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 3, 4))])
def test_any_number_of_ranks_finds_the_exact_energies(n_ranks):
    first, *others = reports(n_ranks, "energies")
    for name, exact in exact_energies().items():
        energy, converged, measured = first[name]
        assert converged and energy == pytest.approx(exact, abs=1e-7), name
        assert measured == pytest.approx(energy, abs=1e-10), name
    assert first["excited"] == pytest.approx(spectrum(programs.two_index(), 3, 2, 3), abs=1e-7)
    assert first["atom"] == pytest.approx(TwoElectronSolver(programs.atom()).run().energy, abs=1e-7)
    assert first["attracted"] == pytest.approx(programs.attracted_energy(), abs=1e-7)
    assert others == [first] * (n_ranks - 1)


@pytest.mark.slow
def test_every_rank_gets_states_that_store_their_order():
    for order, energies in reports(2, "ordered"):
        assert order == [4, 0, 2, 5, 1, 3]
        assert energies == pytest.approx([exact_energies()["four-index singlet"]] * 3, abs=1e-7)


def test_ranks_share_out_spin_chains_and_models_with_a_parity():
    found = reports(2, "lattices")
    for name, case in programs.lattice_cases().items():
        (chain, terms, charges), whole = case, MPO.sum(programs.OnLattice(*case).mpos()).maxlinkdim()
        for energies, converged, channels in (of_rank[name] for of_rank in found):
            assert converged and energies == pytest.approx(chain.levels(terms, charges, 2), abs=1e-7), name
            assert 2 < channels < whole, name


@pytest.mark.slow
def test_a_rank_that_would_decide_otherwise_follows_the_first():
    first, *others = reports(3, "perturbed")
    energy, converged, sweeps = first
    assert converged and energy == pytest.approx(TwoElectronSolver(programs.atom()).run().energy, abs=1e-7)
    assert sweeps[-1][2] == 0.0  # it has fallen back to double precision
    assert others == [first, first]


def test_steps_act_on_the_first_rank_and_observers_on_all():
    (energy, calls, message, classes), other = reports(2, "overrides")
    assert energy == pytest.approx(spectrum(programs.two_index(5, 2, 2), 2, 2)[0], abs=1e-9)
    assert all(calls.values()) and "an observer stopped" in message and classes == ["Own", "Own"]
    assert other == [energy, dict.fromkeys(calls, 0), message, classes]


def test_every_rank_raises_what_one_raises_and_can_then_go_on():
    first, *others = reports(3, "refusals")
    assert others == [first, first]
    assert first.pop("afterwards") == pytest.approx(exact_energies()["swept"], abs=1e-9)
    expected = {
        "hamiltonian": "InputError: ranks 0 and 2 were given different inputs: ham differs",
        "maxdim": "maxdim differs (50 and 51)",
        "start": "ranks 0 and 1 were given different inputs: initial_state differs",
        "bad option": "InputError: maxdim must be at least 1",
        "observer": "KeyError: 'planted'",
        "stale": "cannot be used after it has returned",
        "kernel": "ValueError",
        "memory": "with 3 ranks on one machine, needs about",
    }
    assert all(words in first[name] for name, words in expected.items()), first


def test_ranks_on_one_machine_share_its_cores():
    for alone, shared, ranks_by_host in reports(2, "cores"):
        assert shared == max(1, alone // 2) and ranks_by_host == [2]


def test_a_script_that_fails_on_one_rank_between_runs_ends_all():
    run = launched((2, [*PROGRAM, "script_error"]))
    assert run.returncode != 0 and "outside any run" in run.stderr


def test_comm_must_be_a_communicator():
    with pytest.raises(InputError, match="comm must be an mpi4py communicator"):
        DMRGSweeper(programs.two_index(), comm=2)


@pytest.mark.parametrize(
    "command",
    [
        "sequence He --n-omega 1 4 --targets 6 --s 0.7 --r-max 6 --samples 50",
        "energy Li --n-omega 4 6 10 --dmrg-n-omega 4 --s 0.7 --maxdim 60",
    ],
)
@pytest.mark.slow
def test_the_other_commands_give_what_one_process_gives(command, tmp_path):
    words = [*COMMAND, *command.split(), "--json", "--quiet"]
    alone = json.loads(launched((1, words)).stdout)
    joint = json.loads(launched((2, [*words, "--mpi", "--out", tmp_path / "run.h5"])).stdout)
    assert joint["converged"] == alone["converged"]
    assert joint["energy"] == pytest.approx(alone["energy"], abs=1e-5)
    assert load_run(tmp_path / "run.h5").energy == joint["energy"]


def test_without_comm_a_driver_can_still_be_sent_to_another_process():
    driver = pickle.loads(pickle.dumps(GroundState(programs.two_index())))
    assert driver.run().energy == pytest.approx(exact_energies()["swept"], abs=1e-9)
