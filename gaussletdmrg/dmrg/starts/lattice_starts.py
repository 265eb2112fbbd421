"""Starts on any kind of site: products of sites or fragments, and a random state, ranked by small sweeps."""

from collections.abc import Sequence

from gaussletdmrg.dmrg import tuning
from gaussletdmrg.dmrg.engine.overlaps import shared_weight
from gaussletdmrg.dmrg.engine.problem import Problem
from gaussletdmrg.dmrg.engine.schedule import Schedule
from gaussletdmrg.dmrg.engine.sweep_loop import SweepLoop
from gaussletdmrg.networks import MPS
from gaussletdmrg.networks.analysis.fragments import fragment_ends, fragment_states
from gaussletdmrg.networks.analysis.low_products import ProductSearch


def lattice_starts(problem: Problem, maxdim: int, given: Sequence[MPS] = ()) -> list[MPS]:
    """Distinct states from which to sweep `problem`, lowest first. Those `given` compete as they are."""
    space, count = problem.space, len(problem.avoided) + 1
    search = ProductSearch(problem.operator(), space.indices, space.total)
    products = [
        state for stiffness in tuning.STIFFNESSES for state in search.lowest(count, stiffness * problem.unit)
    ]
    ends = fragment_ends(problem.ham._declaration().strengths.links, [site.dim for site in space.lattice])
    products += fragment_states(problem.operator(), ends, space.total, count)
    ranked = [
        _swept(problem, state, min(maxdim, tuning.RANKING_MAXDIM))
        for state in [*_distinct(products), problem.random_start()]
    ]
    for state in given:
        penalty = problem.penalty * problem.avoided_weight(state)
        ranked.append((problem.energy_of(state) + penalty, state))
    return _distinct([state for _, state in sorted(ranked, key=lambda pair: pair[0])])


def _swept(problem: Problem, state: MPS, maxdim: int) -> tuple[float, MPS]:
    schedule = Schedule([maxdim], tuning.RANKING_CUTOFF)
    loop = SweepLoop.starting(problem, state, schedule)
    for _ in range(tuning.RANKING_HALF_SWEEPS):
        loop.optimize_all(schedule.allowance(1, maxdim, tuning.DEFAULT_NOISE, problem.space.full_maxdim))
    return loop.chain.energy, loop.chain.state()


def _distinct(states: Sequence[MPS]) -> list[MPS]:
    kept: list[MPS] = []
    for state in states:
        if all(shared_weight(other, state) < tuning.OTHER_STATE for other in kept):
            kept.append(state)
    return kept
