"""Every option of the sweeper and its driver acts or is refused, on small systems too."""

import inspect
from dataclasses import replace

import numpy as np
import pytest

import gaussletdmrg as g
from gaussletdmrg.dmrg.engine import sizing

pytestmark = pytest.mark.filterwarnings("ignore::gaussletdmrg.errors.ConvergenceWarning")

RING = g.IDAHamiltonian(-np.roll(np.eye(4), 1, axis=0) - np.roll(np.eye(4), -1, axis=0), 4 * np.eye(4), 2, 2)
ORBITALS = g.OrbitalHamiltonian.from_orbitals(RING, np.linalg.eigh(RING.h)[1])
LEVELS = g.OrbitalHamiltonian(np.diag([0.0, 1.0]), np.zeros((2,) * 4), 1, 1, orbsym=[1, 2])
STATE = g.MPS.random(4, 2, 2, seed=0)


class Stop(g.Observer):
    def on_sweep(self, record, state):
        return True


def keywords(function):
    return {p.name for p in inspect.signature(function).parameters.values() if p.default is not p.empty}


def outcome(found):
    return found.energy, [replace(record, seconds=0) for record in found.history]


@pytest.mark.parametrize("whole", [True, False])
def test_every_option_of_the_sweeper_acts(whole, monkeypatch):
    monkeypatch.setattr(sizing, "fits_whole", lambda *_: whole)
    changes = {
        "maxdim": 5,
        "cutoff": 1e-2,
        "noise": 1e-2,
        "nsweeps": 1,
        "initial_state": STATE,
        "orthogonal_to": STATE,
        "observers": Stop(),
        "spin_flip": True,
        "seed": 1,
        "multiplicity": 3,
    }
    others = {"tolerance", "history", "search", "memory", "irrep", "comm", "order"}
    assert changes.keys() | others == keywords(g.DMRGSweeper)

    def run(ham=RING, **options):
        return outcome(g.DMRGSweeper(ham, **options).run())

    default, given = run(), run(initial_state=STATE)
    assert run() == default
    assert [name for name, value in changes.items() if run(**{name: value}) == default] == []
    for option in ({"tolerance": 1.0}, {"history": default[1]}, {"search": True}):
        assert run(initial_state=STATE, **option) != given
    assert run(LEVELS, irrep=2)[0] == pytest.approx(run(LEVELS)[0] + 1)
    assert g.DMRGSweeper(ORBITALS, order=[2, 0, 3, 1]).run().order.tolist() == [2, 0, 3, 1]
    with pytest.raises(g.InputError, match="order"):
        run(order=[2, 0, 3, 1])
    with pytest.raises(g.ResourceError):
        run(memory=1e-3)


def test_a_maxdim_that_is_set_afterwards_acts():
    sweeper = g.DMRGSweeper(RING)
    sweeper.maxdim = 5
    assert sweeper.run().state.maxlinkdim() == 5


def test_every_option_of_the_driver_acts(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(sizing, "fits_whole", lambda *_: False)
    changes = {"maxdim": 5, "nsweeps": 1, "tolerance": 0.1, "seed": 1, "observers": Stop(), "search": False}

    class Brief(g.DMRGSweeper):
        def has_converged(self, status):
            return status.sweep == 1

    changes |= {"initial_state": STATE, "sweeper": Brief, "multiplicity": 3}
    of_atoms = {"n_omega": 4, "s": 0.5, "r_max": 5.0, "charge": 1, "spin": 2, "profile": True}
    of_atoms |= {"term": "1S", "wall": 3.0, "hamiltonian": g.IDAHamiltonian, "parameters": {"mu": 1.0}}
    others = {"n_states", "file", "progress", "memory", "irrep", "comm", "order"}
    assert changes.keys() | of_atoms.keys() | others == keywords(g.GroundState)

    def run(ham=RING, **options):
        return [outcome(state) for state in g.GroundState(ham, **options).run().states]

    default = run()
    assert [name for name, value in changes.items() if run(**{name: value}) == default] == []
    assert run(ORBITALS, order=[2, 0, 3, 1]) != run(ORBITALS)
    assert len(run(n_states=2, file=tmp_path / "run.h5", progress=True)) == 2
    assert (tmp_path / "run.h5").exists() and "lowest sector" in capsys.readouterr().err
    assert run(LEVELS, irrep=2)[0][0] == pytest.approx(1)
    for name, value in (of_atoms | {"memory": 1e-3, "irrep": 1}).items():
        with pytest.raises(g.InputError, match=name):
            run(**{name: value})


def test_results_keep_the_classes_that_were_given():
    class Mine(g.MPS):
        pass

    class MyBasis(g.AtomicBasis):
        pass

    basis = MyBasis("He", 1, s=1.0, r_max=3.0)
    assert type(g.DMRGSweeper(RING, initial_state=Mine(list(STATE))).run().state) is Mine
    assert g.GroundState(g.IDAHamiltonian.from_basis(basis, 1, 1)).run().basis is basis
