"""A state of electrons with `Parities` among its charges, and the same on plain electron sites.

Parities count electrons on sites, so all this holds for a state's multiplets as it does for a state.
"""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gaussletdmrg.errors import InputError
from gaussletdmrg.networks.sites.parities import Parities
from gaussletdmrg.networks.states.chains import ROUNDING_WEIGHT
from gaussletdmrg.networks.states.common_charges import regrouped
from gaussletdmrg.networks.states.mps import MPS
from gaussletdmrg.networks.states.recharging import recharged
from gaussletdmrg.tensors import Index, ITensor


class _Finer(NamedTuple):
    """The `tensors` with `parities` that a state was made from, when its own had the `checksum`."""

    parities: Parities
    tensors: tuple[ITensor, ...]
    center: int | None
    checksum: int

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A pickle holds None in its place."""
        return type(None), ()


def without_parities(state: MPS, parities: Parities, sites: Sequence[Index], like: MPS | None = None) -> MPS:
    """`state` on the plain electron `sites`, in the class of `like`.

    It remembers its finer blocks, for as long as it is unchanged.
    """
    plain = (like.with_tensors if like else MPS)(regrouped(list(state), sites), state.center)
    vars(plain)["_finer"] = _Finer(parities, tuple(state), state.center, _checksum(plain))
    return plain


def part_with_parities(state: MPS, parities: Parities, values: Sequence[int]) -> MPS | None:
    """The part of the plain `state` in which `parities` have `values`, or None if there is none."""
    total, finer = parities.charge(state.qn, values), _finer(state)
    if finer and finer.parities == parities:
        return known if (known := MPS(finer.tensors, finer.center)).qn == total else None
    try:
        tensors = recharged(
            list(MPS(list(state), state.center).orthogonalize(0)), parities.lattice.indices(), total
        )
    except InputError:
        return None
    return MPS(tensors, len(state) - 1).truncate(cutoff=ROUNDING_WEIGHT)


def known_parities(state: MPS) -> Parities:
    """The parities that `state` came from, if it has not changed since."""
    return finer.parities if (finer := _finer(state)) else Parities()


def with_known_parities(states: Sequence[MPS]) -> list[MPS]:
    """The stored forms `states` in their finer blocks if all came from the same parities, else unchanged."""
    finer = list(filter(None, map(_finer, states)))
    if len(finer) < len(states) or len({one.parities for one in finer}) != 1:
        return list(states)
    made = {id(one): MPS(one.tensors, one.center) for one in finer}
    return [made[id(one)] for one in finer]


def _finer(state: MPS) -> _Finer | None:
    finer = vars(state).get("_finer")
    return finer if finer and finer.checksum == _checksum(state) else None


def _checksum(state: MPS) -> int:
    checksum = 0
    for tensor in state:
        checksum = zlib.crc32(np.ascontiguousarray(tensor.data).data, checksum)
        checksum = zlib.crc32(tensor.inds[2].charges.tobytes(), checksum)
    return checksum
