"""What a survey tells of the terms that are asked for: which they are, and which bases they need."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaussletdmrg.basis import AtomicBasis, Term
from gaussletdmrg.central_field import SurveyedLevel, TermSurvey
from gaussletdmrg.drivers.shell_sizes import SMALLEST_SHELL, levelled, shell_size
from gaussletdmrg.drivers.system import System
from gaussletdmrg.drivers.terms.guards import ceiling, level_name
from gaussletdmrg.errors import InputError
from gaussletdmrg.extrapolation.radial import finer_spacing
from gaussletdmrg.hamiltonians import IDAHamiltonian

Wanted = Sequence[tuple[Term, int]] | int
"""Terms, each with its index within its symmetry, or how many of the lowest."""

_SURVEY_SIZE, _WIDENINGS = 32, (1, 2, 4, 8)
_ELECTRONS_OUTSIDE, _ROOM = 1e-8, 0.8  # a level fits if so few lie beyond that share of r_max
_ANION_MARGIN = 1.5  # an anion's last electron may be bound more loosely than the survey has it
_WIDER = 1.3  # the factor on r_max of the finer grid


@dataclass(frozen=True, eq=False)
class Grid:
    """The `survey` of a system on one radial grid. `unit` is its Hamiltonian's energy unit (Ha)."""

    ham: IDAHamiltonian
    basis: AtomicBasis
    survey: TermSurvey
    unit: float

    @classmethod
    def of(cls, system: System, s: float, r_max: float) -> Grid:
        """The survey with the spacing `s`, out to `r_max` or the system's wall."""
        ham = system.hamiltonian(basis := system.basis(_SURVEY_SIZE, s, r_max))
        return cls(ham, basis, TermSurvey(ham), ham.energy_unit())

    def levels(self, wanted: Wanted) -> list[SurveyedLevel]:
        """The `wanted` levels. The lowest few come with all that might in truth be among them."""
        if not isinstance(wanted, int):
            return [self.survey.level(term, index) for term, index in wanted]
        lowest = self.survey.lowest(wanted)
        top = ceiling(self.survey, lowest[-1], self.unit)
        # Within a Rydberg series the survey errs by a small share of the binding energy.
        if (binding := self.ionization_limit - lowest[-1].energy) > 0:
            top = min(top, lowest[-1].energy + binding / 6)
        return max(lowest, self.survey.below(top) if self.ham.n_up + self.ham.n_dn > 1 else [], key=len)

    def reach(self, level: SurveyedLevel) -> float:
        """The radius (bohr) beyond which `level` has next to no electrons."""
        outside = np.cumsum(level.shell_occupations[::-1])[::-1]
        centers = self.basis.radial.centers
        return float(centers[min(int(np.count_nonzero(outside > _ELECTRONS_OUTSIDE)), len(centers) - 1)])

    def fits(self, level: SurveyedLevel) -> bool:
        """Whether the end of the basis leaves `level` alone."""
        return self.basis.wall is not None or self.reach(level) < _ROOM * self.basis.r_max

    @cached_property
    def ionization_limit(self) -> float:
        """The energy (Ha) above which an electron can leave."""
        return self.survey.ionization_limit + self._far_potential

    def may_decay(self, level: SurveyedLevel) -> bool:
        """Whether `level` lies above a state of the ion that, with a free electron, can have its spin."""
        count, multiplicity = self.ham.n_up + self.ham.n_dn, level.term.multiplicity
        if level.energy < self.ionization_limit or count == 1:
            return level.energy >= self.ionization_limit
        ion = TermSurvey(self.ham, count - 1)
        spins = [each for each in (multiplicity - 1, multiplicity + 1) if 1 <= each <= count]
        return any(ion.below(level.energy - self._far_potential, each) for each in spins)

    @cached_property
    def _far_potential(self) -> float:
        """The potential (Ha) at infinity, if it ends as a + b/r. In a trap this is above all low levels."""
        if self.basis.wall is not None:
            return math.inf
        radial = self.basis.radial
        inverse_radii, functions = np.linalg.eigh(radial.potential(lambda r: 1 / r))
        orbitals = np.kron(functions[:, :2], self.basis.spheres[0].moments[:1].T)
        last, before = np.einsum("ia,ia->a", orbitals, (self.ham.h - self.basis.kinetic()) @ orbitals)
        return float(last - inverse_radii[0] * (before - last) / (inverse_radii[1] - inverse_radii[0]))


