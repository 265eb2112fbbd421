"""The energy that a basis misses for each meeting of two electrons, measured on two electrons alone.

Their ground state is solved exactly in the basis, and in enough larger ones to know its limit.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from functools import cache

from gaussletdmrg.basis import AtomicBasis, Term
from gaussletdmrg.drivers.system import System
from gaussletdmrg.drivers.terms.outline import Outline
from gaussletdmrg.drivers.work import Work
from gaussletdmrg.errors import InputError
from gaussletdmrg.extrapolation.cusp_limit import shell_meetings
from gaussletdmrg.extrapolation.radial import finer_spacing, radial_correction
from gaussletdmrg.pairs import TwoElectronSolver

_SIZES, _SPACING = (32, 50, 72), 0.3


@dataclass(frozen=True)
class PairEnergy:
    """The two-electron ground state's energy (Ha) in one basis, and the sum of its `shell_meetings`."""

    energy: float
    meetings: float


@dataclass(frozen=True)
class PairLimit:
    """That state's energy in the complete basis, and its uncertainty (Ha)."""

    energy: float
    uncertainty: float


def cusp_slope(system: System, basis: AtomicBasis, name: str, work: Work) -> tuple[float, float]:
    """The missing energy (Ha) for each meeting in `basis`, which is kept as `name`, and its uncertainty."""
    if system.n_electrons == 1:
        return 0.0, 0.0
    pair = system.with_electrons(1, 1)
    limit = work.item("calibration/limit", PairLimit, lambda: _limit(pair, work))
    here = work.item(f"calibration/{name}", PairEnergy, lambda: _solved(pair, basis))
    return (here.energy - limit.energy) / here.meetings, limit.uncertainty / here.meetings


def _limit(pair: System, work: Work) -> PairLimit:
    """A straight line in the meetings to N_Ω → ∞, and then the radial correction."""

    @cache
    def outline(s: float) -> Outline:
        return Outline.of(pair, [(Term(1, 0, 1), 0)], s)

    def solved(size: int, s: float) -> PairEnergy:
        def compute() -> PairEnergy:
            basis = pair.basis(outline(s).shell_sizes(size, 0), s, outline(s).grid.basis.r_max)
            work.progress.say(f"the cusp of {pair} at n_omega = {size}, s = {s:g} ({basis.n_sites} sites)")
            return _solved(pair, basis)

        return work.item(f"calibration/pair/{size}@{s}", PairEnergy, compute)

    small, middle, large = (solved(size, _SPACING) for size in _SIZES)
    rough, slope = _slope(small, middle), _slope(middle, large)
    on_grids = {s: solved(_SIZES[1], s) for s in (_SPACING, finer_spacing(_SPACING))}
    ends = {s: found.energy - slope * found.meetings for s, found in on_grids.items()}
    shift, radial = radial_correction(ends, _SPACING)
    return PairLimit(ends[_SPACING] + shift, math.hypot((slope - rough) * middle.meetings, radial))


def _slope(smaller: PairEnergy, larger: PairEnergy) -> float:
    return (smaller.energy - larger.energy) / (smaller.meetings - larger.meetings)


def _solved(pair: System, basis: AtomicBasis) -> PairEnergy:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        found = TwoElectronSolver(pair.hamiltonian(basis)).run()
    if not found.converged:
        raise InputError(f"the cusp cannot be measured on {pair}: the two-electron solver {found.message}")
    return PairEnergy(found.energy, float(shell_meetings(found.double_occupancies(), basis).sum()))
