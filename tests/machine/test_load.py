"""Threads give way to other processes. Their speed is measured in benchmarks/busy_machine.py."""

import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest

from gaussletdmrg import DMRGSweeper, IDAHamiltonian, machine
from gaussletdmrg._kernels import threads
from gaussletdmrg.errors import warn_caller
from gaussletdmrg.machine import blas, blas_on_free_cores, load, serial_blas
from gaussletdmrg.machine.load import ALL, Usage

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@pytest.fixture(autouse=True)
def default_settings(monkeypatch):
    for name in [name for name in os.environ if name.endswith("_NUM_THREADS") or name == "OMP_DYNAMIC"]:
        monkeypatch.delenv(name)
    yield
    load.latest_free_cores[0] = ALL


@pytest.fixture
def leave_free(monkeypatch):
    """Makes every look at the load find so many free cores."""
    monkeypatch.setattr(load, "_SHORTEST_LOOK", 0.0)
    return lambda count: monkeypatch.setattr(Usage, "free_since", lambda *_: count)


@pytest.fixture
def library(monkeypatch):
    """A BLAS with eight threads, and one setting for the process."""
    fake = type("Library", (), {"count": 8, "get_num_threads": lambda self: self.count})()
    fake.set_num_threads = lambda count: setattr(fake, "count", count)
    libraries = SimpleNamespace(lib_controllers=[fake], limit=lambda limits: nullcontext())
    monkeypatch.setattr(blas, "_libraries", lambda: libraries)
    return fake


def chain(n):
    return IDAHamiltonian(-np.eye(n, k=1) - np.eye(n, k=-1), 4 * np.eye(n), n // 2, n // 2)


@pytest.mark.parametrize(
    ("busy", "own", "cores", "free"),
    [
        ([1, 1], 2.0, {0, 1}, ALL),  # we alone fill the machine
        ([1, 0.2], 1.0, {0, 1}, ALL),  # a desktop's background
        ([1, 1], 1.5, {0, 1}, 1),  # one process competes with one of our threads
        ([1, 1], 0.5, {0, 1}, 1),
        ([1, 1, 1, 0, 0, 0, 0, 0], 1.0, set(range(8)), 6),
        ([1, 0, 1, 1], 1.0, {0, 1}, ALL),  # other jobs on their own cores
        ([], 1.0, {0, 1}, ALL),  # a system that does not tell
    ],
)
def test_only_other_processes_on_our_cores_count(busy, own, cores, free):
    earlier = Usage(10.0, 3.0, dict.fromkeys(range(len(busy)), 100.0))
    later = Usage(12.0, 3 + 2 * own, {core: 100 + 2 * share for core, share in enumerate(busy)})
    assert later.free_since(earlier, cores) == free


@on_linux
def test_cores_keep_their_numbers_when_some_are_offline(tmp_path, monkeypatch):
    ticks = os.sysconf("SC_CLK_TCK")
    monkeypatch.setattr(load, "_STATISTICS", tmp_path / "stat")
    assert Usage.now().by_core == {}
    (tmp_path / "stat").write_text(f"cpu  9 9 9 9\ncpu0 {ticks} 0 {ticks} 77\ncpu4 0 {ticks} 0 77\nintr 5\n")
    assert Usage.now().by_core == {0: 2.0, 4: 1.0}


@on_linux
def test_a_real_process_is_noticed():
    core, earlier = min(os.sched_getaffinity(0)), Usage.now()
    work = f"import os, time\nos.sched_setaffinity(0, [{core}])\nwhile time.process_time() < 0.3: pass"
    subprocess.run([sys.executable, "-S", "-c", work], check=True)
    later = Usage.now()
    assert later.by_core[core] - earlier.by_core[core] > 0.15 > later.own - earlier.own


def test_a_look_is_not_repeated_before_the_counters_can_tell(leave_free, monkeypatch):
    leave_free(3)
    assert load.free_cores() == 3
    leave_free(1)
    monkeypatch.setattr(load, "_SHORTEST_LOOK", 1e6)
    assert load.free_cores() == 3


def test_the_load_changes_no_bit_of_a_dmrg_run(leave_free, monkeypatch):
    monkeypatch.setattr(machine, "_usable_cores", lambda: 2)
    states = []
    for free in (ALL, 1):
        leave_free(free)
        with warnings.catch_warnings(action="ignore"):
            result = DMRGSweeper(chain(12), [120], nsweeps=1, search=False).run()
        assert load.latest_free_cores[0] == free and machine.thread_count() == 2
        states.append((result.energy, [tensor.data.tobytes() for tensor in result.state]))
    assert states[0] == states[1]


@on_linux
@pytest.mark.skipif(not threads.HAS_OPENMP, reason="needs OpenMP")
def test_the_kernels_start_no_thread_without_a_free_core(leave_free, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")

    def threads_started(free):
        leave_free(free)
        before = set(os.listdir("/proc/self/task"))
        with warnings.catch_warnings(action="ignore"):
            DMRGSweeper(chain(10), [40], nsweeps=1, search=False).run()
        return len(set(os.listdir("/proc/self/task")) - before)

    with ThreadPoolExecutor(1) as fresh:  # OpenMP keeps a team for each thread that has called it
        assert fresh.submit(threads_started, 1).result() == 0
        assert fresh.submit(threads_started, ALL).result() == 1


def test_blas_follows_the_load_from_step_to_step(leave_free, library):
    @blas_on_free_cores
    def step():
        return library.count

    @blas_on_free_cores
    def solve():
        counts = [library.count]
        for free in (1, 6, ALL, 20, 2):
            leave_free(free)
            counts.append(step())
        with serial_blas():
            leave_free(4)
            counts.append(step())
        return [*counts, library.count]

    leave_free(3)
    assert solve() == [3, 1, 6, 8, 8, 2, 1, 4]
    assert library.count == 8
    with pytest.raises(ZeroDivisionError):
        blas_on_free_cores(lambda: 1 / 0)()
    assert library.count == 8


@pytest.mark.parametrize(
    "setting", [("OMP_NUM_THREADS", "8"), ("OPENBLAS_NUM_THREADS", "8"), ("OMP_DYNAMIC", "FALSE")]
)
def test_blas_keeps_the_threads_that_the_user_has_chosen(leave_free, library, monkeypatch, setting):
    leave_free(1)
    monkeypatch.setenv(*setting)
    assert blas_on_free_cores(lambda: library.count)() == 8


def test_a_decorated_solver_warns_at_its_caller():
    with pytest.warns(UserWarning) as caught:
        blas_on_free_cores(warn_caller)("careful")
    assert caught[0].filename == __file__


def test_a_build_without_openmp_says_so_once_if_it_matters(monkeypatch):
    monkeypatch.setattr(threads, "HAS_OPENMP", False)
    monkeypatch.setattr(threads, "has_warned", False)

    def warnings_on(n_threads):
        monkeypatch.setenv("OMP_NUM_THREADS", str(n_threads))
        with warnings.catch_warnings(record=True, action="always") as caught:
            DMRGSweeper(chain(4)).run()
        return [(str(warning.message), warning.filename) for warning in caught]

    assert warnings_on(1) == []
    ((message, file),) = warnings_on(3)
    assert "without OpenMP" in message and "instead of 3" in message and file == __file__
    assert warnings_on(3) == []
