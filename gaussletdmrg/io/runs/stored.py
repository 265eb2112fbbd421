"""The drivers' objects as records of a run file, and the checks that a file belongs to a run."""

import math
from collections.abc import Callable, Sequence
from dataclasses import MISSING, fields
from typing import Any, TypeVar

import numpy as np

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.errors import InputError
from gaussletdmrg.hamiltonians import Hamiltonian
from gaussletdmrg.hamiltonians.fingerprint import differing_part, fingerprint
from gaussletdmrg.io.runs.records import Record
from gaussletdmrg.io.runs.run_file import RunFile
from gaussletdmrg.io.runs.site_records import lattice_record, recorded_lattice
from gaussletdmrg.networks.sites import Lattice

T = TypeVar("T")


def to_record(item: Any) -> dict[str, Any]:
    """The fields of the dataclass `item`, by name."""
    return {field.name: getattr(item, field.name) for field in fields(item)}


def from_record(kind: Any, record: Record) -> Any:
    """The dataclass `kind`. A field that is newer than the file gets its default, or else NaN."""
    defaults = {field.name: math.nan if field.default is MISSING else field.default for field in fields(kind)}
    return kind(**{name: record.get(name, default) for name, default in defaults.items()})


def to_columns(items: Sequence[Any]) -> dict[str, Any]:
    """Dataclasses of numbers as one array for each field."""
    names = [field.name for field in fields(items[0])] if items else []
    return {"count": len(items)} | {name: np.array([getattr(item, name) for item in items]) for name in names}


def from_columns(kind: type[T], record: Record) -> list[T]:
    """The inverse of `to_columns`."""
    columns = {name: values.tolist() for name, values in record.items() if name != "count"}
    rows = ({name: values[row] for name, values in columns.items()} for row in range(record.get("count", 0)))
    return [from_record(kind, row) for row in rows]


def require_sites(file: RunFile, lattice: Lattice) -> None:
    """Refuse a file whose sites have other states or conserve other charges; stage them in a new one.

    Their operators may differ, so that one can be added to measure it: the fingerprint covers those in H.
    """
    if "settings" not in file:
        if record := lattice_record(lattice):
            file.put("sites", record)
        return
    stored = recorded_lattice(file.record("sites"), len(lattice))
    for position, (old, new) in enumerate(zip(stored, lattice, strict=False)):  # `settings` has the length
        if (old.states, old.layout) != (new.states, new.layout):
            difference = f"is {old}, not {new}" if repr(old) != repr(new) else "has other states or charges"
            raise other_settings(file, f"its site {position} {difference}")


def require_settings(file: RunFile, settings: Record, **conditions: int | str | None) -> None:
    """Refuse a file whose settings differ from `settings`; stage them in a new one.

    `conditions` on the states, such as their irrep, are None for any.
    """
    stored = file.record("settings")
    for name, value in conditions.items():
        if stored and stored.get(name) != value:
            old, new = (f"any {name}" if v is None else f"{name} {v}" for v in (stored.get(name), value))
            raise other_settings(file, f"its states have {old}, not {new}")
    for name in (name for name in settings if name in stored):
        if stored[name] != settings[name]:
            difference = f"{name} = {stored[name]}, not {settings[name]}"
            raise other_settings(file, difference + _spin_advice(stored, settings))
    if not stored:
        file.put("settings", {**settings, **conditions})


def _spin_advice(stored: Record, settings: Record) -> str:
    """How to continue the file of the same ion with another spin, such as a release's default for it."""
    shared = (stored.keys() & settings.keys()) - {"n_up", "n_dn"}
    if "Z" not in shared or any(stored[name] != settings[name] for name in shared):
        return ""
    is_same_ion = stored["n_up"] + stored["n_dn"] == settings["n_up"] + settings["n_dn"]
    return f" (spin {stored['n_up'] - stored['n_dn']} continues it)" if is_same_ion else ""


def require_hamiltonian(file: RunFile, name: str, ham: Hamiltonian) -> None:
    """Refuse a file whose fingerprint `name` is not that of `ham`; stage it if there is none."""
    if file.path is None:
        return
    if name not in file:
        file.put(name, fingerprint(ham))
    elif part := differing_part(file.record(name), fingerprint(ham)):
        raise other_settings(file, f"its Hamiltonian differs (in {part})")


def stored_basis(file: RunFile, name: str, make: Callable[[], AtomicBasis]) -> AtomicBasis:
    """The basis `name`, in the site order of the saved states, or else a new one."""
    return AtomicBasis.from_arrays(file.record(name)) if name in file else make()


def other_settings(file: RunFile, difference: str) -> InputError:
    """The error for a file that another calculation wrote."""
    return InputError(f"{file.path} is from a run with other settings: {difference}; choose another file")
