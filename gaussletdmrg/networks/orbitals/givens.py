"""A change of orbitals, applied to an MPS as a circuit of Givens rotations."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from gaussletdmrg._kernels.subspace import eigenpairs
from gaussletdmrg.errors import InputError, checked_integer, checked_positive
from gaussletdmrg.machine import serial_blas, thread_count
from gaussletdmrg.networks.orbitals.site_groups import LinkMatrices, SiteGroup, subsets, to_tensors
from gaussletdmrg.networks.sites import siteinds
from gaussletdmrg.networks.states.mps import MPS, require_electrons
from gaussletdmrg.overrides import compat

# Sites in a group, by the larger number of electrons of one spin; 1 beyond. More electrons fill a group's
# Fock space faster than fusing gates saves decompositions.
_GROUP_WIDTHS = (16, 16, 8, 3, 2, 2)
_WIDTHS_FOR_SMALL_LINKS, _SMALL_LINK = (16, 16, 10, 5, 3, 2), 130  # where the overhead of a gate dominates
_SMALLEST_WEIGHT = 1e-16  # in a link's density matrix, as a share of the largest of that charge


class Rotated(NamedTuple):
    """A state in new orbitals, and the sum of the shares of its weight that truncations discarded."""

    state: MPS
    discarded: float


class GivensCircuit:
    """Gates on neighbouring sites that turn the creator c†_j of each old site into Σ_i P_ij c†_i.

    The isometry P is factored into staircases of Givens rotations, with every sign kept. The rotations
    between two groups of sites are fused into one gate, which needs one truncation instead of dozens.

    Parameters
    ----------
    orbitals : array_like, shape (n_new, n_old)
        P: the old sites as orthonormal columns over the new sites.
    orbitals_dn : array_like, shape (n_new, n_old), optional
        Another P for the down electrons.

    Examples
    --------
    >>> bonding = GivensCircuit([[0.6], [0.8]]).apply(MPS.product(["Up"]))
    >>> bonding.to_dense()[[4, 1]].round(6)
    array([0.6, 0.8])
    """

    def __init__(self, orbitals: ArrayLike, orbitals_dn: ArrayLike | None = None) -> None:
        spins = [checked_isometry(p) for p in (orbitals, orbitals_dn) if p is not None]
        if spins[0].shape != spins[-1].shape:
            raise InputError(f"the orbitals of the two spins differ in shape: {[p.shape for p in spins]}")
        self._segments = [np.array(spins)]

    @classmethod
    def block_diagonal(cls, blocks: Iterable[ArrayLike]) -> GivensCircuit:
        """The circuit of one isometry for each stretch of the chain. The stretches run in parallel."""
        if not (isometries := [checked_isometry(block) for block in blocks]):
            raise InputError("a circuit needs at least one block of orbitals")
        circuit = cls.__new__(cls)
        initialiser = compat.Initialiser(circuit, GivensCircuit, ("orbitals",), (), "block_diagonal")
        if initialiser.is_override:
            initialiser(whole := scipy.linalg.block_diag(*isometries))
            if not np.array_equal(circuit._segments, [[whole]]):
                return circuit  # its __init__ has changed the orbitals, which need no longer be blocks
        circuit._segments = [isometry[None] for isometry in isometries]
        return circuit

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of new and of old sites."""
        return sum(p.shape[1] for p in self._segments), sum(p.shape[2] for p in self._segments)

    def apply(self, psi: MPS, *, maxdim: int | None = None, cutoff: float | Sequence[float] = 1e-24) -> MPS:
        """The normalised state `psi` on the new sites.

        `cutoff` is one number, or one for each stretch of `block_diagonal`. No link between two is truncated.
        """
        return self.rotate(psi, maxdim=maxdim, cutoff=cutoff).state

    def rotate(
        self, psi: MPS, *, maxdim: int | None = None, cutoff: float | Sequence[float] = 1e-24
    ) -> Rotated:
        """The state that `apply` gives, together with the weight that was discarded."""
        if not isinstance(psi, MPS) or len(psi) != self.shape[1]:
            raise InputError(f"the circuit acts on an MPS of {self.shape[1]} sites, not on {psi!r}")
        require_electrons(psi, "GivensCircuit")
        maxdim = None if maxdim is None else checked_integer("maxdim", maxdim)
        listed = list(cutoff) if isinstance(cutoff, Iterable) else [cutoff] * len(self._segments)
        if len(listed) != len(self._segments):
            raise InputError(f"{len(listed)} cutoffs do not fit {len(self._segments)} blocks of orbitals")
        cutoffs = [checked_positive("cutoff", value, or_zero=True) for value in listed]
        most = max(psi.qn.n_up, psi.qn.n_dn)
        widths = _WIDTHS_FOR_SMALL_LINKS if maxdim is not None and maxdim <= _SMALL_LINK else _GROUP_WIDTHS
        width = widths[most] if most < len(widths) else 1
        sites: list[SiteGroup] = []
        discarded = 0.0
        with serial_blas():
            pool = ThreadPoolExecutor(thread_count())
            try:
                jobs = [
                    pool.submit(stretch.run, gates, maxdim, value)
                    for (stretch, gates), value in zip(self._stretches(psi, width), cutoffs, strict=True)
                ]
                while jobs:
                    groups, lost = jobs.pop(0).result()
                    sites += groups
                    discarded += lost
            finally:
                pool.shutdown(cancel_futures=True)  # on Ctrl-C, do not finish the other stretches
            for site in range(1, len(sites)):  # drop the charges that a neighbouring stretch has dropped
                fed = sites[site - 1].right_dims()
                sites[site] = SiteGroup(1, {k: b for k, b in sites[site].blocks.items() if k[0] in fed})
            if not sites[-1].blocks:
                raise InputError(f"nothing is left of the state at maxdim={maxdim}; allow a larger one")
            new_sites = psi.sites if len(sites) == len(psi) else siteinds(len(sites))
            return Rotated(psi.with_tensors(to_tensors(sites, new_sites)).normalize(), discarded)

    def _stretches(self, psi: MPS, width: int) -> Iterable[tuple[_Stretch, list[_Gate]]]:
        tensors = iter(psi.copy().orthogonalize(0).normalize())
        density: LinkMatrices = {0: np.ones((1, 1))}
        factored: dict[tuple[tuple[int, ...], bytes], list[_Gate]] = {}
        for isometries in self._segments:
            key = isometries.shape, isometries.tobytes()
            if key not in factored:
                factored[key] = _staircases(isometries, width)
            sites = [SiteGroup.from_tensor(next(tensors)) for _ in range(isometries.shape[2])]
            yield _Stretch(sites, width, density), factored[key]
            for site in sites:
                density = site.carried(density)


