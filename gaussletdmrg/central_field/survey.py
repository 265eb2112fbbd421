"""The low terms of electrons round one centre."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import islice, product

from gaussletdmrg.basis.subshells import Configuration, letter
from gaussletdmrg.basis.terms import Term
from gaussletdmrg.central_field.average import Average, Averages
from gaussletdmrg.central_field.close_coupling import Model, Series
from gaussletdmrg.central_field.coupling import LARGEST_L, terms_of
from gaussletdmrg.central_field.level import SurveyedLevel
from gaussletdmrg.central_field.orbitals import OrbitalSet
from gaussletdmrg.central_field.radial import RadialHamiltonian
from gaussletdmrg.errors import InputError, checked_integer, checked_real
from gaussletdmrg.hamiltonians.base import atomic_basis
from gaussletdmrg.hamiltonians.ida import IDAHamiltonian
from gaussletdmrg.machine import serial_blas

_LARGEST_LISTED_N = 6
_MOST_LEVELS = 16  # of one symmetry
_MARGIN = 0.3  # the share of its excitation by which a term may lie below the mean of its configuration


class TermSurvey:
    """The low terms of a central Hamiltonian, roughly and in seconds, with L, S and parity exact.

    The valence electrons of the lowest configuration are correlated in a few compact orbitals round a frozen
    core, and one electron has every radial function up to l = 3. A term that this cannot form, such as a
    quartet of Li, gets the orbitals of its own lowest configuration. For one electron the levels are exact.
    Each symmetry is solved when it is first needed.

    Parameters
    ----------
    ham : IDAHamiltonian
        With a `basis`, and nothing but central h and V. Its spheres should have 32 functions or more, since
        only the l that all of them hold exactly are used.
    n_electrons : int, optional
        By default those of `ham`, whose `n_up` and `n_dn` do not restrict the spin.

    Examples
    --------
    >>> from gaussletdmrg import AtomicBasis, IDAHamiltonian
    >>> survey = TermSurvey(IDAHamiltonian.from_basis(AtomicBasis("He", 18, s=0.6), 1, 1))
    >>> print(*(level.term for level in survey.lowest(5)))
    1S 3S 1S 3Po 1Po
    """

    def __init__(self, ham: IDAHamiltonian, n_electrons: int | None = None) -> None:
        if not isinstance(ham, IDAHamiltonian):
            raise InputError(f"a survey of terms needs an IDAHamiltonian, not {type(ham).__name__}")
        ham.require_matrices("a survey of terms")
        if (basis := atomic_basis(ham)) is None:
            raise InputError(
                "a survey of terms needs a Hamiltonian with an atomic basis; make it by from_basis"
            )
        given = ham.n_up + ham.n_dn if n_electrons is None else n_electrons
        self.n_electrons = checked_integer("the number of electrons", given)
        self._basis, self._constant = basis, float(ham.constant)
        with serial_blas():
            self._averages = Averages(RadialHamiltonian(ham.h, ham.V, basis), self.n_electrons)
        self._models: dict[Configuration, Model] = {}
        self._levels: dict[Term, list[SurveyedLevel]] = {}

    @cached_property
    @serial_blas()
    def ionization_limit(self) -> float:
        """The lowest energy of one electron fewer (Ha), where the Rydberg series end."""
        return float(self._constant + self._usual.orbitals.core_energy + self._usual.parents[0].energy)

    @serial_blas()
    def level(self, term: Term | str, index: int = 0) -> SurveyedLevel:
        """The level of the symmetry `term` that has `index` others below it.

        Above an atom's `ionization_limit`, it may be a state of the continuum that the basis confines.
        """
        term, index = Term.named(term), checked_integer("index", index, 0)
        term.require_possible(self.n_electrons)
        if obstacle := self._obstacle(term):
            raise InputError(f"the term {term} is beyond the survey: {obstacle}")
        if index >= len(levels := self._levels_of(term)):
            raise InputError(
                f"the survey reaches only the lowest {len(levels)} levels of {term}, not {index + 1}"
            )
        return levels[index]

    @serial_blas()
    def below(self, energy: float, multiplicity: int | None = None) -> list[SurveyedLevel]:
        """All levels below `energy` (Ha), or those of one `multiplicity`, ascending.

        A Rydberg series ends at n = 6 and l = 3.
        """
        energy = checked_real("energy", energy)
        if multiplicity is not None:
            Term(multiplicity, 0, 1).require_possible(self.n_electrons)
        found = []
        for term in self._terms():
            if multiplicity in (None, term.multiplicity) and self._may_lie_below(term, energy):
                found += [level for level in self._levels_of(term) if level.energy < energy]
        return list(self._listed(found))

    @serial_blas()
    def lowest(self, count: int) -> list[SurveyedLevel]:
        """The `count` lowest of the levels that `below` lists, of any spin."""
        count, found = checked_integer("count", count), []
        chosen: list[SurveyedLevel] = []
        for term in sorted(self._terms(), key=self._rank):
            if self._may_lie_below(term, chosen[-1].energy if len(chosen) == count else math.inf):
                found += self._levels_of(term)
                chosen = list(islice(self._listed(found), count))
        if len(chosen) < count:
            raise InputError(f"the survey reaches only {len(chosen)} levels, not {count}")
        return chosen

    @property
    def _usual(self) -> Model:
        return self._model(self._averages.lowest)

    def _model(self, reference: Average) -> Model:
        if (key := reference.configuration) not in self._models:
            self._models[key] = Model(OrbitalSet(self._averages, self._averages.of(key)))
        return self._models[key]

    def _terms(self) -> Iterator[Term]:
        spins = range(self.n_electrons % 2, self.n_electrons + 1, 2)
        return (
            Term(spin + 1, L, parity) for spin, L, parity in product(spins, range(LARGEST_L + 1), (1, -1))
        )

    def _least_ell(self, term: Term) -> int | None:
        """The least l with which the lowest parent that can form `term` does so, if any can."""
        return next((ells[0] for parent in self._usual.parents if (ells := parent.ells_forming(term))), None)

    def _is_usual(self, term: Term) -> bool:
        return term in self._usual.space.valence_terms or self._least_ell(term) is not None

    def _rank(self, term: Term) -> int:
        return (term not in self._usual.space.valence_terms) + (not self._is_usual(term))

    def _obstacle(self, term: Term) -> str:
        """Why `term` is out of reach, or nothing."""
        l_max = self._averages.radial.l_max
        if term in self._usual.space.valence_terms:
            return ""
        if (ell := self._least_ell(term)) is not None:
            reason = (
                f"it needs an electron with l = {ell}, but the survey ends at {letter(l_max)} (l = {l_max})"
            )
            return reason * (ell > l_max)
        if self._averages.lowest_forming(term) is None:
            return f"no configuration near {self._averages.lowest.configuration} forms it with l ≤ {l_max}"
        return ""

    def _may_lie_below(self, term: Term, energy: float) -> bool:
        if self._is_usual(term):
            return not self._obstacle(term)
        if energy <= self.ionization_limit or (own := self._averages.lowest_forming(term)) is None:
            return False
        lowest = self._averages.lowest
        ground = min(self._levels_of(known)[0].energy for known in terms_of(lowest.configuration))
        return ground + (1 - _MARGIN) * (own.energy - lowest.energy) < energy

    def _levels_of(self, term: Term) -> list[SurveyedLevel]:
        if term not in self._levels:
            own = None if self._is_usual(term) else self._averages.lowest_forming(term)
            series = Series(self._usual if own is None else self._model(own), term)
            count = len(series.energies) if self.n_electrons == 1 else min(len(series.energies), _MOST_LEVELS)
            self._levels[term] = [
                SurveyedLevel(term, i, series, self._constant, self._basis) for i in range(count)
            ]
        return self._levels[term]

    def _listed(self, levels: list[SurveyedLevel]) -> Iterator[SurveyedLevel]:
        for level in sorted(levels, key=lambda level: level.energy):
            if max(n for n, _, _ in level.configuration.subshells) <= _LARGEST_LISTED_N:
                yield level
