"""Lists of Slater determinants. Each is a row of its spin orbitals, in ascending order."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy.sparse

from gaussletdmrg.central_field.angular import WAVE_DOWNS, WAVE_ELLS, WAVE_MS

_MOST_ORBITALS = 1 << 15


class SpinOrbitals:
    """The spin orbitals of subshells with the angular momenta `ells`: by subshell, then m, then spin."""

    def __init__(self, ells: Sequence[int]) -> None:
        self.ells = np.array(ells, int)
        sizes = 4 * self.ells + 2
        self.starts, self.n = np.cumsum(sizes) - sizes, int(sizes.sum())
        self.subshells = np.repeat(np.arange(len(sizes)), sizes)
        self.waves = np.arange(self.n) + (2 * self.ells**2 - self.starts)[self.subshells]

    def lowering(self, of_spin: bool) -> scipy.sparse.csc_array:
        """The matrix of s₋ or of l₋."""
        ell, m = WAVE_ELLS[self.waves], WAVE_MS[self.waves]
        factors = 1.0 - WAVE_DOWNS[self.waves] if of_spin else np.sqrt(ell * (ell + 1.0) - m * (m - 1))
        old = np.flatnonzero(factors)
        new = old + (1 if of_spin else -2)
        return scipy.sparse.csc_array((factors[old], (new, old)), shape=(self.n, self.n))


class Superposition(NamedTuple):
    """Determinants and their amplitudes."""

    rows: np.ndarray
    amplitudes: np.ndarray

    def merged(self, cutoff: float = 1e-14) -> Superposition:
        """The same state with each determinant once, and none whose amplitude is below `cutoff`."""
        _, first, inverse = np.unique(keys(self.rows), return_index=True, return_inverse=True)
        sums = np.zeros(len(first), self.amplitudes.dtype)
        np.add.at(sums, inverse, self.amplitudes)
        kept = np.abs(sums) > cutoff
        return Superposition(self.rows[first[kept]], sums[kept])

    def lowered(self, lowering: scipy.sparse.csc_array) -> Superposition:
        """The state after a one-body operator, normalised."""
        rows, sources, factors = one_body_images(self.rows, lowering)
        rows, amplitudes = Superposition(rows, factors * self.amplitudes[sources]).merged()
        return Superposition(rows, amplitudes / np.linalg.norm(amplitudes))

    def transformed(self, matrix: np.ndarray, cutoff: float) -> Superposition:
        """The state in new spin orbitals, over which the old ones are the columns of `matrix`."""
        n_new = len(matrix)
        # Numbered after the new orbitals, the old ones stay at the end of each row until their turn.
        sparse = scipy.sparse.csc_array(np.hstack([np.zeros((n_new, n_new)), matrix]))
        state = Superposition(self.rows + n_new, self.amplitudes)
        for place in range(self.rows.shape[1]):
            rows, sources, factors = _replaced(state.rows, place, sparse)
            state = Superposition(rows, factors * state.amplitudes[sources]).merged(cutoff)
        return state


class Removals(NamedTuple):
    """Every way to take some electrons out of some determinants, with one entry for each way."""

    sources: np.ndarray
    orbitals: np.ndarray  # those that were taken, ascending; the first is annihilated first
    remainders: np.ndarray  # the key of the determinant that is left
    signs: np.ndarray


@cache
def _orbital_keys() -> np.ndarray:
    return np.random.default_rng(0).integers(0, 2**64, _MOST_ORBITALS, np.uint64)


def keys(rows: np.ndarray) -> np.ndarray:
    """A number that identifies each row, in any order of its entries: the sum of their random 64 bits."""
    return _orbital_keys()[rows].sum(axis=-1, dtype=np.uint64)


def looked_up(known: np.ndarray, sought: np.ndarray) -> np.ndarray:
    """The place of each of the keys `sought` among the `known`, or -1."""
    if not len(known):
        return np.full(len(sought), -1)
    order = np.argsort(known)
    places = order[np.minimum(np.searchsorted(known, sought, sorter=order), len(known) - 1)]
    return np.where(known[places] == sought, places, -1)


def removals(rows: np.ndarray, count: int) -> Removals:
    """The results of annihilating `count` electrons."""
    places = np.array(list(combinations(range(rows.shape[1]), count)), int).reshape(-1, count)
    orbitals = rows[:, places].reshape(-1, count)
    sources = np.repeat(np.arange(len(rows)), len(places))
    signs = np.tile((-1.0) ** (places.sum(axis=1) - count * (count - 1) // 2), len(rows))
    return Removals(sources, orbitals, keys(rows)[sources] - keys(orbitals), signs)


def operator_matrix(taken: Removals, labels: np.ndarray, table: np.ndarray, n: int) -> scipy.sparse.coo_array:
    """Between `n` determinants, the operator that replaces the electrons `taken` by others.

    `labels` gives each removal its row and column of `table`, the matrix of the operator.
    """
    order = np.argsort(taken.remainders, kind="stable")
    _, starts, sizes = np.unique(taken.remainders[order], return_index=True, return_counts=True)
    sources, signs, labels = taken.sources[order], taken.signs[order], labels[order]
    left, right = _spread(np.repeat(starts, sizes), np.repeat(sizes, sizes))
    values = table[labels[left], labels[right]] * signs[left] * signs[right]
    return scipy.sparse.coo_array((values, (sources[left], sources[right])), shape=(n, n))


def one_body_images(rows: np.ndarray, matrix: scipy.sparse.csc_array) -> tuple[np.ndarray, ...]:
    """The determinants that a one-body operator makes of `rows`, the source of each, and its factor."""
    parts = [(rows[:0], np.zeros(0, int), np.zeros(0))]
    parts += [_replaced(rows, place, matrix) for place in range(rows.shape[1])]
    return tuple(np.concatenate(column) for column in zip(*parts, strict=True))


def _replaced(
    rows: np.ndarray, place: int, matrix: scipy.sparse.csc_array
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `one_body_images`, for the electron at `place` alone."""
    old = rows[:, place]
    sources, entries = _spread(matrix.indptr[old], np.diff(matrix.indptr)[old])
    others, new = np.delete(rows, place, axis=1)[sources], matrix.indices[entries][:, None]
    signs = 1 - 2 * (((others < new).sum(axis=1) - place) & 1)
    free = ~(others == new).any(axis=1)
    images = np.sort(np.hstack([others, new])[free], axis=1)
    return images, sources[free], (signs * matrix.data[entries])[free]


def _spread(starts: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every member of some ranges: the number of its range, and the member itself."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + np.repeat(starts - np.cumsum(counts) + counts, counts)
