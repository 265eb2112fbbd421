"""Ctrl-C and SIGTERM, put off until the work is safe."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


class Terminated(SystemExit):
    """SIGTERM arrived. Unlike the default action, an exit lets temporary files and locks be removed."""


@contextmanager
def sigterm_raises() -> Iterator[None]:
    """Turn SIGTERM into `Terminated`, unless the program handles or ignores it itself."""

    def terminate(number: int, frame: FrameType | None) -> None:
        raise Terminated(128 + number)

    if not _in_main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


class HeldSignals:
    """Between `hold` and `release`, or in a ``with`` block, Ctrl-C and SIGTERM wait in `pending`."""

    def __init__(self) -> None:
        self.pending: int | None = None
        self._handlers: dict[int, Any] = {}

    def hold(self) -> None:
        """Start to hold signals, if this is not already so."""
        if self._handlers or not _in_main_thread():
            return
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                self._handlers[number] = signal.signal(number, self._note)

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.pending = number

    def release(self) -> None:
        """Put the earlier handlers back, and pass them the signal that came meanwhile."""
        while self._handlers:
            signal.signal(*self._handlers.popitem())
        number, self.pending = self.pending, None
        if number is not None:
            signal.raise_signal(number)

    def __enter__(self) -> None:
        self.hold()

    def __exit__(self, *exception: object) -> None:
        self.release()


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
