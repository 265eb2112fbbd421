"""Output that outlives its terminal."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from typing import Any, TextIO, cast


@contextmanager
def detachable_output() -> Iterator[None]:
    """Drop messages once their terminal has gone, so that a run can save or go on, and keep its status."""
    try:
        with redirect_stderr(sys.stderr and cast(TextIO, _DetachableStream(sys.stderr))):
            yield
    finally:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            try:
                stream.flush()
            except OSError:  # Python would try again at exit, and end with status 120
                _silence(stream)


class _DetachableStream:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        with self._detaching():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._detaching():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _detaching(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno != errno.EIO:
                raise
            _silence(self._stream)


def _silence(stream: TextIO) -> None:
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
