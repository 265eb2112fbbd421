"""The levels of one symmetry: compact states, and states of the ion with one more electron anywhere.

A *channel* couples a term of the ion, its *parent*, to an electron of one l. That electron has all radial
functions at its disposal, so each Rydberg series is complete, and any valence orbital can change its size.
"""

from __future__ import annotations

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.linalg

from gaussletdmrg._kernels.recoupling import clebsch_gordan
from gaussletdmrg.basis.subshells import capacity
from gaussletdmrg.basis.terms import Term
from gaussletdmrg.central_field.angular import gaunt_table, orbital_coupling, wave_number
from gaussletdmrg.central_field.compact import CompactIntegrals, CompactSpace, pair_symmetry
from gaussletdmrg.central_field.determinants import SpinOrbitals, Superposition, keys, looked_up, removals
from gaussletdmrg.central_field.orbitals import MOST_CORRELATED, OrbitalSet
from gaussletdmrg.central_field.wavefunction import Wavefunction

_N_PARENTS = 12
_N_COMPACT = 16  # eigenstates of the compact space that meet the channels
_DEPENDENT = 1e-7  # a singular value below which states are taken as linearly dependent
_NEGLIGIBLE = 1e-4  # the amplitude of an outer radial function that a wavefunction leaves out


class Parent:
    """A level of the ion, with its energy above the core's."""

    def __init__(self, term: Term, energy: float, highest: Superposition, orbitals: SpinOrbitals) -> None:
        self.term, self.energy, self._orbitals = term, energy, orbitals
        self._members = {(term.L, term.spin): highest}

    def member(self, m: int, spin: int) -> Superposition:
        """The state with M_L = `m` and 2 M_S = `spin`."""
        if (m, spin) not in self._members:
            of_spin = spin < self.term.spin
            above = self.member(m, spin + 2) if of_spin else self.member(m + 1, spin)
            self._members[m, spin] = above.lowered(self._orbitals.lowering(of_spin))
        return self._members[m, spin]

    def ells_forming(self, term: Term) -> list[int]:
        """The angular momenta with which one more electron makes `term`."""
        if abs(term.spin - self.term.spin) != 1:
            return []
        triangle = range(abs(term.L - self.term.L), term.L + self.term.L + 1)
        return [ell for ell in triangle if self.term.parity * (-1) ** ell == term.parity]


class Model:
    """What the symmetries share that are solved in one set of `orbitals`."""

    def __init__(self, orbitals: OrbitalSet) -> None:
        self.orbitals, self.integrals = orbitals, CompactIntegrals(orbitals)
        self.space = CompactSpace(self.integrals, orbitals.n_active, MOST_CORRELATED)

    @cached_property
    def parents(self) -> list[Parent]:
        """The lowest levels of the ion that belong to the valence, ascending."""
        ion, found = CompactSpace(self.integrals, self.orbitals.n_active - 1, MOST_CORRELATED - 1), []
        for term, count in ion.valence_terms.items():
            block = ion.block(term)
            energies, vectors = scipy.linalg.eigh(block.hamiltonian, subset_by_index=(0, count - 1))
            for energy, vector in zip(energies, vectors.T, strict=True):
                state = Superposition(block.rows, block.states @ vector)
                found.append(Parent(term, float(energy), state, self.integrals.spin_orbitals))
        return sorted(found, key=lambda parent: parent.energy)[:_N_PARENTS]


class _Channels(NamedTuple):
    """Channel c is Σ a†(wave) · amplitude · |row⟩, summed over the entries whose owner is c."""

    parents: list[Parent]
    ells: list[int]
    owners: np.ndarray
    waves: np.ndarray
    rows: np.ndarray
    amplitudes: np.ndarray


