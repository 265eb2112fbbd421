"""From the parsed options to the library's arguments, for every command."""

from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from gaussletdmrg.drivers import HarmonicTrap, System
from gaussletdmrg.drivers.executors import dask_client
from gaussletdmrg.errors import InputError, checked_integer
from gaussletdmrg.io.atomic_write import check_writable

Output = tuple[dict[str, Any], str]
"""What a command returns: JSON's fields, which include `converged`, and the text."""

_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")


def given(options: Namespace, *names: str, **renamed: str) -> dict[str, Any]:
    """The options that were given, as keyword arguments."""
    values = {keyword: getattr(options, name) for keyword, name in ({n: n for n in names} | renamed).items()}
    return {keyword: value for keyword, value in values.items() if value is not None}


def check_counts(options: Namespace, *names: str) -> None:
    """Refuse, by its flag, an option among `names` that is not a positive whole number."""
    for name, value in given(options, *names).items():
        checked_integer(f"--{name}", value)


def named_system(options: Namespace) -> System:
    """The atom or trap of the options that the parser's `add_system` declares."""
    system, trap_options = options.atom, given(options, "electrons", "omega")
    if system.strip().lower() == "trap":
        if len(trap_options) < 2 or options.charge is not None:
            raise InputError("a trap needs --electrons and --omega, and has no --charge")
        check_counts(options, "electrons")
        system = HarmonicTrap(options.electrons, options.omega)
    elif trap_options:
        name, or_file = next(iter(trap_options)), " or --from" * ("source" in options)
        raise InputError(
            f"--{name} goes with trap{or_file * (name == 'electrons')}; for an atom use --charge and --spin"
        )
    return System.described(system, **given(options, "charge", "spin", "wall"))


def running(options: Namespace) -> dict[str, Any]:
    """A driver's keywords for the options that the parser's `add_running` declares."""
    return given(options, "memory", "seed", "comm", file="out") | {"progress": not options.quiet}


def cluster(options: Namespace) -> AbstractContextManager[Any]:
    """The Dask client of ``--scheduler`` as a context, which gives None without that option."""
    return nullcontext() if options.scheduler is None else dask_client(options.scheduler)


def checked_picture(options: Namespace) -> Path | None:
    """The path of any ``--plot``, which is checked before the work that it draws."""
    if options.plot is None:
        return None
    path = check_writable(options.plot)
    if path.suffix.lower() not in _PICTURE_SUFFIXES:
        suffixes = ", ".join(_PICTURE_SUFFIXES)
        raise InputError(f"--plot needs a name that ends in {suffixes}, not {options.plot}")
    if options.out is not None and path == check_writable(options.out):
        raise InputError("--plot would overwrite --out")
    return path
