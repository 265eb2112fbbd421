"""Neighbouring sites of an MPS, contracted with electrons whose orbitals spread over all of them.

Vectors on a link have the axes (sample, variant, link state), and orbitals (sample, variant, site). An axis
of length one is shared. Spin 0 is up. Electrons are created in the order in which they are listed.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations, product

import numpy as np

from gaussletdmrg.networks.expansion import STEPS
from gaussletdmrg.tensors import ITensor

Spins = tuple[int, ...]
Electrons = tuple[int, ...]
Partial = dict[Electrons, np.ndarray]  # the vectors on one link, by the electrons that they have passed


class Shell:
    """The site tensors `tensors`, in a row. A `charge` is always the packed charge of the leftmost link.

    With no electron or one, the whole shell is a single matrix or tensor, made when it is first needed.
    More electrons walk through it site by site.
    """

    def __init__(self, tensors: Sequence[ITensor]) -> None:
        self._blocks = []
        for tensor in tensors:
            charges = tensor.inds[0].charges.tolist()
            self._blocks.append({(charges[key[0]], key[1]): b[:, 0] for key, b in tensor.blocks.items()})
        links = [tensor.inds[0] for tensor in tensors] + [tensors[-1].inds[2]]
        self._dims = [dict(zip(link.charges.tolist(), link.dims.tolist(), strict=True)) for link in links]
        self._whole: dict[tuple[int, Spins], np.ndarray] = {}

    def __len__(self) -> int:
        return len(self._blocks)

    def widths(self, charge: int, spins: Spins) -> tuple[int, int]:
        """The dimensions of the outer links, if the shell holds `spins`."""
        return self._dims[0].get(charge, 0), self._dims[-1].get(charge + _charge(spins), 0)

    def forward(
        self, charge: int, spins: Spins, orbitals: Sequence[np.ndarray], left: np.ndarray
    ) -> np.ndarray:
        """The vectors `left`, carried to the right link."""
        if len(spins) > 1:
            return self._walked(charge, spins, orbitals, left, backward=False)
        whole = self._contracted(charge, spins)
        if not spins:
            return _times(left, whole)
        n, n_left, n_right = whole.shape
        if left.shape[1] == 1:
            return orbitals[0] @ (left[:, 0] @ whole).transpose(1, 0, 2)
        return left @ (orbitals[0][:, 0] @ whole.reshape(n, -1)).reshape(len(left), n_left, n_right)

    def backward(
        self, charge: int, spins: Spins, orbitals: Sequence[np.ndarray], right: np.ndarray
    ) -> np.ndarray:
        """The vectors `right`, of one variant, carried to the left link."""
        if len(spins) > 1:
            return self._walked(charge, spins, orbitals, right, backward=True)
        if not spins:
            return _times(right, self._contracted(charge, spins).T)
        return orbitals[0] @ self._opened(charge, spins, right)

    def hole(
        self, charge: int, spins: Spins, orbitals: Sequence[np.ndarray], left: np.ndarray, right: np.ndarray
    ) -> np.ndarray:
        """The amplitudes (sample, variant, site) with the first of `spins` on each site in turn.

        `orbitals` are those of the other electrons.
        """
        if len(spins) == 1:
            return left @ self._opened(charge, spins, right).transpose(0, 2, 1)
        others = spins[1:]
        after = list(self._walk(charge + _charge(spins[:1]), others, orbitals, right, backward=True))[::-1]
        values = np.zeros((len(left), max(array.shape[1] for array in (left, *orbitals)), len(self)))
        for site, before in zip(range(len(self)), self._walk(charge, others, orbitals, left), strict=False):
            for passed, vectors in before.items():
                for beside, rest, added, state, sign in _hole_moves(spins, passed):
                    block = self._blocks[site].get((charge + added, state))
                    if block is not None and (ends := after[site + 1].get(rest)) is not None:
                        term = np.einsum("...i,...i", vectors, _times(ends, block.T))
                        for electron in beside:
                            term = term * orbitals[electron][:, :, site]
                        values[:, :, site] += sign * term
        return values

    def _opened(self, charge: int, spins: Spins, right: np.ndarray) -> np.ndarray:
        """The vectors (sample, site, left link) that one electron on each site makes of `right`."""
        n, n_left, n_right = (whole := self._contracted(charge, spins)).shape
        return (right[:, 0] @ whole.reshape(n * n_left, n_right).T).reshape(len(right), n, n_left)

    def _walked(
        self, charge: int, spins: Spins, orbitals: Sequence[np.ndarray], start: np.ndarray, backward: bool
    ) -> np.ndarray:
        for partial in self._walk(charge, spins, orbitals, start, backward):
            end = partial.get(tuple(range(len(spins))))
        return np.zeros((len(start), 1, self.widths(charge, spins)[not backward])) if end is None else end

    def _walk(
        self,
        charge: int,
        spins: Spins,
        orbitals: Sequence[np.ndarray],
        start: np.ndarray,
        backward: bool = False,
    ) -> Iterator[Partial]:
        """The vectors on every link in turn, from the one where they `start`."""
        partial: Partial = {(): start}
        yield partial
        for site in reversed(range(len(self))) if backward else range(len(self)):
            old, partial = partial, {}
            for passed, vectors in old.items():
                for placed, now, added, state, sign in _moves(spins, passed, backward):
                    if (block := self._blocks[site].get((charge + added, state))) is None:
                        continue
                    term = _times(vectors, block.T if backward else block)
                    for electron in placed:
                        term = term * orbitals[electron][:, :, site, None]
                    if now not in partial:
                        partial[now] = term if sign > 0 else -term
                    elif sign > 0:
                        partial[now] += term
                    else:
                        partial[now] -= term
            yield partial

    def _contracted(self, charge: int, spins: Spins) -> np.ndarray:
        """The empty shell (left, right), or the shell with one electron (site, left, right)."""
        if (charge, spins) not in self._whole:
            before = [np.eye(self._dims[0].get(charge, 0))]
            for site in range(len(self)):
                before.append(before[-1] @ self._block(site, charge, 0))
            whole = before[-1]
            if spins:
                whole = np.empty((len(self), *self.widths(charge, spins)))
                after = np.eye(whole.shape[2])
                for site in reversed(range(len(self))):
                    whole[site] = before[site] @ self._block(site, charge, 1 + spins[0]) @ after
                    after = self._block(site, charge + _charge(spins), 0) @ after
            self._whole[charge, spins] = whole
        return self._whole[charge, spins]

    def _block(self, site: int, charge: int, state: int) -> np.ndarray:
        if (block := self._blocks[site].get((charge, state))) is not None:
            return block
        return np.zeros((self._dims[site].get(charge, 0), self._dims[site + 1].get(charge + STEPS[state], 0)))


def _times(vectors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    n_samples, n_variants, width = vectors.shape
    rows = vectors.reshape(n_samples * n_variants, width) @ matrix
    return rows.reshape(n_samples, n_variants, matrix.shape[1])


@cache
def _charge(spins: Spins) -> int:
    return sum(STEPS[1 + spin] for spin in spins)


def _sign(order: Electrons) -> int:
    return (-1) ** sum(first > second for first, second in combinations(order, 2))


def _fillings(spins: Spins, free: Sequence[int]) -> Iterator[tuple[Electrons, int]]:
    """The ways to put `free` electrons on one site, up before down, each with the site's state."""
    choices = ([(), *((electron,) for electron in free if spins[electron] == spin)] for spin in (0, 1))
    for up, dn in product(*choices):
        yield up + dn, len(up) + 2 * len(dn)