class Series:
    """All levels of `term` in `model`. Their `energies` ascend, and lack the Hamiltonian's constant."""

    def __init__(self, model: Model, term: Term) -> None:
        self.orbitals, self._integrals = model.orbitals, model.integrals
        self._channels = channels = _channels_of(model, term)
        block = model.space.block(term)
        self._rows = block.rows
        bound = self._in_compact_orbitals()
        kept = _contracted(
            block.hamiltonian, block.states.T @ bound.reshape(len(bound), np.prod(bound.shape[1:]))
        )
        self._compact = block.states @ kept
        among, coupling = self._repulsion()
        for c, (parent, ell) in enumerate(zip(channels.parents, channels.ells, strict=True)):
            field = self.orbitals.core_field[ell]
            among[c, :, c] += field + parent.energy * np.eye(len(field))
            coupling[c] += field @ self.orbitals.functions @ bound[:, c].T @ self._compact
        self._outer = scipy.linalg.block_diag(
            np.zeros((0, 0)), *(self.orbitals.outer[ell] for ell in channels.ells)
        )
        size = len(self._outer)
        across = self._outer.T @ coupling.reshape(size, kept.shape[1])
        outside = self._outer.T @ among.reshape(size, size) @ self._outer
        matrix = np.block([[kept.T @ block.hamiltonian @ kept, across.T], [across, outside]])
        energies, self._vectors = np.linalg.eigh(matrix)
        self.energies = energies + self.orbitals.core_energy

    def wavefunction(self, index: int) -> Wavefunction:
        """The member of a level with M_L = L and M_S = S, with its core."""
        orbitals, channels = self.orbitals, self._channels
        inner, outer = np.split(self._vectors[:, index], [self._compact.shape[1]])
        radial = (self._outer @ outer).reshape(-1, orbitals.radial.n_shells)
        ells, functions = list(orbitals.ells), list(orbitals.functions.T)
        parts, start = [Superposition(self._rows, self._compact @ inner)], self._integrals.spin_orbitals.n
        for ell in sorted(set(channels.ells)):
            is_own = np.array(channels.ells) == ell
            shares, sizes, shapes = np.linalg.svd(radial * is_own[:, None], full_matrices=False)
            chosen = is_own[channels.owners]
            # The new electron is created first, but has the last place in its row.
            amplitudes = channels.amplitudes[chosen] * (-1) ** channels.rows.shape[1]
            for j in np.flatnonzero(sizes > _NEGLIGIBLE):
                rows = np.column_stack([channels.rows[chosen], start + channels.waves[chosen] - 2 * ell**2])
                parts.append(
                    Superposition(rows, amplitudes * sizes[j] * shares[channels.owners[chosen], j]).merged()
                )
                ells, functions, start = [*ells, ell], [*functions, shapes[j]], start + capacity(ell)
        rows, amplitudes = (np.concatenate(column) for column in zip(*parts, strict=True))
        n_core = sum(capacity(ell) for _, ell in orbitals.core)
        rows = np.hstack([np.tile(np.arange(n_core), (len(rows), 1)), rows + n_core])
        return Wavefunction(
            [*(ell for _, ell in orbitals.core), *ells],
            np.column_stack([*orbitals.core.values(), *functions]),
            Superposition(rows, amplitudes / np.linalg.norm(amplitudes)),
        )

    def _in_compact_orbitals(self) -> np.ndarray:
        """Each channel with its electron in each compact subshell, by (determinant, channel, subshell)."""
        channels, spin_orbitals, known = self._channels, self._integrals.spin_orbitals, keys(self._rows)
        states = np.zeros((len(self._rows), len(channels.ells), len(spin_orbitals.ells)))
        ells, ion_keys = np.array(channels.ells, int)[channels.owners], keys(channels.rows)
        for subshell, (ell, start) in enumerate(zip(spin_orbitals.ells, spin_orbitals.starts, strict=True)):
            entries = np.flatnonzero(ells == ell)
            new = (start + channels.waves[entries] - 2 * ell**2)[:, None]
            places = looked_up(known, ion_keys[entries] + keys(new))
            values = channels.amplitudes[entries] * (-1.0) ** (channels.rows[entries] < new).sum(axis=1)
            found = places >= 0
            np.add.at(states[:, :, subshell], (places[found], channels.owners[entries[found]]), values[found])
        return states

    def _repulsion(self) -> tuple[np.ndarray, np.ndarray]:
        """Its matrix among the channels, and that between them and the compact states.

        The indices are (channel, shell, channel, shell) and (channel, shell, state).
        The outer electron meets one of the parent's. Each symmetry of that pair is a small dense problem.
        """
        channels, integrals, gaunt = self._channels, self._integrals, gaunt_table()
        own, subshells = integrals.spin_orbitals.waves, integrals.spin_orbitals.subshells
        functions, n_channels = self.orbitals.functions, len(channels.ells)
        n_shells, n_subshells = functions.shape
        direct, exchange = np.zeros((2, len(gaunt), n_channels * n_subshells, n_channels * n_subshells))
        coupling = np.zeros((n_channels, n_shells, self._compact.shape[1]))
        taken, shape = removals(channels.rows, 1), (n_channels, len(gaunt[0]), len(own))
        labels = channels.owners[taken.sources], channels.waves[taken.sources], taken.orbitals[:, 0]
        symmetries, flat = pair_symmetry(labels[1], own[labels[2]]), np.ravel_multi_index(labels, shape)
        pairs = removals(self._rows, 2)
        numbers = integrals.pair_numbers[*pairs.orbitals.T]
        order = np.argsort(numbers, kind="stable")
        by_pair = np.split(
            order, np.searchsorted(numbers[order], np.arange(1, len(integrals.pair_symmetries)))
        )
        for symmetry in np.unique(symmetries).tolist():
            entries = np.flatnonzero(symmetries == symmetry)
            listed, row = np.unique(flat[entries], return_inverse=True)
            remainders, column = np.unique(taken.remainders[entries], return_inverse=True)
            holes = np.zeros((len(remainders) + 1, len(listed)))  # the last row is for unknown remainders
            holes[column, row] = taken.signs[entries] * channels.amplitudes[taken.sources[entries]]
            channel, wave, q = np.unravel_index(listed, shape)
            density, sums = holes.T @ holes, np.eye(direct.shape[1])[channel * n_subshells + subshells[q]]
            crossed = gaunt[:, wave[:, None], own[q]]
            straight = gaunt[:, wave[:, None], wave] * gaunt[:, own[q], own[q][:, None]]
            direct += sums.T @ (density * straight) @ sums
            exchange += sums.T @ (density * crossed * crossed.transpose(0, 2, 1)) @ sums
            groups = [by_pair[number] for number in np.flatnonzero(integrals.pair_symmetries == symmetry)]
            overlaps = np.zeros((len(listed), len(groups), coupling.shape[2]))
            for j, group in enumerate(groups):
                if len(group):
                    left = holes[looked_up(remainders, pairs.remainders[group])]
                    overlaps[:, j] = (left.T * pairs.signs[group]) @ self._compact[pairs.sources[group]]
            elements = integrals.with_outer(symmetry, wave, q)
            for c in np.unique(channel):
                coupling[c] += np.tensordot(elements[channel == c], overlaps[channel == c], ((0, 1), (0, 1)))
        direct, exchange = (x.reshape(len(gaunt), *(n_channels, n_subshells) * 2) for x in (direct, exchange))
        among = np.zeros((n_channels, n_shells, n_channels, n_shells))
        for weights, multipole in zip(exchange, self.orbitals.radial.V, strict=True):
            spread = np.einsum("cidj,aj,bi->cadb", weights, functions, functions, optimize=True)
            among -= spread * multipole[:, None, :]
        shells = np.arange(n_shells)
        among[:, shells, :, shells] += np.einsum(
            "kcidj,kija->acd", direct, integrals.potentials, optimize=True
        )
        return among, coupling


