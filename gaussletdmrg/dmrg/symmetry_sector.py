"""The states in which some symmetries have given values, which the tensors then hold as charges."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gaussletdmrg.networks.sites import OCCUPATIONS
from gaussletdmrg.networks.sites.parities import MOST_PARITIES, Parities, Symmetry

_OPEN = -1


@dataclass(frozen=True, eq=False)
class SymmetrySector:
    """The states in which `parities` have `values`. With none it holds every state, and is false.

    `pins` has, for each link and parity, the value that the sites to its left must give, or -1 for any.
    By default only the whole chain's counts.
    """

    parities: Parities = Parities()
    values: tuple[int, ...] = ()
    pins: np.ndarray | None = field(default=None, repr=False)

    def __bool__(self) -> bool:
        return bool(self.parities)

    @classmethod
    def around(cls, configuration: np.ndarray, symmetries: Sequence[Symmetry]) -> SymmetrySector:
        """The sector of `configuration` under any number of `symmetries`, or as many of them as fit.

        Those that count different parts of the chain share one charge, which is pinned between them.
        """
        if len(symmetries) <= MOST_PARITIES:
            parities = Parities(symmetries)
            return cls(parities, tuple(parities.values(configuration[None])[0].tolist()))
        shared: list[Symmetry] = []
        is_open: list[np.ndarray] = []
        ends: list[int] = []
        for symmetry in _shortest(symmetries):
            first, last = np.flatnonzero(symmetry.weights.any(axis=1))[[0, -1]].tolist()
            free = (k for k, one in enumerate(shared) if one.order == symmetry.order and ends[k] < first)
            if (k := next(free, len(shared))) == MOST_PARITIES:
                continue
            if k == len(shared):
                shared.append(Symmetry(symmetry.order, np.zeros_like(symmetry.weights)))
                is_open.append(np.zeros(len(configuration) + 1, bool))
                ends.append(0)
            shared[k].weights[...] += symmetry.weights
            is_open[k][first + 1 : last + 1], ends[k] = True, last
        parities = Parities(shared)
        added = np.einsum("iks,is->ik", parities.weights, OCCUPATIONS[configuration])
        so_far = np.pad(added, ((1, 0), (0, 0))).cumsum(axis=0) % parities.orders
        return cls(parities, tuple(so_far[-1].tolist()), np.where(np.transpose(is_open), _OPEN, so_far))

    def allows(self, bond: int, values: Sequence[int]) -> bool:
        """Whether the sites to the left of link `bond` may give these `values`."""
        return all(pin in (_OPEN, value) for pin, value in zip(self._pins[bond], values, strict=True))

    @cached_property
    def _pins(self) -> list[list[int]]:
        if self.pins is not None:
            return self.pins.tolist()
        n_counted = np.pad(self.parities.weights.any(axis=2), ((1, 0), (0, 0))).cumsum(axis=0)
        return np.where(n_counted == 0, 0, np.where(n_counted == n_counted[-1], self.values, _OPEN)).tolist()


def _shortest(symmetries: Sequence[Symmetry]) -> Iterator[Symmetry]:
    """Combinations of `symmetries`, N↑ and N↓ that fix the same, each on the shortest stretch of sites.

    They are the rows of a matrix in which no two begin or end in the same column.
    """
    for order in sorted({one.order for one in symmetries}):
        rows = [one.weights.ravel() for one in symmetries if one.order == order]
        rows += list(np.tile(np.eye(2, dtype=int), len(symmetries[0].weights)))
        for end in (0, -1):
            placed: dict[int, np.ndarray] = {}
            for row in rows:
                while row.any() and (column := np.flatnonzero(row)[end]) in placed:
                    row = (row - row[column] * placed[column][column] * placed[column]) % order
                if row.any():
                    placed[column] = row
            # Subtracting a row that begins later keeps the beginnings apart.
            rows = sorted(placed.values(), key=lambda row: -np.flatnonzero(row)[0])
        yield from (Symmetry(order, row.reshape(-1, 2)) for row in reversed(rows))
