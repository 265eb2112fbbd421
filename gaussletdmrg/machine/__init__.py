"""What the machine offers: memory and cores."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import psutil

from gaussletdmrg.errors import ResourceError
from gaussletdmrg.machine import blas, cgroups
from gaussletdmrg.machine.binding import Binding
from gaussletdmrg.machine.blas import serial_blas

__all__ = [
    "GB",
    "require_memory",
    "return_freed_memory",
    "serial_blas",
    "sharing_cores",
    "thread_count",
    "total_memory",
]

GB = 1e9
_IMPORTING_PROCESS = os.getpid()
_BINDING = Binding.if_requested()
_core_sharers = [1]


def total_memory() -> float:
    """Bytes of memory on this machine, or the limit of the container or batch job if that is lower."""
    return min(float(psutil.virtual_memory().total), cgroups.memory_limit())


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
    """Threads for the kernels: ``OMP_NUM_THREADS`` if set, else the cores that this process may use.

    The caller is about to start them, so it is also freed from any core to which OpenMP has bound it.
    """
    if os.getpid() != _IMPORTING_PROCESS:
        return 1  # a forked child inherits a dead OpenMP pool, and would hang in it
    if _BINDING is not None:
        _BINDING.free_this_thread()
    return _requested_threads() or max(1, _usable_cores() // _core_sharers[-1])


@contextmanager
def sharing_cores(n_processes: int) -> Iterator[None]:
    """Within this block, `thread_count` is one of so many equal parts of the cores."""
    _core_sharers.append(n_processes)
    try:
        yield
    finally:
        _core_sharers.pop()


def _requested_threads() -> int:
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return int(setting) if setting.isdecimal() else 0


@cache
def _usable_cores() -> int:
    limits = [psutil.cpu_count(logical=False) or os.cpu_count() or 1, cgroups.cpu_limit()]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    if _BINDING is not None:
        limits.append(len(_BINDING.kernel_cores))
    return max(1, int(min(limits)))  # a thread beyond the quota would stall the others at every barrier


def _correct_blas_threads() -> None:
    """BLAS counts the cores when it is loaded: it misses a quota, and takes a binding for the machine."""
    if _BINDING is not None and _BINDING.came_early:
        blas.set_default_threads(lambda threads: max(threads, thread_count()))
    if not _requested_threads() and math.isfinite(quota := cgroups.cpu_limit()):
        blas.set_default_threads(lambda threads: min(threads, max(1, int(quota))))


_correct_blas_threads()