def _channels_of(model: Model, term: Term) -> _Channels:
    listed = [
        (parent, ell)
        for parent in model.parents
        for ell in parent.ells_forming(term)
        if ell <= model.orbitals.radial.l_max
    ]
    none = np.zeros(0, int)
    parts = [(none, none, np.zeros((0, model.orbitals.n_active - 1), int), np.zeros(0))]
    for c, (parent, ell) in enumerate(listed):
        for m, is_down in product(range(-ell, ell + 1), (0, 1)):
            ion_m, ion_spin = term.L - m, term.spin - 1 + 2 * is_down
            factor = orbital_coupling(parent.term.L, ion_m, ell, m, term.L)
            factor *= clebsch_gordan(parent.term.spin, ion_spin, 1, 1 - 2 * is_down, term.spin)
            if factor:
                rows, amplitudes = parent.member(ion_m, ion_spin)
                labels = np.full(len(rows), c), np.full(len(rows), wave_number(ell, m, is_down))
                parts.append((*labels, rows, factor * amplitudes))
    columns = (np.concatenate(column) for column in zip(*parts, strict=True))
    return _Channels([parent for parent, _ in listed], [ell for _, ell in listed], *columns)


def _contracted(hamiltonian: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the lowest eigenstates and the states `needed`."""
    if len(hamiltonian) <= _N_COMPACT + needed.shape[1]:
        return np.eye(len(hamiltonian))
    lowest = scipy.linalg.eigh(hamiltonian, subset_by_index=(0, _N_COMPACT - 1))[1]
    vectors, sizes, _ = np.linalg.svd(np.hstack([lowest, needed]), full_matrices=False)
    return vectors[:, sizes > _DEPENDENT]
