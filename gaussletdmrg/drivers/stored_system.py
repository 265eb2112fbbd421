"""A system in a run file, and the check that a file is that system's."""

from typing import Any

from gaussletdmrg.drivers.system import System
from gaussletdmrg.io.runs.records import Record
from gaussletdmrg.io.runs.run_file import SYSTEM, RunFile
from gaussletdmrg.io.runs.stored import other_settings, require_hamiltonian, require_settings

_PROBE = 6, 0.7  # the angular size and spacing of a basis that is cheap, and feels an anisotropy


def require_system(
    file: RunFile, system: System, settings: Record, *, probe: bool = True, **conditions: Any
) -> None:
    """Refuse the file of another system, other `settings` or other `conditions`; stage them in a new one.

    The last two are as in `require_settings`. With `probe`, a user's Hamiltonian is also compared in a small
    basis, which shows an edit of its code. A driver that keeps fingerprints of its own does without.
    """
    stored, given = file.record(SYSTEM), _description(system)
    # A release wrote no description of a user's Hamiltonian, which the driver's own fingerprints then tell.
    if "settings" in file and (stored or probe or system.wall is not None):
        for name, plain in (("hamiltonian", "Coulomb's"), ("wall", "none"), ("length", "an atom's")):
            if (old := stored.get(name, plain)) != (new := given.get(name, plain)):
                raise other_settings(file, f"its {name.replace('ham', 'Ham')} differs ({old}, not {new})")
    counts = {"Z": system.Z, "n_up": system.n_up, "n_dn": system.n_dn}
    require_settings(file, {**counts, **settings}, **conditions)
    if given and not stored:
        file.put(SYSTEM, given)
    if probe and system.has_own_hamiltonian and file.path is not None:
        require_hamiltonian(file, "fingerprint", system.hamiltonian(system.basis(*_PROBE)))


def stored_atom(file: RunFile) -> System | None:
    """The system of `file` if it is a plain atom. Others cannot be rebuilt, since a file holds no code."""
    settings = file.record("settings")
    if "Z" not in settings or SYSTEM in file:
        return None
    return System.described(settings["Z"]).with_electrons(settings["n_up"], settings["n_dn"])


def _description(system: System) -> dict[str, Any]:
    """How `system` differs from a plain atom."""
    entries = {
        "hamiltonian": system.model if system.has_own_hamiltonian else None,
        "wall": system.wall,
        "length": None if system.Z else system.length,
    }
    return {name: value for name, value in entries.items() if value is not None}
