import json
import math
import os
import signal
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from shutil import copy

import numpy as np
import pytest

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.cli import main
from gaussletdmrg.dmrg import Observer
from gaussletdmrg.drivers import AngularSequence, load_run
from gaussletdmrg.drivers.sequence import embedding
from gaussletdmrg.drivers.sequence.recipe import DEFAULT_RECIPE, default_recipe
from gaussletdmrg.errors import InputError, ResourceError
from gaussletdmrg.extrapolation import AngularTransfer, embedded_point, extrapolate_angular
from gaussletdmrg.extrapolation.radial import radial_correction
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.io.runs.run_file import RunFile
from gaussletdmrg.networks import inner
from gaussletdmrg.pairs import TwoElectronSolver
from gaussletdmrg.plots import plot_extrapolation, plot_variance

GRID = {"s": 1.0, "r_max": 4.0}
SETTINGS = {"n_omega": [1, 4], "targets": [6], "tolerance": 1e-4, "n_samples": 100, **GRID}
COMMAND = "sequence He --n-omega 1 4 --targets 6 --tolerance 1e-4 --s 1 --r-max 4"


def helium(**changes):
    return AngularSequence("He", **SETTINGS | changes)


def exact(n_omega, kind=IDAHamiltonian, **grid):
    return TwoElectronSolver(kind.from_basis(AtomicBasis("He", n_omega, **GRID | grid), 1, 1)).run().energy


class NoSweeps(Observer):
    def on_site(self, step):
        raise AssertionError("a finished level was swept again")


class Recorder(Executor):
    """Runs jobs at once, and fails after `limit` of them."""

    def __init__(self, limit=math.inf):
        self.count, self.limit = 0, limit

    def submit(self, call):
        future, self.count = Future(), self.count + 1
        future.set_result(call()) if self.count <= self.limit else future.set_exception(ZeroDivisionError())
        return future


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("sequence") / "he.h5"
    return helium(file=path, scan=[4, 8]).run(), path


@pytest.fixture
def path(finished, tmp_path):
    return copy(finished[1], tmp_path / "he.h5")


@pytest.fixture
def unsampled(path):
    with RunFile(path, "sequence") as file:
        file.discard("measured/")
        file.put("result", {"energy": 0.0})
        file.commit()
    return path


def assert_same_samples(result, reference):
    assert len(result.points) == len(reference.points) == 4
    for point, expected in zip(result.points, reference.points, strict=True):
        np.testing.assert_allclose(point.local_energies[:100], expected.local_energies, rtol=1e-6)


def test_levels_and_points_agree_with_exact_diagonalisation(finished):
    result, _ = finished
    assert result.converged and [level.n_omega for level in result.levels] == [1, 4]
    for level in result.levels:
        assert -1e-8 < level.energy - exact(level.n_omega) < 3e-4
    points = {(point.n_source, point.n_target): point for point in result.points}
    assert points[4, 4].energy == pytest.approx(result.levels[1].energy, abs=1e-6)
    assert exact(6) < points[4, 6].energy < points[1, 6].energy
    assert result.leakage[4, 6] == pytest.approx(points[4, 6].leakage)
    assert result.scan[4] > result.scan[8] > result.levels[1].energy
    assert result.energy == result.fit.energy and result.uncertainty > 0
    assert any("two sources" in warning for warning in result.warnings)
    assert set(result.seconds) == {"level 1", "level 4", "esve", "scan"}


def test_a_finished_run_is_only_read(finished, path):
    recorder, state = Recorder(), load_run(path).state
    again = helium(file=path, observers=[NoSweeps()], executor=recorder).run()
    assert recorder.count == 0 and again.energy == load_run(path).energy == finished[0].energy
    assert all(np.array_equal(a.data, b.data) for a, b in zip(state, again.state, strict=True))


def test_a_failed_job_loses_no_other(finished, unsampled):
    with pytest.raises(ZeroDivisionError):
        helium(file=unsampled, executor=Recorder(limit=3)).run()
    partial = load_run(unsampled)
    assert not partial.converged and "not finished" in partial.warnings[0]
    result = helium(file=unsampled, executor=(recorder := Recorder())).run()
    assert recorder.count == 1 and result.energy == finished[0].energy


