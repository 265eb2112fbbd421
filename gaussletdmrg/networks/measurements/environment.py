"""Environments: an MPO between two states, contracted over all sites on one side of a link."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from gaussletdmrg._kernels.blocks import Link, SiteBlocks
from gaussletdmrg._kernels.environment import extend
from gaussletdmrg._kernels.memory import Arena
from gaussletdmrg._kernels.stacks import Environment
from gaussletdmrg._kernels.terms import SiteTerms
from gaussletdmrg.machine import thread_count
from gaussletdmrg.networks.operators.mpo import DONE, MPO, START, SiteTerm
from gaussletdmrg.networks.sites import Lattice, SiteSpace
from gaussletdmrg.tensors import OUT, QN, Index, ITensor
from gaussletdmrg.tensors.charge_group import NOTHING, ChargeGroup
from gaussletdmrg.tensors.qn import pack

LEFT, RIGHT = START, DONE
"""The sides of a link. Each has the number of the sector that holds its overlap."""

NO_MULTIPLETS = -1


class Alternating:
    """Two arrays, lent in turn, for environments that serve only to make the next.

    Fresh memory of their size comes from the system, which takes time to clear it.
    """

    def __init__(self) -> None:
        self._arrays = [np.empty(0), np.empty(0)]

    def __call__(self, size: int) -> np.ndarray:
        self._arrays.reverse()
        if len(self._arrays[0]) < size:
            self._arrays[0] = np.empty(size + size // 4)
        return self._arrays[0][:size]


def site_blocks(tensors: Iterable[ITensor]) -> list[SiteBlocks]:
    """The tensors of an MPS as the kernels read them. Neighbours share their link."""
    blocks: list[SiteBlocks] = []
    tensors = list(tensors)
    for tensor, site in zip(tensors, Lattice.of([tensor.inds[1] for tensor in tensors]), strict=True):
        left = blocks[-1].right if blocks else Link.of(tensor.inds[0])
        data = np.ascontiguousarray(tensor.data, float)
        blocks.append(SiteBlocks(left, site.compiled, Link.of(tensor.inds[2]), data))
    return blocks


def site_tensors(
    blocks: Sequence[SiteBlocks], sites: Sequence[Index], outer: tuple[Index, Index]
) -> list[ITensor]:
    """The inverse of `site_blocks`, on `sites` and between the `outer` links. The data are shared."""
    links = [outer[0], *(link_index(site.left, sites[0].group) for site in blocks[1:]), outer[1].dag()]
    return [
        ITensor._unfilled(left, site, right.dag(), allocate=lambda _, data=tensor.data: data)  # type: ignore[misc]
        for tensor, site, (left, right) in zip(blocks, sites, pairwise(links), strict=True)
    ]


def link_index(link: Link, group: ChargeGroup, tags: str = "link") -> Index:
    """A new index with the sectors of `link`."""
    index = Index.__new__(Index)
    index._fill(link.charges.tolist(), link.dims.tolist(), tags, OUT, group)
    return index


def compiled(mpo: MPO, largest_spin: int) -> list[SiteTerms]:
    """The terms of each site as the kernels read them."""
    links = [Link.of(mpo.link(bond)) for bond in range(len(mpo) + 1)]
    return [
        SiteTerms(
            terms,
            [mpo.is_halved(position, term) for term in terms],
            links[position],
            mpo._site_lattice[position].compiled,
            links[position + 1],
            largest_spin,
        )
        for position, terms in enumerate(mpo.terms)
    ]


def channel_strengths(terms: Sequence[SiteTerms], side: int) -> list[np.ndarray]:
    """For each channel after each site, roughly the size of the operator that completes it.

    The sites of `terms` and of the result are counted from `side`.
    """
    squares = [np.zeros(link_on(1 - side, terms[-1]).dims.sum())]
    for site in terms[:0:-1]:
        squares.append(site.strengths_squared(side, squares[-1]))
    return [np.sqrt(link) for link in reversed(squares)]


def carried(side: int, site: SiteSpace) -> SiteTerm:
    """The term that carries the overlap on `side` across `site`."""
    return SiteTerm(side, side, site.operators["Id"])


def link_on(side: int, site: SiteBlocks | SiteTerms) -> Link:
    """The link on that side of `site`."""
    return site.right if side else site.left


def channel_link(*sectors: tuple[QN, int]) -> Link:
    """START, DONE and further `sectors`. Channels need no rule for charges."""
    charges, sizes = zip((QN(), 1), (QN(), 1), *sectors, strict=True)
    return Link(
        np.array([pack(charge) for charge in charges], np.int64), np.array(sizes, np.int64), NOTHING.rule
    )


def edge_environment(
    side: int, channels: Link, link: Link, multiplets: bool = False, other: Link | None = None
) -> Environment:
    """The environment of no sites, at the outer `link` on `side`. Its columns may be an `other` link's."""
    edge = Environment(channels, link, other or link, side, multiplets, allocate=np.zeros)
    edge.blocks(side)[0, 0][...] = 1
    return edge


def extended(
    environment: Environment,
    terms: Sequence[SiteTerm],
    site: SiteBlocks,
    channels: Link,
    arena: Arena,
    largest_spin: int = NO_MULTIPLETS,
    allocate: Alternating | None = None,
    bra: SiteBlocks | None = None,
) -> Environment:
    """Apply exactly `terms` across `site`, to arrive at `channels`. The `bra` is `site` unless given."""
    left, right = (channels, environment.channels) if environment.side else (environment.channels, channels)
    compiled = SiteTerms(terms, [False] * len(terms), left, site.states, right, largest_spin)
    rows, columns = (site, bra or site) if environment.side else (bra or site, site)
    return extend(environment, compiled, rows, columns, arena, thread_count(), allocate=allocate or np.empty)[
        0
    ]
