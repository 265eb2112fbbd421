"""A small run file of each kind that format 4 added. Each must open, and resume without changing."""

from pathlib import Path
from shutil import copy

import numpy as np
import pytest

import gaussletdmrg as g

DATA = Path(__file__).parents[1] / "data"
RING = -np.roll(np.eye(4), 1, axis=0) - np.roll(np.eye(4), -1, axis=0)


def reordered_ring(file):
    ham = g.OrbitalHamiltonian(RING + np.diag([0, 0.1, 0.5, 0.7]), np.zeros((4,) * 4), 1, 1)
    return g.GroundState(ham, order=[2, 0, 3, 1], file=file)


# For each kind: the driver that wrote its file, a number of the result, and the exact value of that.
KINDS = {
    "spectrum": (
        lambda file: g.AtomSpectrum("H", terms=["2S", "2S"], s=0.6, file=file),
        lambda result: result.terms[1].excitation,
        0.375,
    ),
    "properties": (
        lambda file: g.AtomProperties("H", moments=[1], polarizability=False, s=0.6, file=file),
        lambda result: result.properties["r^1"].value,
        1.5,
    ),
    "difference": (
        lambda file: g.IonizationEnergy("H", n_omega=(1, 2, 3), s=0.75, file=file),
        lambda result: result.energy,
        0.5,
    ),
    "order": (
        reordered_ring,
        lambda result: g.expect(result.state, "Ntot")[0],
        2 * np.linalg.eigh(RING + np.diag([0, 0.1, 0.5, 0.7]))[1][0, 0] ** 2,
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_file_opens_and_resumes(kind, tmp_path):
    (driver, number, exact), path = KINDS[kind], copy(DATA / f"run_v4_{kind}.h5", tmp_path)
    stored = number(g.load_run(path))
    assert stored == pytest.approx(exact, rel=1e-3)
    assert number(driver(path).run()) == pytest.approx(stored, abs=1e-9)