def test_more_samples_and_targets_add_only_their_own_jobs(finished, path):
    recorder = Recorder()
    assert_same_samples(helium(file=path, n_samples=120, executor=recorder).run(), finished[0])
    assert recorder.count == 4
    result = helium(file=path, targets=[5, 6], executor=recorder, observers=[NoSweeps()]).run()
    assert recorder.count == 6 and result.targets[1] == finished[0].targets[0]


def test_costly_points_sample_their_repulsion(finished, unsampled, monkeypatch):
    monkeypatch.setattr(embedding, "_CHEAP_TRANSFER", 0)
    monkeypatch.delattr(AngularTransfer, "rotate")
    helium(file=unsampled, n_samples=150, batch_size=70).run()
    result = helium(file=unsampled).run()
    assert_same_samples(result, finished[0])
    for point, exact_point in zip(result.points, finished[0].points, strict=True):
        assert (point.interaction_error > 0) == (point.n_source < point.n_target)
        assert point.energy == pytest.approx(exact_point.energy, abs=3 * point.interaction_error + 1e-9)
    assert result.points[3].bond_error == result.levels[1].bond_error > 0


def test_points_without_differences_stay_until_more_are_needed(path):
    with RunFile(path, "sequence") as file:
        for name in (name for name in file.names("measured/") if "/in/" in name):
            file.put(name, file.record(name) | {"differences": None})
        file.commit()
    old = helium(file=path, executor=(recorder := Recorder())).run()
    assert recorder.count == 0 and any("earlier version" in warning for warning in old.warnings)
    new = helium(file=path, n_samples=101).run()
    assert [len(point.differences) for point in new.points] == [101] * 4
    assert not any("earlier version" in warning for warning in new.warnings)


def test_a_refined_level_is_measured_again(finished, path):
    result = helium(file=path, maxdim=[1000, 1000], tolerance=1e-6, executor=(recorder := Recorder())).run()
    assert recorder.count == 4 and result.levels[1].energy < finished[0].levels[1].energy
    assert result.points[2].energy == pytest.approx(result.levels[1].energy, abs=1e-6)


def test_an_interrupted_new_level_resumes(finished, path):
    class Crash(Observer):
        def on_site(self, step):
            raise KeyboardInterrupt

    longer = {"file": path, "n_omega": [1, 4, 5], "targets": [], "tolerance": 1e-3}
    with pytest.raises(KeyboardInterrupt):
        helium(**longer, observers=[Crash()]).run()
    _, last = load_run(path).levels
    transferred = AngularTransfer(last.basis, AtomicBasis("He", 5, **GRID)).apply(last.state)
    assert inner(transferred, RunFile(path).state("levels/5/mps")) == pytest.approx(1, abs=1e-6)
    result = helium(**longer).run()
    assert result.converged and result.levels[1].energy == finished[0].levels[1].energy
    assert result.levels[2].energy == pytest.approx(exact(5), abs=3e-3)


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, get_context("fork"))])
def test_samples_do_not_depend_on_executor_or_batches(finished, unsampled, pool):
    with pool(2) as executor:
        assert_same_samples(helium(file=unsampled, executor=executor, batch_size=60).run(), finished[0])


