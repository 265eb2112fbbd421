"""One writer for each file."""

import errno
import os
from contextlib import suppress
from pathlib import Path

from gaussletdmrg.errors import InputError

_held: dict[Path, "FileLock"] = {}  # the system's locks do not keep a process from itself


class FileLock:
    """An exclusive lock on `path`, held through ``<path>.lock`` until `release` or the end of the process.

    It is a POSIX record lock, which network file systems honour and forked workers do not inherit.
    """

    def __init__(self, path: Path) -> None:
        self._path = path.with_name(path.name + ".lock")
        busy = InputError(f"{path} is in use by another run")
        if _held.setdefault(self._path, self) is not self:
            raise busy
        try:
            while not self._acquire(busy):
                pass
        except BaseException:
            del _held[self._path]
            raise

    def _acquire(self, busy: InputError) -> bool:
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            os.lockf(self._descriptor, os.F_TLOCK, 0)
            # The last holder may have removed the file between our opening and locking it.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(self._descriptor), os.stat(self._path)):
                    return True
        except OSError as error:
            os.close(self._descriptor)
            raise (busy if error.errno in (errno.EACCES, errno.EAGAIN) else error) from None
        os.close(self._descriptor)
        return False

    def release(self) -> None:
        """Give up the lock and remove its file."""
        with suppress(OSError):
            if not os.fstat(self._descriptor).st_size:  # ours are empty, so anything else is the user's
                self._path.unlink()
        os.close(self._descriptor)
        del _held[self._path]
