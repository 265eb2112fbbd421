"""A state in spin multiplets, and its expansion into one member.

The sites are coupled one by one, from the left. A link's sector holds multiplets of N electrons and spin S,
and is labelled by their highest weight (N/2 + S, N/2 − S). The four site states stand for the steps empty, S
+ ½, S − ½ and double. These configurations are orthonormal, so such a state is an ordinary `MPS` for norms,
overlaps, truncation and every operator that only counts electrons on sites.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache

import numpy as np

from gaussletdmrg._kernels.recoupling import clebsch_gordan
from gaussletdmrg.networks.sites import STATE_QNS
from gaussletdmrg.tensors import OUT, QN, Index, ITensor
from gaussletdmrg.tensors.charge_group import ELECTRONS, ChargeGroup
from gaussletdmrg.tensors.qn import pack, unpack

Bounds = tuple[range, range]
Places = dict[tuple[int, int], slice]

STEPS = [pack(qn) for qn in STATE_QNS]


def charge_bounds(total: QN, bond: int, n_sites: int) -> Bounds:
    """The numbers of up and of down electrons that the first `bond` sites can hold."""
    ups, downs = (range(max(0, n - (n_sites - bond)), min(n, bond) + 1) for n in (total.n_up, total.n_dn))
    return ups, downs


@cache
def twice_spin(charge: int) -> int:
    """N↑ − N↓ of a packed charge."""
    qn = unpack(charge)
    return qn.n_up - qn.n_dn


def is_highest_weight(group: ChargeGroup, charges: np.ndarray) -> np.ndarray:
    """Which of the packed `charges` can label a multiplet."""
    n_up, n_dn = group.digits(charges).T[-2:]
    return n_up >= n_dn


@lru_cache(maxsize=2**16)
def members(highest: int, bounds: Bounds) -> list[int]:
    """The packed charges within `bounds` of the multiplet whose highest weight is `highest`."""
    top = unpack(highest)
    lowered = (top + QN(-step, step) for step in range(twice_spin(highest) + 1))
    return [pack(qn) for qn in lowered if qn.n_up in bounds[0] and qn.n_dn in bounds[1]]


@lru_cache(maxsize=2**16)
def couplings(highest: int, member: int, step: int) -> list[tuple[int, float]]:
    """The site states by which `member` of the multiplet `highest` takes `step`, with their amplitudes."""
    if step in (0, 3):
        return [(step, 1.0)]
    spin, m, new_spin = twice_spin(highest), twice_spin(member), twice_spin(highest + STEPS[step])
    amplitudes = ((state, clebsch_gordan(spin, m, 1, sigma, new_spin)) for state, sigma in ((1, 1), (2, -1)))
    return [(state, amplitude) for state, amplitude in amplitudes if amplitude]


def link_sizes(tensors: Sequence[ITensor], member: QN) -> list[int]:
    """The dimensions that the links between the sites have once they are expanded."""
    return [
        sum(dim for _, _, dim in _member_runs(tensor.inds[2], charge_bounds(member, bond, len(tensors))))
        for bond, tensor in enumerate(tensors[:-1], 1)
    ]


def expanded(tensors: Sequence[ITensor], member: QN, center: int) -> list[ITensor]:
    """The tensors of the state's `member`. They keep its `center` in a singlet, or if that is last."""
    result = []
    right, right_places = _expanded_link(tensors[0].inds[0], charge_bounds(member, 0, len(tensors)))
    for position, tensor in enumerate(tensors):
        left, left_places, bounds = right, right_places, charge_bounds(member, position, len(tensors))
        right, right_places = _expanded_link(
            tensor.inds[2], charge_bounds(member, position + 1, len(tensors))
        )
        result.append(ITensor(left, tensor.inds[1], right.dag()))
        charges, labels = left.charges.tolist(), tensor.inds[0].charges.tolist()
        targets = {(charges[row], state): block for (row, state, _), block in result[-1].blocks.items()}
        for (row, step, _), block in tensor.blocks.items():
            old, new = labels[row], labels[row] + STEPS[step]
            # Any factor for each link's sector would do; these share the norm evenly among the members.
            before = twice_spin(old) + 1 if position > center else 1
            after = twice_spin(new) + 1 if center <= position < len(tensors) - 1 else 1
            for charge in members(old, bounds):
                for state, amplitude in couplings(old, charge, step):
                    if (columns := right_places.get((new, charge + STEPS[state]))) is not None:
                        factor = amplitude * math.sqrt(before / after)
                        targets[charge, state][left_places[old, charge], :, columns] = factor * block
    return result


def _member_runs(link: Index, bounds: Bounds) -> Iterator[tuple[int, int, int]]:
    electrons = (
        link.charges if link.group is ELECTRONS else ELECTRONS.packed(link.group.digits(link.charges)[:, -2:])
    )
    for highest, dim in zip(electrons.tolist(), link.dims.tolist(), strict=True):
        for charge in members(highest, bounds):
            yield highest, charge, dim


def _expanded_link(link: Index, bounds: Bounds) -> tuple[Index, Places]:
    """The link, and where each pair (highest weight, member) lies within that member's sector."""
    dims: dict[int, int] = {}
    places = {}
    for highest, charge, dim in _member_runs(link, bounds):
        start = dims.get(charge, 0)
        dims[charge], places[highest, charge] = start + dim, slice(start, start + dim)
    return Index._from_packed(dims, "link", OUT), places
