"""Which MPI library this process has loaded."""

import ctypes
import os
import sys
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

# The files of the MPIs, and of the network layers beneath them: UCX, libfabric and its providers, and PSM.
_MPI_FILES = (
    "libmpi*",
    "libopen-*",
    "libpmi*",
    "mca_*",
    "libuc[mpst][._-]*",
    "libfabric*",
    "lib*-fi[.-]*",
    "libpsm*",
    "libinfinipath*",
)


class Library(NamedTuple):
    """An MPI: its vendor, such as "Open MPI", its version, and its file if that is known."""

    vendor: str
    version: str
    path: Path | None

    def __str__(self) -> str:
        return f"{self.vendor} {self.version}" + (f" ({self.path})" if self.path else "")

    @property
    def is_in_environment(self) -> bool:
        """Whether it lies in Python's own environment, where mpi4py looks before it looks anywhere else."""
        return self.path is not None and self.path.parent == Path(sys.prefix, "lib").resolve()


def loaded_mpi() -> Library:
    """The library behind `mpi4py.MPI`, which need not have been initialised."""
    from mpi4py import MPI

    vendor, version = MPI.get_vendor()
    function = getattr(ctypes.CDLL(MPI.__file__), "MPI_Get_version", None)
    path = function and _file_with(ctypes.cast(function, ctypes.c_void_p).value)
    return Library(vendor, ".".join(map(str, version)), path and path.parent.resolve() / path.name)


def is_mpi_code(address: int | None) -> bool:
    """Whether the function at `address` belongs to an MPI or to its network layer."""
    path = _file_with(address)
    return path is not None and any(fnmatch(path.name, pattern) for pattern in _MPI_FILES)


def _file_with(address: int | None) -> Path | None:
    found = (ctypes.c_char_p * 4)()  # a Dl_info, which begins with the library's path
    ctypes.CDLL(None).dladdr(ctypes.c_void_p(address), found)
    return Path(os.fsdecode(found[0])) if found[0] else None
