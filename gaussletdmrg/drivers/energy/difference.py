"""The energy that takes one electron from a system, as a difference in shared bases."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest

from gaussletdmrg.basis.units import ELECTRON_VOLTS
from gaussletdmrg.drivers.energy.extent import shared_extent
from gaussletdmrg.drivers.energy.levels import DMRGLevel, Levels, PairLevel, TriplesLevel
from gaussletdmrg.drivers.energy.parts import energy_parts
from gaussletdmrg.drivers.energy.plan import EnergyPlan
from gaussletdmrg.drivers.energy.result import (
    EnergyPart,
    EnergyResult,
    SumOfParts,
    store_parts,
    stored_energy,
    stored_parts,
)
from gaussletdmrg.drivers.energy.verdict import notes
from gaussletdmrg.drivers.energy.work import EnergyWork
from gaussletdmrg.drivers.system import System
from gaussletdmrg.drivers.work import Work
from gaussletdmrg.io.runs.run_file import RunFile

_SIDES = ("attached", "detached")


@dataclass(frozen=True)
class DifferenceResult(SumOfParts):
    """An ionisation energy or electron affinity: E(`detached`) - E(`attached`), in Ha.

    `energy`, `uncertainty`, `converged` and `message` are as in `EnergyResult`. The uncertainty is that of
    the difference, in which most errors of the basis cancel.

    Attributes
    ----------
    quantity : str
        "ionisation energy" or "electron affinity".
    atom : str
        Whose it is, such as "Li".
    parts : dict of EnergyPart
        As in `EnergyResult`, each for the difference. Empty if a solver has failed.
    attached, detached : EnergyResult or None
        The systems with the electron and without it, each extrapolated alone. None if a solver has failed.
    failures, notes : tuple of str
        As in `EnergyResult`.
    """

    quantity: str
    atom: str
    parts: dict[str, EnergyPart]
    attached: EnergyResult | None = field(repr=False)
    detached: EnergyResult | None = field(repr=False)
    failures: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def electron_volts(self) -> tuple[float, float]:
        """`energy` and `uncertainty` in eV."""
        return ELECTRON_VOLTS * self.energy, ELECTRON_VOLTS * self.uncertainty

    @property
    def truncation_error(self) -> float:
        """What the bond dimension cost the two systems together (Ha). `energy` has that removed."""
        return sum(side.truncation_error for side in self._sides)

    @property
    def compression_error(self) -> float:
        """What the compressed MPOs cost the two systems together (Ha). `energy` has that removed."""
        return sum(side.compression_error for side in self._sides)

    def table(self) -> str:
        """The parts, the two energies and their difference, as text."""
        in_ev = " = {:.5f} +/- {:.1e} eV".format(*self.electron_volts) if self.parts else ""
        sides = [f"{side.atom}, 2S = {side.spin}: {side._value()}" for side in self._sides]
        return self._table(sides, f"{self.quantity} of {self.atom}: {self._value()}{in_ev}")

    @property
    def _sides(self) -> list[EnergyResult]:
        return [side for side in (self.attached, self.detached) if side is not None]

    def _store(self, file: RunFile, prefix: str = "") -> None:
        store_parts(file, prefix, self, {"quantity": self.quantity, "atom": self.atom})
        for name, side in zip(_SIDES, self._sides, strict=True):
            side._store(file, f"{prefix}{name}/")


def stored_difference(file: RunFile) -> DifferenceResult:
    """The latest result in `file`."""
    summary, parts, verdict = stored_parts(file, "")
    attached, detached = (stored_energy(file, f"{name}/") for name in _SIDES)
    return DifferenceResult(summary["quantity"], summary["atom"], parts, attached, detached, *verdict)


class DifferenceWork:
    """Solves `attached`, and `detached` with an electron less, in the same bases.

    It is used like `EnergyWork`. `blank` is the result without its numbers.
    """

    def __init__(
        self, blank: DifferenceResult, attached: System, detached: System, s: float, work: Work
    ) -> None:
        self.system, self.s, self.file, self.progress = attached, s, work.file, work.progress
        extent = shared_extent(work, [attached, detached])
        self._blank = blank
        self._attached, self._detached = (
            EnergyWork(system, s, work, extent, f"{name}/")
            for system, name in zip((attached, detached), _SIDES, strict=True)
        )

    def require_room_for_pairs(self, plan: EnergyPlan) -> None:
        """Raise `ResourceError` if the pair method exceeds the memory budget for either system."""
        self._for_both(EnergyWork.require_room_for_pairs, plan)

    def require_room_for_dmrg(self, plan: EnergyPlan) -> None:
        """Raise `ResourceError` if DMRG exceeds the memory budget for either system."""
        self._for_both(EnergyWork.require_room_for_dmrg, plan)

    def require_room_for_triples(self, plan: EnergyPlan) -> None:
        """Raise `ResourceError` if CCSD(T) exceeds the memory budget for either system."""
        self._for_both(EnergyWork.require_room_for_triples, plan)

    def result(self, plan: EnergyPlan) -> DifferenceResult:
        """Do what the file lacks of `plan`, and extrapolate the difference. Raises `SolverFailure`."""
        lesser_plan = plan.for_electrons(self._detached.system.n_electrons)
        more, fewer = self._attached.levels(plan), self._detached.levels(lesser_plan)
        sides = self._attached.summed(more), self._detached.summed(fewer)
        if not fewer.dmrg:  # the pair method is then exact, and stands for DMRG in its bases
            fewer = replace(fewer, dmrg=[self._detached.exact_level(size) for size in plan.dmrg_n_omega])
        # This difference falls with the size, as the fits expect of an energy. It is negated afterwards.
        gain = level_differences(more, fewer)
        parts = energy_parts(self.system, gain)
        remarks = (*notes(self.system, gain.pairs, gain.dmrg), *sides[0].notes, *sides[1].notes)
        return replace(
            self._blank,
            parts={name: replace(part, energy=0.0 - part.energy) for name, part in parts.items()},
            attached=sides[0],
            detached=sides[1],
            failures=tuple(f"{side.atom}: {failure}" for side in sides for failure in side.failures),
            notes=tuple(dict.fromkeys(remarks)),
        )

    def _for_both(self, check: Callable[[EnergyWork, EnergyPlan], None], plan: EnergyPlan) -> None:
        for side in (self._attached, self._detached):
            check(side, plan.for_electrons(side.system.n_electrons))


def level_differences(more: Levels, fewer: Levels) -> Levels:
    """The levels of one system less those of another in the same bases. The solvers' errors do not cancel."""
    return Levels(
        [_pair_difference(*both) for both in zip(more.pairs, fewer.pairs, strict=True)],
        _pair_difference(more.coarse, fewer.coarse),
        more.grid_shift - fewer.grid_shift,
        [_dmrg_difference(*both) for both in zip(more.dmrg, fewer.dmrg, strict=True)],
        _triples_differences(more.triples, fewer.triples),
        math.hypot(more.grid_error, fewer.grid_error),
    )


