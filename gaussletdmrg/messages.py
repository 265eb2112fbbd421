"""Standard error, for text that is worth less than the run: what cannot be written there is dropped."""

import os
import sys
from contextlib import suppress
from typing import Any, TextIO

STREAM_ERRORS = (OSError, ValueError)  # a closed file object raises ValueError
_STDERR_DESCRIPTOR = 2


class MessageStream:
    """Writes to `stream` and never fails, though that be None, closed, full, or a pipe without a reader."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        """Write and flush `text`, or drop it."""
        if self._stream is not None:
            with suppress(*STREAM_ERRORS):
                self._stream.write(text)
            self.flush()
        return len(text)

    def flush(self) -> None:
        """Flush the stream, or drop what waits in it."""
        flush_or_drop(self._stream)

    def isatty(self) -> bool:
        """Whether the stream is an open terminal."""
        with suppress(*STREAM_ERRORS):
            return self._stream is not None and self._stream.isatty()
        return False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def say(line: str) -> None:
    """Print `line` on standard error, if that is possible."""
    MessageStream(sys.stderr).write(f"{line}\n")


def flush_or_drop(stream: TextIO | None) -> None:
    """Leave nothing waiting in `stream`. Python would try it again at exit, and then end with status 120."""
    if stream is None:
        return
    try:
        stream.flush()
    except STREAM_ERRORS:
        _empty_buffer(stream)


def reserve_stderr_descriptor() -> None:
    """If standard error is closed, open it on nothing, or the next file that is opened would get its text."""
    try:
        os.fstat(_STDERR_DESCRIPTOR)
    except OSError:
        _point_nowhere(_STDERR_DESCRIPTOR)


def _empty_buffer(stream: TextIO) -> None:
    reserve_stderr_descriptor()
    with suppress(*STREAM_ERRORS):
        descriptor = stream.fileno()
        destination, is_inherited = os.dup(descriptor), os.get_inheritable(descriptor)
        try:
            _point_nowhere(descriptor)
            stream.flush()
        finally:
            os.dup2(destination, descriptor, is_inherited)  # a full disk may have room for the next line
            os.close(destination)


def _point_nowhere(descriptor: int) -> None:
    nowhere = os.open(os.devnull, os.O_WRONLY)
    if nowhere != descriptor:
        os.dup2(nowhere, descriptor)
        os.close(nowhere)
    os.set_inheritable(descriptor, True)
