"""One DMRG run from end to end: choose a start, sweep, measure, and judge the result."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from gaussletdmrg.dmrg import sectors, sizing
from gaussletdmrg.dmrg.chain import PHASES
from gaussletdmrg.dmrg.low_configurations import sector_gap
from gaussletdmrg.dmrg.problem import LARGEST_OVERLAP, MOST_PENALTY_RISES, Problem, Start
from gaussletdmrg.dmrg.result import DMRGResult
from gaussletdmrg.dmrg.search import SectorSearch
from gaussletdmrg.dmrg.settings import Settings
from gaussletdmrg.dmrg.space import Space
from gaussletdmrg.dmrg.steps import BUILT_IN, Steps
from gaussletdmrg.dmrg.sweep_loop import SweepLoop
from gaussletdmrg.dmrg.total_spin import in_own_multiplets
from gaussletdmrg.errors import ConvergenceWarning, InputError, warn_caller
from gaussletdmrg.hamiltonians.base import Evaluation, atomic_basis
from gaussletdmrg.hamiltonians.shares import Shares
from gaussletdmrg.machine import serial_blas
from gaussletdmrg.networks import MPO, MPS
from gaussletdmrg.networks.operators.mpo import zero_mpo
from gaussletdmrg.networks.symmetries import SpinFlip
from gaussletdmrg.observables import spin_squared

_SINGLET_LIMIT = 0.05
# The weight of other spins that a start may have, if it is an atom's, has won a search or is resumed.
_ATOM_IMPURITY, _WINNER_IMPURITY, _RESUMED_IMPURITY = 0.05, 0.01, 1e-9
_FIRST_PENALTY = 4.0
_LARGEST_TRUNCATION_ERROR = 1.6e-3  # chemical accuracy
_SWEEPS_WORTH_A_PROBE = 5  # a run that is cut off sooner should not spend one more on its error


class Guesses(NamedTuple):
    """States to start from. With `are_enough`, no random state could compete with them."""

    states: list[MPS]
    are_enough: bool


class _Swept(NamedTuple):
    """A state, its truncation error, and why it has not converged or ""."""

    state: MPS
    error: float
    failure: str


class Run:
    """The work of `DMRGSweeper.run`. `guess` makes the starts for `settings`, from a given state if any.

    `loop` is there while the sweeps run, and `history` has those that are finished.
    """

    def __init__(
        self, settings: Settings, guess: Callable[[Settings, MPS | None], Guesses], steps: Steps = BUILT_IN
    ) -> None:
        self._settings, self._ham, self._guess, self._steps = settings, settings.ham, guess, steps
        settings.room()
        self._rng = np.random.default_rng([settings.seed, len(settings.history), len(settings.avoided)])
        self._allowed_loss, self._penalty = 0.4 * settings.tolerance, _FIRST_PENALTY
        self.history = list(settings.history)
        self.seconds = dict.fromkeys(("start", "search", *PHASES, "error", "measurement"), 0.0)
        self.loop: SweepLoop | None = None

    def result(self) -> DMRGResult:
        """Sweep, and again if the penalties prove too weak or the MPOs too compressed."""
        tolerance = self._settings.tolerance
        problem, start = self.begin(self._settings.initial_state)
        while True:
            swept = self._sweep(problem, start)
            self._settings.team.free_memory()
            with self._timed("measurement"):
                evaluation = self._ham.evaluate(problem.space.public(swept.state), problem.measured)
            if swept.failure:
                warn_caller(f"DMRG has not converged: {swept.failure}", ConvergenceWarning)
                break
            if not problem.admits(swept.state):
                self._penalty = problem.with_larger_penalty().penalty
                problem, start = self.begin(None)
            elif evaluation.compression_error > 3 * max(tolerance, swept.error):
                self._allowed_loss *= 0.2 * tolerance / evaluation.compression_error
                problem, start = self._problem(problem.space), Start(swept.state, caveat=start.caveat)
            else:
                break
        if start.caveat:
            warn_caller(start.caveat)
        irrep = self._irrep_of(swept.state, problem)
        return self._report(
            swept._replace(state=problem.space.public(swept.state)), evaluation, irrep, start.caveat
        )

    def begin(self, given: MPS | None) -> tuple[Problem, Start]:
        """What to minimise, and from which state."""
        settings, space = self._settings, self._settings.space
        if (given is None or settings.searches) and sizing.fits_whole(self._ham.n_sites, self._ham.qn):
            return self._solved_whole()
        with self._timed("start"):
            guesses, are_enough = self._guess(settings, given)
            guesses = list(filter(None, map(space.working, guesses)))
        if given is not None and not guesses and not settings.searches:
            raise InputError(f"the initial_state has no part of multiplicity {settings.multiplicity}")
        if len(guesses) == 1 and (are_enough or not settings.searches) and settings.irrep is None:
            return self._narrowed(None, Start(guesses[0]), _RESUMED_IMPURITY if self.history else None)
        problem = self._problem(space)
        guesses = list(filter(None, map(problem.sector.projected, guesses)))
        if not settings.searches:
            if given is not None and not guesses and not self.history:
                raise InputError(f"the initial_state has no part in irrep {settings.irrep}")
            if guesses and self.history:
                return self._narrowed(problem, Start(guesses[0]), _RESUMED_IMPURITY)
            return problem, Start(guesses[0] if guesses else problem.random_start())
        with self._timed("search"), self._sweeping():
            search = SectorSearch(problem, settings.maxdim, self._announce)
            start = search.among(guesses) if are_enough and guesses else search.everywhere(guesses)
        return self._narrowed(problem, start, _WINNER_IMPURITY)

    def _narrowed(
        self, problem: Problem | None, start: Start, impurity: float | None
    ) -> tuple[Problem, Start]:
        """In the multiplets of the start's spin, if that is known to be the one sought. Else as they are."""
        settings, ham = self._settings, self._ham
        if settings.spin_flip and not settings.multiplicity and spin_squared(start.state) >= _SINGLET_LIMIT:
            raise InputError("spin_flip needs a singlet as the initial state")
        is_atom = atomic_basis(ham) is not None
        if settings.spin_flip or is_atom:
            impurity = _ATOM_IMPURITY
        if impurity and settings.may_narrow:
            with self._timed("start"):
                template = settings.initial_state
                found = ham._is_spin_free() and in_own_multiplets(start.state, impurity, template)
            # At one bond dimension, a whole multiplet is less accurate than its member alone.
            if found and (is_atom or found[0].multiplicity == 1):
                return self._problem(found[0]), replace(start, state=found[1])
        return problem or self._problem(settings.space), start

    def _solved_whole(self) -> tuple[Problem, Start]:
        problem = self._problem(self._settings.space)
        with self._timed("start"), self._sweeping():
            for _ in range(MOST_PENALTY_RISES + 1):
                if problem.admits(state := problem.whole_solution()):
                    break
                problem = problem.with_larger_penalty()
            if irreps := sectors.kept_irreps(self._ham, problem.mpos):  # degenerate irreps mix
                state = sectors.nearest_sector(state, sectors.irrep_symmetries(irreps))[1]
        return problem, Start(state, is_exact=True)

    def _problem(self, space: Space) -> Problem:
        settings, ham, sector, gap = self._settings, self._ham, sectors.Sector(), 0.0
        with self._timed("start"):
            if space.multiplicity is None:
                mpos = measured = ham.checked_mpos(self._allowed_loss)
            else:
                mpos, measured = ham._multiplet_mpos(self._allowed_loss, singlet=space.multiplicity == 1)
            parts = filter(None, (space.part_of(state, spare=4.0) for state in settings.avoided))
            avoided = [part for part in parts if space.multiplicity is None or part.norm() > LARGEST_OVERLAP]
        if settings.irrep is not None:
            if (irreps := sectors.kept_irreps(ham, mpos)) is None:
                raise InputError(f"irrep needs a symmetry that the terms of {type(ham).__name__} break")
            sector = sectors.irrep_sector(irreps, settings.irrep)
            gap = sector_gap(MPO.sum(mpos), space.total, sector, self._rng)
        if settings.spin_flip and space.multiplicity is None:
            sector &= sectors.Sector(((SpinFlip(ham.n_sites, ham.n_up), 0),))
        with self._timed("start"):
            shares, widest = self._dealt(mpos, measured, space)
        return Problem(
            ham=ham,
            space=space,
            mpos=mpos,
            measured=shares.measured,
            tolerance=settings.tolerance,
            room=settings.room(space, widest),
            rng=self._rng,
            avoided=avoided,
            sector=sector,
            penalty=self._penalty,
            gap=gap,
            shares=shares.of_ranks,
            team=settings.team,
        )

    def _dealt(self, mpos: list[MPO], measured: list[MPO], space: Space) -> tuple[Shares, float]:
        """Each rank's share, and the part of the channels that the widest has."""
        if (n_ranks := self._settings.team.size) == 1:
            return Shares([mpos], measured), 1.0
        shares = self._ham._shares(mpos, measured, space.multiplicity is not None, n_ranks)
        for share in shares.of_ranks:
            share += [] if share else [zero_mpo(space.n_sites)]
        widest, whole = (max(MPO.sum(s).maxlinkdim() for s in group) for group in (shares.of_ranks, [mpos]))
        return shares, widest / whole

    def _sweep(self, problem: Problem, start: Start) -> _Swept:
        settings, steps, state = self._settings, self._steps, start.state
        with self._sweeping():
            if start.is_exact or self.history:
                size = min(problem.space.maxlinkdim(state), settings.maxdim)
                chain = problem.chain(state, maxdim=size, precise=start.is_exact, steps=steps)
                loop = SweepLoop(problem, chain, size, settings.schedule)
            else:
                loop = SweepLoop.starting(problem, state, settings.schedule, steps)
            self.loop = loop = replace(loop, observers=settings.observers, history=self.history)
            try:
                failure = loop.run(settings.nsweeps)
            finally:
                self.loop = None  # frees the environments, on return
            for phase, seconds in loop.chain.seconds.items():
                self.seconds[phase] += seconds
            state = loop.chain.state()
            error = self._truncation_error(loop, start, has_failed=bool(failure))
        # Outside its sector the error is another irrep's, and the run starts again.
        if failure or not problem.sector.holds(state):
            return _Swept(state, error, failure)
        return _Swept(state, error, self._objection(error))

    def _truncation_error(self, loop: SweepLoop, start: Start, has_failed: bool) -> float:
        settings = self._settings
        keeps_all = self._steps == BUILT_IN and settings.maxdim >= loop.problem.space.full_maxdim
        is_exact = start.is_exact and keeps_all and loop.rough_error < settings.tolerance
        is_brief = has_failed and len(self.history) - len(settings.history) < _SWEEPS_WORTH_A_PROBE
        if is_exact or is_brief or loop.stopped:
            return loop.rough_error
        excess = loop.chain.energy + self._ham.constant - start.floor
        self._announce(f"measuring the error at bond dimension {sizing.probe_maxdim(loop.reached)}")
        with self._timed("error"):
            error = loop.measured_error()
        if error is None:
            message = "memory is too short to measure truncation_error; it may be several times too small"
            warn_caller(message)
        return max(loop.rough_error if error is None else error, excess)

    def _objection(self, error: float) -> str:
        """Why sweeps that have settled do not count as converged, or ""."""
        maxdim = self._settings.maxdim
        if maxdim == 1 < self._settings.space.full_maxdim:
            return "maxdim = 1 allows only product states; raise it"
        if error <= max(self._settings.tolerance, _LARGEST_TRUNCATION_ERROR):
            return ""
        if names := [name for name, step in vars(self._steps).items() if step]:
            return f"the energy is about {error:.0e} too high, from maxdim = {maxdim} or {' or '.join(names)}"
        return f"maxdim = {maxdim} costs about {error:.0e} in energy; raise it"

    def _irrep_of(self, state: MPS, problem: Problem) -> int | None:
        if (irreps := sectors.kept_irreps(self._ham, problem.mpos)) is None:
            return None
        irrep = sectors.irrep_of(state, irreps)
        if self._ham.expects_symmetric and self._settings.irrep is None and not self._settings.avoided:
            sectors.warn_unless_symmetric(irrep, irreps)
        return irrep

    def _report(self, swept: _Swept, evaluation: Evaluation, irrep: int | None, caveat: str) -> DMRGResult:
        rule = ", by the rule of has_converged" if self._steps.has_converged else ""
        message = swept.failure or f"converged after {len(self.history)} sweeps{rule}"
        return DMRGResult(
            energy=evaluation.energy,
            state=swept.state,
            converged=not swept.failure,
            message=f"{message}; {caveat}" if caveat else message,
            history=self.history,
            maxdim=self._settings.maxdim,
            truncation_error=swept.error,
            compression_error=evaluation.compression_error,
            density_matrix=evaluation.density_matrix,
            double_occupancies=evaluation.double_occupancies,
            seconds=self.seconds,
            irrep=irrep,
        )

    @contextmanager
    def _sweeping(self) -> Iterator[None]:
        """Only then do the other ranks need their cores."""
        with serial_blas(), self._settings.team.own_cores():
            yield

    def _announce(self, description: str) -> None:
        for observer in self._settings.observers:
            observer.on_phase(description)

    @contextmanager
    def _timed(self, phase: str) -> Iterator[None]:
        clock = perf_counter()
        yield
        self.seconds[phase] += perf_counter() - clock
