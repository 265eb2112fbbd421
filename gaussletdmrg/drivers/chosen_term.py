"""How `GroundState` keeps to one term: its checks, each state's start and guards, and the verdict."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from gaussletdmrg.basis import AtomicBasis, Term
from gaussletdmrg.central_field import TermSurvey
from gaussletdmrg.dmrg.run import LOCAL_MINIMUM
from gaussletdmrg.drivers.system import System
from gaussletdmrg.drivers.terms.guards import Member, rough_guards
from gaussletdmrg.drivers.terms.jobs import compressed_for
from gaussletdmrg.drivers.terms.outline import Grid
from gaussletdmrg.drivers.terms.states import TermState
from gaussletdmrg.errors import InputError, checked_integer
from gaussletdmrg.hamiltonians import Hamiltonian, IDAHamiltonian
from gaussletdmrg.hamiltonians.base import atomic_basis
from gaussletdmrg.io.runs.solved_state import SolvedState
from gaussletdmrg.networks import MPS
from gaussletdmrg.networks.states.multiplets import member_of, stored_form
from gaussletdmrg.observables import term_label


class ChosenTerm:
    """The states of `term` that `system` has in `basis`, where `sized` has the sites and the electrons.

    The options are those of `GroundState`; any that contradict the term are refused.
    """

    def __init__(
        self,
        term: Term,
        system: System | Hamiltonian,
        basis: AtomicBasis,
        sized: Hamiltonian,
        *,
        initial_state: MPS | None,
        n_states: int,
        search: bool | None,
    ) -> None:
        self.term, self._system, self._basis, self._charge = term, system, basis, sized.qn
        self._has_own_start = initial_state is not None
        self._guards: dict[str, MPS] = {}
        if search:
            raise InputError(f"search lets other symmetries compete, so it cannot go with the term {term}")
        if initial_state is None:
            return
        if (label := term_label(initial_state, basis)).term != term:
            raise InputError(f"initial_state is {label}, so it cannot start the term {term}")
        if term.L and n_states > 1:
            raise InputError(
                f"initial_state may point in any direction, so it cannot guard the next states of {term}; "
                "leave it out, or ask for one state"
            )

    def start(self, index: int) -> Callable[[int], MPS] | None:
        """What makes the first guess at the state `index` from a maxdim; None if `initial_state` is that."""
        if self._has_own_start and not index:
            return None
        return lambda maxdim: self._embedded(Member(self._survey.level(self.term, index)), maxdim)

    def hamiltonian(self, ham: Hamiltonian, index: int) -> IDAHamiltonian:
        """`ham`, with MPOs that suit the state `index`."""
        assert isinstance(ham, IDAHamiltonian)
        member = Member(self._survey.level(self.term, index))
        return compressed_for(ham, TermState.surveyed(member, self._basis, member.guard_maxdim), self._basis)

    def guards(self, index: int, unit: float) -> list[MPS]:
        """The rough states of other symmetries that the state `index` might fall to."""
        members = rough_guards(self._survey, Member(self._survey.level(self.term, index)), unit)
        if self._has_own_start and not index:  # the start's own orientation must not be penalised
            members = [member for member in members if member.term != self.term]
        for member in (member for member in members if member.key not in self._guards):
            with suppress(InputError):  # a level that the spheres cannot hold is not there to fall to
                self._guards[member.key] = self._embedded(member, member.guard_maxdim)
        return [self._guards[member.key] for member in members if member.key in self._guards]

    @cached_property
    def _survey(self) -> TermSurvey:
        system, basis = self._system, self._basis
        if isinstance(system, System):  # larger spheres on the same shells show every l
            return Grid.of(system, basis.s, basis.r_max).survey
        assert isinstance(system, IDAHamiltonian)
        return TermSurvey(system)

    def _embedded(self, member: Member, maxdim: int) -> MPS:
        state = member.level.state(self._basis, member.number, maxdim)
        return member_of(stored_form(state), self._charge, state)


def term_multiplicity(term: Term, n_electrons: int, spin: int | None, multiplicity: int | None) -> int:
    """2S + 1 of `term`, which the electrons, any `spin` (N↑ - N↓) and any `multiplicity` must allow."""
    term.require_possible(n_electrons)
    if multiplicity is not None and checked_integer("multiplicity", multiplicity) != term.multiplicity:
        raise InputError(f"the term {term} has the multiplicity {term.multiplicity}, not {multiplicity}")
    if spin is not None and abs(spin) > term.spin:
        raise InputError(f"the term {term} has 2S = {term.spin}, so it has no state with spin = {abs(spin)}")
    return term.multiplicity


def basis_for_term(ham: Hamiltonian, term: Term) -> AtomicBasis:
    """The atomic basis of `ham`, without which it has no terms."""
    if not isinstance(ham, IDAHamiltonian) or (basis := atomic_basis(ham)) is None:
        raise InputError(f"the term {term} needs an atom, or an IDAHamiltonian that has an AtomicBasis")
    return basis


def term_failure(state: SolvedState, term: Term) -> str:
    """Why `state` is not one of `term`, or nothing."""
    if state.term == term:
        return ""
    return f"the state has left the term {term}, and is {state.label}; larger spheres mix the terms less"


def held_to(state: SolvedState, term: Term) -> SolvedState:
    """`state`, which has converged only if it has the `term`."""
    message = state.message.replace(f"; {LOCAL_MINIMUM}", "")  # a term takes no search
    if not (failure := term_failure(state, term)):
        return replace(state, message=message)
    return replace(state, converged=False, message=failure if state.converged else f"{message}; {failure}")
