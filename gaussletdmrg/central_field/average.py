"""Self-consistent orbitals of a configuration, averaged over its terms, and the search for low ones."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaussletdmrg.basis.subshells import Configuration, Subshell, capacity
from gaussletdmrg.basis.terms import Term
from gaussletdmrg.central_field.coupling import terms_of
from gaussletdmrg.central_field.radial import RadialHamiltonian, eigenfunctions
from gaussletdmrg.errors import InputError

_ROUGH, _FINE = 1e-3, 1e-8  # changes of an orbital at which the iteration ends
_MAX_ITERATIONS = 150
_MOST_MOVES = 3  # electrons that may leave the lowest configuration to form a term
_N_CANDIDATES = 3  # of the configurations that form a term, those that are made self-consistent


@dataclass(frozen=True, eq=False)
class Average:
    """A configuration with its radial functions, their eigenvalues, and the mean energy of its states."""

    configuration: Configuration
    functions: dict[Subshell, np.ndarray]
    eigenvalues: dict[Subshell, float]
    energy: float

    @cached_property
    def electrons(self) -> dict[Subshell, int]:
        return {(n, ell): electrons for n, ell, electrons in self.configuration.subshells}

    @property
    def outermost(self) -> Subshell:
        """The subshell that is least bound."""
        return max(self.eigenvalues, key=self.eigenvalues.__getitem__)

    @property
    def is_bound(self) -> bool:
        """Whether every orbital has a negative energy."""
        return self.eigenvalues[self.outermost] < 0

    @property
    def sources(self) -> list[tuple[int, float, np.ndarray]]:
        """The subshells as `RadialHamiltonian.field` takes them."""
        return [(key[1], electrons, self.functions[key]) for key, electrons in self.electrons.items()]


def moved(configuration: Configuration, source: Subshell | None, target: Subshell | None) -> Configuration:
    """`configuration` with one electron fewer in `source`, and one more in `target`."""
    counts = Counter({(n, ell): electrons for n, ell, electrons in configuration.subshells})
    for subshell, change in ((source, -1), (target, 1)):
        if subshell is not None:
            counts[subshell] += change
    return Configuration(tuple((*subshell, count) for subshell, count in sorted((+counts).items())))


class Averages:
    """The configurations of `n_electrons` in one Hamiltonian. A subshell's n is l + 1 plus its nodes."""

    def __init__(self, radial: RadialHamiltonian, n_electrons: int) -> None:
        self.radial, self.n_electrons = radial, n_electrons
        self._bare = np.linalg.eigh(radial.h)
        self._solved: dict[tuple[Configuration, float], Average] = {}
        self._ells = range(radial.l_max + 1)

    def of(self, configuration: Configuration, tolerance: float = _FINE) -> Average:
        """The self-consistent solution."""
        if (configuration, tolerance) not in self._solved:
            self._solved[configuration, tolerance] = self._iterated(configuration, tolerance)
        return self._solved[configuration, tolerance]

    def ionised(self, average: Average) -> Average:
        """The solution without the outermost electron."""
        return self.of(moved(average.configuration, average.outermost, None))

    @cached_property
    def lowest(self) -> Average:
        """The lowest configuration, found by moving one electron at a time from the order of h alone."""
        best = Configuration(())
        for _ in range(self.n_electrons):
            if not (vacant := list(self.vacancies(best))):
                raise InputError(f"the basis has too few functions for {self.n_electrons} electrons")
            best = moved(best, None, min(vacant, key=lambda key: self._bare[0][key[1], key[0] - key[1] - 1]))
        while True:
            outer = {ell: (n, ell) for n, ell, _ in best.subshells}.values()
            trials = [best, *self._neighbours(best, outer)]
            if (winner := min(trials, key=lambda trial: self.of(trial, _ROUGH).energy)) == best:
                return self._bound_in_place_of(self.of(best))
            best = winner

    def lowest_forming(self, term: Term) -> Average | None:
        """The lowest configuration that has `term`, roughly solved, if one is near enough to the `lowest`."""
        forming = [configuration for configuration in self._excited if term in terms_of(configuration)]
        solved = [self.of(configuration, _ROUGH) for configuration in forming[:_N_CANDIDATES]]
        return min(solved, key=lambda average: average.energy, default=None)

    def vacancies(self, configuration: Configuration) -> Iterator[Subshell]:
        """For each l, the lowest subshell that is not full."""
        full = {(n, ell) for n, ell, electrons in configuration.subshells if electrons == capacity(ell)}
        for ell in self._ells:
            subshells = ((nodes + ell + 1, ell) for nodes in range(self.radial.n_shells))
            if vacant := next((subshell for subshell in subshells if subshell not in full), None):
                yield vacant

    def _bound_in_place_of(self, average: Average) -> Average:
        """`average`, unless its outermost electron is unbound, and bound in another subshell.

        Without correlation, H⁻ would rather lose an electron than be 1s².
        """
        if average.is_bound:
            return average
        bound = (self.of(other) for other in self._neighbours(average.configuration, [average.outermost]))
        return min((other for other in bound if other.is_bound), key=lambda x: x.energy, default=average)

    @cached_property
    def _excited(self) -> list[Configuration]:
        """The configurations within a few moves of the lowest, by the sum of their orbital energies."""
        found = {self.lowest.configuration: None}
        for _ in range(_MOST_MOVES):
            for old in list(found):
                found |= dict.fromkeys(self._neighbours(old, [(n, ell) for n, ell, _ in old.subshells], True))
        sources = self.ionised(self.lowest).sources
        levels = [np.linalg.eigvalsh(self.radial.field(ell, sources)) for ell in self._ells]
        return sorted(found, key=lambda c: sum(k * levels[ell][n - ell - 1] for n, ell, k in c.subshells))

    def _neighbours(
        self, configuration: Configuration, sources: Iterable[Subshell], opens_new: bool = False
    ) -> Iterator[Configuration]:
        """One electron moved to a vacancy, or with `opens_new` also past a subshell that is partly filled."""
        targets = list(self.vacancies(configuration))
        counts = {(n, ell): electrons for n, ell, electrons in configuration.subshells}
        if opens_new:
            beyond = [
                (n + 1, ell) for n, ell in targets if (n, ell) in counts and n - ell < self.radial.n_shells
            ]
            targets += [key for key in beyond if counts.get(key, 0) < capacity(key[1])]
        return (moved(configuration, old, new) for old in sources for new in targets if old != new)

    def _iterated(self, configuration: Configuration, tolerance: float) -> Average:
        """Each subshell in turn is solved in the field of the rest, orthogonal to those of fewer nodes."""
        counts = {(n, ell): electrons for n, ell, electrons in configuration.subshells}
        functions = {(n, ell): self._bare[1][ell, :, n - ell - 1] for n, ell in counts}
        eigenvalues: dict[Subshell, float] = {}

        def field_on(subshell: Subshell) -> np.ndarray:
            room = capacity(subshell[1])
            felt = counts | {subshell: (counts[subshell] - 1) * room / (room - 1)}
            return self.radial.field(subshell[1], [(key[1], felt[key], functions[key]) for key in counts])

        solved, step, last_change = dict(functions), 0.7, np.inf
        for iteration in range(_MAX_ITERATIONS):
            change = 0.0
            for n, ell in counts:
                inner = [solved[key] for key in counts if key[1] == ell and key[0] < n]
                excluded = np.reshape(inner, (-1, self.radial.n_shells)).T
                values, vectors = eigenfunctions(field_on((n, ell)), excluded)
                place, old = n - ell - 1 - len(inner), functions[n, ell]
                solved[n, ell] = new = vectors[:, place] * (1 if vectors[:, place] @ old >= 0 else -1)
                eigenvalues[n, ell], change = float(values[place]), max(change, math.dist(new, old))
                mixed = old + step * (new - old)
                functions[n, ell] = mixed / np.linalg.norm(mixed)
            if change < tolerance:
                break
            if iteration > 2 and change > last_change:  # a weakly bound electron swings in and out
                step = max(0.7 * step, 0.1)
            last_change = change
        functions = solved
        energy = sum(
            count * functions[key] @ (self.radial.h[key[1]] + field_on(key)) @ functions[key] / 2
            for key, count in counts.items()
        )
        return Average(configuration, functions, eigenvalues, float(energy))
