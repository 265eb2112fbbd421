"""The sweeper's `spin_flip`, which `multiplicity` has superseded."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from itertools import pairwise, product

import numpy as np

from gaussletdmrg.dmrg import tuning
from gaussletdmrg.dmrg.engine.problem import Problem, Start
from gaussletdmrg.dmrg.engine.sweep_loop import SweepLoop
from gaussletdmrg.dmrg.settings import Settings
from gaussletdmrg.dmrg.space import Space
from gaussletdmrg.dmrg.starts.opening import Opening
from gaussletdmrg.errors import InputError
from gaussletdmrg.networks import MPO, MPS, apply, expectation
from gaussletdmrg.networks.operators.mpo import DONE, START, SiteTerm
from gaussletdmrg.networks.sites import OPERATORS
from gaussletdmrg.observables import spin_squared
from gaussletdmrg.tensors import QN

_EMPTY = 1e-14
_PENALTY_SHARE = 1 / 16  # noise mixes symmetric states with others, so a large penalty would blunt it
_SINGLET_LIMIT = 0.05  # of ⟨S²⟩


def with_spin_flip(settings: Settings, spin_flip: bool) -> tuple[Settings, type[Opening]]:
    """The settings and the opening that stand for `spin_flip`."""
    if not spin_flip:
        return replace(settings, keeps_found_spin=False), Opening
    _require_symmetry(settings)
    return replace(settings, search=False), _FlipSymmetricOpening


@dataclass(frozen=True)
class SpinFlip:
    """The exchange of `n_pairs` up and down electrons. Its value is 0 in a singlet, and 1 in a triplet."""

    n_sites: int
    n_pairs: int

    def projector(self, value: int) -> MPO:
        """The projector on the states of that `value`."""
        return self._mpo(0.5, 0.5 * (-1) ** value)

    def penalty(self, value: int, size: float) -> MPO:
        """`size` for the states of the other value, and 0 for these."""
        return self._mpo(0.5 * size, -0.5 * size * (-1) ** value)

    def _mpo(self, constant: float, factor: float) -> MPO:
        """Channels count the electrons that have been turned up so far."""
        inner = {
            turned: DONE + 1 + self.n_pairs + turned for turned in range(-self.n_pairs, self.n_pairs + 1)
        }
        links = [{0: START}, *[inner] * (self.n_sites - 1), {0: DONE}]
        operators = {0: np.diag([1.0, 0, 0, -1]), 1: OPERATORS["S+"], -1: OPERATORS["S-"]}
        terms = [
            [
                SiteTerm(
                    source, after[turned + step], operator * (1 if source else factor * (-1) ** self.n_pairs)
                )
                for (turned, source), (step, operator) in product(before.items(), operators.items())
                if turned + step in after
            ]
            for before, after in pairwise(links)
        ]
        terms[0].append(SiteTerm(START, DONE, constant * OPERATORS["Id"]))
        return MPO([[], *[[(QN(turned, -turned), 1) for turned in inner]] * (self.n_sites - 1), []], terms)


class _FlipSymmetricProblem(Problem):
    """A flip counts no electrons, so it cannot be a charge. A penalty keeps its symmetric states."""

    @property
    def _flip(self) -> SpinFlip:
        return SpinFlip(self.space.n_sites, self.space.qn.n_up)

    def _further(self) -> list[MPO]:
        return [*super()._further(), self._conserving(self._flip.penalty(0, _PENALTY_SHARE * self.penalty))]

    def parts_of(self, states: Iterable[MPS]) -> Iterator[MPS]:
        projector = self._flip.projector(0)
        possible = (state for state in states if expectation(state, projector) > _EMPTY)
        return super().parts_of(apply(projector, state, cutoff=_EMPTY**1.5).normalize() for state in possible)

    def random_start(self) -> MPS:
        state = super().random_start()
        return next(self.parts_of([self.space.public(state)]), state)

    def admits(self, state: MPS, error: float = math.inf, overlap: float = tuning.LARGEST_OVERLAP) -> bool:
        return expectation(self.space.public(state), self._flip.projector(0)) > tuning.PURE_WEIGHT


class _FlipSymmetricOpening(Opening):
    """Sweeps among singlets wherever they can, and else under a penalty on states that a flip negates."""

    def problem_in(self, space: Space) -> Problem:
        problem = super().problem_in(space)
        if space.multiplicity is not None:
            return problem
        return _FlipSymmetricProblem(**{part.name: getattr(problem, part.name) for part in fields(problem)})

    def narrowed(self, start: Start, impurity: float, problem: Problem | None) -> tuple[Problem, Start]:
        public = (problem.space if problem else self.settings.space).public(start.state)
        if not self.settings.multiplicity and spin_squared(public) >= _SINGLET_LIMIT:
            raise InputError("spin_flip needs a singlet as the initial state")
        return super().narrowed(start, tuning.ATOM_IMPURITY, problem)

    def _from_survey(self, given: MPS | None) -> None:
        return None

    def _prefers_singlet(self, trial: SweepLoop, problem: Problem, start: Start) -> bool:
        return True


def _require_symmetry(settings: Settings) -> None:
    ham = settings.ham
    ham._site_lattice.require_electrons("spin_flip")
    if ham.n_up != ham.n_dn or settings.avoided:
        raise InputError("spin_flip needs the ground state of a Hamiltonian with n_up = n_dn")
    if settings.multiplicity not in (None, 1):
        raise InputError(
            f"spin_flip is for singlets, so it cannot go with multiplicity {settings.multiplicity}"
        )
    if not ham.has_singlet_mpos:
        ham.checked_mpos(singlet=True)  # its error names the override that is in the way
        raise InputError(f"spin_flip needs singlet_mpos, which {type(ham).__name__} lacks")
    if settings.maxdim < min(tuning.SMALLEST_SYMMETRIC_MAXDIM, settings.space.full_maxdim):
        raise InputError(f"spin_flip needs a maxdim of at least {tuning.SMALLEST_SYMMETRIC_MAXDIM}")
    if settings.search:
        raise InputError("search compares states of every spin, so it cannot go with spin_flip")
