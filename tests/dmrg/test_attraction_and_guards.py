"""Sweeps from a given start, with states that attract it or that it must avoid."""

from contextlib import nullcontext

import dense
import numpy as np
import pytest
from spin_states import multiplet_member

from gaussletdmrg import MPS, DMRGSweeper, IDAHamiltonian, InputError, Observer, inner
from gaussletdmrg.dmrg.engine.problem import Problem
from gaussletdmrg.dmrg.starts.opening import Opening
from gaussletdmrg.drivers.progress import Progress
from gaussletdmrg.drivers.stage import Stage, SweepOptions
from gaussletdmrg.io.runs.run_file import RunFile
from gaussletdmrg.io.runs.stored_run import StoredRun

N, RNG = 6, np.random.default_rng(3)
HAM = IDAHamiltonian(dense.random_symmetric(N, RNG), dense.random_symmetric(N, RNG), 2, 1, constant=0.5)
INSIDE = dense.sector(N, 2, 1)
MATRIX = dense.hamiltonian(HAM.h, HAM.V)[INSIDE][:, INSIDE].toarray() + 0.5 * np.eye(len(INSIDE))
RAISING = sum(dense.annihilator(N, i, dense.UP).T @ dense.annihilator(N, i, dense.DN) for i in range(N))
QUARTETS = (RAISING.T @ RAISING)[INSIDE][:, INSIDE].toarray() / 3  # the projector


def vector(state):
    return state.to_dense()[INSIDE] / state.norm()


def lowest(target, strength, further=0.0):
    energies, vectors = np.linalg.eigh(MATRIX - strength * np.outer(vector(target), vector(target)) + further)
    return energies[0], vectors[:, 0]


def attracted(target, strength, **options):
    sweeper = DMRGSweeper(HAM, **{"initial_state": target, "search": False} | options)
    sweeper._attract(target, strength)
    return sweeper.run()


@pytest.mark.parametrize("multiplicity", [None, 2])
@pytest.mark.parametrize(
    "target", [3 * MPS.random(N, 2, 1, seed=1), multiplet_member(N, 2, 1, 2)], ids=["mixed", "doublet"]
)
def test_an_attraction_gives_the_lowest_eigenvector_and_its_plain_energy(target, multiplicity):
    result = attracted(target, 9.0, multiplicity=multiplicity)
    kept = np.eye(len(MATRIX)) - (QUARTETS if multiplicity else 0)
    pull = kept @ vector(target)
    energies, vectors = np.linalg.eigh(MATRIX - 9.0 * np.outer(pull, pull) + 100 * (np.eye(len(kept)) - kept))
    assert result.converged and result.truncation_error < 1e-8
    assert result.history[-1].energy == pytest.approx(energies[0], abs=1e-8)
    assert abs(vector(result.state) @ vectors[:, 0]) == pytest.approx(1, abs=1e-8)
    assert result.energy == pytest.approx(vector(result.state) @ MATRIX @ vector(result.state), abs=1e-10)
    assert result.energy > energies[0] + 0.1


def test_an_attraction_gives_the_response_of_the_ground_state():
    ground = DMRGSweeper(HAM, multiplicity=2).run()
    target = multiplet_member(N, 2, 1, 2)
    target = (target - inner(ground.state, target) * ground.state).normalize()
    exact = (
        vector(target) @ np.linalg.pinv(MATRIX - ground.energy * np.eye(len(MATRIX)), 1e-8) @ vector(target)
    )
    result = attracted(target, 1 / exact, multiplicity=2, orthogonal_to=[ground.state])
    assert inner(result.state, target) ** 2 / (result.energy - ground.energy) == pytest.approx(
        exact, rel=1e-7
    )


class Stop(Observer):
    def on_sweep(self, record, state):
        return True


def test_a_stage_resumes_with_its_attraction():
    target, file = multiplet_member(N, 2, 1, 2), RunFile(None)
    for observers in ([Stop()], []):
        options = SweepOptions(None, 20, None, None, 0, multiplicity=2, observers=observers)
        stage = Stage(file, "response", options, Progress(False))
        with pytest.warns(match="observer stopped") if observers else nullcontext():
            stage.run("response", lambda: HAM, start=lambda _: target, attraction=(target, 9.0))
    history = StoredRun(file, "response").history()
    assert stage.is_finished() and len(history) > 1
    assert history[-1].energy == pytest.approx(lowest(target, 9.0, 100 * QUARTETS)[0], abs=1e-8)


@pytest.mark.parametrize(
    ("options", "strength", "cause"),
    [
        ({"search": True}, 1.0, "search=False"),
        ({"initial_state": None}, 1.0, "initial_state"),
        ({}, -1.0, "strength"),
        ({"multiplicity": 4, "initial_state": MPS.random(N, 2, 1, seed=1)}, 1.0, "no part of multiplicity 4"),
    ],
)
def test_a_senseless_attraction_is_refused(options, strength, cause):
    with pytest.raises(InputError, match=cause):
        attracted(multiplet_member(N, 2, 1, 2), strength, **options)


def test_a_larger_penalty_keeps_the_given_start(monkeypatch):
    guard = (DMRGSweeper(HAM).run().state + 0.05 * MPS.random(N, 2, 1, seed=4)).normalize()
    starts, choose = [], Opening.choose
    monkeypatch.setattr(
        Opening, "choose", lambda *given, **named: starts.append(given[1]) or choose(*given, **named)
    )
    result = DMRGSweeper(
        HAM, initial_state=MPS.random(N, 2, 1, seed=5), orthogonal_to=[guard], tolerance=1e-7
    ).run()
    assert result.converged and len(starts) == 1 and starts[0] is not None
    assert result.energy == pytest.approx(lowest(guard, -1e7)[0], abs=1e-6)


def test_a_start_that_is_itself_excluded_is_given_up():
    wide = IDAHamiltonian(np.diag([-60.0, 0, 1, 2]), np.zeros((4, 4)), 1, 0)
    ground = MPS.product(["Up", "Emp", "Emp", "Emp"])
    result = DMRGSweeper(wide, initial_state=ground, orthogonal_to=[ground]).run()
    assert result.converged and result.energy == pytest.approx(0, abs=1e-8)


def test_an_overlap_that_costs_nothing_is_admitted(monkeypatch):
    ground = DMRGSweeper(HAM).run().state
    excited = DMRGSweeper(HAM, orthogonal_to=[ground]).run()
    gap = excited.energy - HAM.energy(ground)
    guard = (ground + 3e-3 * (4 / gap - 1) * excited.state).normalize()
    monkeypatch.setattr(Problem, "with_larger_penalty", None)
    result = DMRGSweeper(HAM, initial_state=excited.state, orthogonal_to=[guard], tolerance=1e-4).run()
    assert result.converged and 1e-3 < abs(inner(guard, result.state)) < 1e-2
    assert result.energy == pytest.approx(lowest(guard, -1e7)[0], abs=4e-4)
