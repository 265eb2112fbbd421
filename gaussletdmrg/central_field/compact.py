"""Configuration interaction among the compact orbitals, in one symmetry at a time."""

from collections import Counter, defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from gaussletdmrg.basis.subshells import capacity
from gaussletdmrg.basis.terms import Term
from gaussletdmrg.central_field.angular import WAVE_DOWNS, WAVE_ELLS, WAVE_MS, gaunt_table
from gaussletdmrg.central_field.coupling import Pattern, coupled_states, fillings, term_counts
from gaussletdmrg.central_field.determinants import SpinOrbitals, operator_matrix, removals
from gaussletdmrg.central_field.orbitals import OrbitalSet


class Block(NamedTuple):
    """A term's states with M_L = L and M_S = S: the columns of `states` over the determinants `rows`."""

    rows: np.ndarray
    states: scipy.sparse.csr_array
    hamiltonian: np.ndarray


def pair_symmetry(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """One number for the M_L, the M_S and the parity of two spin waves. The repulsion conserves it."""
    m, downs = WAVE_MS[first] + WAVE_MS[second], WAVE_DOWNS[first] + WAVE_DOWNS[second]
    return 6 * m + 2 * downs + (WAVE_ELLS[first] + WAVE_ELLS[second]) % 2


class CompactIntegrals:
    """The matrix elements of H among the compact spin orbitals. Pairs r < s have `pair_numbers`."""

    def __init__(self, orbitals: OrbitalSet) -> None:
        self.orbitals, self.spin_orbitals = orbitals, SpinOrbitals(orbitals.ells)
        functions, waves, n = orbitals.functions, self.spin_orbitals.waves, self.spin_orbitals.n
        self.pairs = np.array(np.triu_indices(n, 1))
        self.pair_numbers = np.zeros((n, n), int)
        self.pair_numbers[*self.pairs] = np.arange(self.pairs.shape[1])
        self.pair_symmetries = pair_symmetry(*waves[self.pairs])
        self._densities = functions[:, :, None] * functions[:, None, :]
        # The multipole potential of each product of two radial functions, by (k, first, second, shell).
        self.potentials = np.einsum("kab,bij->kija", orbitals.radial.V, self._densities)
        self._with_outer: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def one_body(self) -> np.ndarray:
        waves, subshells = self.spin_orbitals.waves, self.spin_orbitals.subshells
        radial = self.orbitals.functions.T @ self.orbitals.core_field @ self.orbitals.functions
        return radial[WAVE_ELLS[waves][:, None], subshells[:, None], subshells] * (waves[:, None] == waves)

    @cached_property
    def two_body(self) -> np.ndarray:
        """⟨pq|rs⟩ - ⟨pq|sr⟩ between pairs."""
        waves, subshells, gaunt = self.spin_orbitals.waves, self.spin_orbitals.subshells, gaunt_table()
        slater = np.einsum("aij,klma->kijlm", self._densities, self.potentials)
        table = np.zeros((self.pairs.shape[1],) * 2)
        for symmetry in np.unique(self.pair_symmetries):
            chosen = np.flatnonzero(self.pair_symmetries == symmetry)
            p, q = self.pairs[:, chosen, None]
            for sign, r, s in ((1, p.T, q.T), (-1, q.T, p.T)):
                angular = gaunt[:, waves[p], waves[r]] * gaunt[:, waves[s], waves[q]]
                radial = slater[:, subshells[p], subshells[r], subshells[q], subshells[s]]
                table[np.ix_(chosen, chosen)] += sign * np.sum(angular * radial, axis=0)
        return table

    def with_outer(self, symmetry: int, waves: np.ndarray, partners: np.ndarray) -> np.ndarray:
        """⟨pq|rs⟩ - ⟨pq|sr⟩ for p on each shell with `waves`, q in `partners`, and the pairs of `symmetry`.

        The indices are (wave and partner, pair, shell).
        """
        if symmetry not in self._with_outer:
            own, subshells, gaunt = self.spin_orbitals.waves, self.spin_orbitals.subshells, gaunt_table()
            fits = pair_symmetry(np.arange(len(WAVE_MS))[:, None], own) == symmetry
            wave, q = (column[:, None] for column in np.nonzero(fits))
            first, second = self.pairs[:, None, self.pair_symmetries == symmetry]
            table = np.zeros((len(q), first.size, self.orbitals.radial.n_shells))
            for sign, r, s in ((1, first, second), (-1, second, first)):
                angular = sign * gaunt[:, wave, own[r]] * gaunt[:, own[s], own[q]]
                k, i, j = np.nonzero(angular)
                radial = self.potentials[k, subshells[q[i, 0]], subshells[s[0, j]]]
                values = angular[k, i, j, None] * radial * self.orbitals.functions.T[subshells[r[0, j]]]
                np.add.at(table, (i, j), values)
            self._with_outer[symmetry] = np.cumsum(fits).reshape(fits.shape) - 1, table
        places, table = self._with_outer[symmetry]
        return table[places[waves, partners]]


class CompactSpace:
    """The states of `n_electrons` in the compact orbitals, at most `n_correlated` outside the valence."""

    def __init__(self, integrals: CompactIntegrals, n_electrons: int, n_correlated: int) -> None:
        self._integrals = integrals
        ells, n_valence = integrals.orbitals.ells, len(integrals.orbitals.valence)
        rooms = [capacity(ell) for ell in ells]
        self.valence_terms: Counter[Term] = Counter()
        # Configurations of one pattern share their coupling. Each is listed by its occupied subshells.
        self._configurations: dict[Pattern, list[list[int]]] = defaultdict(list)
        for outside in range(min(n_correlated, n_electrons) + 1):
            for inner in fillings(rooms[:n_valence], n_electrons - outside):
                for outer in fillings(rooms[n_valence:], outside):
                    occupied = sorted((ells[i], k, i) for i, k in enumerate(inner + outer) if k)
                    pattern = tuple((ell, k) for ell, k, _ in occupied)
                    self._configurations[pattern].append([i for *_, i in occupied])
                    if not outside:
                        self.valence_terms += term_counts(pattern)
        self._n_electrons = n_electrons

    def block(self, term: Term) -> Block:
        """The states of `term`, and H between them without the energy of the core."""
        starts, listed, blocks = self._integrals.spin_orbitals.starts, [], []
        for pattern, configurations in self._configurations.items():
            if term in term_counts(pattern):
                rows, states = coupled_states(pattern, term.L, term.spin)
                local = SpinOrbitals([ell for ell, _ in pattern])
                shifts = (starts[np.array(configurations, int)] - local.starts)[:, local.subshells]
                listed += list(rows + shifts[:, rows])
                blocks += [states] * len(configurations)
        if not blocks:
            empty = np.zeros((0, 0))
            return Block(np.zeros((0, self._n_electrons), int), scipy.sparse.csr_array(empty), empty)
        rows = np.vstack(listed)
        signs = (-1.0) ** np.triu(rows[:, :, None] > rows[:, None, :]).sum(axis=(1, 2))
        rows = np.sort(rows, axis=1)
        states = scipy.sparse.csr_array(scipy.sparse.diags_array(signs) @ scipy.sparse.block_diag(blocks))
        singles, pairs = removals(rows, 1), removals(rows, 2)
        parts = [operator_matrix(singles, singles.orbitals[:, 0], self._integrals.one_body, len(rows))]
        if self._n_electrons > 1:
            numbers = self._integrals.pair_numbers[*pairs.orbitals.T]
            parts.append(operator_matrix(pairs, numbers, self._integrals.two_body, len(rows)))
        matrices = [(states.T @ (part.tocsr() @ states)).toarray() for part in parts]
        return Block(rows, states, np.sum(matrices, axis=0))
