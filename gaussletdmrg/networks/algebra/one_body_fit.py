"""A one-body operator times a state of electrons, fitted one site at a time.

The first bases are those of the state. Each pass projects the exact product on the bases of both sides of a
site, and keeps the leading states of that projection. Alone it could never find a state that the far basis
does not see, so random sums of such states are offered too. They come from the terms whose far part is
nothing, or creates an electron: those far states are nearly orthogonal, so the sums have about the right
weights. The terms that remove an electron there have their turn on the way back.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gaussletdmrg._kernels.blocks import Link, SiteBlocks
from gaussletdmrg._kernels.environment import extend
from gaussletdmrg._kernels.memory import Arena
from gaussletdmrg._kernels.site import SiteContraction
from gaussletdmrg._kernels.stacks import Environment
from gaussletdmrg._kernels.terms import SiteTerms
from gaussletdmrg.machine import require_memory, thread_count
from gaussletdmrg.networks.measurements.environment import (
    LEFT,
    NO_MULTIPLETS,
    RIGHT,
    carried,
    channel_link,
    channel_strengths,
    edge_environment,
    extended,
    link_index,
    link_on,
    site_blocks,
    site_tensors,
)
from gaussletdmrg.networks.operators.mpo import MPO, SiteTerm
from gaussletdmrg.networks.sites import Lattice
from gaussletdmrg.networks.sites.reach import Reach
from gaussletdmrg.networks.states.chains import ROUNDING_WEIGHT, truncated
from gaussletdmrg.networks.states.expansion import charge_bounds, members, twice_spin
from gaussletdmrg.networks.states.mps import MPS, regular_tensors
from gaussletdmrg.networks.states.multiplets import member_of, multiplets_of
from gaussletdmrg.tensors import IN, OUT, Index, ITensor
from gaussletdmrg.tensors.decompositions import isometry, matrix_qr
from gaussletdmrg.tensors.fusion import Fusion
from gaussletdmrg.tensors.low_rank import Matrices, truncated_factors

_FEWEST_COLUMNS = 8  # random sums for each charge, beyond one for each state of the far basis


class Weights(NamedTuple):
    """The squared norm of a fit, which is a lower bound, and what its links were seen to drop."""

    kept: float
    dropped: float


class OneBodyFit:
    """Approximates `mpo` times the normalised `state`, in multiplets if that has them.

    `mpo` is a `one_body_mpo`, and `scale` is about the norm of the product. One environment in √N is
    kept, and the others are recomputed.
    """

    def __init__(self, mpo: MPO, state: MPS, scale: float) -> None:
        self._state, self._scale, multiplets = state, scale, multiplets_of(state)
        self._in_multiplets, self._last = multiplets is not None, len(state) - 1
        # In its Schmidt bases, a link's states are orthogonal on both sides.
        plain = MPS(regular_tensors(multiplets or state)).orthogonalize(self._last).normalize()
        tensors = truncated(list(plain), 0, self._last, None, ROUNDING_WEIGHT)
        self._kets, self._sites = site_blocks(tensors), plain.sites
        self._ends = tensors[0].inds[0], tensors[-1].inds[2]
        self._reach = Reach(Lattice.of(self._sites), plain.qn)
        self._arena, self._rng = Arena(), np.random.default_rng(0)
        self._largest_spin = plain.qn.n_up if multiplets else NO_MULTIPLETS
        self._mpo, self._channels = mpo, [Link.of(mpo.link(bond)) for bond in range(len(mpo) + 1)]
        self._terms = [self._compiled(i, self._all_terms(i)) for i in range(len(mpo))]
        self._schmidt_values = list(self._left_norms())
        self._tensors, self._side, self._stride = list(self._kets), LEFT, max(math.isqrt(len(mpo)), 1)
        self._checkpoints = [self._edge(RIGHT)]
        environment = self._checkpoints[0]
        for position in range(self._last, 0, -1):
            environment = self._extended(environment, position, self._checkpoints)

    def sweep(self, maxdim: int | None, cutoff: float, grows: bool = True) -> Weights:
        """One pass, the other way from the last. Random sums are offered only if it `grows`."""
        side, dropped = self._side, 0.0
        order = range(self._last, -1, -1) if side else range(self._last + 1)
        near, fars = self._edge(side), self._far_environments(self._checkpoints)
        self._checkpoints, strengths = [near], channel_strengths([self._terms[i] for i in order], side)
        for position, strength in zip(order[:-1], strengths, strict=False):
            center = self._contracted(near, self._terms[position], next(fars), position)
            rows = self._fused(center, position)
            matrices = offered = self._matrices(center, rows)
            if grows:
                sums = self._matrices(self._random_sums(near, position, center, rows, strength), rows)
                parts = {
                    charge: [m[charge] for m in (matrices, sums) if charge in m] for charge in matrices | sums
                }
                offered = {charge: np.hstack(own) for charge, own in parts.items()}
            basis = self._leading(offered, position + 1 - side, maxdim, cutoff)
            for charge, matrix in matrices.items():
                rest = matrix - basis[charge] @ (basis[charge].T @ matrix) if charge in basis else matrix
                dropped += float(np.vdot(rest, rest))
            self._tensors[position] = self._isometry(basis, rows, center)
            near = self._extended(near, position, self._checkpoints)
        self._tensors[order[-1]] = center = self._contracted(
            near, self._terms[order[-1]], next(fars), order[-1]
        )
        self._side = 1 - side
        return Weights(float(center.data @ center.data), dropped)

    def result(self) -> MPS:
        """The fit after a pass, in the class and the form of the state."""
        center = self._last if self._side else 0
        tensors = site_tensors(self._tensors, self._sites, self._ends)
        if self._in_multiplets:
            return member_of(MPS(tensors, center), self._state.qn, self._state)
        return self._state.with_tensors(tensors, center)

    def _all_terms(self, position: int) -> list[SiteTerm]:
        return [*self._mpo.terms[position], *self._mpo._passing(position)]

    def _compiled(self, position: int, terms: Sequence[SiteTerm]) -> SiteTerms:
        (left, right), states = self._channels[position : position + 2], self._kets[position].states
        return SiteTerms(terms, [False] * len(terms), left, states, right, self._largest_spin)

    def _left_norms(self) -> Iterator[list[np.ndarray]]:
        """For the link before each site and each of its sectors, the norms of the state's left parts."""
        channels = channel_link()
        environment = edge_environment(LEFT, channels, self._kets[0].left)
        for ket, site in zip(self._kets, self._reach.lattice, strict=True):
            yield [np.sqrt(np.abs(block[0].diagonal())) for block in environment.blocks(LEFT).values()]
            environment = extended(environment, [carried(LEFT, site)], ket, channels, self._arena)

    def _edge(self, side: int) -> Environment:
        link = link_on(side, self._kets[-side])
        return edge_environment(side, self._channels[-side], link, self._in_multiplets)

    def _extended(
        self, old: Environment, position: int, checkpoints: list[Environment] | None = None
    ) -> Environment:
        """The environment across the site at `position`. Every few are added to `checkpoints`."""
        pair = self._tensors[position], self._kets[position]
        rows, columns = pair[::-1] if old.side else pair
        new = extend(old, self._terms[position], rows, columns, self._arena, thread_count())[0]
        n_sites = self._last + 1 - position if old.side else position + 1
        if checkpoints is not None and n_sites % self._stride == 0:
            checkpoints.append(new)
            n_bytes = sum(kept.data.nbytes for kept in checkpoints) + (self._stride + 4) * new.data.nbytes
            require_memory(n_bytes, f"applying a one-body operator to {self._state} so accurately")
        return new

    def _far_environments(self, checkpoints: list[Environment]) -> Iterator[Environment]:
        """Those that each site of a pass has ahead of it. They use up `checkpoints`."""
        while checkpoints:
            stretch = [checkpoints.pop()]
            first = len(checkpoints) * self._stride
            for distance in range(first, min(first + self._stride - 1, self._last)):
                stretch.append(
                    self._extended(stretch[-1], self._last - distance if stretch[0].side else distance)
                )
            while stretch:
                yield stretch.pop()

    def _contracted(self, near: Environment, terms: SiteTerms, far: Environment, position: int) -> SiteBlocks:
        """The state's tensor at `position`, under `terms` and between two environments."""
        (left, right), ket = (far, near) if near.side else (near, far), self._kets[position]
        layout = SiteBlocks(left.bra, ket.states, right.ket)
        self._arena.clear()
        contraction = SiteContraction(left, terms, right, layout, ket, self._arena, thread_count())
        return layout.with_data(contraction.apply(ket.data))

    def _random_sums(
        self, near: Environment, position: int, center: SiteBlocks, rows: Fusion, strengths: np.ndarray
    ) -> SiteBlocks:
        """The tensor at `position` with a random environment ahead, whose columns add up to its weights."""
        side, bond, sign = near.side, position + 1 - near.side, -1 if near.side else 1
        known, own = link_on(1 - side, center), link_on(1 - side, self._kets[position])
        dims = dict(zip(known.charges.tolist(), known.dims.tolist(), strict=True))
        counts = {
            sign * charge: min(size, _FEWEST_COLUMNS + dims.get(sign * charge, 0))
            for charge, size in rows.sizes.items()
            if self._allows(bond, sign * charge)
        }
        sums = Link.of(Index._from_packed(counts, "link", OUT))
        channels, links = self._channels[bond], (sums, own) if side else (own, sums)
        far = Environment(channels, *links, 1 - side, self._in_multiplets)
        # A channel's charge is what its left part has added.
        added = [qn.n_up + qn.n_dn for qn, _ in self._mpo.channels[bond]]
        sectors = [side, *(sector for sector, count in enumerate(added) if count == -sign)]
        of_sector = np.split(strengths, np.cumsum(channels.dims))
        for sector in sectors:
            sizes = np.array([self._scale]) if sector == side else of_sector[sector]
            for (_, column), block in far.blocks(sector).items():
                self._rng.random(out=block)
                block -= 0.5  # its variance is 1/12
                block *= sizes[:, None, None] * math.sqrt(12 / block.shape[2 - side])
                if side:
                    block *= self._schmidt_values[bond][column]
        terms = [
            term for term in self._all_terms(position) if (term.source if side else term.target) in sectors
        ]
        return self._contracted(near, self._compiled(position, terms), far, position)

    def _allows(self, bond: int, charge: int) -> bool:
        return self._reach.allows(bond, charge) and not (self._in_multiplets and twice_spin(charge) < 0)

    def _fused(self, center: SiteBlocks, position: int) -> Fusion:
        """The site together with the link behind it."""
        site = self._sites[position]
        link = link_index(link_on(self._side, center), site.group)
        return Fusion([site, link.dag()] if self._side else [link, site])

    def _matrices(self, tensor: SiteBlocks, rows: Fusion) -> Matrices:
        """`tensor` as a matrix for each charge of `rows`."""
        far = link_index(link_on(1 - self._side, tensor), rows.group)
        far = far if self._side else far.dag()
        indices = (far, *rows.inds) if self._side else (*rows.inds, far)
        return ITensor._unfilled(*indices, allocate=lambda _: tensor.data)._to_matrices(rows, Fusion([far]))

    def _leading(self, matrices: Matrices, bond: int, maxdim: int | None, cutoff: float) -> Matrices:
        """Orthonormal columns for the leading part of `matrices`."""
        filled = {charge: matrix for charge, matrix in matrices.items() if matrix.any()}
        if not filled:  # the product vanishes, and any state will do
            return {charge: np.eye(len(matrix), 1) for charge, matrix in matrices.items()}
        bounds, sign = charge_bounds(self._state.qn, bond, self._last + 1), -1 if self._side else 1
        sizes = {c: max(len(members(sign * c, bounds)), 1) for c in filled} if self._in_multiplets else None
        factors, _ = truncated_factors(filled, False, maxdim, cutoff, sizes)
        return {charge: matrix_qr(columns)[0] for charge, (columns, _) in factors.items()}

    def _isometry(self, basis: Matrices, rows: Fusion, like: SiteBlocks) -> SiteBlocks:
        tensor = isometry(basis, rows, OUT if self._side else IN)
        if self._side:
            tensor = tensor.permute(tensor.inds[2], *rows.inds)
        return SiteBlocks(Link.of(tensor.inds[0]), like.states, Link.of(tensor.inds[2]), tensor.data)
