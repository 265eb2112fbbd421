"""Symmetries that only count electrons, such as a point group in adapted orbitals, and how to find them."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from gaussletdmrg.networks.analysis.probes import carry_probed, channel_offsets
from gaussletdmrg.networks.operators.mpo import DONE, MPO, START
from gaussletdmrg.networks.sites import OCCUPATIONS
from gaussletdmrg.networks.sites.parities import Symmetry
from gaussletdmrg.tensors import QN

_CHANGES = np.array([(up, dn) for up in (0, 1, -1) for dn in (0, 1, -1)])
# For each element of a site operator, the row of _CHANGES that it makes.
_CHANGE_OF = (OCCUPATIONS[:, None] - OCCUPATIONS) % 3 @ [3, 1]
_FEWEST_PROBES, _MOST_PROBES, _PROBED_CHANNELS = 32, 256, 4096


class Terms(Protocol):
    """The terms of a Hamiltonian on `n_sites` electron sites, as far as they exceed some threshold."""

    n_sites: int

    def breaking(self, candidates: np.ndarray, order: int) -> np.ndarray:
        """What some terms do to each n_iσ. One breaks a row of weights in `candidates`, if any does."""


class MPOTerms(Terms):
    """The terms of any `mpo`, which are found by probing it."""

    def __init__(self, mpo: MPO, threshold: float) -> None:
        self.n_sites, self._mpo, self._threshold, self._rng = (
            len(mpo),
            mpo,
            threshold,
            np.random.default_rng(0),
        )

    def breaking(self, candidates: np.ndarray, order: int) -> np.ndarray:
        # Each probe finds one term, and a narrow MPO takes many probes for the price of one.
        affordable = min(_PROBED_CHANNELS // self._mpo.maxlinkdim(), _MOST_PROBES, 2 * self.n_sites)
        factors = self._rng.integers(order, size=(max(_FEWEST_PROBES, affordable), len(candidates)))
        return _breaking_terms(
            self._mpo, factors.astype(float) @ candidates, order, self._threshold, self._rng
        )


class IntegralTerms(Terms):
    """The terms of the integrals `h` and `eri`, which can simply be listed."""

    def __init__(self, h: np.ndarray, eri: np.ndarray, threshold: float) -> None:
        self.n_sites = n = len(h)
        # Each term is two hops, numbered n·p + q. Hop 0 does nothing.
        hops = np.flatnonzero(np.abs(h) > threshold)
        first, second = np.nonzero(np.triu(np.abs(eri.reshape(n * n, -1)) > threshold))
        is_allowed = (first // n != second // n) & (first % n != second % n)  # for electrons of one spin
        alike = np.append(hops, first[is_allowed]), np.append(0 * hops, second[is_allowed])
        self._by_spins = {(0, 0): alike, (1, 1): alike, (0, 1): (first, second), (1, 0): (first, second)}

    def breaking(self, candidates: np.ndarray, order: int) -> np.ndarray:
        n, found = self.n_sites, []
        for weights in candidates.reshape(-1, n, 2).astype(np.int8):
            shifts = (weights.T[:, :, None] - weights.T[:, None, :]).reshape(2, -1) % order
            for spins, hops in self._by_spins.items():
                total = shifts[spins[0]].take(hops[0]) + shifts[spins[1]].take(hops[1])
                broken = np.flatnonzero((total != 0) & (total != order))
                chosen = broken[:: len(broken) // _FEWEST_PROBES + 1]
                changes = np.zeros((len(chosen), n, 2), int)
                for spin, hop in zip(spins, hops, strict=True):
                    changes[np.arange(len(chosen)), hop[chosen] // n, spin] += 1
                    changes[np.arange(len(chosen)), hop[chosen] % n, spin] -= 1
                found += list(changes)
            if found:
                break
        return np.array(found, int).reshape(-1, 2 * n)


def is_conserved(symmetries: Sequence[Symmetry], terms: Terms) -> bool:
    """Whether none of `terms` changes the value of any of `symmetries`."""
    for order in sorted({one.order for one in symmetries}):
        weights = np.array([one.weights.ravel() for one in symmetries if one.order == order])
        if (terms.breaking(weights, order) @ weights.T % order).any():
            return False
    return True


def independent(symmetries: Sequence[Symmetry], qn: QN) -> list[Symmetry]:
    """Those of `symmetries` whose value does not follow from the charge `qn` and from those before them."""
    kept: list[Symmetry] = []
    pivots: dict[int, dict[int, np.ndarray]] = {2: {}, 3: {}}
    for symmetry in symmetries:
        weights, order = symmetry.weights, symmetry.order
        is_free = [0 < count < len(weights) for count in (qn.n_up, qn.n_dn)]
        row, known = ((weights - weights[0]) * is_free).ravel() % order, pivots[order]
        while row.any() and (column := int(np.flatnonzero(row)[-1])) in known:
            row = (row - row[column] * known[column][column] * known[column]) % order
        if row.any():
            known[column] = row
            kept.append(symmetry)
    return kept


def find_symmetries(terms: Terms, qn: QN, spin_free: bool = False) -> list[Symmetry]:
    """Independent symmetries of `terms` on states of charge `qn`, those of order 2 first.

    N↑ and N↓ themselves are left out.
    With `spin_free`, only those that count both spins alike are sought.
    """
    n_sites = terms.n_sites
    is_free = np.tile([0 < qn.n_up < n_sites, 0 < qn.n_dn < n_sites], n_sites)
    is_free[:2] = False  # adding multiples of N↑ and N↓ takes any weight off the first site
    units = np.eye(2 * n_sites, dtype=np.int8)[is_free]
    if spin_free:
        units = np.eye(n_sites, dtype=np.int8)[1:].repeat(2, axis=1)
    found, known = [], np.zeros((0, 2 * n_sites), int)
    for order in (2, 3):
        candidates, changes = units.copy(), known
        while len(candidates := _conserved_by(changes, candidates, order)):
            changes = terms.breaking(candidates, order)
            known = np.vstack([known, changes])
            if not (changes @ candidates.T % order).any():
                break
        found += [Symmetry(order, weights.reshape(n_sites, 2).astype(int)) for weights in candidates]
    return found


def _conserved_by(changes: np.ndarray, candidates: np.ndarray, order: int) -> np.ndarray:
    """A basis for the combinations of the rows of `candidates` that no row of `changes` alters."""
    for change in changes:
        touched = np.flatnonzero(change)
        shifts = candidates[:, touched] @ change[touched] % order
        if len(broken := np.flatnonzero(shifts)):
            pivot = shifts[broken[-1]] * candidates[broken[-1]]  # 1 and 2 are their own inverses modulo 3
            candidates[broken] = (candidates[broken] - shifts[broken, None] * pivot) % order
            candidates = np.delete(candidates, broken[-1], axis=0)
    return candidates


def _breaking_terms(
    mpo: MPO, trials: np.ndarray, order: int, threshold: float, rng: np.random.Generator
) -> np.ndarray:
    """For each row of weights in `trials` that is no symmetry, what a term that breaks it does to each n_iσ.

    Each site's operators are replaced by random numbers, which turns the MPO into one number. A trial's
    phases change that number only through the terms sought, so the change can be followed from site to site.
    """
    n_sites, n_probes, probes = len(mpo), len(trials), np.arange(len(trials))
    # A single 1 on the diagonal keeps strings of Id and F at size 1, however long they are.
    numbers = rng.standard_normal((n_sites, n_probes, 4, 4)) * (1 - np.eye(4))
    numbers += np.eye(4) * np.eye(4)[rng.integers(4, size=(n_sites, n_probes))][..., None]
    twists = np.exp(2j * np.pi / order * (_CHANGES @ trials.T.reshape(n_sites, 2, n_probes) % order))

    mirror = mpo.mirrored()
    rights = [np.tile(np.eye(1, channel_offsets(mpo.channels[-1])[-1], START, complex), (2, n_probes, 1))]
    for position in range(n_sites - 1, 0, -1):
        parts = _across(mirror, n_sites - 1 - position, numbers[position].transpose(0, 2, 1), rights[-1])
        parts[:, 1] *= twists[position].conj()[..., None]  # the mirror's operators are transposed
        rights.append(parts.sum(axis=0))

    left = np.tile(np.eye(1, channel_offsets(mpo.channels[0])[-1], START), (n_probes, 1))
    phase_so_far, chosen = np.ones(n_probes, complex), []
    for position, right in enumerate(reversed(rights)):
        right[..., [START, DONE]] = right[..., [DONE, START]]
        parts = _across(mpo, position, numbers[position], left)
        plain, twisted = np.einsum("kpc,tpc->tkp", parts, right)
        differences = np.abs(plain - phase_so_far * twists[position] * twisted)
        chosen.append(differences.argmax(axis=0))
        left = parts[chosen[-1], probes]
        phase_so_far *= twists[position][chosen[-1], probes]
    changes = _CHANGES[np.transpose(chosen)].reshape(n_probes, -1)
    return changes[differences.max(axis=0) > threshold]


def _across(mpo: MPO, position: int, numbers: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """`vectors` (..., probe, channel) carried over one site, apart for each change made there."""
    sources, targets = (channel_offsets(link) for link in mpo.channels[position : position + 2])
    parts = np.zeros((len(_CHANGES), *vectors.shape[:-1], targets[-1]), vectors.dtype)
    for term in (*mpo._passing(position), *mpo.terms[position]):
        part = parts[_CHANGE_OF.flat[np.abs(term.operator).argmax()]]
        carry_probed(term, numbers, vectors[..., sources[term.source] :], part[..., targets[term.target] :])
    return parts
