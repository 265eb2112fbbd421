import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, nullcontext
from ctypes.util import find_library
from importlib.util import find_spec
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from gaussletdmrg import machine
from gaussletdmrg.machine import blas, cgroups, serial_blas

REPORT = """
import json, os, subprocess, sys
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from threadpoolctl import ThreadpoolController
from gaussletdmrg import DMRGSweeper, IDAHamiltonian, machine

def calculate():
    DMRGSweeper(IDAHamiltonian(-np.eye(4, k=1) - np.eye(4, k=-1), np.eye(4), 2, 1)).run()
    return sorted(os.sched_getaffinity(0))

def calculate_on_the_last_core():
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    return calculate()

threads = machine.thread_count()
child = subprocess.check_output([sys.executable, "-S", "-c", "import os; print(*os.sched_getaffinity(0))"])
pools = ThreadpoolController().select(user_api="blas").info()
print(json.dumps({
    "threads": threads,
    "child": sorted(map(int, child.split())),
    "blas": [pool["num_threads"] for pool in pools if pool.get("threading_layer") != "disabled"],
    "blas_cores": min(len(os.sched_getaffinity(int(task))) for task in os.listdir("/proc/self/task")),
    "main": calculate(),
    "other_thread": ThreadPoolExecutor(1).submit(calculate).result(),
    "own_choice": ThreadPoolExecutor(1).submit(calculate_on_the_last_core).result(),
}))
"""
CORES = sorted(os.sched_getaffinity(0))[:2] if hasattr(os, "sched_getaffinity") else []
needs_two_cores = pytest.mark.skipif(
    len(CORES) < 2 or machine._usable_cores() < 2, reason="needs two cores, and Linux"
)


def report(first="", cores=CORES, **settings):
    """What a new process on `cores` finds, which runs the code `first` before it imports the package."""
    inherited = {
        name: value for name, value in os.environ.items() if "OMP_" not in name and "_THREADS" not in name
    }
    script = f"import os; os.sched_setaffinity(0, {cores})\n{first}\n{REPORT}"
    environment = inherited | {"OMP_WAIT_POLICY": "passive"} | settings
    return json.loads(subprocess.check_output([sys.executable, "-c", script], env=environment))


@needs_two_cores
@pytest.mark.parametrize(
    ("first", "settings"),
    [
        ("", {"OMP_PROC_BIND": "true"}),
        ("import ctypes; ctypes.CDLL('libgomp.so.1')", {"OMP_PLACES": "threads"}),
        ("import pyscf", {"OMP_PROC_BIND": "spread", "OMP_PLACES": "threads"}),
        ("import gaussletdmrg, pyscf", {"OMP_PROC_BIND": "close"}),
    ],
)
def test_binding_leaves_nothing_on_one_core(first, settings):
    if ("pyscf" in first and not find_spec("pyscf")) or ("gomp" in first and not find_library("gomp")):
        pytest.skip("the other library is not installed")
    found = report(first, **settings)
    assert set(found.pop("blas")) <= {2} and found.pop("own_choice") == CORES[1:]
    assert found == {"threads": 2, "blas_cores": 2, "child": CORES, "main": CORES, "other_thread": CORES}


@needs_two_cores
def test_binding_keeps_to_the_cores_that_the_job_was_given():
    found = report(cores=CORES[1:], OMP_PROC_BIND="true")
    assert found["threads"] == 1 and found["child"] == found["main"] == found["other_thread"] == CORES[1:]


def blas_threads():
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {pool["num_threads"] for pool in pools if pool.get("threading_layer") != "disabled"}


@pytest.fixture
def threaded_blas():
    """BLAS on three threads, with no thread of ours still inside a limit's block."""
    limit = threadpool_limits(3, "blas")
    with threadpool_limits(None):
        pass
    if blas_threads() != {3}:
        pytest.skip("this BLAS cannot be set to three threads")
    yield blas_threads
    with limit:
        pass


class PerThreadLibrary:
    """Like MKL, or OpenBLAS on OpenMP."""

    def __init__(self):
        self._setting = threading.local()

    def get_num_threads(self):
        return getattr(self._setting, "count", 3)

    def set_num_threads(self, count):
        self._setting.count = count


@pytest.fixture
def per_thread_blas(monkeypatch):
    library = PerThreadLibrary()
    libraries = SimpleNamespace(lib_controllers=[library], limit=lambda limits: nullcontext())
    monkeypatch.setattr(blas, "_libraries", lambda: libraries)
    return lambda: {library.get_num_threads()}


@pytest.mark.parametrize("library", ["threaded_blas", "per_thread_blas"])
@pytest.mark.parametrize("first_to_end", [0, 1])
def test_serial_blas_overlaps_in_two_threads(request, library, first_to_end):
    counts, blocks = request.getfixturevalue(library), [ExitStack(), ExitStack()]
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as two:

        def on(thread, call, *arguments):
            return (one, two)[thread].submit(call, *arguments).result()

        for thread in (0, 1):
            on(thread, blocks[thread].enter_context, serial_blas())
        assert on(0, counts) == on(1, counts) == {1}
        on(first_to_end, blocks[first_to_end].close)
        assert on(1 - first_to_end, counts) == {1}
        on(1 - first_to_end, blocks[1 - first_to_end].close)
        assert on(0, counts) == on(1, counts) == counts() == {3}


def test_serial_blas_nests_and_ends_on_an_error(threaded_blas):
    with pytest.raises(ZeroDivisionError), serial_blas():
        assert serial_blas()(threaded_blas)() == threaded_blas() == {1}
        raise ZeroDivisionError
    assert threaded_blas() == {3}


@pytest.mark.parametrize(("setting", "expected"), [(None, 2), ("OMP_NUM_THREADS", 3), ("MKL_NUM_THREADS", 3)])
def test_blas_keeps_to_a_quota_unless_the_user_has_chosen(per_thread_blas, monkeypatch, setting, expected):
    for name in [name for name in os.environ if name.endswith("_NUM_THREADS")]:
        monkeypatch.delenv(name)
    if setting:
        monkeypatch.setenv(setting, "3")
    monkeypatch.setattr(cgroups, "cpu_limit", lambda: 2.5)
    machine._correct_blas_threads()
    assert per_thread_blas() == {expected}