@dataclass(frozen=True, eq=False)
class Outline:
    """The bound `levels` of `system` on a `grid` that is just wide enough. `notes` say what was left out."""

    system: System
    grid: Grid
    levels: list[SurveyedLevel]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, system: System, wanted: Wanted, s: float, margin: float = 1.0) -> Outline:
        """Survey ever wider grids. A term asked for by name that is not bound is an `InputError`."""
        for widening in _WIDENINGS:
            grid = Grid.of(system, s, widening * system.default_r_max)
            if all(map(grid.fits, levels := grid.levels(wanted))):
                break
        faults = [_fault(system, grid, level) for level in levels]
        n_bound = next((number for number, fault in enumerate(faults) if fault), len(levels))
        if n_bound < len(levels) and not (isinstance(wanted, int) and n_bound):
            raise InputError(faults[n_bound])
        is_short = isinstance(wanted, int) and n_bound < wanted
        notes = (f"no more terms are listed, since {faults[n_bound]}",) if is_short and any(faults) else ()
        if system.wall is None:
            margin *= _ANION_MARGIN if system.Z and system.charge < 0 else 1.0
            grid = Grid.of(system, s, margin * max(map(grid.reach, levels[:n_bound])) * (1 + 1e-6))
        return cls(
            system, grid, grid.levels([(level.term, level.index) for level in levels[:n_bound]]), notes
        )

    @property
    def largest_ell(self) -> int:
        """The highest l in any level's leading configuration."""
        return max(level.largest_ell for level in self.levels)

    def shell_sizes(self, n_omega: int, largest_ell: int) -> list[int]:
        """`n_omega` where electrons meet in any level. Further out they polarise the core, by l + 1."""
        radial = self.grid.basis.radial
        if self.system.n_electrons == 1:
            return [n_omega] * radial.n
        pairs = np.max([level.shell_pairs for level in self.levels], axis=0).clip(0)
        weights = levelled(
            pairs * radial.centers / radial.weights**2, has_long_tail=not self.system.is_coulomb
        )
        outer = max(SMALLEST_SHELL, 2 * max(math.isqrt(n_omega // 2) - 1, largest_ell + 2) ** 2)
        peak = int(np.argmax(weights))
        return [
            shell_size(n_omega, weight, outer if a > peak else SMALLEST_SHELL)
            for a, weight in enumerate(weights)
        ]

    def grid_change(self, level: SurveyedLevel, measure: Callable[[SurveyedLevel, Grid], float]) -> float:
        """By how much what `measure` gives for `level` changes on a finer and wider grid."""
        twin = self._finer.survey.level(level.term, level.index)
        return measure(twin, self._finer) - measure(level, self.grid)

    def energy_change(self, level: SurveyedLevel) -> float:
        """The `grid_change` of the energy (Ha)."""
        return self.grid_change(level, lambda found, _: found.energy)

    @cached_property
    def _finer(self) -> Grid:
        basis = self.grid.basis
        return Grid.of(self.system, finer_spacing(basis.s), _WIDER * basis.r_max)


def _fault(system: System, grid: Grid, level: SurveyedLevel) -> str:
    """Why `level` cannot be solved, or nothing."""
    name = f"the term {level_name(level.term, level.index)} of {system}"
    if grid.may_decay(level):
        excess = level.energy - grid.ionization_limit
        return f"{name} lies above the ionisation limit, by about {excess:.1e} Ha, and may decay"
    if not grid.fits(level):
        return f"{name} is not bound, or so loosely that it passes {grid.basis.r_max:g} bohr"
    return ""
