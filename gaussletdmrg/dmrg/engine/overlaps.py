"""Another state, seen from the centre of the chain that is being swept."""

from typing import NamedTuple, Protocol

import numpy as np

from gaussletdmrg._kernels.blocks import SiteBlocks
from gaussletdmrg._kernels.environment import extend
from gaussletdmrg._kernels.memory import Arena
from gaussletdmrg._kernels.site import SiteContraction
from gaussletdmrg._kernels.terms import SiteTerms
from gaussletdmrg.machine import thread_count
from gaussletdmrg.networks import MPS
from gaussletdmrg.networks.measurements.environment import (
    LEFT,
    RIGHT,
    channel_link,
    edge_environment,
    site_blocks,
)
from gaussletdmrg.networks.operators.mpo import DONE, START, SiteTerm
from gaussletdmrg.networks.sites import Lattice


class Attraction(NamedTuple):
    """The term −`strength`·|χ⟩⟨χ|, where χ is `state` once it is normalised."""

    state: MPS
    strength: float


class Summand(Protocol):
    """A further operator in a `SiteContraction`."""

    def begin(self, vector: np.ndarray | None, halved: bool) -> None:
        """Start on the product with `vector`, or without one on the diagonal."""

    def add_to(self, result: np.ndarray) -> None:
        """Add what was begun."""


class LocalAttraction:
    """The `Summand` −`strength`·|`target`⟩⟨`target`|, together with any `other`."""

    def __init__(self, target: np.ndarray, strength: float, other: Summand | None) -> None:
        self._target, self._strength, self._other = target, strength, other

    def begin(self, vector: np.ndarray | None, halved: bool) -> None:
        if self._other:
            self._other.begin(vector, halved)
        self._factor = self._strength * (self._target if vector is None else self._target @ vector)

    def add_to(self, result: np.ndarray) -> None:
        result -= self._factor * self._target
        if self._other:
            self._other.add_to(result)


class Overlap:
    """The overlaps of `reference` with both halves of a chain that has its charge."""

    def __init__(self, reference: MPS) -> None:
        self._sites, self._arena = site_blocks(reference.copy().normalize()), Arena()
        self._lattice, channels = Lattice.of(reference.sites), channel_link()
        self._identities = {
            (site, ends): SiteTerms(
                [SiteTerm(*ends, site.operators["Id"])], [False], channels, site.compiled, channels
            )
            for site in self._lattice.kinds
            for ends in ((START, START), (DONE, DONE), (START, DONE))
        }
        outer = self._sites[0].left, self._sites[-1].right
        self._sides = [[edge_environment(side, channels, outer[side])] for side in (LEFT, RIGHT)]

    def push(self, side: int, isometry: SiteBlocks) -> None:
        """The half on `side` has taken in a site."""
        stack = self._sides[side]
        position = -len(stack) if side else len(stack) - 1
        bra, ket = (self._sites[position], isometry) if side else (isometry, self._sites[position])
        terms = self._identities[self._lattice[position], (side, side)]
        stack.append(extend(stack[-1], terms, bra, ket, self._arena, thread_count())[0])

    def pop(self, side: int) -> None:
        """The half on `side` has given up a site."""
        self._sides[side].pop()

    def projected(self, center: SiteBlocks) -> np.ndarray:
        """The reference's part in the space of `center`, as its data."""
        left, right = self._sides
        ket, terms = self._sites[len(left) - 1], self._identities[self._lattice[len(left) - 1], (START, DONE)]
        self._arena.clear()
        identity = SiteContraction(left[-1], terms, right[-1], center, ket, self._arena, thread_count())
        return identity.apply(ket.data)


def shared_weight(first: MPS, second: MPS) -> float:
    """The squared overlap of two states of one charge, once they are normalised."""
    overlap, (*sites, last) = Overlap(first), site_blocks(second)
    for site in sites:
        overlap.push(LEFT, site)
    return float(overlap.projected(last) @ last.data / second.norm()) ** 2
