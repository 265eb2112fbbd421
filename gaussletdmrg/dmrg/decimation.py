"""How a half chain takes in the centre site: which states of (link ⊗ site) its new link keeps."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from gaussletdmrg._kernels.flip import FlipBasis
from gaussletdmrg._kernels.link_states import LinkStates
from gaussletdmrg.dmrg.half_chain import CARRY_ENERGY, HalfChain, LinkBasis
from gaussletdmrg.dmrg.noise import Noise
from gaussletdmrg.dmrg.steps import BUILT_IN, LinkSpectrum, OpenLink, Steps
from gaussletdmrg.errors import InputError, checked_integer
from gaussletdmrg.machine import thread_count
from gaussletdmrg.networks.sites import OCCUPATIONS
from gaussletdmrg.tensors import IN, QN, Index, ITensor
from gaussletdmrg.tensors.qn import pack, unpack
from gaussletdmrg.tensors.truncation import kept_counts

_NOISE_CUTOFF = 1e-14
_LOWEST_STATE_SHARE = 1e-6


class _Candidates(NamedTuple):
    """The charges that the new link may have.

    With them: which one each (sector, site state) leads to, their flips, and which differ by at most one
    electron of each spin.
    """

    charges: list[int]
    targets: np.ndarray
    partners: np.ndarray
    adjacent: np.ndarray


class Decimation:
    """The Schmidt decomposition of `center` between `half` with its site, and the rest of the chain.

    Parameters
    ----------
    half : HalfChain
    center : ITensor
        (link to `half`, site, far link).
    total : QN
        The state's charge.
    far_flip : FlipBasis, optional
        Given if `center` is already flip-symmetric.
    steps : Steps
        A subclass's truncation and noise.
    """

    def __init__(
        self, half: HalfChain, center: ITensor, total: QN, far_flip: FlipBasis | None, steps: Steps = BUILT_IN
    ) -> None:
        self._half, self._center, self._steps = half, center, steps
        near, _, far = center.inds
        n_sites, rightwards = len(half.mpo), far.direction == IN
        bond = half.length + 1 if rightwards else n_sites - 1 - half.length
        self._bond = bond - 1
        # Bonds further than this from both ends all allow the same charges, and share a cache entry.
        reach = max(total.n_up, total.n_dn)
        sides = min(bond, reach), min(n_sites - bond, reach)
        self._candidates = charges, targets, partners, _ = _candidates(
            tuple(near.charges.tolist()), rightwards, total, *sides
        )
        self._basis = LinkStates(targets, len(charges), near.dims, partners, half.flip, thread_count())
        terms = [CARRY_ENERGY, *half.mpo.completing_terms(half.length)]
        self._schmidt_weights = self._basis.analyse(center, far_flip, half.precise_environment(), terms)
        self._subspaces = self._basis.subspaces()
        self._kept = [0] * len(self._subspaces)

    def keep_all(self) -> None:
        """Keep the whole space."""
        self._basis.keep_all()

    def keep(self, maxdim: int | None, cutoff: float) -> float:
        """Keep the leading Schmidt states. Returns the discarded share of the weight."""
        if self._steps.kept_count and maxdim is not None:
            maxdim, cutoff = min(self._count_by(self._steps.kept_count, maxdim, cutoff), maxdim), 0.0
        self._kept, discarded = self._select(self._schmidt_weights, maxdim, cutoff)
        self._basis.keep(self._kept)
        return discarded

    def enrich(
        self,
        noise: Noise,
        weight: float,
        floors: dict[int, float],
        shift: float,
        maxdim: int,
        evenly: bool = False,
    ) -> None:
        """Fill up to `maxdim` with the leading states of a perturbation of total `weight`.

        It is damped by (H_half - floors[charge] + shift)⁻¹. With `evenly`, all charges count the same.
        """
        charges, n_kept = self._candidates.charges, 0
        widths: dict[int, int] = {}
        for (sector, partner, size, _), kept in zip(self._subspaces, self._kept, strict=True):
            copies = 1 if sector == partner else 2  # both partners' columns serve one subspace
            n_kept += copies * kept
            if wanted := math.ceil(min(size - kept, noise.columns_for(charges[sector])) / copies):
                widths[charges[sector]] = widths[charges[partner]] = max(
                    wanted, widths.get(charges[sector], 0)
                )
        room = min(maxdim - n_kept, noise.most_states(n_kept))
        if room <= 0 or not widths:
            return
        columns = Index._from_packed(widths, "noise", self._center.inds[2].direction)
        if (perturbation := self._perturbation(noise, columns)) is None:
            return
        # No channel leads from one of two uncoupled parts of a system to the other. So that electrons can
        # still change parts, every charge at or next to an occupied one is offered its lowest state.
        occupied = [space[0] for space, kept in zip(self._subspaces, self._kept, strict=True) if kept]
        shares = self._basis.perturb(
            perturbation,
            np.array([floors.get(charge, np.inf) for charge in charges]),
            shift,
            np.where(self._candidates.adjacent[occupied].any(axis=0), _LOWEST_STATE_SHARE, 0.0),
        )
        if (total := weight * sum(share.sum() for share in shares)) > _NOISE_CUTOFF:
            if evenly:
                shares = [share / (share.sum() or 1.0) for share in shares]
            counts, _ = self._select(shares, room, _NOISE_CUTOFF / total, at_least_one=False)
            self._basis.keep_extra(counts)
            noise.note_taken((charges[space[0]], n) for space, n in zip(self._subspaces, counts, strict=True))

    def link_basis(self) -> LinkBasis:
        """The states that were kept."""
        charges, _, partners, _ = self._candidates
        energies, n_even = self._basis.finish(len(charges))
        present = {sector: values for sector, values in enumerate(energies) if values is not None}
        dims = {charges[sector]: len(values) for sector, values in present.items()}
        link = Index._from_packed(dims, "link", self._center.inds[2].direction)
        isometry = ITensor(*self._center.inds[:2], link)
        self._basis.write(isometry)
        flip = None
        if self._half.flip is not None:
            sectors = np.array(list(present))
            flip = FlipBasis(
                link.dims, np.searchsorted(sectors, partners[sectors]), np.array(n_even)[sectors]
            )
        return LinkBasis(isometry, list(present.values()), flip)

    def _count_by(self, rule: Callable[[LinkSpectrum], int], maxdim: int, cutoff: float) -> int:
        weights = np.sort(np.concatenate(list(self._with_partners(self._schmidt_weights).values())))[::-1]
        count = rule(LinkSpectrum(self._bond, weights / weights.sum(), maxdim, cutoff))
        return checked_integer("what kept_count returns", count)

    def _perturbation(self, noise: Noise, columns: Index) -> ITensor | None:
        from_hamiltonian = partial(noise.sketch, self._half, self._center, columns)
        if self._steps.perturbation is None:
            return from_hamiltonian()
        indices = self._center.inds[0], self._center.inds[1], columns
        center = self._center.with_data(self._center.data.copy())
        if (
            offered := self._steps.perturbation(OpenLink(self._bond, center, indices, from_hamiltonian))
        ) is None:
            return None
        if not (
            isinstance(offered, ITensor) and set(offered.inds) == set(indices) and offered.flux == center.flux
        ):
            raise InputError("perturbation must return an ITensor with link.indices and no flux, or None")
        if not np.isfinite(offered.data).all():
            raise InputError(f"perturbation returned numbers that are not finite at bond {self._bond}")
        return offered.permute(*indices)

    def _with_partners(self, weights: list[np.ndarray]) -> dict[int, np.ndarray]:
        """The `weights` of each subspace i, and again under ~i if it stands for two partner sectors."""
        paired = (i for i, (sector, partner, _, _) in enumerate(self._subspaces) if sector != partner)
        return dict(enumerate(weights)) | {~i: weights[i] for i in paired}

    def _select(
        self, weights: list[np.ndarray], maxdim: int | None, cutoff: float, at_least_one: bool = True
    ) -> tuple[list[int], float]:
        """How many states each subspace keeps. Partners count twice, and are kept or dropped together."""
        pooled = self._with_partners(weights)
        counts, discarded = kept_counts(pooled, maxdim, cutoff)
        kept = [min(counts.get(i, 0), counts.get(~i if ~i in pooled else i, 0)) for i in range(len(weights))]
        if at_least_one and not any(kept):
            kept = [counts.get(i, 0) for i in range(len(weights))]
        return kept, discarded


@lru_cache(maxsize=4096)
def _candidates(near: tuple[int, ...], rightwards: bool, total: QN, n_left: int, n_right: int) -> _Candidates:
    steps = OCCUPATIONS if rightwards else -OCCUPATIONS
    reached = (np.array([(qn.n_up, qn.n_dn) for qn in map(unpack, near)])[:, None] + steps).tolist()
    ups, downs = (range(max(0, n - n_right), min(n, n_left) + 1) for n in (total.n_up, total.n_dn))
    # Only those next to the old link's: a long chain at half filling allows thousands.
    counts = sorted({(up, dn) for row in reached for up, dn in row if up in ups and dn in downs})
    position = {count: sector for sector, count in enumerate(counts)}
    targets = np.array([[position.get((up, dn), -1) for up, dn in row] for row in reached])
    partners = np.array([position.get((dn, up), -1) for up, dn in counts])
    near_up, near_dn = (np.abs(np.subtract.outer(n, n)) <= 1 for n in np.transpose(counts))
    return _Candidates([pack(QN(*count)) for count in counts], targets, partners, near_up & near_dn)
