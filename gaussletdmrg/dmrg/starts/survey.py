"""Which states of a molecule can be the lowest, from a small configuration interaction for each symmetry.

It takes a fraction of a sweep, and sees every spin, and every symmetry that no charge knows. It is believed
only if its determinants hold most of each candidate, as they do in molecular orbitals but not in local ones.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gaussletdmrg._kernels.determinants import SlaterCondon, excitation_count
from gaussletdmrg.dmrg import tuning
from gaussletdmrg.dmrg.space import Space
from gaussletdmrg.dmrg.symmetry_sector import SymmetrySector
from gaussletdmrg.hamiltonians.four_index import FourIndexMatrices
from gaussletdmrg.networks.analysis.electron_products import annealed_configurations
from gaussletdmrg.networks.analysis.selected_ci import (
    MOST_ORBITALS,
    Root,
    SelectedCI,
    determinants_of,
    low_determinants,
)
from gaussletdmrg.networks.sites.parities import Parities


class Candidates(NamedTuple):
    """The `roots` of one `space` that may be among the lowest states, in rising order."""

    space: Space
    roots: list[Root]


@dataclass(eq=False)
class _Block:
    """One spin and sector. Its lowest `count` roots are followed. It `is_closed` if no others can win."""

    space: Space
    solver: SelectedCI
    count: int
    is_closed: bool = False
    roots: list[Root] = field(default_factory=list)


def survey(
    integrals: FourIndexMatrices,
    spaces: Iterable[Space],
    parities: Parities,
    asked: Sequence[int],
    n_states: int,
    unit: float,
    rng: np.random.Generator,
) -> list[Candidates] | None:
    """The states that may be among the `n_states` lowest, or None if the survey cannot tell.

    Each of `spaces` has one total spin, and is divided by `parities`. The first have the values `asked`.
    """
    spaces = list(spaces)
    n_orbitals, qn = spaces[0].n_sites, spaces[0].total
    if n_orbitals > MOST_ORBITALS or excitation_count(n_orbitals, qn.n_up, qn.n_dn) > tuning.MOST_EXCITATIONS:
        return None
    blocks = list(
        _blocks(integrals, spaces, parities, tuple(asked), n_states + tuning.SPARE_ROOTS, unit, rng)
    )
    for size in tuning.SURVEY_SIZES:
        for block in blocks:
            if (roots := block.solver.roots(block.count, max(size, 3 * block.count))) is None:
                return None
            block.roots = roots
        every = sorted((root for block in blocks for root in block.roots), key=_highest)
        if len(every) < n_states:
            return None
        bar = _highest(every[n_states - 1]) + tuning.SURVEY_ROUNDING * unit
        for block in blocks:
            count = max((k for k, root in enumerate(block.roots, 1) if _lowest(root) <= bar), default=0)
            block.is_closed |= count < len(block.roots) or block.solver.is_complete
            block.count, block.roots = count if block.is_closed else block.count, block.roots[:count]
        blocks = [block for block in blocks if block.roots]
        outside = max(root.outside for block in blocks for root in block.roots)
        is_believed = outside < tuning.SURVEY_OUTSIDE and all(block.is_closed for block in blocks)
        n_left = sum(len(block.roots) for block in blocks)
        if is_believed and n_left == n_states:
            break
    if not is_believed or n_left > n_states + tuning.MOST_CANDIDATES:
        return None
    blocks.sort(key=lambda block: block.roots[0].energy + block.roots[0].correction)
    return [Candidates(block.space, block.roots) for block in blocks]


def _highest(root: Root) -> float:
    return root.energy + (1 - tuning.SURVEY_DOUBT) * root.correction


def _lowest(root: Root) -> float:
    return root.energy + (1 + tuning.SURVEY_DOUBT) * root.correction


def _blocks(
    integrals: FourIndexMatrices,
    spaces: Sequence[Space],
    parities: Parities,
    asked: tuple[int, ...],
    count: int,
    unit: float,
    rng: np.random.Generator,
) -> Iterator[_Block]:
    rules, part = SlaterCondon(integrals.h, integrals.eri), integrals.few_body_part()
    for space in spaces:
        starts = determinants_of(np.array(annealed_configurations(part, space.total, rng)))
        n_seeds = max(tuning.SURVEY_SIZES[0], 3 * count)
        for values, rows in low_determinants(rules, starts, parities.symmetries, 4 * n_seeds).items():
            if values[: len(asked)] == asked:
                own = replace(space, sector=SymmetrySector(parities, values))
                yield _Block(own, SelectedCI(rules, rows, unit), count)