def test_a_dask_worker_is_killed_in_mid_job(finished, unsampled, tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    victims = []

    class Killer(distributed.SchedulerPlugin):
        def transition(self, key, start, finish, *args, **kwargs):
            if finish == "processing" and not victims:
                victims.append(pids[cluster.scheduler.tasks[key].processing_on.address])
                os.kill(victims[0], signal.SIGSTOP)  # it holds the job, and cannot finish it
                threading.Timer(0.3, os.kill, (victims[0], signal.SIGKILL)).start()

    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": tmp_path,
        "silence_logs": 50,
    }
    settings["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster:
        pids = {nanny.worker_address: nanny.pid for nanny in cluster.workers.values()}
        cluster.loop.add_callback(cluster.scheduler.add_plugin, Killer())
        arguments = f"{COMMAND} --samples 100 --json --scheduler {cluster.scheduler_address}".split()
        assert main([*arguments, "--out", str(unsampled)]) == 0
        assert victims and victims[0] not in {nanny.pid for nanny in cluster.workers.values()}
    assert json.loads(capsys.readouterr().out)["energy"] == pytest.approx(finished[0].energy, abs=1e-8)
    assert_same_samples(load_run(unsampled), finished[0])


def test_the_command_prints_and_draws(finished, path, tmp_path, capsys):
    arguments = [*f"{COMMAND} --samples 100 --scan 4 8".split(), "--out", str(path)]
    assert main([*arguments, "--json", "--plots", str(tmp_path / "plots")]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["energy"], report["uncertainty"]) == (finished[0].energy, finished[0].uncertainty)
    assert [(level["n_omega"], level["energy"]) for level in report["levels"]] == [
        (level.n_omega, level.energy) for level in finished[0].levels
    ]
    assert sorted(os.listdir(tmp_path / "plots")) == ["fit.png", "leakage.png", "scan.png", "variance.png"]
    assert main(arguments) == 0
    assert f"energy: {report['energy']:.7f} +/-" in capsys.readouterr().out


def test_the_plots_show_the_fits(finished):
    result, _ = finished
    (line,) = (
        line for line in plot_variance(result, exact=-2.9).axes[0].lines if line.get_linestyle() == "--"
    )
    assert line.get_ydata()[0] == pytest.approx(1e3 * (result.targets[0].energy + 2.9))
    (curve,) = (line for line in plot_extrapolation(result).axes[0].lines if len(line.get_xdata()) > 10)
    assert curve.get_ydata()[0] == pytest.approx(result.energy)


class Trapped(IDAHamiltonian):
    def one_body(self, basis):
        return basis.one_body() + basis.radial_potential(lambda r: r**2 / 8)


def test_one_level_of_a_subclass_with_a_radial_correction(capsys):
    result = AngularSequence("He", [1], **GRID, radial_s=[0.8], hamiltonian=Trapped, progress=True).run()
    assert "by TwoElectronSolver\n" in capsys.readouterr().err  # and not by ed, which knows no trap
    energies = {s: exact(1, Trapped, s=s) for s in (1.0, 0.8)}
    assert result.energy == pytest.approx(energies[1.0] + radial_correction(energies, 1.0)[0], abs=1e-6)
    assert result.uncertainty == math.inf and "too few sizes" in result.warnings[0]
    with pytest.raises(InputError, match="nothing to plot"):
        plot_extrapolation(result)


def test_the_bond_correction_lowers_each_level_by_its_estimated_errors(finished, path):
    plain = helium(file=path, targets=[]).run()
    lowered = helium(file=path, targets=[], bond_correction=True, observers=[NoSweeps()]).run()
    energies = [level.energy - level.truncation_error - level.compression_error for level in plain.levels]
    assert lowered.energy == pytest.approx(extrapolate_angular([1, 4], energies).energy, abs=1e-12)
    assert lowered.energy == load_run(path).energy != plain.energy and "lowered" in lowered.table()


def test_mp2_finds_the_error_of_the_radial_grid(tmp_path):
    settings = {"s": 0.6, "r_max": 12.0, "tolerance": 1e-4, "file": tmp_path / "he.h5"}
    result = AngularSequence("He", [1, 4], **settings, radial_mp2=True).run()
    true_error = exact(4, s=0.15, r_max=12.0) - exact(4, s=0.6, r_max=12.0)
    assert abs(result.radial.value - true_error) < result.radial.error < abs(true_error)
    assert result.converged and result.energy == result.fit.energy + result.radial.value
    with RunFile(settings["file"], "sequence") as file:
        file.discard("mp2/4@")
        file.put("result", {"energy": 0.0})
        file.commit()
    assert not load_run(settings["file"]).converged


def test_one_electron_needs_no_cusp_correction():
    result = AngularSequence("H", [1, 4], s=0.9, r_max=14.0, radial_mp2=True).run()
    assert abs(result.energy + 0.5) < 0.2 * abs(result.fit.energy + 0.5)


def test_the_radial_correction_removes_a_cubic_error():
    shift, uncertainty = radial_correction({0.4: -1 + 0.4**3, 0.2: -1 + 0.2**3}, 0.4)
    assert shift == pytest.approx(-(0.4**3)) and 0 < uncertainty < -shift


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"s": 0.9}, "s = 1.0"),
        ({"seed": 1}, "seed"),
        ({"maxdim": 3}, "maxdim"),
        ({"hamiltonian": Trapped}, "differs"),
    ],
)
def test_other_settings_are_refused(finished, path, change, cause):
    with pytest.raises(InputError, match=cause):
        helium(file=path, **change).run()
    assert path.read_bytes() == finished[1].read_bytes()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"n_omega": [4, 1]}, "rising"),
        ({"n_omega": []}, "rising"),
        ({"n_omega": [0, 4]}, "at least 1"),
        ({"targets": [3]}, "two smaller sizes"),
        ({"targets": [1000]}, "400"),
        ({"maxdim": [8, 8, 8]}, "only 2 levels"),
        ({"kept": 1.5}, "kept"),
        ({"targets": [], "terms": 2}, "3 sizes"),
        ({"radial_s": [0.5], "radial_n_omega": 6}, "one of the sizes"),
        ({"radial_s": [0.5], "radial_mp2": True}, "choose one"),
        ({"executor": 4}, "executor"),
    ],
)
def test_bad_input_is_refused_by_the_constructor(change, cause):
    with pytest.raises(InputError, match=cause):
        helium(**change)