class _Gate:
    """An isometry for each spin, from the groups at `position` and after it to two groups of new widths."""

    def __init__(self, position: int, matrices: np.ndarray, old_left: int, new_left: int) -> None:
        self.position, self.matrices, self.old_left, self.new_left = position, matrices, old_left, new_left
        self._minors: dict[tuple[int, int], np.ndarray] = {}

    def minors(self, spin: int, count: int) -> np.ndarray:
        """The gate on `count` electrons of one spin, by Laplace's expansion along each minor's first row."""
        key = spin % len(self.matrices), count
        if count == 0:
            return np.ones((1, 1))
        if key not in self._minors:
            n_new, n_old = self.matrices.shape[1:]
            new = self.new_left, n_new - self.new_left, count
            old = self.old_left, n_old - self.old_left, count
            first = self.matrices[key[0]][subsets(*new)[:, 0]]
            rest = self.minors(spin, count - 1)[without_each(*new)[:, 0]]
            terms = first[:, subsets(*old)] * rest[:, without_each(*old)]
            self._minors[key] = terms @ (-1.0) ** np.arange(count)
        return self._minors[key]

    def applied(self, pair: SiteGroup) -> SiteGroup:
        blocks = {}
        for key, block in pair.blocks.items():
            for spin, count in enumerate(key[1:]):
                if count:
                    block = _along_axis(self.minors(spin, count), block, spin + 1)
            blocks[key] = block
        return SiteGroup(self.matrices.shape[1], blocks)


