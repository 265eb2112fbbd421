"""Amplitudes of an MPS near determinants whose orbitals each lie within one shell of sites."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gaussletdmrg.networks.expansion import STEPS
from gaussletdmrg.networks.shell import Shell, Spins
from gaussletdmrg.tensors import ITensor

_SPIN_CHARGES = np.array(STEPS[1:3])


class Determinants(NamedTuple):
    """One determinant in each row, with its electrons by rising shell.

    Attributes
    ----------
    shells, spins : ndarray of int, shape (n_rows, n_electrons)
        Spin 0 is up.
    orbitals : ndarray, shape (n_rows, n_electrons, sites of the largest shell)
        Over the sites of each electron's shell.
    """

    shells: np.ndarray
    spins: np.ndarray
    orbitals: np.ndarray

    def without(self, electron: int) -> Determinants:
        """The other electrons."""
        return Determinants(*(np.delete(array, electron, axis=1) for array in self))


class _Group(NamedTuple):
    """Rows that have the same `charge` before a shell, and the same `spins` on it from electron `first` on."""

    rows: np.ndarray
    charge: int
    first: int
    spins: Spins
    hole: int


class HoleAmplitudes:
    """Overlaps of an MPS with determinants in which one or two electrons are put on every site in turn.

    Parameters
    ----------
    tensors : sequence of ITensor
        Those of the MPS, in any gauge.
    shells : sequence of slice
        The sites of each shell.
    """

    def __init__(self, tensors: Sequence[ITensor], shells: Sequence[slice]) -> None:
        self._slices = list(shells)
        self._shells = [Shell(tensors[sites]) for sites in shells]
        self._width = max(int(tensors[sites.stop - 1].inds[2].dims.max()) for sites in shells)
        self.largest_shell = max(map(len, self._shells))

    def bytes_per_determinant(self, n_electrons: int) -> int:
        """About the most memory that the methods below need for each row."""
        anywhere = n_electrons * (len(self._shells) * self._width + 2 * self._slices[-1].stop)
        return 8 * max(anywhere, self.largest_shell * (self._width + 2 * self.largest_shell))

    def anywhere(self, determinants: Determinants) -> np.ndarray:
        """(row, electron, site): that electron on each site of the chain. Each has a sign of its own."""
        n_rows, n_electrons = determinants.shells.shape
        each = [determinants.without(electron) for electron in range(n_electrons)]
        others = Determinants(*map(np.concatenate, zip(*each, strict=True)))
        spins = determinants.spins.T.ravel()
        values = np.empty((len(spins), self._slices[-1].stop))
        first, last = np.zeros_like(spins), np.full_like(spins, len(self._shells) - 1)
        for shell, rows, amplitudes in self._holes(others, spins, first, last):
            values[rows, self._slices[shell]] = amplitudes[:, 0]
        return values.reshape(n_electrons, n_rows, -1).transpose(1, 0, 2)

    def on_own_shell(
        self, determinants: Determinants, electron: int, earlier: int | None = None
    ) -> np.ndarray:
        """(row, site): `electron` on each site of its shell, up to a sign for each row.

        With an `earlier` electron that moves too, the axes are (row, its site, the site of `electron`).
        """
        homes, size = determinants.shells[:, electron], self.largest_shell
        values = np.zeros((len(homes), 1 if earlier is None else size, size))
        others, spins = determinants.without(electron), determinants.spins[:, electron]
        for _, rows, amplitudes in self._holes(others, spins, homes, homes, earlier):
            values[rows, :, : amplitudes.shape[2]] = amplitudes
        return values[:, 0] if earlier is None else values

    def _holes(
        self,
        others: Determinants,
        spins: np.ndarray,
        first: np.ndarray,
        last: np.ndarray,
        moving: int | None = None,
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each shell from `first` to `last`, rows, and their amplitudes with one more electron there."""
        rights = self._right_vectors(others, spins, first, last)
        plain = self._edge(len(spins))
        # Once the moving electron is passed, there is a vector for each of its sites.
        varied = plain if moving is None else np.zeros((len(spins), self.largest_shell, self._width))

        def vectors(n_passed: int) -> np.ndarray:
            return varied if moving is not None and moving < n_passed else plain

        for number, shell in enumerate(self._shells):
            wanted, right = rights.pop()
            for group in _groups(others, number, wanted, spins):
                rows, present = group.rows, (group.hole, *group.spins)
                n_left, n_right = shell.widths(group.charge, present)
                orbitals = self._orbitals(others, group, shell, moving)
                ends = (
                    vectors(group.first)[rows, :, :n_left],
                    right[np.searchsorted(wanted, rows), :, :n_right],
                )
                yield number, rows, (-1) ** group.first * shell.hole(group.charge, present, orbitals, *ends)
            for group in _groups(others, number, np.flatnonzero(number < last)):
                n_left, n_right = shell.widths(group.charge, group.spins)
                orbitals = self._orbitals(others, group, shell, moving)
                vectors(group.first + len(group.spins))[group.rows, :, :n_right] = shell.forward(
                    group.charge, group.spins, orbitals, vectors(group.first)[group.rows, :, :n_left]
                )

    def _right_vectors(
        self, others: Determinants, spins: np.ndarray, first: np.ndarray, last: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each shell, from the last: the rows that want a hole there, and their vectors on its right."""
        vectors, found = self._edge(len(spins)), []
        for number, shell in reversed(list(enumerate(self._shells))):
            wanted = np.flatnonzero((first <= number) & (number <= last))
            found.append((wanted, vectors[wanted]))
            for group in _groups(others, number, np.flatnonzero(number > first), spins):
                charge = group.charge + STEPS[1 + group.hole]
                n_left, n_right = shell.widths(charge, group.spins)
                vectors[group.rows, :, :n_left] = shell.backward(
                    charge,
                    group.spins,
                    self._orbitals(others, group, shell),
                    vectors[group.rows, :, :n_right],
                )
        return found

    def _edge(self, n_rows: int) -> np.ndarray:
        return np.repeat(np.eye(1, self._width)[None], n_rows, axis=0)

    def _orbitals(
        self, electrons: Determinants, group: _Group, shell: Shell, moving: int | None = None
    ) -> list[np.ndarray]:
        return [
            np.eye(self.largest_shell, len(shell))[None]
            if electron == moving
            else electrons.orbitals[group.rows, electron, None, : len(shell)]
            for electron in range(group.first, group.first + len(group.spins))
        ]


def _groups(
    electrons: Determinants, shell: int, rows: np.ndarray, holes: np.ndarray | None = None
) -> Iterator[_Group]:
    """`rows` by what they have before and on `shell`, and by the spin of their `holes`."""
    if not len(rows):
        return
    shells, spins = electrons.shells[rows], electrons.spins[rows]
    before, inside = shells < shell, shells == shell
    keys = [
        np.sum(_SPIN_CHARGES[spins] * before, axis=1),
        np.zeros_like(rows) if holes is None else holes[rows],
        *(inside * (1 + spins)).T,
    ]
    order = np.lexsort(keys)
    changes = np.flatnonzero(np.diff(np.array(keys)[:, order]).any(axis=0)) + 1
    for members in np.split(order, changes):
        one = members[0]
        on_shell = tuple(spins[one, inside[one]].tolist())
        yield _Group(rows[members], int(keys[0][one]), int(before[one].sum()), on_shell, int(keys[1][one]))
