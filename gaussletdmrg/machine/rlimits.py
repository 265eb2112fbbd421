"""The limits on what one process may map, ``ulimit -v`` and ``ulimit -d``. Only Linux enforces them.

They also count what takes no memory, such as libraries, stacks and the buffers of BLAS: hundreds of MB.
"""

import sys
from typing import NamedTuple

import psutil

# Bytes that a thread maps when it first works: its stack, a buffer in each BLAS and, for -v, its own heap.
_PER_THREAD = {"-v": 1e8, "-d": 5e7}


class MappingLimit(NamedTuple):
    """An option of ``ulimit``, the bytes that it allows, and those that are taken before a job begins."""

    option: str
    allowed: float
    taken: float


def tightest_limit(n_threads: int) -> MappingLimit | None:
    """The limit that leaves least to a job on `n_threads`, or None if there is none."""
    if sys.platform != "linux":
        return None
    import resource

    limits = []
    for option, kind in (("-v", resource.RLIMIT_AS), ("-d", resource.RLIMIT_DATA)):
        if (allowed := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            resident, beyond = _mapped()
            expected = _BEYOND_AT_IMPORT[option] + n_threads * _PER_THREAD[option]
            limits.append(MappingLimit(option, allowed, resident + max(beyond[option], expected)))
    return min(limits, key=lambda limit: limit.allowed - limit.taken, default=None)


def _mapped() -> tuple[int, dict[str, int]]:
    """The resident bytes, and how many more count against each limit."""
    usage = psutil.Process().memory_info()
    return usage.rss, {"-v": usage.vms - usage.rss, "-d": usage.data - usage.rss}


_BEYOND_AT_IMPORT = _mapped()[1] if sys.platform == "linux" else {}
