"""A state's sites put into another order, by exchanges of neighbours that keep every fermion sign."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import accumulate, product
from typing import TYPE_CHECKING

import numpy as np

from gaussletdmrg._kernels.recoupling import clebsch_gordan
from gaussletdmrg.machine import require_memory, serial_blas
from gaussletdmrg.networks.sites import SiteSpace
from gaussletdmrg.networks.states.chains import ROUNDING_WEIGHT
from gaussletdmrg.networks.states.common_charges import lattice_of
from gaussletdmrg.tensors import OUT, QN, Index, ITensor
from gaussletdmrg.tensors.low_rank import truncated_factors

if TYPE_CHECKING:
    from gaussletdmrg.networks.states.mps import MPS

# From the charge on the left and the states of two sites: their states once exchanged, with amplitudes.
Exchange = Callable[[QN, int, int], list[tuple[int, int, float]]]
Place = tuple[int, int]  # a link's sector and a site's state

_CROWDED_CUTOFF = 1e-15  # where maxdim cuts anyway; Gram matrices resolve this, much faster than an SVD
_COPIES = 8  # of a pair of sites, while it is factored
_SPIN_STEPS = {1: 1, 2: -1}


def sort_sites(state: MPS, places: Sequence[int], in_multiplets: bool, maxdim: int | None) -> float:
    """Move each site i of the nonzero `state` to ``places[i]``, in place. Returns the discarded weight.

    Its tensors must be regular. `in_multiplets` says that they are those of `expansion`.
    """
    places, spaces, discarded = list(places), list(lattice_of(state.sites)), 0.0
    bonds, leftwards = range(len(places) - 1), False
    with serial_blas():
        while places != sorted(places):
            for i in reversed(bonds) if leftwards else bonds:
                if places[i] < places[i + 1]:
                    continue
                tensors = state.orthogonalize(i + 1 if (state.center or 0) > i else i)._tensors
                exchange = _of_multiplets if in_multiplets else partial(_of_sites, spaces[i], spaces[i + 1])
                tensors[i], tensors[i + 1], lost = _swapped(
                    tensors[i], tensors[i + 1], spaces[i + 1], exchange, leftwards, maxdim
                )
                state.center, discarded = i + (not leftwards), discarded + lost
                places.insert(i, places.pop(i + 1))
                spaces.insert(i, spaces.pop(i + 1))
            leftwards = not leftwards
        state.center = None  # the factors are isometries only as far as truncation needs
        state.orthogonalize(0)
    return discarded


def _of_sites(first: SiteSpace, second: SiteSpace, _: QN, a: int, b: int) -> list[tuple[int, int, float]]:
    return [(b, a, -1.0 if first.operators["F"][a, a] < 0 and second.operators["F"][b, b] < 0 else 1.0)]


def _of_multiplets(left: QN, a: int, b: int) -> list[tuple[int, int, float]]:
    return _recoupled(left.n_up - left.n_dn, a, b) if {a, b} <= _SPIN_STEPS.keys() else [(b, a, 1.0)]


@cache
def _recoupled(spin: int, a: int, b: int) -> list[tuple[int, int, float]]:
    """Two single electrons that take the steps `a` and `b` from the doubled `spin`, once exchanged."""
    end = spin + _SPIN_STEPS[a] + _SPIN_STEPS[b]

    def amplitude(step: int, first: int, second: int) -> float:
        """That of these two spins, in the highest member of the path that begins with `step`."""
        middle = spin + _SPIN_STEPS[step]
        inner = clebsch_gordan(spin, end - first - second, 1, first, middle)
        return inner * clebsch_gordan(middle, end - second, 1, second, end)

    spins = list(product((1, -1), repeat=2))
    paths = [(c, d) for c, d in {(a, b), (b, a)} if spin + _SPIN_STEPS[c] >= 0]
    return [(c, d, -sum(amplitude(a, s, t) * amplitude(c, t, s) for s, t in spins)) for c, d in sorted(paths)]


def _swapped(
    first: ITensor,
    second: ITensor,
    arriving: SiteSpace,
    exchange: Exchange,
    center_left: bool,
    maxdim: int | None,
) -> tuple[ITensor, ITensor, float]:
    """Two neighbours that hold the centre, exchanged, and the discarded weight. `arriving` is the second."""
    (left, site, _), (_, other, right) = first.inds, second.inds
    pieces = _exchanged_pieces(first, second, arriving, exchange)
    rows = {charge: _spans({row for row, _ in own}, left) for charge, own in pieces.items()}
    columns = {charge: _spans({column for _, column in own}, right) for charge, own in pieces.items()}
    matrices = {}
    for charge, own in pieces.items():
        matrices[charge] = np.zeros([max(s.stop for s in side[charge].values()) for side in (rows, columns)])
        for (row, column), piece in own.items():
            matrices[charge][rows[charge][row], columns[charge][column]] = piece
    is_crowded = maxdim is not None and sum(min(matrix.shape) for matrix in matrices.values()) > maxdim
    cutoff = _CROWDED_CUTOFF if is_crowded else ROUNDING_WEIGHT
    factors, discarded = truncated_factors(matrices, center_left, maxdim, cutoff)
    link = Index._from_packed({c: len(rest) for c, (_, rest) in factors.items()}, "link", OUT, site.group)
    near, far, charges = ITensor(left, other, link.dag()), ITensor(link, site, right), link.charges.tolist()
    for (sector, state, middle), block in near.blocks.items():
        if span := rows[charges[middle]].get((sector, state)):
            block[:, 0] = factors[charges[middle]][0][span]
    for (middle, state, sector), block in far.blocks.items():
        if span := columns[charges[middle]].get((sector, state)):
            block[:, 0] = factors[charges[middle]][1][:, span]
    return near, far, discarded


def _exchanged_pieces(
    first: ITensor, second: ITensor, arriving: SiteSpace, exchange: Exchange
) -> dict[int, dict[tuple[Place, Place], np.ndarray]]:
    """The blocks of the exchanged pair, by the charge between its sites and their places on each side."""
    left, site, _ = first.inds
    size = arriving.dim * site.dim * int(left.dims.max()) * second.inds[2].dim
    require_memory(8.0 * _COPIES * size, "putting a state's sites into another order")
    labels, charges, onward = [qn for qn, _ in left.sectors], left.charges.tolist(), defaultdict(list)
    for (middle, b, column), block in second.blocks.items():
        onward[middle].append((b, column, block[:, 0]))
    pieces: dict[int, dict[tuple[Place, Place], np.ndarray]] = defaultdict(dict)
    for (row, a, middle), block in first.blocks.items():
        for b, column, following in onward[middle]:
            joined = block[:, 0] @ following
            for c, d, amplitude in exchange(labels[row], a, b):
                own = pieces[site.group.rule.reduced(charges[row] + arriving.packed[c])]
                own[(row, c), (column, d)] = own.get(((row, c), (column, d)), 0.0) + amplitude * joined
    return pieces


def _spans(places: set[Place], link: Index) -> dict[Place, slice]:
    dims = {place: int(link.dims[place[0]]) for place in sorted(places)}
    ends = accumulate(dims.values())
    return {place: slice(end - dim, end) for (place, dim), end in zip(dims.items(), ends, strict=True)}
