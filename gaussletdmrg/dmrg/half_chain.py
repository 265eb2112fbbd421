"""The sites on one side of the centre: the basis and the environment at each of their links."""

import math
from dataclasses import dataclass

import numpy as np

from gaussletdmrg._kernels.flip import FlipBasis
from gaussletdmrg._kernels.products import rounded
from gaussletdmrg.machine import thread_count
from gaussletdmrg.networks import MPO
from gaussletdmrg.networks.environment import Alternating, edge_environment, extended
from gaussletdmrg.networks.operators.mpo import DONE, START, SiteTerm
from gaussletdmrg.networks.sites import OPERATORS
from gaussletdmrg.tensors import ITensor

CARRY_ENERGY = SiteTerm(DONE, DONE, OPERATORS["Id"])


@dataclass(frozen=True, slots=True)
class LinkBasis:
    """The basis of the first few sites, in which their own Hamiltonian is diagonal.

    `isometry` is (previous link, site, link). `energies` holds that diagonal for each sector of the link.
    """

    isometry: ITensor
    energies: list[np.ndarray]
    flip: FlipBasis | None


class HalfChain:
    """The sites from one end up to the centre, as a stack of link bases, with the environments of `mpo`.

    One environment in about √N is always kept. The others are recomputed if they have been released.
    They are always computed in double precision, each from the last, but may be stored in single.

    Parameters
    ----------
    mpo : MPO
        Hermitian; mirrored for the half that grows from the right.
    first : ITensor
        The site tensor at this end of the chain, with its outer link first.
    flip : FlipBasis or None
        How spin flip acts on that link, if the symmetry is used.
    single : bool
        Whether environments are stored in single precision.
    """

    def __init__(self, mpo: MPO, first: ITensor, flip: FlipBasis | None, single: bool = False) -> None:
        self.mpo = mpo
        self.links = [mpo.link(bond) for bond in range(len(mpo) + 1)]
        self.stack = [LinkBasis(first, [np.zeros(1)], flip)]  # no site yet; this isometry is never used
        self._stride = checkpoint_stride(len(mpo))
        self._edge = edge_environment(self.links[0], first)
        self.start_over(single)

    def start_over(self, single: bool) -> None:
        """Forget all environments, and store them in this precision from now on."""
        self._single, self.n_bytes = single, 0
        self._allocate = Alternating() if single else np.empty
        self._stored = {0: self._for_storage(self._edge)}
        self._newest = 0, self._edge

    @property
    def length(self) -> int:
        """The number of sites."""
        return len(self.stack) - 1

    @property
    def flip(self) -> FlipBasis | None:
        """How spin flip acts on the last link."""
        return self.stack[-1].flip

    def environment(self) -> ITensor:
        """The environment at the last link, as it is stored."""
        known = self.length
        while known not in self._stored:
            known -= 1
        for position in range(known, self.length):
            self._extend(position)
        return self._stored[self.length]

    def precise_environment(self) -> ITensor:
        """The same in double precision. It has never been rounded if the half has only grown since 0."""
        self.environment()
        return self._unrounded(self.length)

    def push(self, basis: LinkBasis) -> None:
        """Take in the next site."""
        self.stack.append(basis)

    def pop(self) -> ITensor:
        """Give up the last site, and return its isometry."""
        self._forget(self.length)
        self._newest = 0, self._edge
        return self.stack.pop().isometry

    def release(self, n_bytes: float) -> None:
        """Forget environments until `n_bytes` are free, first those that are needed last."""
        target = self.n_bytes - n_bytes
        last_checkpoint = self.length - 1 - (self.length - 1) % self._stride
        for length in sorted(self._stored):
            if self.n_bytes <= target or length >= last_checkpoint:
                return
            if length % self._stride:
                self._forget(length)

    def _extend(self, position: int) -> None:
        before, basis = self.stack[position : position + 2]
        environment = extended(
            self._unrounded(position),
            [term for term in self.mpo.terms[position] if term.target != DONE],
            basis.isometry,
            self.links[position + 1],
            orthonormal=True,
            flips=None if basis.flip is None else (before.flip, basis.flip),
            allocate=self._allocate,
        )
        overlap_starts, energy_starts = environment.offsets[[START, DONE]].diagonal(0, 1, 2).tolist()
        for overlap, start, energies in zip(overlap_starts, energy_starts, basis.energies, strict=True):
            size = len(energies)
            environment.data[overlap : overlap + size * size : size + 1] = 1.0
            environment.data[start : start + size * size : size + 1] = energies
        self._newest = position + 1, environment
        self._stored[position + 1] = stored = self._for_storage(environment)
        self.n_bytes += stored.data.nbytes

    def _unrounded(self, length: int) -> ITensor:
        if length == self._newest[0]:
            return self._newest[1]
        return self._stored[length].with_data(self._stored[length].data)

    def _for_storage(self, environment: ITensor) -> ITensor:
        if not self._single:
            return environment
        return environment._like(environment.inds, rounded(environment.data, thread_count()))

    def _forget(self, length: int) -> None:
        if length in self._stored:
            self.n_bytes -= self._stored.pop(length).data.nbytes


def checkpoint_stride(n_sites: int) -> int:
    """The distance between the environments that are always kept."""
    return max(1, math.isqrt(n_sites))
