"""The DMRG ground-state search."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from time import perf_counter

import numpy as np

from gaussletdmrg.dmrg import sectors, sizing
from gaussletdmrg.dmrg.chain import PHASES
from gaussletdmrg.dmrg.low_configurations import sector_gap
from gaussletdmrg.dmrg.observers import Observer, SweepRecord
from gaussletdmrg.dmrg.problem import MOST_PENALTY_RISES, Problem, Start
from gaussletdmrg.dmrg.result import DMRGResult
from gaussletdmrg.dmrg.schedule import DEFAULT_NOISE, Schedule
from gaussletdmrg.dmrg.search import SectorSearch
from gaussletdmrg.dmrg.start import default_state, higher_spin_states, needs_guesses
from gaussletdmrg.dmrg.sweep_loop import SweepLoop
from gaussletdmrg.errors import ConvergenceWarning, InputError, checked_integer, checked_positive
from gaussletdmrg.hamiltonians import Hamiltonian
from gaussletdmrg.machine import return_freed_memory, serial_blas
from gaussletdmrg.networks import MPO, MPS
from gaussletdmrg.observables.properties import spin_squared

_SINGLET_LIMIT = 0.05
_FIRST_PENALTY = 4.0
_SMALLEST_SYMMETRIC_MAXDIM = 16  # partner states are kept in pairs
_LARGEST_TRUNCATION_ERROR = 1.6e-3  # chemical accuracy
_SWEEPS_WORTH_A_PROBE = 5  # a run that is cut off sooner should not spend one more on its error


class DMRGSweeper:
    """Finds the lowest state of a Hamiltonian by one-site DMRG, with noise that lets the links grow.

    Parameters
    ----------
    ham : Hamiltonian
    maxdim : int or list of int, optional
        The largest bond dimension, approached gradually, or one for each sweep. By default enough for every
        state of a small system, else 300 for up to four electrons and 500 for more.
    cutoff : float or list of float, optional
        The share of Σσ² that a link may discard. `maxdim` overrides it. By default 2e-14 to 1e-13.
    noise : float or list of float
        The weight of the perturbation whose states join a link, where they take up to a fifth of `maxdim`.
        Only noise lets links grow, so convergence is always confirmed at the default or more.
    nsweeps : int
        The most sweeps, those in `history` included.
    tolerance : float, optional
        The energy (Ha) to converge to. By default from 1e-10 for small systems to 4e-6 for large atoms.
    initial_state : MPS, optional
        By default a correlated or Hartree–Fock state for a two-index Hamiltonian, or what `search` finds.
        Sweeps from a given state may keep its symmetries, and so miss a lower state that lacks them.
    orthogonal_to : sequence of MPS
        Earlier states; the result is the lowest state orthogonal to them.
    observers : sequence of Observer
    memory : float, optional
        The budget in GB, by default from the machine. Environments that exceed it are recomputed.
    spin_flip : bool, optional
        Halve the work by keeping the symmetry between up and down that a singlet has, which excludes
        triplets. By default it is kept for the ground state of an atom whose start is a singlet.
    seed : int
    history : sequence of SweepRecord
        The sweeps that led to `initial_state`, to resume from.
    irrep : int, optional
        Find the lowest state of this irrep, numbered like the orbitals' labels. By default ``ham.irrep``.
    search : bool, optional
        Whether starts of different symmetry first compete at small bond dimensions, `initial_state` among
        them. By default they do, unless `initial_state` or `spin_flip` is given.

    Examples
    --------
    >>> from gaussletdmrg.hamiltonians import IDAHamiltonian
    >>> dimer = IDAHamiltonian([[0, -1], [-1, 0]], [[3, 0], [0, 3]], n_up=1, n_dn=1)
    >>> result = DMRGSweeper(dimer).run()
    >>> round(result.energy, 10), result.converged
    (-1.0, True)
    """

    def __init__(
        self,
        ham: Hamiltonian,
        maxdim: int | Iterable[int] | None = None,
        *,
        cutoff: float | Iterable[float] | None = None,
        noise: float | Iterable[float] = DEFAULT_NOISE,
        nsweeps: int = 50,
        tolerance: float | None = None,
        initial_state: MPS | None = None,
        orthogonal_to: Iterable[MPS] = (),
        observers: Iterable[Observer] = (),
        memory: float | None = None,
        spin_flip: bool | None = None,
        seed: int = 0,
        history: Sequence[SweepRecord] = (),
        irrep: int | None = None,
        search: bool | None = None,
    ) -> None:
        if not isinstance(ham, Hamiltonian):
            raise InputError(f"DMRGSweeper needs a Hamiltonian, not {type(ham).__name__}")
        self.ham, sizes = ham, (ham.n_sites, ham.qn)
        tolerance = sizing.default_tolerance(*sizes) if tolerance is None else tolerance
        self.tolerance = checked_positive("tolerance", tolerance)
        self._schedule = Schedule(
            sizing.default_maxdim(*sizes) if maxdim is None else maxdim,
            sizing.default_cutoff(self.tolerance) if cutoff is None else cutoff,
            noise,
        )
        self.maxdim = self._schedule.final_maxdim
        self.nsweeps = checked_integer("nsweeps", nsweeps)
        self._seed = checked_integer("seed", seed, 0)
        self._initial_state = None if initial_state is None else ham.checked_state(initial_state).copy()
        self._avoided = [ham.checked_state(state).copy() for state in _as_list(orthogonal_to, MPS)]
        self._irrep = sectors.checked_irrep(ham, irrep)
        if len(self._avoided) >= (n_states := sectors.count_states(ham, self._irrep)):
            kind = ham.qn if self._irrep is None else f"{ham.qn} and irrep {self._irrep}"
            raise InputError(f"there are only {n_states} states with {kind}, so none is left to find")
        self._observers = _as_list(observers, Observer)
        if not all(isinstance(observer, Observer) for observer in self._observers):
            raise InputError("each observer must be an instance of a subclass of Observer")
        if history and initial_state is None:
            raise InputError("a history needs the initial_state that it led to")
        self._earlier_history = list(history)
        self._spin_flip = self._checked_spin_flip(spin_flip)
        if _checked_switch("search", search) and spin_flip:
            raise InputError("search compares states of every spin, so it cannot go with spin_flip")
        self._search = initial_state is None and not spin_flip if search is None else search
        self._room_for = partial(sizing.room, *sizes, ham.channel_estimate(), memory=memory)
        self._room = self._room_for(self._schedule.largest_maxdim)
        self._sweeps: SweepLoop | None = None

    def _checked_spin_flip(self, wanted: bool | None) -> bool | None:
        ham = self.ham
        if not _checked_switch("spin_flip", wanted):
            return wanted
        if ham.n_up != ham.n_dn or self._avoided:
            raise InputError("spin_flip needs the ground state of a Hamiltonian with n_up = n_dn")
        if not ham.has_singlet_mpos:
            ham.checked_mpos(singlet=True)  # its error names the override that is in the way
            raise InputError(f"spin_flip needs singlet_mpos, which {type(ham).__name__} lacks")
        if self.maxdim < min(_SMALLEST_SYMMETRIC_MAXDIM, sizing.full_maxdim(ham.n_sites, ham.qn)):
            raise InputError(f"spin_flip needs a maxdim of at least {_SMALLEST_SYMMETRIC_MAXDIM}")
        return wanted

    def snapshot(self) -> tuple[MPS, list[SweepRecord]]:
        """The present state and the finished sweeps, for an observer to save."""
        if self._sweeps is None:
            raise InputError("a snapshot can be taken only while the sweeps run, by an observer")
        return self._sweeps.chain.state(), list(self._history)

    def run(self) -> DMRGResult:
        """Sweep until the energy has converged, `nsweeps` are done or an observer stops the run."""
        if self.maxdim != self._schedule.final_maxdim:  # the attribute was set after the constructor
            self._schedule, self._room = self._schedule.up_to(self.maxdim), self._room_for(self.maxdim)
        self._history = list(self._earlier_history)
        self._seconds = dict.fromkeys(("start", "search", *PHASES, "error", "measurement"), 0.0)
        self._rng = np.random.default_rng([self._seed, len(self._history), len(self._avoided)])
        self._allowed_loss, self._penalty = 0.4 * self.tolerance, _FIRST_PENALTY
        problem, start = self._begin(self._initial_state)
        while True:
            state, error, failure = self._sweep(problem, start)
            return_freed_memory()
            with self._timed("measurement"):
                evaluation = self.ham.evaluate(state, problem.mpos)
            if failure:
                warnings.warn(f"DMRG has not converged: {failure}", ConvergenceWarning, stacklevel=2)
                break
            if not problem.admits(state):
                self._penalty = problem.with_larger_penalty().penalty
                problem, start = self._begin(None)
            elif evaluation.compression_error > 3 * max(self.tolerance, error):
                self._allowed_loss *= 0.2 * self.tolerance / evaluation.compression_error
                problem, start = self._problem(problem.singlet), Start(state, caveat=start.caveat)
            else:
                break
        irreps = sectors.kept_irreps(self.ham, problem.mpos)
        irrep = None if irreps is None else sectors.irrep_of(state, irreps)
        if irreps and self.ham.expects_symmetric and self._irrep is None and not self._avoided:
            sectors.warn_unless_symmetric(irrep, irreps)
        if start.caveat:
            warnings.warn(start.caveat, stacklevel=2)
        message = failure or f"converged after {len(self._history)} sweeps"
        return DMRGResult(
            energy=evaluation.energy,
            state=state,
            converged=not failure,
            message=f"{message}; {start.caveat}" if start.caveat else message,
            history=self._history,
            maxdim=self.maxdim,
            truncation_error=error,
            compression_error=evaluation.compression_error,
            density_matrix=evaluation.density_matrix,
            double_occupancies=evaluation.double_occupancies,
            seconds=self._seconds,
            irrep=irrep,
        )

    def _problem(self, singlet: bool) -> Problem:
        ham, sector, gap = self.ham, sectors.Sector(), 0.0
        with self._timed("start"):
            mpos = ham.checked_mpos(self._allowed_loss, singlet=singlet)
        if self._irrep is not None:
            if (irreps := sectors.kept_irreps(ham, mpos)) is None:
                raise InputError(f"irrep needs a symmetry that the terms of {type(ham).__name__} break")
            sector = sectors.irrep_sector(irreps, self._irrep)
            gap = sector_gap(MPO.sum(mpos), ham.qn, sector, self._rng)
        return Problem(
            ham,
            mpos,
            self.tolerance,
            self._room,
            self._rng,
            singlet,
            self._avoided,
            sector,
            self._penalty,
            gap,
        )

    def _begin(self, given: MPS | None) -> tuple[Problem, Start]:
        """What to minimise, and from which state."""
        ham, part = self.ham, self.ham.two_index_part()
        if (given is None or self._search) and sizing.fits_whole(ham.n_sites, ham.qn):
            problem = self._problem(singlet=bool(self._spin_flip))
            with self._timed("start"), serial_blas():
                for _ in range(MOST_PENALTY_RISES + 1):
                    if problem.admits(state := problem.whole_solution()):
                        break
                    problem = problem.with_larger_penalty()
                if irreps := sectors.kept_irreps(ham, problem.mpos):  # degenerate irreps mix
                    state = sectors.nearest_sector(state, sectors.irrep_symmetries(irreps))[1]
            return problem, Start(self._as_first_state(state), is_exact=True)
        with self._timed("start"):
            guesses = [given] if given is not None else [default_state(part, self._avoided)] if part else []
            only_guesses = part is not None and needs_guesses(part)
            if part and only_guesses and self._search and not self._avoided:
                guesses += higher_spin_states(part, at_least_one=part is not ham)
        if len(guesses) == 1 and (only_guesses or not self._search) and self._irrep is None:
            return self._problem(self._uses_spin_flip(guesses[0])), Start(guesses[0])
        problem = self._problem(singlet=False)
        guesses = list(filter(None, map(problem.sector.projected, guesses)))
        if not self._search:
            if given is not None and not guesses and not self._history:
                raise InputError(f"the initial_state has no part in irrep {self._irrep}")
            return problem, Start(guesses[0] if guesses else problem.random_start())
        with self._timed("search"), serial_blas():
            search = SectorSearch(problem, self.maxdim, self._announce)
            start = search.among(guesses) if only_guesses else search.everywhere(guesses)
        if self._uses_spin_flip(start.state):
            problem = self._problem(singlet=True)
        return problem, replace(start, state=self._as_first_state(start.state))

    def _as_first_state(self, state: MPS) -> MPS:
        """Within `maxdim`, since an observer may save it at once, and in the class of the initial state."""
        if state.maxlinkdim() > self.maxdim:
            state = state.truncate(maxdim=self.maxdim)
        return self._initial_state.with_tensors(list(state), state.center) if self._initial_state else state

    def _sweep(self, problem: Problem, start: Start) -> tuple[MPS, float, str]:
        """Returns the state, its truncation error, and why it has not converged or ""."""
        state, full_maxdim = start.state, sizing.full_maxdim(self.ham.n_sites, self.ham.qn)
        with serial_blas():
            if start.is_exact or self._history:
                chain = problem.chain(state, precise=start.is_exact)
                sweeps = SweepLoop(problem, chain, state.maxlinkdim(), self._schedule)
            else:
                sweeps = SweepLoop.starting(problem, state, self._schedule)
            self._sweeps = sweeps = replace(sweeps, observers=self._observers, history=self._history)
            try:
                failure = sweeps.run(self.nsweeps)
            finally:
                self._sweeps = None  # frees the environments, on return
            for phase, seconds in sweeps.chain.seconds.items():
                self._seconds[phase] += seconds
            state, error = sweeps.chain.state(), sweeps.rough_error
            is_exact = start.is_exact and self.maxdim >= full_maxdim and error < self.tolerance
            is_brief = failure and len(self._history) - len(self._earlier_history) < _SWEEPS_WORTH_A_PROBE
            if not (is_exact or is_brief or sweeps.stopped):
                excess = sweeps.chain.energy + self.ham.constant - start.floor
                error = max(self._measured_error(sweeps), excess)
        if not failure and not problem.sector.holds(state):
            return state, error, ""  # its error is that of another irrep; the caller starts again
        if not failure and self.maxdim == 1 < full_maxdim:
            failure = "maxdim = 1 allows only product states; raise it"
        if not failure and error > max(self.tolerance, _LARGEST_TRUNCATION_ERROR):
            failure = f"maxdim = {self.maxdim} costs about {error:.0e} in energy; raise it"
        return state, error, failure

    def _measured_error(self, sweeps: SweepLoop) -> float:
        self._announce(f"measuring the error at bond dimension {sizing.probe_maxdim(sweeps.reached)}")
        with self._timed("error"):
            error = sweeps.measured_error()
        if error is None:
            message = "memory is too short to measure truncation_error; it may be several times too small"
            warnings.warn(message, stacklevel=4)
        return sweeps.rough_error if error is None else error

    def _uses_spin_flip(self, state: MPS) -> bool:
        ham = self.ham
        if self._spin_flip is None:
            is_atom = getattr(ham, "basis", None) is not None and ham.n_up == ham.n_dn
            may = is_atom and not self._avoided and self.maxdim >= _SMALLEST_SYMMETRIC_MAXDIM
            return may and ham.has_singlet_mpos and spin_squared(state) < _SINGLET_LIMIT
        if self._spin_flip and spin_squared(state) >= _SINGLET_LIMIT:
            raise InputError("spin_flip needs a singlet as the initial state")
        return self._spin_flip

    def _announce(self, description: str) -> None:
        for observer in self._observers:
            observer.on_phase(description)

    @contextmanager
    def _timed(self, phase: str) -> Iterator[None]:
        clock = perf_counter()
        yield
        self._seconds[phase] += perf_counter() - clock


def _checked_switch(name: str, value: bool | None) -> bool | None:
    if value not in (None, True, False):
        raise InputError(f"{name} must be True, False or None, not {value!r}")
    return value


def _as_list(given: object, single: type) -> list:
    return [given] if isinstance(given, single) or not isinstance(given, Iterable) else list(given)
