"""Which bases and bond dimension the terms of a system get: one rule, from its electrons and their l."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from gaussletdmrg.basis.mirrors import MIRRORED_SIZES
from gaussletdmrg.drivers.terms.states import MOST_ELECTRONS_EXACT
from gaussletdmrg.extrapolation.radial import finer_spacing

DEFAULT_SPACING = 0.3
SIZES = (10, 18, 32, 50, 72, 98)  # each is the smallest good sphere with one more exact l, from l = 1
# For up to three, four, five, six and more electrons: the bond dimension and the tolerance (Ha).
_LIMITS = ((200, 3e-6), (420, 1e-5), (560, 4e-5), (720, 1.5e-4), (1000, 1.5e-4))
# Adapted sites make large links cheap. The last is for eight electrons and more.
_ADAPTED_LIMITS = (*_LIMITS[:2], (900, 2e-5), (1600, 4e-5), (2400, 4e-5), (4200, 4e-5))
_MOST_ELECTRONS_FINE = 6  # beyond, a state in 32 functions takes too long
_SMALLER_SIZES_SHARE = 0.75
FEWEST_ELECTRONS_ADAPTED = 4  # with three, the links are so small that smaller blocks gain nothing
_BOND_GROWTH, _LARGEST_BOND_GROWTH = 1.5, 3.5
_LARGEST_SWEPT_SIZE, _FINEST_SPACING = 50, 0.13


class _Limits(NamedTuple):
    maxdim: int
    tolerance: float


def _may_adapt(n_electrons: int, sizes: tuple[int, ...]) -> bool:
    return n_electrons >= FEWEST_ELECTRONS_ADAPTED and set(sizes) <= set(MIRRORED_SIZES)


def _limits(n_electrons: int, sizes: tuple[int, ...]) -> _Limits:
    limits = _ADAPTED_LIMITS if _may_adapt(n_electrons, sizes) else _LIMITS
    return _Limits(*limits[min(max(n_electrons - 3, 0), len(limits) - 1)])


@dataclass(frozen=True)
class TermPlan:
    """Every state is solved at each of `n_omega` on the grid `s`, if by DMRG then with up to `maxdim`."""

    n_electrons: int
    n_omega: tuple[int, ...]
    s: float
    maxdim: int

    @classmethod
    def default(cls, n_electrons: int, largest_ell: int) -> Self:
        """The plan of a run that is given no accuracy. `largest_ell` is the highest l of an electron."""
        if not 1 < n_electrons <= _MOST_ELECTRONS_FINE:
            return cls.cheapest(n_electrons, largest_ell)
        plan = cls.cheapest(n_electrons, max(largest_ell, 2))
        is_cheap = n_electrons <= MOST_ELECTRONS_EXACT and plan.n_omega[-1] < _LARGEST_SWEPT_SIZE
        return (plan.refined("angular") or plan) if is_cheap else plan

    @classmethod
    def cheapest(cls, n_electrons: int, largest_ell: int) -> Self:
        """The plan that a run starts from if it has an accuracy to reach. One electron needs one size."""
        first = max(largest_ell - 1, 0)
        sizes = (MIRRORED_SIZES if n_electrons >= FEWEST_ELECTRONS_ADAPTED else SIZES)[first:]
        sizes = sizes[: min(n_electrons, 2)]
        return cls(n_electrons, sizes, DEFAULT_SPACING, _limits(n_electrons, sizes).maxdim)

    def with_options(self, given: Mapping[str, Any]) -> Self:
        """This plan with the `given` fields. Sizes for the other kind of sites bring its bond dimension."""
        plan = replace(self, **given)
        is_kept = "maxdim" in given or plan.may_adapt == self.may_adapt
        return plan if is_kept else replace(plan, maxdim=_limits(plan.n_electrons, plan.n_omega).maxdim)

    @property
    def may_adapt(self) -> bool:
        """Whether DMRG gains by sites that are adapted to D2h, and all sizes have spheres for that."""
        return _may_adapt(self.n_electrons, self.n_omega)

    @property
    def tolerance(self) -> float:
        """The tolerance of the sweeps, for a unit of 1 Ha. It goes as 1 / maxdim³, like the error."""
        maxdim, tolerance = _limits(self.n_electrons, self.n_omega)
        return tolerance * min(maxdim / self.maxdim, 2.0) ** 3

    def maxdim_at(self, size: int) -> int:
        """The bond dimension at one of the sizes. The smaller ones need less, and count for less."""
        return self.maxdim if size == self.n_omega[-1] else math.ceil(_SMALLER_SIZES_SHARE * self.maxdim)

    def joined(self, other: TermPlan) -> Self:
        """The cheapest plan that is as good as this one and `other`."""
        sizes = max(self.n_omega, other.n_omega, key=max)
        return replace(self, n_omega=sizes, s=min(self.s, other.s), maxdim=max(self.maxdim, other.maxdim))

    def refined(self, part: str) -> Self | None:
        """The next plan that lowers the uncertainty `part`, if there is one."""
        is_swept = self.n_electrons > MOST_ELECTRONS_EXACT
        if part == "radial" and (s := finer_spacing(self.s)) >= _FINEST_SPACING:
            return replace(self, s=s)
        if part == "bond" and is_swept:
            maxdim = round(_BOND_GROWTH * self.maxdim)
            if maxdim <= _LARGEST_BOND_GROWTH * _limits(self.n_electrons, self.n_omega).maxdim:
                return replace(self, maxdim=maxdim)
        if part == "angular" and self.n_electrons > 1:
            largest = _LARGEST_SWEPT_SIZE if is_swept else SIZES[-1]
            if larger := [
                size
                for size in (MIRRORED_SIZES if self.may_adapt else SIZES)
                if self.n_omega[-1] < size <= largest
            ]:
                return replace(self, n_omega=(*self.n_omega, larger[0]))
        return None
