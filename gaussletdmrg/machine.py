"""What the machine offers: memory and cores."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import psutil
import scipy.linalg  # noqa: F401  (loads the BLAS that the controller below must find)
from threadpoolctl import ThreadpoolController

from gaussletdmrg.errors import ResourceError

GB = 1e9
_IMPORTING_PROCESS = os.getpid()
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def total_memory() -> float:
    """Bytes of memory on this machine, or the container's limit if that is lower."""
    limits = [float(psutil.virtual_memory().total)]
    for name in _CONTAINER_LIMITS:
        try:
            limits.append(float(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def require_memory(n_bytes: float, job: str, budget: float | None = None) -> None:
    """Raise `ResourceError` if `job` needs more bytes than `budget` (default: 80% of the machine's)."""
    limit = 0.8 * total_memory() if budget is None else budget
    if n_bytes > limit:
        raise ResourceError(
            f"{job} needs about {n_bytes / GB:.3g} GB of memory, but the budget is {limit / GB:.3g} GB"
        )


def return_freed_memory() -> None:
    """Give the holes in the heap back to the system. glibc would keep gigabytes of them after a sweep."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def thread_count() -> int:
    """Threads for the kernels: ``OMP_NUM_THREADS`` if set, else the cores that this process may use."""
    if os.getpid() != _IMPORTING_PROCESS:
        return 1  # a forked child inherits a dead OpenMP pool, and would hang in it
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if setting.isdigit() and int(setting) > 0:
        return int(setting)
    return _usable_cores()


@cache
def _usable_cores() -> int:
    physical = psutil.cpu_count(logical=False) or os.cpu_count() or 1
    return min(physical, len(os.sched_getaffinity(0))) if hasattr(os, "sched_getaffinity") else physical


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, for code that threads over many small products itself."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield
