"""The low states of integrals among a few hundred chosen determinants, with the others in second order.

This is the selected configuration interaction of Huron, Malrieu and Rancurel (J. Chem. Phys. 58, 5745, 1973).
Determinants are rows of two bit strings, as in `_kernels.determinants`.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy.linalg

from gaussletdmrg._kernels.determinants import SlaterCondon
from gaussletdmrg.networks.analysis.configurations import superposition
from gaussletdmrg.networks.sites.parities import Symmetry
from gaussletdmrg.networks.states.mps import MPS

MOST_ORBITALS = 64
_MOST_NEIGHBOURS = 1_000_000
_SMALLEST_COUPLING = 1e-4  # of the unit
_SPIN_WEIGHT = 10.0  # of the spread of the determinants' energies, plus the unit


class Root(NamedTuple):
    """An eigenstate among `determinants`, and the weight and energy that all the others would add."""

    determinants: np.ndarray
    vector: np.ndarray
    energy: float
    outside: float
    correction: float

    def state(self, n_orbitals: int, count: int) -> MPS:
        """The normalised sum of its `count` largest determinants."""
        largest = np.argsort(-np.abs(self.vector), kind="stable")[:count]
        up, down = occupations(self.determinants[largest], n_orbitals).swapaxes(0, 1)
        # A state has its creators in the order of the sites, so each up one passes the earlier down ones.
        passed = np.sum(up * (down.cumsum(axis=1) - down), axis=1)
        return superposition(up + 2 * down, self.vector[largest] * (-1.0) ** passed)


class SelectedCI:
    """The lowest states of one total spin and symmetry, whose highest members have the electrons of `ranked`.

    `ranked` are determinants of that symmetry, the most promising first. `unit` is the `energy_unit`.
    """

    def __init__(self, rules: SlaterCondon, ranked: np.ndarray, unit: float) -> None:
        self._rules, self._ranked, self._unit = rules, ranked, unit
        # The determinants, by their doubly and their singly filled orbitals.
        self._chosen: dict[tuple[int, int], list[tuple[int, int]]] = {}
        self.is_complete = False  # whether the last roots are all that there are

    def roots(self, count: int, size: int) -> list[Root] | None:
        """Up to `count` roots among about `size` determinants, or None if that is too few or costs too much.

        The next call adds the determinants that would lower these most.
        """
        if (determinants := self._grown(size)) is None:
            return None
        plain = self._rules.matrix(determinants)
        penalised = self._rules.matrix(determinants, _SPIN_WEIGHT * (np.ptp(plain.diagonal()) + self._unit))
        count = min(count, n_states := sum(_n_multiplets(*rows[0]) for rows in self._chosen.values()))
        energies, vectors = scipy.linalg.eigh(penalised, subset_by_index=(0, count - 1))
        if not np.allclose(np.sum(vectors * (plain @ vectors), axis=0), energies, 1e-9, 1e-7 * self._unit):
            return None  # a state of higher spin has come through
        others, couplings, is_cut = self._rules.neighbours(
            determinants, np.ascontiguousarray(vectors), _SMALLEST_COUPLING * self._unit, _MOST_NEIGHBOURS
        )
        if is_cut:
            return None
        # Each determinant alone makes a 2×2 problem with the root, which stays finite however close they lie.
        gaps = np.abs(self._rules.diagonal(others) - energies[:, None]) / 2
        splits = np.sqrt(gaps**2 + np.square(couplings.T, order="C"))
        gains = splits - gaps
        weights = gains / (splits + gaps + np.finfo(float).tiny)
        order = _largest(gains.max(axis=0, initial=0.0).astype(np.float32), 4 * size)
        self.is_complete = count == n_states and not len(self._ranked)
        self._ranked = np.vstack([others[order], self._ranked])
        sums = zip(vectors.T, energies, weights.sum(axis=1), -gains.sum(axis=1), strict=True)
        return [Root(determinants, *root) for root in sums]

    def _grown(self, size: int) -> np.ndarray | None:
        """Take in the next determinants, each with all arrangements of its spins, so that S² is conserved."""
        total, n_used = sum(map(len, self._chosen.values())), 0
        for up, down in self._ranked[:size].tolist():
            if (key := (up & down, up ^ down)) not in self._chosen:
                total += math.comb(key[1].bit_count(), (up & ~down).bit_count())
                if total > 2 * size:
                    break
                self._chosen[key] = list(_arrangements(up, down))
            n_used += 1
            if total >= size:
                break
        self._ranked = self._ranked[n_used:]
        return (
            np.array([row for rows in self._chosen.values() for row in rows], np.uint64)
            if self._chosen
            else None
        )


def determinants_of(configurations: np.ndarray) -> np.ndarray:
    """The bit strings of rows of site states."""
    bits = np.uint64(1) << np.arange(configurations.shape[1], dtype=np.uint64)
    return np.stack([(configurations >> spin & 1).astype(np.uint64) @ bits for spin in (0, 1)], axis=1)


def occupations(determinants: np.ndarray, n_orbitals: int) -> np.ndarray:
    """An array (determinant, spin, orbital) of zeros and ones."""
    return (determinants[..., None] >> np.arange(n_orbitals, dtype=np.uint64) & 1).astype(int)


def low_determinants(
    rules: SlaterCondon, starts: np.ndarray, symmetries: Sequence[Symmetry], count: int
) -> dict[tuple[int, ...], np.ndarray]:
    """The `count` lowest determinants that are met for each set of values of `symmetries`, lowest first.

    One or two electrons move in the lowest of each set, until all of those have had their turn.
    """
    pool = starts
    tried: set[tuple[int, ...]] = set()
    fresh = starts[[rules.diagonal(starts).argmin()]]
    while len(fresh):
        tried.update(map(tuple, fresh.tolist()))
        moved = rules.neighbours(fresh, np.ones((len(fresh), 1)), 0.0, _MOST_NEIGHBOURS)[0]
        pool = np.vstack([pool, moved])
        pool = pool[np.argsort(rules.diagonal(pool), kind="stable")]
        sets = np.zeros(len(pool), int)
        for symmetry in symmetries:
            sets = symmetry.order * sets + _values(symmetry, pool)
        best = {int(one): _distinct(pool[sets == one][: 2 * count])[:count] for one in np.unique(sets)}
        pool = np.vstack(list(best.values()))
        fresh = np.array(
            [rows[0] for rows in best.values() if tuple(rows[0].tolist()) not in tried], np.uint64
        )
    return {tuple(int(_values(one, rows[:1])[0]) for one in symmetries): rows for rows in best.values()}


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` largest, falling."""
    best = np.argpartition(-values, count)[:count] if count < len(values) else np.arange(len(values))
    return best[np.argsort(-values[best])]


def _values(symmetry: Symmetry, determinants: np.ndarray) -> np.ndarray:
    total = np.zeros(len(determinants), int)
    for weight in range(1, symmetry.order):
        masks = determinants_of(((symmetry.weights == weight) @ [1, 2])[None])
        counts = np.bitwise_count(determinants & masks)
        total += weight * (counts[:, 0] + counts[:, 1])
    return total % symmetry.order


def _distinct(determinants: np.ndarray) -> np.ndarray:
    return np.array(list(dict.fromkeys(map(tuple, determinants.tolist()))), np.uint64)


def _arrangements(up: int, down: int) -> Iterator[tuple[int, int]]:
    paired, single = up & down, up ^ down
    bits = [1 << orbital for orbital in range(single.bit_length()) if single >> orbital & 1]
    for ups in map(sum, combinations(bits, (up & ~down).bit_count())):
        yield paired | ups, paired | single ^ ups


def _n_multiplets(up: int, down: int) -> int:
    """How many states of the lowest possible spin the open shells of a determinant make."""
    n_open, n_down = (up ^ down).bit_count(), (down & ~up).bit_count()
    return math.comb(n_open, n_down) - (n_down and math.comb(n_open, n_down - 1))
