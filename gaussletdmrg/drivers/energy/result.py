"""What `AtomEnergy` returns, and its entries in a run file."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from gaussletdmrg.basis import Configuration
from gaussletdmrg.drivers.energy.levels import DMRGLevel, PairLevel, TriplesLevel
from gaussletdmrg.drivers.system import System
from gaussletdmrg.drivers.tables import aligned
from gaussletdmrg.drivers.terms.results import TermLevel
from gaussletdmrg.errors import InputError
from gaussletdmrg.extrapolation import AngularFit, extrapolate_angular
from gaussletdmrg.io.runs.run_file import RunFile
from gaussletdmrg.io.runs.stored import from_columns, from_record, to_columns, to_record

_LABELS = ("atom", "spin", "is_coulomb", "term")


@dataclass(frozen=True)
class EnergyPart:
    """One term of an atom's energy.

    Attributes
    ----------
    energy, uncertainty : float
        The term and its uncertainty (Ha).
    description : str
        The method and the sizes that gave it.
    """

    energy: float
    uncertainty: float
    description: str


class SumOfParts(ABC):
    """What a result has that is a sum of `EnergyPart`s, with a verdict."""

    parts: dict[str, EnergyPart]
    failures: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def energy(self) -> float:
        """The sum of the parts, or NaN if a solver has failed."""
        return sum(part.energy for part in self.parts.values()) if self.parts else math.nan

    @property
    def uncertainty(self) -> float:
        """The uncertainties of the parts, added in quadrature.

        If the result has `converged`, the exact energy should lie within twice this of `energy`.
        """
        return math.hypot(*(part.uncertainty for part in self.parts.values())) if self.parts else math.inf

    @property
    def converged(self) -> bool:
        """Whether the uncertainty can be trusted, and is within any accuracy that was asked for."""
        return not self.failures

    @property
    def message(self) -> str:
        """Why the result has not converged, or that it has."""
        return "; ".join(self.failures) or "every part has converged"

    @property
    @abstractmethod
    def truncation_error(self) -> float:
        """What DMRG lost to the bond dimension (Ha)."""

    @property
    @abstractmethod
    def compression_error(self) -> float:
        """What DMRG lost to the compressed MPOs (Ha)."""

    @property
    def bond_error(self) -> float:
        """The sum of `truncation_error` and `compression_error` (Ha)."""
        return self.truncation_error + self.compression_error

    def _value(self) -> str:
        return f"{self.energy:.7f} +/- {self.uncertainty:.1e} Ha" if self.parts else "no energy"

    def _table(self, remarks: Sequence[str], answer: str) -> str:
        rows = [
            {"part": name, "energy (Ha)": f"{part.energy:.7f}", "uncertainty": f"{part.uncertainty:.1e}"}
            for name, part in self.parts.items()
        ]
        origins = ["from", *(part.description for part in self.parts.values())]
        columns = aligned(rows).splitlines() if rows else []
        lines = [f"{numbers}  {origin}" for numbers, origin in zip(columns, origins, strict=False)]
        lines += [*remarks, answer + ("" if self.converged else ", NOT CONVERGED")]
        return "\n".join([*lines, *(f"  {x}" for x in self.failures), *(f"note: {x}" for x in self.notes)])

    @abstractmethod
    def _store(self, file: RunFile, prefix: str = "") -> None:
        """Stage this in place of the result under `prefix`."""


@dataclass(frozen=True)
class EnergyResult(SumOfParts):
    """An atom's energy in the complete basis, with its uncertainty. Energies are in Ha.

    Attributes
    ----------
    atom : str
        Such as "Be", "Li+" or "He in a wall of radius 2".
    spin : int
        2S.
    parts : dict of EnergyPart
        "base" is the energy in a finite basis, by DMRG if there is any. "angular" leads from there to
        N_Ω → ∞, and "radial" to s → 0. With more than two electrons, "beyond_pairs" is what DCSD misses on
        that way: by CCSD(T), or only an uncertainty if DMRG has two sizes. Empty if a solver has failed.
    pair_levels : list
        For each size, `n_omega`, `n_sites`, `hartree_fock`, `correlation`, `energy` and DCSD's `diagnostic`.
    dmrg_levels : list
        For each size, `n_omega`, `n_sites`, `maxdim`, `energy`, `bond_error`, `spin_squared`, `dcsd_energy`
        and `beyond_dcsd`.
    failures : tuple of str
        Why the result has not converged.
    notes : tuple of str
        What was left out, or is less certain than usual. The uncertainty covers it.
    triples_levels : list
        For each run of CCSD(T), `n_omega`, `n_orbitals`, the correlation energies `dcsd` and `ccsd`,
        `triples` and `beyond_dcsd`.
    is_coulomb : bool
        Whether the system is a plain atom or ion.
    term : str or None
        Such as "3P". Unless it was asked for, it is that of the Hartree-Fock determinant, if that has one.
    level : TermLevel or None
        The configuration and other details of a term that was asked for. It has no pair or DMRG levels.
    """

    atom: str
    spin: int
    parts: dict[str, EnergyPart]
    pair_levels: list[PairLevel] = field(repr=False)
    dmrg_levels: list[DMRGLevel] = field(repr=False)
    failures: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    triples_levels: list[TriplesLevel] = field(default_factory=list, repr=False)
    is_coulomb: bool = field(default=True, repr=False)
    term: str | None = None
    level: TermLevel | None = field(default=None, repr=False)

    @property
    def truncation_error(self) -> float:
        """What the bond dimension cost the last DMRG level, or 0 without DMRG. `energy` has that removed."""
        if self.level:
            return self.level.truncation_error
        return self.dmrg_levels[-1].bond_error - self.compression_error if self.dmrg_levels else 0.0

    @property
    def compression_error(self) -> float:
        """What the compressed MPOs cost the last DMRG level, or 0 without DMRG. `energy` has that removed."""
        if self.level:
            return self.level.compression_error
        return self.dmrg_levels[-1].compression_error if self.dmrg_levels else 0.0

    @property
    def configuration(self) -> Configuration | None:
        """The ground configuration of a plain atom, unless a term or another spin was asked for."""
        is_ground = self.is_coulomb and not self.level
        return System.described(self.atom, spin=self.spin).configuration if is_ground else None

    @property
    def fit(self) -> AngularFit | None:
        """The correlation energy of the pair method against N_Ω, if there is more than one size."""
        return correlation_fit(self.pair_levels) if len(self.pair_levels) > 1 else None

    def table(self) -> str:
        """The parts and their sum, as text."""
        assumed = [System.described(self.atom, spin=self.spin).assumption] if self.is_coulomb else []
        if self.level:
            assumed = [f"the term {self.term} has the leading configuration {self.level.configuration}"]
        elif self.term:
            assumed.append(f"its term is {self.term}")
        return self._table(assumed, f"{self.atom}, 2S = {self.spin}: {self._value()}")

    def _store(self, file: RunFile, prefix: str = "") -> None:
        store_parts(file, prefix, self, {name: getattr(self, name) for name in _LABELS})
        if self.level:
            file.put(f"{prefix}result/level", to_record(self.level))
        for name in ("pair_levels", "dmrg_levels", "triples_levels"):
            file.put(f"{prefix}result/{name}", to_columns(getattr(self, name)))


def correlation_fit(levels: Sequence[PairLevel]) -> AngularFit:
    """The limit N_Ω → ∞ of the correlation energy."""
    return extrapolate_angular(*zip(*((x.n_omega, x.correlation, x.error) for x in levels), strict=True))


def store_result(file: RunFile, result: SumOfParts) -> None:
    """Replace the file's result, and commit."""
    result._store(file)
    file.commit()


