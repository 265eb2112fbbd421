"""What the results of terms share: a level, a verdict, and their entries in a run file."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from gaussletdmrg.basis import Term
from gaussletdmrg.basis.units import ELECTRON_VOLTS, WAVENUMBERS
from gaussletdmrg.errors import InputError
from gaussletdmrg.io.runs.run_file import RunFile
from gaussletdmrg.io.runs.stored import from_record, to_record


@dataclass(frozen=True)
class TermLevel:
    """One term in the complete basis. Energies are in Ha, and NaN if its state could not be held.

    Attributes
    ----------
    term : str
        Such as "3Po".
    index : int
        How many terms of this symmetry lie below.
    configuration : str
        The leading one, whose share of the state is `weight`.
    energy, uncertainty : float
        The exact energy should lie within twice the uncertainty.
    excitation, excitation_uncertainty : float
        The gap from the spectrum's first term. Most errors cancel in it.
    mass_shift : float
        The part of `energy` that is due to a finite nuclear mass.
    converged : bool
    n_sites : int
        The size of the largest basis.
    truncation_error, compression_error : float
        What the bond dimension and the MPOs cost in the largest basis. `energy` has them removed.
    """

    term: str
    index: int
    configuration: str
    weight: float
    energy: float
    uncertainty: float
    excitation: float
    excitation_uncertainty: float
    mass_shift: float
    converged: bool
    n_sites: int = field(repr=False)
    truncation_error: float = field(repr=False)
    compression_error: float = field(repr=False)
    state_name: str = field(repr=False)
    basis_name: str = field(repr=False)

    @property
    def L(self) -> int:  # noqa: N802
        """The total orbital angular momentum."""
        return Term.named(self.term).L

    @property
    def parity(self) -> int:
        """+1 or -1."""
        return Term.named(self.term).parity

    @property
    def multiplicity(self) -> int:
        """2S + 1."""
        return Term.named(self.term).multiplicity

    @property
    def excitation_ev(self) -> float:
        """`excitation` in eV."""
        return self.excitation * ELECTRON_VOLTS

    @property
    def wavenumber(self) -> float:
        """`excitation` in cm⁻¹."""
        return self.excitation * WAVENUMBERS


class TermResult(ABC):
    """The base of the results. `energy` and its errors are those of the first term."""

    system: str
    nuclear_mass: float | None
    failures: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def energy(self) -> float:
        """That of the first term (Ha)."""
        return self._first.energy

    @property
    def uncertainty(self) -> float:
        """That of `energy` (Ha)."""
        return self._first.uncertainty

    @property
    def truncation_error(self) -> float:
        """What the bond dimension cost the first term (Ha). `energy` has that removed."""
        return self._first.truncation_error

    @property
    def compression_error(self) -> float:
        """What the compressed MPOs cost the first term (Ha). `energy` has that removed."""
        return self._first.compression_error

    @property
    def bond_error(self) -> float:
        """The sum of `truncation_error` and `compression_error` (Ha)."""
        return self.truncation_error + self.compression_error

    @property
    def converged(self) -> bool:
        """Whether every uncertainty can be trusted, and is within any accuracy that was asked for."""
        return not self.failures

    @property
    def message(self) -> str:
        """Why the result has not converged, or that it has."""
        return "; ".join(self.failures) or "every state has converged"

    def _remarks(self) -> list[str]:
        """The lines under the table."""
        return [*(f"NOT CONVERGED: {x}" for x in self.failures), *(f"note: {x}" for x in self.notes)]

    def _heading(self, what: str) -> str:
        mass = "" if self.nuclear_mass is None else f", with a nuclear mass of {self.nuclear_mass:.6f} u"
        return f"{what} of {self.system}{mass}"

    @property
    @abstractmethod
    def _first(self) -> TermLevel: ...

    @abstractmethod
    def _lists(self) -> dict[str, Sequence[Any]]:
        """Its lists of dataclasses, by their names in a run file."""

    def _store(self, file: RunFile) -> None:
        """Stage this in place of the file's result."""
        summary = {"system": self.system, "nuclear_mass": self.nuclear_mass}
        file.discard("result/")
        texts = {"failures": "\n".join(self.failures), "notes": "\n".join(self.notes)}
        file.put("result/summary", summary | texts | {"converged": self.converged})
        for name, items in self._lists().items():
            for place, item in enumerate(items):
                file.put(f"result/{name}/{place:04d}", to_record(item))


def stored_summary(file: RunFile) -> dict[str, Any]:
    """The fields of `TermResult` for the latest result in `file`."""
    if not (summary := file.record("result/summary")):
        raise InputError(f"{file.path} holds no result yet; repeat the run that began it")
    texts = {name: tuple(summary[name].splitlines()) for name in ("failures", "notes")}
    return {"system": summary["system"], "nuclear_mass": summary.get("nuclear_mass"), **texts}


def stored_list(file: RunFile, name: str, kind: type) -> list[Any]:
    """That result's list `name` of the dataclass `kind`."""
    return [from_record(kind, file.record(entry)) for entry in file.names(f"result/{name}/")]


def term_cells(level: TermLevel) -> dict[str, str]:
    """The columns that describe one term."""
    cells = {
        "term": level.term,
        "configuration": "",
        "energy (Ha)": "none",
        "gap (Ha)": "",
        "eV": "",
        "cm^-1": "",
    }
    if not math.isnan(level.energy):
        cells["configuration"] = f"{level.configuration} ({level.weight:.0%})"
        cells["energy (Ha)"] = f"{level.energy:.7f} +/- {level.uncertainty:.1e}"
    if level.excitation and not math.isnan(level.excitation):
        cells["gap (Ha)"] = f"{level.excitation:.7f} +/- {level.excitation_uncertainty:.1e}"
        cells["eV"] = f"{level.excitation_ev:.5f}"
        cells["cm^-1"] = f"{level.wavenumber:.2f} +/- {level.excitation_uncertainty * WAVENUMBERS:.2g}"
    shift = f"{level.mass_shift:.8f}" if level.mass_shift else ""
    return cells | {"mass shift (Ha)": shift, "converged": "" if level.converged else "NO"}
