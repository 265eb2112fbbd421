"""Keeping OpenMP's binding to the threads that OpenMP starts.

With ``OMP_PROC_BIND`` or ``OMP_PLACES``, each copy of the OpenMP library binds the thread that loads or first
calls it to the first place. Whatever that thread then starts or loads takes this place for the whole machine:
Python's threads, child processes, BLAS, and further copies of OpenMP, such as the one inside PySCF.
"""

import ctypes
import os
import threading
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Self

import psutil
from threadpoolctl import ThreadpoolController

_SETTINGS = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY")
_BIND_NONE, _BIND_PRIMARY = 0, 2  # values of omp_proc_bind_t

Cores = frozenset[int]


class Binding:
    """Loads the kernels' OpenMP with all of the process's cores in view, and leaves no thread bound.

    Attributes
    ----------
    came_early : bool
        Whether another library had already bound the importing thread.
    kernel_cores : frozenset of int
        The cores on which the kernels' threads may run.
    """

    @classmethod
    def if_requested(cls) -> Self | None:
        """The binding, if the environment asks for one."""
        requested = hasattr(os, "sched_setaffinity") and any(os.environ.get(name) for name in _SETTINGS)
        return cls() if requested else None

    def __init__(self) -> None:
        self._cores = current = frozenset(os.sched_getaffinity(0))
        for library in ThreadpoolController().select(user_api="openmp").lib_controllers:
            if (places := _places(library.dynlib)) and places[0] == current:
                self._cores = self._cores.union(*places)
        self.came_early = self._cores != current
        if self.came_early:
            for thread in psutil.Process().threads():  # those of BLAS among them
                with suppress(ProcessLookupError):
                    if os.sched_getaffinity(thread.id) == current:
                        os.sched_setaffinity(thread.id, self._cores)

        self._openmp = _kernel_library()
        places = _places(self._openmp)
        os.sched_setaffinity(0, self._cores)
        if places and self._openmp.omp_get_proc_bind() == _BIND_PRIMARY:
            places = places[:1]
        self._first_place = places[0] if places else None
        self.kernel_cores = Cores().union(*places) or self._cores
        self._this_thread = threading.local()

    def free_this_thread(self) -> None:
        """Undo the calling thread's binding, and see to it that the kernels do not bind it again."""
        if self._first_place is None:
            return
        cores = os.sched_getaffinity(0)
        if not hasattr(self._this_thread, "placed"):
            self._openmp.omp_get_place_num()  # OpenMP binds a thread only once, so let that be now
            self._this_thread.placed = True
            os.sched_setaffinity(0, cores)
        if cores == self._first_place != self._cores:  # as when another copy has been loaded since
            os.sched_setaffinity(0, self._cores)


def _kernel_library() -> ctypes.CDLL:
    """A compiled kernel, in which the functions of its OpenMP can be looked up if it has one."""
    spec = PathFinder.find_spec("products", [str(Path(__file__).parents[1] / "_kernels")])
    return ctypes.CDLL(None if spec is None else spec.origin)


def _places(openmp: ctypes.CDLL) -> list[Cores]:
    """The cores of each place; none, if this OpenMP binds nothing."""
    if not hasattr(openmp, "omp_get_num_places") or openmp.omp_get_proc_bind() == _BIND_NONE:
        return []
    places = []
    for place in range(openmp.omp_get_num_places()):
        cores = (ctypes.c_int * openmp.omp_get_place_num_procs(place))()
        openmp.omp_get_place_proc_ids(place, cores)
        places.append(Cores(cores))
    return places
