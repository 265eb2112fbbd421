"""How many threads BLAS uses."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (loads the BLAS that the controller below must find)
from threadpoolctl import LibController, ThreadpoolController

_SETTINGS = ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")

Counts = dict[LibController, int]


class _SerialBlocks:
    """The `serial_blas` blocks that are open, in all threads.

    Most libraries have one setting for the process, which only the last block to end may put back. Some
    have one for each thread. They show it by being threaded although another block is open.
    """

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._found: dict[object, Counts] = {}
        self._process_wide: Counts = {}

    def open(self, block: object) -> None:
        with self.lock:
            threaded = {library: count for library, count in _counts().items() if count > 1}
            if not self._found:
                self._process_wide = dict(threaded)
            else:
                self._process_wide = {
                    library: count for library, count in self._process_wide.items() if library not in threaded
                }
            self._found[block] = threaded
            _set(dict.fromkeys(threaded, 1))

    def close(self, block: object) -> None:
        with self.lock:
            if (found := self._found.pop(block, None)) is None:
                return
            own = {library: count for library, count in found.items() if library not in self._process_wide}
            _set(own if self._found else own | self._process_wide)


_blocks = _SerialBlocks()
if hasattr(os, "register_at_fork"):  # the thread that holds the lock does not exist in a child
    os.register_at_fork(after_in_child=lambda: setattr(_blocks, "lock", threading.RLock()))


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, for code that threads over many small products itself.

    Blocks may nest, and overlap in any order in several threads.
    """
    block = object()
    try:
        _blocks.open(block)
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