@cache
def _moves(
    spins: Spins, passed: Electrons, backward: bool
) -> list[tuple[Electrons, Electrons, int, int, int]]:
    """A step across a site: who is placed, who has then passed, the charge on its left, its state, the sign."""
    moves = []
    for placed, state in _fillings(spins, [e for e in range(len(spins)) if e not in passed]):
        now = tuple(sorted(passed + placed))
        on_left = [e for e in range(len(spins)) if e not in now] if backward else passed
        sign = _sign(placed + passed if backward else passed + placed)
        moves.append((placed, now, _charge(tuple(spins[e] for e in on_left)), state, sign))
    return moves


@cache
def _hole_moves(spins: Spins, passed: Electrons) -> list[tuple[Electrons, Electrons, int, int, int]]:
    """As `_moves`, for the site of electron 0: who shares it, and who lies beyond. Both count the others."""
    before = tuple(electron + 1 for electron in passed)
    free = [e for e in range(len(spins)) if e not in before]
    added, moves = _charge(tuple(spins[e] for e in before)), []
    for placed, state in _fillings(spins, free):
        if 0 in placed:
            rest = tuple(e for e in free if e not in placed)
            beside = tuple(e - 1 for e in placed if e)
            moves.append((beside, tuple(e - 1 for e in rest), added, state, _sign(before + placed + rest)))
    return moves