def test_the_largest_level_is_refused_before_the_first_is_run():
    with pytest.raises(ResourceError, match="1968 sites"):
        AngularSequence("Be", [10, 48], maxdim=400, memory=1.5)
    with pytest.raises(ResourceError, match="target 200"):
        AngularSequence("Be", [10, 15], [200], maxdim=400, memory=4)


def test_the_default_recipe_is_valid_and_yields_to_options():
    recipe = AngularSequence("Li", maxdim=50, n_samples=77)._plan.recipe
    assert default_recipe(Z=3, n_up=2, n_dn=1) is DEFAULT_RECIPE and recipe.n_omega == DEFAULT_RECIPE.n_omega
    assert len(recipe.n_omega) >= 3 and (recipe.maxdim, recipe.n_samples) == ((50,), 77)
    assert recipe.radial_mp2 and not AngularSequence("Li", radial_s=[])._plan.recipe.radial_mp2
    by_dmrg = AngularSequence("Li", radial_n_omega=15)._plan.recipe
    assert (by_dmrg.radial_mp2, by_dmrg.radial_s, by_dmrg.radial_n_omega) == (False, (0.2,), 15)


def test_a_file_of_version_1_keeps_its_mp2_correction(tmp_path):
    path = Path(__file__).parents[2] / "data" / "run_v1_mp2.h5"
    old = load_run(path)
    options = {"tolerance": 1e-4, "radial_mp2": True, "bond_correction": True, **GRID}
    new = AngularSequence("He", [1, 2], **options, file=tmp_path / "he.h5").run()
    assert old.converged and "lowered" in old.table()
    assert old.radial.value == pytest.approx(new.radial.value, rel=1e-2)


def test_a_file_of_version_1_opens():
    old = load_run(Path(__file__).parents[2] / "data" / "run_v1_sequence.h5")
    assert old.converged and [target.n_omega for target in old.targets] == [3] and old.scan
    for level in old.levels:
        assert IDAHamiltonian.from_basis(level.basis, 1, 1).energy(level.state) == pytest.approx(level.energy)


def test_a_file_of_version_2_keeps_its_sampled_points():
    old = load_run(Path(__file__).parents[2] / "data" / "run_v2_sequence.h5")
    level, point = old.levels[1], old.points[-1]
    small, large = (IDAHamiltonian.from_basis(b, 1, 1) for b in (level.basis, AtomicBasis("He", 4, 1.0, 3.0)))
    assert point.bond_error == level.bond_error and point.added_variance().value > 0
    assert abs(point.energy - embedded_point(level.state, small, large).energy) < 3 * point.interaction_error
