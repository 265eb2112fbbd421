"""How many threads run a parallel loop.

A kernel cuts its work into jobs for the threads that it was given, and that alone fixes the order of its sums.
So fewer threads may take those jobs on a busy machine, and no bit of the result changes.
"""

from gaussletdmrg.errors import warn_caller
from gaussletdmrg.machine.load import latest_free_cores

cdef extern from *:
    """
    #ifdef _OPENMP
    #define BUILT_WITH_OPENMP 1
    #else
    #define BUILT_WITH_OPENMP 0
    #endif
    """
    bint BUILT_WITH_OPENMP

HAS_OPENMP = BUILT_WITH_OPENMP
has_warned = False
cdef const int[::1] free_cores = latest_free_cores


cdef int running_threads(int planned) noexcept nogil:
    """As many of the `planned` threads as have a core to themselves."""
    return min(planned, free_cores[0])


cdef int warn_without_openmp(int n_threads) except -1:
    """Say, once in a process, that this build cannot start `n_threads`."""
    global has_warned
    if n_threads > 1 and not HAS_OPENMP and not has_warned:
        has_warned = True
        warn_caller(
            f"gaussletdmrg was built without OpenMP, so its sweeps use one core instead of {n_threads}; "
            "reinstall it with a compiler that has OpenMP, or set OMP_NUM_THREADS=1 to silence this"
        )
    return 0
