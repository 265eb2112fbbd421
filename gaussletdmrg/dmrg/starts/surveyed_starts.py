"""Starts for the states that a survey of a molecule leaves in the running."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gaussletdmrg.dmrg import tuning
from gaussletdmrg.dmrg.engine import sectors
from gaussletdmrg.dmrg.engine.overlaps import shared_weight
from gaussletdmrg.dmrg.engine.problem import Problem
from gaussletdmrg.dmrg.settings import Settings
from gaussletdmrg.dmrg.space import Space
from gaussletdmrg.dmrg.starts.search import compared_symmetries
from gaussletdmrg.dmrg.starts.survey import Candidates, survey
from gaussletdmrg.dmrg.total_spin import in_own_multiplets, possible_multiplicities
from gaussletdmrg.networks import MPS
from gaussletdmrg.networks.sites.parities import Parities
from gaussletdmrg.networks.states.multiplets import multiplets_of, stored_form


def surveyed_starts(
    settings: Settings,
    problem_in: Callable[[Space], Problem],
    report: Callable[[str], None],
    given: MPS | None,
    rng: np.random.Generator,
) -> list[tuple[Problem, MPS]]:
    """Working states with their problems, the most promising first, or none if there is no survey to believe.

    A `given` state stands in for the candidate that it resembles.
    """
    ham, integrals = settings.ham, sectors.integrals_of(settings.ham)
    if integrals is None or settings.maxdim < tuning.SMALLEST_SYMMETRIC_MAXDIM or settings.attraction:
        return []
    if settings.space.multiplicity is None and not all(
        _has_one_spin(s, settings.space) for s in settings.avoided
    ):
        return []
    if settings.searches:
        report("surveying the spins and symmetry sectors")
    multiplicities = [settings.multiplicity] if settings.multiplicity else possible_multiplicities(ham)
    spaces = [replace(settings.space, multiplicity=multiplicity) for multiplicity in multiplicities]
    first = problem_in(spaces[0])
    symmetries, caveat = compared_symmetries(first, list(map(stored_form, settings.avoided)))
    if caveat:
        return []
    asked, n_states = first.space.sector.values, len(settings.avoided) + 1
    starts: list[tuple[Problem, MPS]] = []
    for candidates in (
        survey(integrals, spaces, Parities(symmetries), asked, n_states, settings.unit, rng) or ()
    ):
        whole = problem_in(replace(candidates.space, sector=first.space.sector))
        problem = whole.within(candidates.space.sector, 1 - tuning.PURE_WEIGHT)
        starts += [(problem, state) for state in _new_states(problem, candidates, given)]
    return starts


def _has_one_spin(state: MPS, among: Space) -> bool:
    return bool(multiplets_of(state) or in_own_multiplets(state, 1 - tuning.PURE_WEIGHT, among))


def _new_states(problem: Problem, candidates: Candidates, given: MPS | None) -> Iterator[MPS]:
    """The `candidates` in working form, less as many as the avoided states and the `given` one stand for."""
    space = problem.space
    part = space.part_of(given) if given else None
    known = [part.normalize()] if part and part.norm() ** 2 > tuning.OTHER_STATE else []
    known = [state for state in known if problem.avoided_weight(state) < tuning.OTHER_STATE]
    yield from known
    highest = replace(space, qn=space.total)
    made = (highest.working(root.state(space.n_sites, tuning.SURVEY_START)) for root in candidates.roots)
    states = [state or problem.random_start() for state in made]
    weights = [sum(shared_weight(other, state) for other in [*problem.avoided, *known]) for state in states]
    n_found = max(math.ceil(sum(weights) - tuning.STRAY_WEIGHT), 0)
    yield from (states[k] for k in sorted(np.argsort(weights)[::-1][n_found:]))
