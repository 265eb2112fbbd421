"""Products of two or four operators between states of electrons, for all choices of their sites at once.

Each of their `words` is cut at the site of the letter that follows its first half. An environment from the
near end carries the halves, and one from the far end the tails, which are shorter. Of four letters, only the
halves need O(n²) channels. So they are carried from both ends of the chain, and no further than its middle.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from gaussletdmrg._kernels.blocks import Link
from gaussletdmrg._kernels.memory import Arena
from gaussletdmrg._kernels.stacks import Environment
from gaussletdmrg._kernels.traces import traces
from gaussletdmrg.machine import require_memory, serial_blas, thread_count
from gaussletdmrg.networks.measurements.contraction import checked_norm
from gaussletdmrg.networks.measurements.environment import (
    LEFT,
    NO_MULTIPLETS,
    RIGHT,
    Alternating,
    extended,
    link_on,
    site_blocks,
)
from gaussletdmrg.networks.measurements.overlap import overlap
from gaussletdmrg.networks.measurements.placements import InOrbitals, OnSites
from gaussletdmrg.networks.measurements.words import Members, Observable, Word, site_operator, spelled
from gaussletdmrg.networks.operators.mpo import SiteTerm
from gaussletdmrg.networks.sites import Lattice, SiteSpace
from gaussletdmrg.networks.states.mps import MPS, regular_tensors
from gaussletdmrg.networks.states.multiplets import multiplets_of, stored_form
from gaussletdmrg.networks.states.ordering import in_stored_order
from gaussletdmrg.networks.states.parities import with_known_parities

_SHORTEST_STRETCH = 32  # sites whose tails are held together


def product_values(
    bra: MPS,
    ket: MPS,
    observables: Sequence[Observable],
    job: str | None = None,
    orbitals: np.ndarray | None = None,
) -> list[np.ndarray]:
    """Each of the `observables` between two normalised states of one charge, with an axis for each operator.

    An axis runs over the sites, or over the columns of `orbitals`. `words` says what a product is where sites
    coincide. A `job` that has a name is refused if it does not fit into memory.
    """
    length = len(observables[0][0])
    size = len(ket) if orbitals is None else orbitals.shape[1]
    if job:
        require_memory(8.0 * len(observables) * size**length, job)
    states, order = in_stored_order(*([ket] if bra is ket else [bra, ket]))
    forms, members = _smallest_forms(states)
    placement = OnSites(order, length) if orbitals is None else InOrbitals(orbitals[order], length)
    if orbitals is None:  # an orbital need not have a parity
        forms = with_known_parities(forms)
    norms = [math.sqrt(checked_norm(overlap(form, form))) for form in forms]
    if uses := spelled(observables, members, bra is ket):
        sweeps = _WordSweeps(forms, list(uses), placement, members is not None)
        if job:
            require_memory(8.0 * (sweeps.n_numbers() + placement.n_numbers(len(uses), len(observables))), job)
        with serial_blas():
            sweeps.run()
    totals = placement.totals(uses, len(observables))
    for total in totals:
        total /= norms[0] * norms[-1]
    return totals


def _smallest_forms(states: Sequence[MPS]) -> tuple[list[MPS], Members | None]:
    """The multiplets of a bra and a ket if both have them, and else their plain tensors."""
    if not all(map(multiplets_of, states)):
        return [MPS(regular_tensors(state)) if multiplets_of(state) else state for state in states], None
    forms = list(map(stored_form, states))
    return forms, Members(*(qn.n_up - qn.n_dn for qn in (forms[0].qn, forms[-1].qn, states[0].qn)))


class _Group(NamedTuple):
    """A sector of channels, and the place of each."""

    sector: int
    places: np.ndarray


class _Ends(NamedTuple):
    """An environment that holds the ends of words, in a group for each end and packed charge."""

    environment: Environment
    groups: dict[Word, dict[int, _Group]]


class _WordSweeps:
    """Gives `placement` the values of `words` between the first and the last of `states`."""

    def __init__(
        self, states: Sequence[MPS], words: list[Word], placement: OnSites | InOrbitals, in_multiplets: bool
    ) -> None:
        blocks = [site_blocks(regular_tensors(state)) for state in states]
        self._bras, self._kets, self._lattice = blocks[0], blocks[-1], Lattice.of(states[0].sites)
        self._words, self._placement, self._in_multiplets = words, placement, in_multiplets
        self._length, self._half = len(words[0].letters), len(words[0].letters) // 2
        self._largest_spin = max(state.qn.n_up for state in states) if in_multiplets else NO_MULTIPLETS
        self._arena, self._spare = Arena(), Alternating()
        # By side and number of letters.
        self._ends = [
            [
                list(dict.fromkeys(self._end(word, side, count) for word in words))
                for count in range(self._half + 1)
            ]
            for side in (LEFT, RIGHT)
        ]
        # The middle is where the two sides would carry equally many channels.
        n = len(self._lattice)
        past = (k for k in range(n) if self._load(LEFT, self._half, k) > self._load(RIGHT, self._half, n - k))
        self._middle = n if placement.shares_channels else next(past, n)
        self._stretch = max(_SHORTEST_STRETCH, math.isqrt(n))

    def run(self) -> None:
        """Measure every word."""
        n = len(self._lattice)
        left = self._sweep(LEFT, range(n), self._middle)
        if self._middle == n:
            return
        right = self._sweep(RIGHT, range(n)[::-1], n - self._middle)
        meetings = [
            (word, group, other)
            for word in self._words
            for charge, group in self._groups(left, word, self._half).items()
            if (other := self._groups(right, word, self._half).get(charge))
        ]
        pairs = [(group.sector, other.sector) for _, group, other in meetings]
        found = traces(left.environment, right.environment, pairs, self._arena, thread_count())
        for (word, group, other), values in zip(meetings, found, strict=True):
            self._placement.record(word, group.places, range(0), self._middle, other.places, values)

    def n_numbers(self) -> float:
        """Roughly the most doubles that the environments hold at a time."""
        n, halves, tails = len(self._lattice), 0.0, 0.0
        for bond, (bra, ket) in enumerate(zip(self._bras, self._kets, strict=True)):
            area = float(np.linalg.norm(bra.left.dims) * np.linalg.norm(ket.left.dims))
            side, count = (LEFT, bond) if bond <= self._middle else (RIGHT, n - bond)
            halves = max(halves, area * self._load(side, self._half, count))
            tails = max(tails, area * self._load(1 - side, self._half - 1, n - count))
        return 2 * halves + (min(self._stretch, self._middle) + n // self._stretch) * tails

    def _load(self, side: int, most: int, n_sites: int) -> float:
        """The channels of the ends of up to `most` letters on `n_sites`, each weighted by its blocks."""
        return sum(
            self._placement.n_channels(count, n_sites) * (1 + self._in_multiplets * end.spins[side - 1] / 2)
            for count in range(most + 1)
            for end in self._ends[side][count]
        )

    def _sweep(self, side: int, positions: range, count: int) -> _Ends:
        """Measure the words that are cut on the first `count` of `positions`. Returns the halves on these."""
        halves, allocate, shorter = self._edge(side), Alternating(), range(self._half)
        for position, tails in zip(positions[:count], self._tails(1 - side, positions, count), strict=True):
            # The side with the fewer channels crosses the site.
            self._close(tails, halves, position, [(n_letters, self._half) for n_letters in shorter])
            self._close(halves, tails, position, list(product(shorter, shorter)))
            halves = self._carried(halves, position, self._half, allocate)
        return halves

    def _tails(self, side: int, positions: range, count: int) -> Iterator[_Ends]:
        """The tails beyond each of the first `count` of `positions`. A long chain makes them twice."""
        held = [(len(positions) - 1, self._edge(side))]
        for wanted in range(count):
            index, tails = held[-1]
            while index > wanted:
                index, tails = index - 1, self._carried(tails, positions[index], self._half - 1)
                if index < count and (
                    index - wanted < self._stretch or (count - 1 - index) % self._stretch == 0
                ):
                    held.append((index, tails))
            yield held.pop()[1]

    def _edge(self, side: int) -> _Ends:
        """The ends of no letters. On the right they have a word's rank, and the change in parities."""
        bra, ket = (link_on(side, blocks[-side]) for blocks in (self._bras, self._kets))
        group, ends = self._lattice.group, self._ends[side][0]
        digits = np.tile(group.digits(bra.charges) - group.digits(ket.charges), (len(ends), 1))
        digits[:, -2:] = [(end.spins[0] // 2, -end.spins[0] // 2) for end in ends]
        charges = group.packed(digits).tolist()
        links = (ket, bra) if side else (bra, ket)
        edge = Environment(
            self._link(charges, [1] * len(ends)), *links, side, self._in_multiplets, allocate=np.ones
        )
        return _Ends(edge, {end: {charges[k]: _Group(k, np.zeros(1, int))} for k, end in enumerate(ends)})

    def _carried(self, old: _Ends, position: int, most: int, allocate: Alternating | None = None) -> _Ends:
        """The ends of up to `most` letters, after one more site."""
        side, terms = old.environment.side, []
        sectors: dict[tuple[Word, int], tuple[int, list[np.ndarray]]] = {}
        for end in (end for ends in self._ends[side][: most + 1] for end in ends):
            count = len(end.letters)
            for known in range(count + 1):
                piece = end.part(0, count - known) if side else end.part(known, count)
                factor, matrix = site_operator(piece, self._in_multiplets)
                if not factor:
                    continue
                operator, slots = factor * _array(matrix), self._slots(side, known, count)
                for charge, group in self._groups(old, end, known).items():
                    key = end, self._charge_after(charge, matrix, position, side)
                    sector, runs = sectors.setdefault(key, (len(sectors), []))
                    weights, places = self._placement.opened(group.places, slots, position, side)
                    if self._placement.shares_channels:
                        runs.clear()
                    terms.append(_term(side, group.sector, sector, operator, weights, sum(map(len, runs))))
                    runs.append(places)
        groups: dict[Word, dict[int, _Group]] = {}
        for (end, charge), (sector, runs) in sectors.items():
            groups.setdefault(end, {})[charge] = _Group(sector, np.concatenate(runs))
        sizes = [sum(map(len, runs)) for _, runs in sectors.values()]
        channels = self._link([charge for _, charge in sectors], sizes)
        return _Ends(self._extended(old, terms, position, channels, allocate), groups)

    def _close(self, moved: _Ends, fixed: _Ends, position: int, counts: Sequence[tuple[int, int]]) -> None:
        """Record the words with these `counts` of letters in `moved` and `fixed`, and the rest between."""
        side, meetings = moved.environment.side, []
        terms: list[SiteTerm] = []
        sectors: dict[tuple[int, int, bytes], int] = {}
        for word, (n_moved, n_fixed) in product(self._words, counts):
            slots = self._slots(side, n_moved, self._length - n_fixed)
            factor, matrix = site_operator(word.part(slots.start, slots.stop), self._in_multiplets)
            others = self._groups(fixed, word, n_fixed)
            for old, group in self._groups(moved, word, n_moved).items() if factor else ():
                if other := others.get(charge := self._charge_after(old, matrix, position, side)):
                    sector = sectors.setdefault((charge, group.sector, matrix), len(sectors))
                    if sector == len(terms):
                        terms.append(_term(side, group.sector, sector, _array(matrix), len(group.places), 0))
                    meetings.append((word, slots, factor, group, other, sector))
        if not meetings:
            return
        channels = self._link([charge for charge, _, _ in sectors], [term.shape[0] for term in terms])
        crossed = self._extended(moved, terms, position, channels, self._spare)
        pairs = [(other.sector, sector) for *_, other, sector in meetings]
        found = traces(fixed.environment, crossed, pairs, self._arena, thread_count())
        for (word, slots, factor, group, other, _), values in zip(meetings, found, strict=True):
            left, right, values = (other, group, values) if side else (group, other, values.T)
            self._placement.record(word, left.places, slots, position, right.places, factor * values)

    def _extended(
        self, old: _Ends, terms: list[SiteTerm], position: int, channels: Link, allocate: Alternating | None
    ) -> Environment:
        ket, bra = self._kets[position], self._bras[position]
        return extended(old.environment, terms, ket, channels, self._arena, self._largest_spin, allocate, bra)

    def _charge_after(self, charge: int, matrix: bytes, position: int, side: int) -> int:
        """A channel's charge is what the operators to its left add, on whichever side it is carried."""
        change = _change(matrix, self._lattice[position])
        return self._lattice.group.rule.reduced(charge - change if side else charge + change)

    def _groups(self, ends: _Ends, word: Word, count: int) -> dict[int, _Group]:
        return ends.groups.get(self._end(word, ends.environment.side, count), {})

    def _link(self, charges: Sequence[int], sizes: Sequence[int]) -> Link:
        return Link(np.array(charges, np.int64), np.array(sizes, np.int64), self._lattice.group.rule)

    def _slots(self, side: int, first: int, last: int) -> range:
        """The slots `first` to `last` − 1, as counted from `side`."""
        return range(self._length - last, self._length - first) if side else range(first, last)

    @staticmethod
    def _end(word: Word, side: int, count: int) -> Word:
        return word.part(len(word.letters) - count, len(word.letters)) if side else word.part(0, count)


def _term(
    side: int, old: int, new: int, operator: np.ndarray, weights: np.ndarray | int, start: int
) -> SiteTerm:
    """The term that takes the sector `old` on `side` to the channels of `new` from `start` on."""
    if side == LEFT:
        return SiteTerm(old, new, operator, weights, target_start=start)
    return SiteTerm(new, old, operator, weights, source_start=start)


def _array(matrix: bytes) -> np.ndarray:
    return np.frombuffer(matrix).reshape(4, 4)


@lru_cache(maxsize=4096)
def _change(matrix: bytes, site: SiteSpace) -> int:
    return int(site.changes[_array(matrix) != 0][0])
