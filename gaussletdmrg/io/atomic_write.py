"""Replacing a file so that a crash or a full disk leaves either the old one or the new one, whole."""

import errno
import glob
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gaussletdmrg.errors import InputError

PathLike = str | os.PathLike[str]
# How file systems say that they lack a feature. 524 is the Linux kernel's own ENOTSUPP, which some let out.
UNSUPPORTED = frozenset({errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL, 524})
_OPEN_FILES = Path("/proc/self/fd")


def checked_path(path: object) -> Path:
    """Return `path` as a Path, with ``~`` expanded, or raise `InputError` unless it can name a file."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fsdecode(path):
        raise InputError(f"expected the name of a file, not {path!r:.80}")
    return Path(os.path.expanduser(path))


def check_writable(path: PathLike) -> Path:
    """The file that `path` names, links followed. Raises `InputError` if it could not be written."""
    target = Path(os.path.realpath(checked_path(path)))
    if not os.path.isdir(target.parent):
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist")
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"cannot write {path}: it is not a regular file")
    if not os.access(target.parent, os.W_OK) or (os.path.exists(target) and not os.access(target, os.W_OK)):
        raise InputError(f"cannot write {path}: permission denied")
    return target


@contextmanager
def atomic_write(path: PathLike, *, unnamed: bool = False) -> Iterator[Path]:
    """Yield an empty temporary file to fill and close. It replaces `path` only if the block succeeds.

    An `unnamed` one is in no folder until it is whole, where the file system allows that, so that not even
    SIGKILL leaves it behind. Its path is good for `open`, but not for a library that resolves links.
    """
    target = check_writable(path)
    temporary = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    descriptor = _open_unnamed(target.parent) if unnamed else None
    if descriptor is None:
        temporary.touch(exist_ok=False)
    try:
        draft = temporary if descriptor is None else _OPEN_FILES / str(descriptor)
        if target.exists():
            with _if_supported(errno.EPERM):  # as on FAT and SMB
                shutil.copymode(target, draft)
        yield draft
        _flush(draft, os.O_RDWR)
        if descriptor is not None:
            _give_name(descriptor, temporary)
        os.replace(temporary, target)
    finally:
        if descriptor is not None:
            os.close(descriptor)
        temporary.unlink(missing_ok=True)
    with suppress(OSError):  # not every system can flush a folder
        _flush(target.parent, os.O_RDONLY)


def leftover_temporaries(path: PathLike) -> list[Path]:
    """The temporary files of writes to `path` that were killed, or that are still under way."""
    target = Path(os.path.realpath(checked_path(path)))
    return sorted(target.parent.glob(f".{glob.escape(target.name)}.{'[0-9a-f]' * 8}.tmp"))


def _open_unnamed(folder: Path) -> int | None:
    """The descriptor of a new file without a name, or None where there are none, as on NFS."""
    if hasattr(os, "O_TMPFILE") and _OPEN_FILES.is_dir():
        with suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666)
    return None


def _give_name(descriptor: int, name: Path) -> None:
    source = _OPEN_FILES / str(descriptor)
    try:
        os.link(source, name, src_dir_fd=descriptor)  # only with that argument does Python follow the source
    except OSError:  # the file system has no hard links
        shutil.copy(source, name)
        _flush(name, os.O_RDWR)


def _flush(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        with _if_supported():
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _if_supported(*other_refusals: int) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (*UNSUPPORTED, *other_refusals):
            raise