def _pair_difference(more: PairLevel, fewer: PairLevel) -> PairLevel:
    return replace(
        more,
        hartree_fock=more.hartree_fock - fewer.hartree_fock,
        correlation=more.correlation - fewer.correlation,
        error=math.hypot(more.error, fewer.error),
        diagnostic=max(more.diagnostic, fewer.diagnostic),
    )


def _dmrg_difference(more: DMRGLevel, fewer: DMRGLevel) -> DMRGLevel:
    corrected = (more.energy - more.bond_error) - (fewer.energy - fewer.bond_error)
    bond_error = math.hypot(more.bond_error, fewer.bond_error)
    return replace(
        more,
        energy=corrected + bond_error,  # a level's energy is always read less its bond error
        bond_error=bond_error,
        dcsd_energy=more.dcsd_energy - fewer.dcsd_energy,
        dcsd_correlation=more.dcsd_correlation - fewer.dcsd_correlation,
    )


def _triples_differences(more: Sequence[TriplesLevel], fewer: Sequence[TriplesLevel]) -> list[TriplesLevel]:
    without_triples = TriplesLevel(0, 0, 0.0, 0.0, 0.0)  # for two electrons, DCSD is exact
    return [
        replace(a, dcsd=a.dcsd - b.dcsd, ccsd=a.ccsd - b.ccsd, triples=a.triples - b.triples)
        for a, b in zip_longest(more, fewer, fillvalue=without_triples)
    ]
