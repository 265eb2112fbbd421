"""How many threads BLAS uses."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, wraps
from typing import ParamSpec, TypeVar

import scipy.linalg  # noqa: F401  (loads the BLAS that the controller below must find)
from threadpoolctl import LibController, ThreadpoolController

from gaussletdmrg.machine import load

_SETTINGS = ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")

Counts = dict[LibController, int]
Limit = Callable[[], int]
P = ParamSpec("P")
T = TypeVar("T")


class _Blocks:
    """The blocks that are open, in all threads. Each limits the threads of BLAS, and the lowest limit holds.

    Most libraries have one setting for the process, which only the last block to end may put back. Some
    have one for each thread. They show it by exceeding the limit although another block is open.
    """

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._open: dict[object, tuple[Limit, Counts]] = {}
        self._process_wide: Counts = {}
        self._ceiling = load.ALL

    def open(self, block: object, limit: Limit) -> None:
        with self.lock:
            threaded = {library: count for library, count in _counts().items() if count > 1}
            if not self._open:
                self._process_wide = dict(threaded)
            else:
                self._process_wide = {
                    library: count
                    for library, count in self._process_wide.items()
                    if threaded.get(library, 1) <= self._ceiling
                }
            self._open[block] = limit, threaded
            changed = self._renew_ceiling()
            above = [library for library, count in threaded.items() if count > self._ceiling]
            _set(dict.fromkeys(above, self._ceiling) | changed)

    def close(self, block: object) -> None:
        with self.lock:
            if block not in self._open:
                return
            _, found = self._open.pop(block)
            own = {library: count for library, count in found.items() if library not in self._process_wide}
            _set(own | self._renew_ceiling())

    def _renew_ceiling(self) -> Counts:
        """Ask the open blocks for their limits again. Returns the process-wide settings that this changes."""
        before = self._ceiling
        self._ceiling = min((limit() for limit, _ in self._open.values()), default=load.ALL)
        return {
            library: min(count, self._ceiling)
            for library, count in self._process_wide.items()
            if min(count, self._ceiling) != min(count, before)
        }


_blocks = _Blocks()
if hasattr(os, "register_at_fork"):  # the thread that holds the lock does not exist in a child
    os.register_at_fork(after_in_child=lambda: setattr(_blocks, "lock", threading.RLock()))


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, for code that threads over many small products itself.

    Blocks may nest, and overlap in any order in several threads.
    """
    with _limited(lambda: 1):
        yield


def blas_on_free_cores(solver: Callable[P, T]) -> Callable[P, T]:
    """Decorate a `solver` so that its BLAS keeps to the cores that other processes leave free.

    The cores are counted again whenever such a call or a `serial_blas` block begins or ends, so a long solver
    also decorates its step. The number of threads affects BLAS's rounding, so the user's own choice is kept.
    """

    @wraps(solver)
    def on_free_cores(*arguments: P.args, **options: P.kwargs) -> T:
        is_chosen = any(os.environ.get(name) for name in ("OMP_NUM_THREADS", *_SETTINGS))
        with nullcontext() if is_chosen else _limited(load.free_cores):
            return solver(*arguments, **options)

    return on_free_cores


@contextmanager
def _limited(limit: Limit) -> Iterator[None]:
    block = object()
    try:
        _blocks.open(block, limit)
        yield
    finally:
        _blocks.close(block)


def set_default_threads(corrected: Callable[[int], int]) -> None:
    """Pass each library's number of threads through `corrected`, unless the user has chosen one."""
    if not any(os.environ.get(name) for name in _SETTINGS):
        _set({library: corrected(count) for library, count in _counts().items() if corrected(count) != count})


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _counts() -> Counts:
    return {library: library.get_num_threads() or 1 for library in _libraries().lib_controllers}


def _set(counts: Counts) -> None:
    if not counts:
        return
    for library, count in counts.items():
        library.set_num_threads(count)
    # threadpoolctl 3.8 ignores all other threads from now on, until this one leaves a limit's block.
    with _libraries().limit(limits=None):
        pass