class _Stretch:
    """Right-orthogonal sites, which can be truncated alone, given the density matrix of their left link."""

    def __init__(self, sites: list[SiteGroup], width: int, density: LinkMatrices) -> None:
        self.sites, self.width, self.density = sites, width, density

    def run(self, gates: list[_Gate], maxdim: int | None, cutoff: float) -> tuple[list[SiteGroup], float]:
        """Apply `gates`, and return the new sites with the discarded weight."""
        starts = range(0, len(self.sites), self.width)
        groups = [reduce(SiteGroup.joined, self.sites[start : start + self.width]) for start in starts]
        root, inverse = _square_roots(self.density)
        groups[0] = groups[0].times_left(root)
        center, discarded = 0, 0.0
        for gate in gates:
            at = gate.position
            if at + 1 == len(groups):
                groups.append(SiteGroup.after(groups[at]))
            for i in range(center, at):
                groups[i], groups[i + 1] = _center_moved_right(groups[i], groups[i + 1])
            for i in range(center, at + 1, -1):
                factors, groups[i] = groups[i].left_factored()
                groups[i - 1] = groups[i - 1].times_right(factors)
            pair = gate.applied(groups[at].joined(groups[at + 1]))
            groups[at], groups[at + 1], lost = pair.split(
                gate.new_left, center_left=False, maxdim=maxdim, cutoff=cutoff
            )
            center, discarded = at + 1, discarded + lost

        sites, group = [], groups.pop()
        while True:
            while group.width > 1:
                group, site, lost = group.split(
                    group.width - 1, center_left=True, maxdim=maxdim, cutoff=cutoff
                )
                sites.append(site)
                discarded += lost
            if not groups:
                return [group.times_left(inverse), *reversed(sites)], discarded
            group = groups.pop().joined(group)


@cache
def without_each(left: int, right: int, count: int) -> np.ndarray:
    """For each row of `subsets` and each of its sites, the number of the smaller subset that lacks it."""
    numbers = {tuple(row): i for i, row in enumerate(subsets(left, right, count - 1).tolist())}
    rows = subsets(left, right, count).tolist()
    found = [numbers[(*row[:j], *row[j + 1 :])] for row in rows for j in range(count)]
    return np.array(found, int).reshape(-1, count)


def _center_moved_right(first: SiteGroup, second: SiteGroup) -> tuple[SiteGroup, SiteGroup]:
    root, inverse = _square_roots(first.carried({q: np.eye(dim) for q, dim in first.left_dims().items()}))
    return first.times_right(inverse), second.times_left(root)


def _square_roots(density: LinkMatrices) -> tuple[LinkMatrices, LinkMatrices]:
    """Matrices R with RᵀR = `density`, and their inverses. Weights lost in rounding are raised."""
    roots, inverses = {}, {}
    for charge, matrix in density.items():
        weights, axes = eigenpairs(matrix)
        scales = np.sqrt(np.maximum(weights, max(_SMALLEST_WEIGHT * weights[-1], 1e-200)))
        roots[charge], inverses[charge] = axes * scales[:, None], axes.T / scales
    return roots, inverses


def _staircases(isometries: np.ndarray, width: int) -> list[_Gate]:
    """The gates that make `isometries` (spin, new site, old site), in the order in which they act.

    They are found backwards: rotations from the far end gather each group of old sites into its own rows.
    """
    n_new, n_old = isometries.shape[1:]
    rows = [isometries[:, start : start + width] for start in range(0, n_new, width)]
    if len(rows) == -(-n_old // width):  # the last old group needs a partner too
        rows.append(isometries[:, :0])
    gates = []
    for group, start in enumerate(range(0, n_old, width)):
        count, is_last = min(width, n_old - start), start + width >= n_old
        for position in range(len(rows) - 2, group - 1, -1):
            if rows[position + 1].shape[1] == 0 and not is_last:
                continue
            pair = np.concatenate(rows[position : position + 2], axis=1)
            q, r = np.linalg.qr(pair[:, :, start : start + count], "reduced" if is_last else "complete")
            top = min(count, pair.shape[1])
            q[:, :, :top] *= np.where(np.diagonal(r, axis1=1, axis2=2) < 0, -1.0, 1.0)[:, None]
            gates.append(_Gate(position, q, top, rows[position].shape[1]))
            rows[position : position + 2] = np.split(q.transpose(0, 2, 1) @ pair, [top], axis=1)
    return gates[::-1]


def _along_axis(matrix: np.ndarray, block: np.ndarray, axis: int) -> np.ndarray:
    before, after = block.shape[:axis], block.shape[axis + 1 :]
    stack = block.reshape(-1, matrix.shape[1], int(np.prod(after)))
    product = stack[:, :, 0] @ matrix.T if stack.shape[2] == 1 else matrix @ stack
    return product.reshape(*before, len(matrix), *after)


def checked_isometry(orbitals: ArrayLike) -> np.ndarray:
    matrix = np.asarray(orbitals)
    if matrix.dtype.kind not in "iuf" or matrix.ndim != 2 or not matrix.size:
        raise InputError(f"orbitals must be a real matrix, not {matrix.dtype} of shape {matrix.shape}")
    error = np.abs(matrix.T @ matrix - np.eye(matrix.shape[1])).max()
    if not error < 1e-8:
        raise InputError(f"the orbitals are not orthonormal columns: their overlap is off by {error:.1e}")
    return matrix.astype(float)