def store_parts(file: RunFile, prefix: str, result: SumOfParts, labels: dict[str, Any]) -> None:
    """Stage the parts, verdict and `labels` of `result`, in place of the result under `prefix`."""
    file.discard(f"{prefix}result/")
    texts = {"failures": "\n".join(result.failures), "notes": "\n".join(result.notes)}
    numbers = {name: getattr(result, name) for name in ("energy", "uncertainty", "converged")}
    file.put(f"{prefix}result/summary", labels | numbers | texts | {"parts": " ".join(result.parts)})
    for name, part in result.parts.items():
        file.put(f"{prefix}result/parts/{name}", to_record(part))


def stored_parts(
    file: RunFile, prefix: str
) -> tuple[dict[str, Any], dict[str, EnergyPart], tuple[tuple[str, ...], tuple[str, ...]]]:
    """What `store_parts` wrote: the summary, the parts, and the failures and notes."""
    if not (summary := file.record(f"{prefix}result/summary")):
        raise InputError(f"{file.path} holds no energy yet; repeat the run that began it")
    records = {name: file.record(f"{prefix}result/parts/{name}") for name in summary["parts"].split()}
    parts = {name: from_record(EnergyPart, record) for name, record in records.items()}
    return summary, parts, (tuple(summary["failures"].splitlines()), tuple(summary["notes"].splitlines()))


def stored_energy(file: RunFile, prefix: str = "") -> EnergyResult:
    """The latest result under `prefix` in `file`."""
    summary, parts, verdict = stored_parts(file, prefix)
    return EnergyResult(
        summary["atom"],
        summary["spin"],
        parts,
        from_columns(PairLevel, file.record(f"{prefix}result/pair_levels")),
        from_columns(DMRGLevel, file.record(f"{prefix}result/dmrg_levels")),
        *verdict,
        from_columns(TriplesLevel, file.record(f"{prefix}result/triples_levels")),
        summary.get("is_coulomb", True),
        summary.get("term"),
        from_record(TermLevel, level) if (level := file.record(f"{prefix}result/level")) else None,
    )
