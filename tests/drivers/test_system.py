"""Systems other than plain atoms, in every driver, and the work that the drivers keep."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from shutil import copy

import h5py
import numpy as np
import pytest

import gaussletdmrg as g
from gaussletdmrg.drivers.executors import NamedCall
from gaussletdmrg.drivers.progress import Progress
from gaussletdmrg.drivers.sweep_options import SweepOptions
from gaussletdmrg.drivers.work import Entries, Work
from gaussletdmrg.io.runs.run_file import RunFile

pytestmark = pytest.mark.filterwarnings("error::gaussletdmrg.errors.ConvergenceWarning")
DATA = Path(__file__).parents[1] / "data"
SMALL = {"n_omega": (2, 3, 4), "s": 0.7}


class Well(g.IDAHamiltonian):
    spring, floor = 1.0, 0.0

    def one_body(self, basis):
        return basis.kinetic() + basis.radial_potential(lambda r: self.floor + self.spring * r**2 / 2)


class Moshinsky(Well):
    """With the repulsion -r²/10, two electrons have the energy 3/2 (1 + √0.6), and no cusp."""

    def interaction(self, basis):
        return basis.interaction(lambda r: -(r**2) / 10)


def test_a_system_is_a_value():
    trap, lithium = g.HarmonicTrap(3, 0.5), g.System.described("Li", hamiltonian=Well, wall=3)
    for system in (trap, lithium):
        assert pickle.loads(pickle.dumps(system)) == system != system.with_electrons(3, 0)
        with pytest.raises(AttributeError):
            system.n_up = 1
    assert str(lithium.with_electrons(1, 1)) == "Li+ with Well in a wall of radius 3"
    assert lithium.configuration is None and lithium.basis(1, 0.7, r_max=50.0).r_max == 3
    assert [trap.with_count(n).spin for n in range(10)] == [0, 1, 0, 1, 2, 3, 2, 1, 0, 1]
    assert g.System.described(trap, multiplicity=4).spin == 3


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: g.System(2), "nothing holds"),
        (lambda: g.HarmonicTrap(3, 0.5, spin=2), "must be odd"),
        (lambda: g.HarmonicTrap(2, -1), "omega must be positive"),
        (lambda: g.AtomEnergy(g.HarmonicTrap(2, 1), charge=1), "charge goes with an element"),
        (lambda: g.AtomEnergy(g.HarmonicTrap(2, 1), hamiltonian=Well), "has its own"),
        (lambda: g.AtomEnergy(g.HarmonicTrap(3, 1, spin=3), multiplicity=2), "means multiplicity 4"),
        (lambda: g.AtomEnergy("He", hamiltonian=Well, parameters={"sprung": 1}), "no parameter 'sprung'"),
        (lambda: g.AtomEnergy("He", hamiltonian=g.Hamiltonian), "subclass of IDAHamiltonian"),
        (lambda: g.GroundState("He", n_omega=1, wall=2, r_max=9), "r_max cannot act"),
        (lambda: g.GroundState(g.IDAHamiltonian([[0]], [[1]], 1, 1), wall=2), "wall describes an atom"),
        (lambda: g.AngularSequence(g.HarmonicTrap(2, 1), profile=True), "made for a nucleus"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(g.InputError, match=cause):
        make()


def test_dmrg_finds_closed_forms():
    trapped = g.GroundState(g.HarmonicTrap(1, 0.5), n_omega=1, s=0.5).run()
    confined = g.AngularSequence("H", [1], s=0.5, wall=2.0).run()
    pretended = g.GroundState("H", n_omega=1, r_max=6.0, hamiltonian=Well, parameters={"spring": 4.0}).run()
    assert [x.energy for x in (trapped, confined, pretended)] == pytest.approx([0.75, -0.125, 3], abs=2e-5)
    assert pretended.configuration is None


@pytest.mark.slow
def test_the_limit_assumes_no_cusp_and_no_negative_energy():
    result = g.AtomEnergy(g.System(2, hamiltonian=Moshinsky), n_omega=(8, 10, 18), s=0.6).run()
    assert result.converged and abs(result.energy - 1.5 * (1 + np.sqrt(0.6))) < 2 * result.uncertainty < 1e-3


def test_a_lone_electron_in_a_wall():
    result = g.AtomEnergy("H", wall=2.0).run()
    assert result.converged and abs(result.energy + 0.125) < 2 * result.uncertainty < 1e-6
    assert result.configuration is None and "assumed" not in result.table()


class Tilted(Well):
    def one_body(self, basis):
        return super().one_body(basis) + 1e-3 * basis.position("z")


class WithField(Well):
    def opsum(self):
        return super().opsum() + (0.1, "Sz", 3)


class Repelling(g.IDAHamiltonian):
    def one_body(self, basis):
        return basis.kinetic() + basis.radial_potential(lambda r: 1 / r)


class BehindABarrier(g.IDAHamiltonian):
    def one_body(self, basis):
        return basis.kinetic() + basis.radial_potential(lambda r: r**2 / 2 * np.exp(-((r / 35) ** 8)))


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (Tilted, "one_body of Tilted is not spherical"),
        (WithField, "WithField overrides opsum, which AtomEnergy cannot use"),
        (Repelling, "not bound: in Hartree-Fock, only the end of the basis"),
        (BehindABarrier, "not bound: .* above H. with BehindABarrier and a free electron"),
    ],
)
def test_what_has_no_limit_is_refused(model, cause):
    with pytest.raises(g.InputError, match=cause):
        g.AtomEnergy("H", hamiltonian=model, s=0.7).run()


@pytest.mark.slow
def test_an_open_shell_against_hunds_rule_has_not_converged():
    with pytest.warns(g.ConvergenceWarning, match="below Hund's rule"):
        g.AtomEnergy(g.HarmonicTrap(4, 1.0, spin=0), n_omega=(8, 9, 10), dmrg_n_omega=(), s=0.75).run()


def stored_trap(path, omega=0.5, **options):
    return g.AtomEnergy(g.HarmonicTrap(2, omega), file=path, **SMALL, **options)


def test_a_file_of_format_4_resumes_for_its_own_system_alone(tmp_path, capsys):
    stored = g.load_run(path := copy(DATA / "run_v4_energy.h5", tmp_path))
    assert stored_trap(path, progress=True).run().energy == pytest.approx(stored.energy, abs=1e-12)
    assert "solver" not in capsys.readouterr().err
    for other, cause in (
        (stored_trap(path, omega=0.6), r"Harmonium\(omega=0.5\), not Harmonium\(omega=0.6\)"),
        (stored_trap(path, wall=5.0), "wall differs"),
        (g.AtomEnergy("He", file=path, **SMALL), "not Coulomb's"),
    ):
        with pytest.raises(g.InputError, match=cause):
            other.run()
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 4


def test_a_plain_atoms_file_and_an_edited_class_are_refused(tmp_path, monkeypatch):
    with pytest.raises(g.InputError, match="Coulomb's, not Well"):
        g.AtomEnergy("Li", s=0.7, hamiltonian=Well, file=copy(DATA / "run_v1_energy.h5", tmp_path)).run()
    driver = g.AtomEnergy(g.System(1, hamiltonian=Well), n_omega=(1, 2, 3), s=0.7, file=tmp_path / "well.h5")
    driver.run()
    monkeypatch.setattr(Well, "floor", 0.1)
    with pytest.raises(g.InputError, match="Hamiltonian differs"):
        driver.run()


def test_a_batch_keeps_what_finished_before_a_failure_and_does_it_once(tmp_path):
    calls, options = [], SweepOptions.checked(None, None, None, None, 0, ())

    def inverse(x):
        calls.append(x)
        return Entries(number={"value": 1 / x}, mps=g.MPS.product(["Up", "Emp"]))

    def run(*values):
        with RunFile(tmp_path / "run.h5", "spectrum") as file, ThreadPoolExecutor(1) as executor:
            work = Work(file, options, Progress(False), executor)
            work.batch(NamedCall(f"jobs/{x}", partial(inverse, x), 0) for x in values)

    with pytest.raises(ZeroDivisionError):
        run(2, 0)
    run(2, 4)
    file = RunFile(tmp_path / "run.h5")
    assert calls == [2, 0, 4] and len(file.state("jobs/2/mps")) == 2
    assert [file.record(f"jobs/{x}/number")["value"] for x in (2, 4)] == [0.5, 0.25]
