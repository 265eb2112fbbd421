"""Numbers of electrons that are conserved modulo 2 or 3, such as a point group's, as charges of the sites."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gaussletdmrg.networks.sites.electrons import ELECTRON, OCCUPATIONS
from gaussletdmrg.networks.sites.lattice import Lattice
from gaussletdmrg.networks.sites.space import SiteSpace
from gaussletdmrg.tensors import QN
from gaussletdmrg.tensors.charge_group import ELECTRONS, ChargeGroup, Conserved, charge_group
from gaussletdmrg.tensors.qn import unpack

MOST_PARITIES = 6  # which leaves 16 bits of a packed charge to each number of electrons


@dataclass(frozen=True, eq=False)
class Symmetry:
    """The conserved number Σ_iσ weights[i, σ] n_iσ, modulo `order`, which is 2 or 3."""

    order: int
    weights: np.ndarray

    def values(self, configurations: np.ndarray) -> np.ndarray:
        """The number in each of `configurations`."""
        return np.sum(OCCUPATIONS[configurations] * self.weights, axis=(1, 2)) % self.order


class Parities:
    """Electron sites whose charges are the values of some `symmetries`, followed by N↑ and N↓.

    They are equal if their symmetries are, and false if there are none.
    """

    def __init__(self, symmetries: Sequence[Symmetry] = ()) -> None:
        self.symmetries, self.orders = tuple(symmetries), tuple(one.order for one in symmetries)
        self._key = self.orders, *(one.weights.astype(np.int8).tobytes() for one in symmetries)

    def __reduce__(self) -> tuple[Any, ...]:
        return Parities, (self.symmetries,)

    def __len__(self) -> int:
        return len(self.symmetries)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parities) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def n_sectors(self) -> int:
        """How many sets of values there are."""
        return math.prod(self.orders)

    @cached_property
    def group(self) -> ChargeGroup:
        """The numbers that are conserved."""
        cyclic = (Conserved(f"parity{number}", order) for number, order in enumerate(self.orders))
        return charge_group((*cyclic, *ELECTRONS.conserved))

    @cached_property
    def weights(self) -> np.ndarray:
        """What an electron adds to the values, by site, symmetry and spin."""
        return np.stack([one.weights for one in self.symmetries], axis=1)

    @cached_property
    def lattice(self) -> Lattice:
        """The sites with these charges."""
        counts = np.broadcast_to(OCCUPATIONS, (len(self.weights), *OCCUPATIONS.shape))
        packed = self.group.packed(np.concatenate([counts @ self.weights.swapaxes(1, 2), counts], axis=2))
        return Lattice(_electron_site(self.group, tuple(states)) for states in packed.tolist())

    def charge(self, electrons: QN, values: Sequence[int]) -> QN:
        """The charge of so many `electrons`, where the symmetries have `values`."""
        return unpack(int(self.group.packed([*values, electrons.n_up, electrons.n_dn])), self.group)

    def values(self, configurations: np.ndarray) -> np.ndarray:
        """A row of the symmetries' values for each of `configurations`."""
        columns = [one.values(configurations) for one in self.symmetries]
        return np.array(columns, int).reshape(len(self), len(configurations)).T


@lru_cache(maxsize=256)
def _electron_site(group: ChargeGroup, packed: tuple[int, ...]) -> SiteSpace:
    return replace(ELECTRON, group=group, packed=packed)
