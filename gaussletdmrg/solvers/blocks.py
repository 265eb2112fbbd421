"""The blocks that grow from one end of the chain: their bases and environments."""

import math
from dataclasses import dataclass

import numpy as np

from gaussletdmrg._kernels.flip import FlipBasis
from gaussletdmrg.networks import MPO
from gaussletdmrg.networks.environment import edge_environment, extended
from gaussletdmrg.networks.mpo import DONE, START
from gaussletdmrg.tensors import ITensor


@dataclass(frozen=True, slots=True)
class Block:
    """The basis of the first few sites, in which their own Hamiltonian is diagonal.

    `isometry` is (previous link, site, link). `energies` holds that diagonal for each sector of the link.
    """

    isometry: ITensor
    energies: list[np.ndarray]
    flip: FlipBasis | None


class Blocks:
    """A stack of nested blocks, and the environments of `mpo` in them.

    One environment in about √N is always kept. The others are recomputed if they have been released.

    Parameters
    ----------
    mpo : MPO
        Hermitian; mirrored for the blocks that grow from the right.
    first : ITensor
        The site tensor at this end of the chain, with its outer link first.
    flip : FlipBasis or None
        How spin flip acts on that link, if the symmetry is used.
    """

    def __init__(self, mpo: MPO, first: ITensor, flip: FlipBasis | None) -> None:
        self.mpo = mpo
        self.links = [mpo.link(bond) for bond in range(len(mpo) + 1)]
        self.stack = [Block(first, [np.zeros(1)], flip)]  # the empty block; its isometry is never used
        self.n_bytes = 0
        self._stride = checkpoint_stride(len(mpo))
        self._stored = {0: edge_environment(self.links[0], first)}

    @property
    def length(self) -> int:
        """The number of sites in the largest block."""
        return len(self.stack) - 1

    @property
    def flip(self) -> FlipBasis | None:
        """How spin flip acts on the largest block."""
        return self.stack[-1].flip

    def environment(self) -> ITensor:
        """The environment of the largest block."""
        known = self.length
        while known not in self._stored:
            known -= 1
        for position in range(known, self.length):
            self._extend(position)
        return self._stored[self.length]

    def push(self, block: Block) -> None:
        """Take in the next site."""
        self.stack.append(block)

    def pop(self) -> ITensor:
        """Give up the last site, and return its isometry."""
        self._forget(self.length)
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
        before, block = self.stack[position : position + 2]
        environment = extended(
            self._stored[position],
            [term for term in self.mpo.terms[position] if term.target != DONE],
            block.isometry,
            self.links[position + 1],
            orthonormal=True,
            flips=None if block.flip is None else (before.flip, block.flip),
        )
        overlap_starts, energy_starts = environment.offsets[[START, DONE]].diagonal(0, 1, 2).tolist()
        for overlap, start, energies in zip(overlap_starts, energy_starts, block.energies, strict=True):
            size = len(energies)
            environment.data[overlap : overlap + size * size : size + 1] = 1.0
            environment.data[start : start + size * size : size + 1] = energies
        self._stored[position + 1] = environment
        self.n_bytes += environment.data.nbytes

    def _forget(self, length: int) -> None:
        if length in self._stored:
            self.n_bytes -= self._stored.pop(length).data.nbytes


def checkpoint_stride(n_sites: int) -> int:
    """The distance between the environments that are always kept."""
    return max(1, math.isqrt(n_sites))
