"""From the states of a ladder to levels in the complete basis."""

from __future__ import annotations

import math

from gaussletdmrg.drivers.terms.expectations import mass_shift
from gaussletdmrg.drivers.terms.guards import Member
from gaussletdmrg.drivers.terms.ladder import UNKNOWN, Ladder
from gaussletdmrg.drivers.terms.results import TermLevel
from gaussletdmrg.extrapolation.cusp_limit import Estimate


def lowest_members(ladder: Ladder, count: int) -> list[Member]:
    """Solve the `count` lowest of the outline's levels. The smallest basis tells which they are."""
    members = [Member(level) for level in ladder.outline.levels]
    if len(members) > count:
        ladder.solve(members, ladder.sizes[:1])
        members = _by_energy(ladder, members)[:count]
    ladder.solve(members)
    return _by_energy(ladder, members)


def term_level(ladder: Ladder, member: Member, first: Member, mass: float | None) -> TermLevel:
    """The level of a solved `member`, with its gap from `first` and the shift of a nuclear `mass` (u)."""
    energy, gap, shift = (
        ladder.energy(member),
        ladder.energy(member, above=first),
        _shift(ladder, member, mass),
    )
    energy = energy.plus(shift)
    if member is not first:
        gap = gap.plus(shift).plus(_shift(ladder, first, mass).scaled(-1))
    solutions = ladder.solutions(member.key)
    last = solutions[-1] if solutions else None
    return TermLevel(
        term=str(member.term),
        index=member.level.index,
        configuration=last.configuration if last else "",
        weight=last.weight if last else math.nan,
        energy=energy.value,
        uncertainty=energy.uncertainty,
        excitation=gap.value,
        excitation_uncertainty=gap.uncertainty,
        mass_shift=shift.value,
        converged=not ladder.failures(member),
        n_sites=last.n_sites if last else 0,
        truncation_error=last.truncation_error if last else math.nan,
        compression_error=last.compression_error if last else math.nan,
        state_name=ladder.name(member.key, last.n_omega) if last else "",
        basis_name=ladder.basis_name(last.n_omega) if last else "",
    )


def _shift(ladder: Ladder, member: Member, mass: float | None) -> Estimate:
    if mass is None:
        return Estimate(0.0)
    return UNKNOWN if ladder.fault(member) else mass_shift(ladder, member, mass)


def _by_energy(ladder: Ladder, members: list[Member]) -> list[Member]:
    """`members` by their energies so far. One that has none keeps its place in the survey."""
    places = [place for place, member in enumerate(members) if not ladder.fault(member)]
    rising = sorted((members[place] for place in places), key=lambda member: ladder.energy(member).value)
    moved = dict(zip(places, rising, strict=True))
    return [moved.get(place, member) for place, member in enumerate(members)]
