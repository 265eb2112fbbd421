"""Where the letters of a word stand: each on any site, or each in one of a few orbitals.

A placement says which channels the letters on one site open, and gathers the values of whole words. Each
channel has a *place*, a number that only the placement reads. *Slots* are the positions of letters in a word.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from gaussletdmrg.networks.measurements.environment import LEFT
from gaussletdmrg.networks.measurements.words import Use, Word

_BATCH = 32  # sites whose values are summed by one product


class OnSites:
    """Words of `length` letters on all sites, where position k of the chain is the site `order[k]`.

    Every choice of sites has a channel of its own. Its place has those sites as digits.
    """

    shares_channels = False

    def __init__(self, order: np.ndarray, length: int) -> None:
        self._order, self._shape = order.tolist(), (len(order),) * length
        self._strides = [len(order) ** power for power in reversed(range(length))]
        self._found: dict[Word, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)

    def n_channels(self, n_letters: int, n_sites: int) -> int:
        """The channels that so many letters have on so many sites."""
        return math.comb(n_sites + n_letters - 1, n_letters) if n_letters else 1

    def n_numbers(self, n_words: int, n_observables: int) -> float:
        """The memory for the values, in doubles."""
        placed = self.n_channels(len(self._shape), len(self._order))
        return n_observables * math.prod(self._shape) + (2 * n_words + 10) * placed

    def opened(
        self, places: np.ndarray, slots: range, position: int, side: int
    ) -> tuple[np.ndarray | int, np.ndarray]:
        """The weights of the term that puts `slots` on a site, and what becomes of `places` from `side`."""
        return len(places), places + self._place(slots, position)

    def record(
        self, word: Word, left: np.ndarray, slots: range, position: int, right: np.ndarray, values: np.ndarray
    ) -> None:
        """Keep the `values` of `word` between the places `left` and `right`, with `slots` at `position`."""
        self._found[word].append((np.add.outer(left + self._place(slots, position), right), values))

    def totals(self, uses: Mapping[Word, Sequence[Use]], n_observables: int) -> list[np.ndarray]:
        """The observables, from all that was recorded."""
        totals = [np.zeros(math.prod(self._shape)) for _ in range(n_observables)]
        while self._found:
            word, found = self._found.popitem()
            places, values = (np.concatenate(column, axis=None) for column in zip(*found, strict=True))
            sites = np.unravel_index(places, self._shape)
            for observable, axes, factor in uses[word]:
                targets = sum(own * self._strides[axis] for own, axis in zip(sites, axes, strict=True))
                totals[observable][targets] += factor * values
        return [total.reshape(self._shape) for total in totals]

    def _place(self, slots: range, position: int) -> int:
        return self._order[position] * sum(self._strides[slots.start : slots.stop]) if slots else 0


class InOrbitals:
    """Words of `length` letters, each summed over the chain with one of the columns of `orbitals`.

    Every choice of orbitals has a channel, which each site adds to. The methods are those of `OnSites`.
    """

    shares_channels = True

    def __init__(self, orbitals: np.ndarray, length: int) -> None:
        self._orbitals, self._shape = orbitals, (orbitals.shape[1],) * length
        self._sums: dict[Word, np.ndarray] = defaultdict(lambda: np.zeros(self._shape))
        self._waiting: dict[tuple[Word, range], list[tuple[int, np.ndarray]]] = defaultdict(list)

    def n_channels(self, n_letters: int, n_sites: int) -> int:
        return self._shape[0] ** n_letters

    def n_numbers(self, n_words: int, n_observables: int) -> float:
        size = math.prod(self._shape)
        return (n_observables + n_words + 2) * size + _BATCH * (n_words + 2) * size / self._shape[0]

    def opened(
        self, places: np.ndarray, slots: range, position: int, side: int
    ) -> tuple[np.ndarray | int, np.ndarray]:
        if not slots:
            return len(places), places
        amplitudes, same = self._amplitudes(len(slots), [position])[0], np.eye(len(places))
        weights = np.kron(same, amplitudes) if side == LEFT else np.kron(amplitudes[:, None], same)
        return weights, np.arange(len(places) * len(amplitudes))

    def record(
        self, word: Word, left: np.ndarray, slots: range, position: int, right: np.ndarray, values: np.ndarray
    ) -> None:
        self._waiting[word, slots].append((position, values))
        if len(self._waiting[word, slots]) == _BATCH:
            self._add_up(word, slots)

    def totals(self, uses: Mapping[Word, Sequence[Use]], n_observables: int) -> list[np.ndarray]:
        for word, slots in list(self._waiting):
            self._add_up(word, slots)
        totals = [np.zeros(self._shape) for _ in range(n_observables)]
        for word, values in self._sums.items():
            for observable, axes, factor in uses[word]:
                totals[observable] += factor * values.transpose(np.argsort(axes))
        return totals

    def _amplitudes(self, n_letters: int, positions: Sequence[int]) -> np.ndarray:
        """For each of `positions`, the product of the orbitals' values in every choice of `n_letters`."""
        rows, amplitudes = self._orbitals[list(positions)], np.ones((len(positions), 1))
        for _ in range(n_letters):
            amplitudes = (amplitudes[:, :, None] * rows[:, None]).reshape(len(rows), -1)
        return amplitudes

    def _add_up(self, word: Word, slots: range) -> None:
        """The last of `slots` comes in by the sum over the sites, so that no site has all the axes."""
        positions, values = zip(*self._waiting.pop((word, slots)), strict=True)
        others = np.array(values)[:, :, None] * self._amplitudes(len(slots) - 1, positions)[:, None, :, None]
        summed = np.tensordot(self._amplitudes(1, positions), others, (0, 0)).reshape(self._shape)
        self._sums[word] += np.moveaxis(summed, 0, slots[-1])
