"""The search for the lowest symmetry sector. Sweeps rarely leave the one that they start in.

Several starts compete at rising bond dimension, and each drops out once its error cannot make it the lowest.
There is one for each sector of the symmetries that count electrons. Others, such as total spin or a
reflection of the chain, are left to the check of the minimum. Among orbitals, whose close states are ranked
wrongly at the check's small bond dimension, they are also met by rivals: random starts held orthogonal to
those before them in a sector.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from gaussletdmrg.dmrg import tuning
from gaussletdmrg.dmrg.engine import sizing
from gaussletdmrg.dmrg.engine.problem import Problem, Start
from gaussletdmrg.dmrg.engine.schedule import Schedule
from gaussletdmrg.dmrg.engine.sectors import conserved_symmetries, definite_in, is_wide, nearest_sector
from gaussletdmrg.dmrg.engine.sweep_loop import SweepLoop
from gaussletdmrg.dmrg.symmetry_sector import SymmetrySector
from gaussletdmrg.errors import InputError
from gaussletdmrg.networks import MPO, MPS
from gaussletdmrg.networks.analysis.configurations import superposition
from gaussletdmrg.networks.analysis.low_configurations import low_configurations
from gaussletdmrg.networks.analysis.symmetries import independent
from gaussletdmrg.networks.sites.parities import Parities, Symmetry


@dataclass(eq=False)
class _Contender:
    """`energy` bounds the lowest energy that `state` can lead to from above, and `floor` estimates it."""

    problem: Problem
    state: MPS
    energy: float = math.inf
    floor: float = -math.inf
    lowest_possible: float = -math.inf


def compared_symmetries(problem: Problem, earlier: Sequence[MPS]) -> tuple[list[Symmetry], str]:
    """Those of the irrep that is asked for, then the others whose sectors can be compared, and any caveat."""
    asked = problem.space.sector.parities.symmetries
    found = conserved_symmetries(problem.ham, problem.mpos, problem.space)
    found = independent([*asked, *definite_in(earlier, found)], problem.space.total)
    parities = [symmetry for symmetry in found if symmetry.order == 2]
    if 2 ** len(parities) > tuning.MOST_SECTORS:
        return list(asked), (
            f"the Hamiltonian conserves {len(parities)} parities, too many to compare their sectors, so "
            "a lower state may lie in another; pass an initial_state from the sector that you want"
        )
    while math.prod(s.order for s in found) > tuning.MOST_SECTORS_OF_ORDER_3 and found[-1].order == 3:
        found.pop()
    return found, ""


@dataclass
class SectorSearch:
    """Chooses the start for `problem`. No round exceeds `maxdim`, and each is told to `report`."""

    problem: Problem
    maxdim: int
    report: Callable[[str], None]
    _configurations: dict[Problem, np.ndarray] = field(default_factory=dict, init=False)

    def among(self, starts: Sequence[tuple[Problem, MPS]]) -> tuple[Problem, Start]:
        """The best of `starts` alone, with its problem. Each stays in its own sector, whatever that is."""
        return self._race([_Contender(*start) for start in starts], n_rivals=0)

    def everywhere(
        self, given: Sequence[MPS], cheapest: MPS | None, known: Sequence[np.ndarray]
    ) -> tuple[Problem, Start]:
        """The best of the `given` states, the `cheapest` one, and new starts in every sector.

        Its problem comes with it. The new starts are bred from the `known` low configurations.
        """
        problem, guesses = self.problem, [*given, *filter(None, [cheapest])]
        self.report("looking for symmetry sectors")
        symmetries, caveat = compared_symmetries(problem, problem.earlier_states)
        parities, asked = Parities(symmetries), problem.space.sector.values
        every_value = product(*zip(asked), *map(range, parities.orders[len(asked) :]))
        sectors = {
            values: problem.within(SymmetrySector(parities, values), 1 - tuning.PURE_WEIGHT)
            for values in every_value
        }
        mpo = MPO.sum(problem.mpos)
        n_rivals = tuning.MOST_RIVALS if is_wide(mpo) else 0
        if len(guesses) == 1 == len(sectors) and not n_rivals:
            return problem, Start(guesses[0], caveat=caveat)
        low = low_configurations(mpo, problem.space.total, symmetries, problem.rng, known)
        self._configurations = {sectors[values]: rows for values, rows in low.items() if values in sectors}
        homes = [sectors[nearest_sector(guess, symmetries).values] for guess in guesses]
        placed = [
            (home, home.adopted(guess, problem) or guess) for home, guess in zip(homes, guesses, strict=True)
        ]
        contenders = []
        for sector in sectors.values():
            contenders += [] if sector in homes[: len(given)] else self._newcomers([sector])
            contenders += [_Contender(sector, state) for home, state in placed if home is sector]
        winner, start = self._race(contenders, n_rivals)
        if (
            cheapest is not None and not problem.avoided
        ):  # in the race it was held orthogonal to another start
            home, state = placed[-1]
            if home.energy_of(state) < winner.energy_of(start.state) - problem.tolerance:
                return home, Start(state, start.floor, caveat)
        return winner, replace(start, caveat=caveat)

    def _newcomers(self, sectors: Sequence[Problem]) -> list[_Contender]:
        """A start in each of `sectors` that has any. Random amplitudes give it a part in hidden sectors."""
        contenders = []
        for problem in sectors:
            start = None
            if (low := self._configurations.get(problem)) is not None:
                amplitudes = problem.rng.standard_normal(len(low)) / np.sqrt(1 + np.arange(len(low)))
                start = problem.space.working(superposition(low, amplitudes))
            with suppress(InputError):  # no state has these values
                state = start or problem.random_start()
                contenders.append(_Contender(problem, state.truncate(maxdim=tuning.SMALL_START_MAXDIM)))
        return contenders

    def _race(self, contenders: list[_Contender], n_rivals: int) -> tuple[Problem, Start]:
        maxdim = min(tuning.SMALL_START_MAXDIM, self.maxdim)
        contenders = self._round(contenders, maxdim)
        newest = list({contender.problem: contender for contender in contenders}.values())
        for _ in range(n_rivals):
            if newest := self._newcomers([contender.problem for contender in newest]):
                contenders = self._round(newest, maxdim, ahead=contenders)
            newest = [rival for rival in newest if rival.floor < contenders[0].energy]
        while len(contenders) > 1 and maxdim < self.maxdim:
            maxdim = min(max(2 * maxdim, sizing.probe_maxdim(maxdim)), self.maxdim)
            contenders = self._round(contenders, maxdim)
        # A rival that is still falling fast would inflate the stated error.
        for _ in range(tuning.MOST_REPEATS):
            if not (unsettled := [c for c in contenders if c.floor < contenders[0].lowest_possible]):
                break
            contenders = self._round(unsettled, maxdim, ahead=[c for c in contenders if c not in unsettled])
        best, *others = contenders
        floor = min([best.energy, *(other.floor for other in others)])
        return best.problem, Start(best.state, floor, is_swept=True)

    def _round(
        self, contenders: list[_Contender], maxdim: int, ahead: Sequence[_Contender] = ()
    ) -> list[_Contender]:
        """Sweep `contenders`. Returns those of them and of `ahead` that may yet be the lowest, best first."""
        count = f"{len(contenders)} {'more ' if ahead else ''}start{'s' if len(contenders) > 1 else ''}"
        self.report(f"looking for the lowest sector: {count} at bond dimension {maxdim}")
        done = list(ahead)
        for contender in contenders:
            self._improve(contender, [c.state for c in done if c.problem is contender.problem], maxdim)
            done.append(contender)
        best, *others = sorted(done, key=lambda contender: contender.energy)
        return [best, *(c for c in others if c.lowest_possible < best.energy - self.problem.tolerance)]

    def _improve(self, contender: _Contender, rivals: list[MPS], maxdim: int) -> None:
        base, start = contender.problem, contender.state
        size = base.space.maxlinkdim(start)
        if size > sizing.probe_maxdim(maxdim) and math.isfinite(contender.energy):
            return  # a given state waits until the others have caught up
        problem = replace(base, avoided=[*base.avoided, *rivals])
        maxdim = min(max(maxdim, size), self.maxdim)
        sweeps = SweepLoop.starting(problem, start, Schedule([maxdim], base.cutoff))
        sweeps.run(nsweeps=1)  # the probe below makes it two, and sees what is left unconverged
        swept, error = sweeps.chain.energy, sweeps.measured_error()
        error = sweeps.rough_error if error is None else error
        contender.state, contender.energy = sweeps.chain.state(), sweeps.chain.energy + base.ham.constant
        contender.floor = swept + base.ham.constant - error
        contender.lowest_possible = contender.floor - (tuning.ERROR_MARGIN - 1) * error
