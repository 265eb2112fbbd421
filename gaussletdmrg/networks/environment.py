"""Environments: an MPO between a state and itself, contracted over all sites on one side of a link.

An environment is an `ITensor` (channel, bra link, ket link). Only left environments are implemented: a right
one is the left one of `MPO.mirrored` with `mirrored` site tensors.
"""

from collections.abc import Callable, Sequence

import numpy as np

from gaussletdmrg._kernels import environment as kernel
from gaussletdmrg.machine import thread_count
from gaussletdmrg.networks.operators.mpo import START, SiteTerm
from gaussletdmrg.networks.sites import OPERATORS
from gaussletdmrg.tensors import Index, ITensor

CARRY_OVERLAP = SiteTerm(START, START, OPERATORS["Id"])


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


def mirrored(tensor: ITensor) -> ITensor:
    """A site tensor with its two links exchanged."""
    return tensor.permute(*tensor.inds[::-1])


def _environment_inds(channels: Index, link: Index) -> tuple[Index, Index, Index]:
    """For an environment at `link`, given as the last tensor absorbed holds it."""
    return channels.dag(), link.dag().prime(), link


def edge_environment(channels: Index, first: ITensor) -> ITensor:
    """The environment of no sites, before the site tensor `first`."""
    edge = ITensor(*_environment_inds(channels, first.inds[0].dag()))
    edge._block((START, 0, 0))[...] = 1
    return edge


def extended(
    environment: ITensor,
    terms: Sequence[SiteTerm],
    tensor: ITensor,
    channels: Index,
    *,
    orthonormal: bool = False,
    flips: tuple[object, object] | None = None,
    allocate: Callable[[int], np.ndarray] = np.empty,
) -> ITensor:
    """Apply exactly `terms` across the site `tensor`.

    `orthonormal` promises that the overlap is the identity, and `flips`, the `FlipBasis` of both links, that
    spin flip leaves every neutral channel alone.
    """
    result = ITensor._unfilled(*_environment_inds(channels, tensor.inds[2]), allocate=allocate)
    kernel.extend(environment, terms, tensor, result, orthonormal, thread_count(), flips)
    return result
