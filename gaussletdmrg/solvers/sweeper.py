"""The DMRG ground-state search."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np

from gaussletdmrg.errors import ConvergenceWarning, InputError, checked_integer, checked_positive
from gaussletdmrg.hamiltonians import Hamiltonian, IDAHamiltonian
from gaussletdmrg.machine import return_freed_memory, serial_blas
from gaussletdmrg.networks import MPO, MPS, inner
from gaussletdmrg.solvers import sizing
from gaussletdmrg.solvers.chain import PHASES, Chain
from gaussletdmrg.solvers.observables import spin_squared
from gaussletdmrg.solvers.observers import Observer, SweepRecord
from gaussletdmrg.solvers.schedule import DEFAULT_NOISE, Allowance, Schedule
from gaussletdmrg.solvers.start import default_state
from gaussletdmrg.solvers.sweeps import Sweeps

_SINGLET_LIMIT = 0.05
_LARGEST_OVERLAP = 1e-3
_FIRST_PENALTY = 4.0
_SMALLEST_SYMMETRIC_MAXDIM = 16  # partner states are kept in pairs


@dataclass(frozen=True)
class DMRGResult:
    """The outcome of a DMRG run. Energies are in the Hamiltonian's units (Ha for atoms).

    Attributes
    ----------
    energy : float
        ⟨H⟩ in `state`, with nothing truncated: an upper bound on the lowest energy.
    state : MPS
    converged : bool
        Whether further sweeps at this bond dimension would gain less than the tolerance, or less than
        `truncation_error` if that is larger, and `truncation_error` is below 1.6e-3 or the tolerance.
    message : str
        Why the run stopped.
    history : list of SweepRecord
    maxdim : int
        The bond dimension allowed.
    truncation_error, compression_error : float
        Estimates of the energy that a larger bond dimension, and exact MPOs, would gain.
    density_matrix, double_occupancies : ndarray or None
        Σ_σ ⟨c†_iσ c_jσ⟩ and ⟨n_i↑ n_i↓⟩, for a two-index Hamiltonian.
    seconds : dict
        The time that each phase of this run took.
    """

    energy: float
    state: MPS
    converged: bool
    message: str
    history: list[SweepRecord] = field(repr=False)
    maxdim: int
    truncation_error: float
    compression_error: float
    density_matrix: np.ndarray | None = field(repr=False)
    double_occupancies: np.ndarray | None = field(repr=False)
    seconds: dict[str, float] = field(repr=False)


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
        By default a correlated or Hartree–Fock state for a two-index Hamiltonian, else a random one.
        Sweeps from a given state may keep its symmetries, and so miss a lower state that lacks them.
    orthogonal_to : sequence of MPS
        Earlier states; the result is the lowest state orthogonal to them.
    observers : sequence of Observer
    memory : float, optional
        The budget in GB, by default from the machine. Environments that exceed it are recomputed.
    spin_flip : bool, optional
        Halve the work by keeping the symmetry between up and down that a singlet has. By default it is kept
        for the ground state of an atom whose start is a singlet.
    seed : int
    history : sequence of SweepRecord
        The sweeps that led to `initial_state`, to resume from.

    Examples
    --------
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
        n_states = math.comb(ham.n_sites, ham.n_up) * math.comb(ham.n_sites, ham.n_dn)
        if len(self._avoided) >= n_states:
            raise InputError(f"there are only {n_states} states with {ham.qn}, so none is left to find")
        self._observers = _as_list(observers, Observer)
        if not all(isinstance(observer, Observer) for observer in self._observers):
            raise InputError("each observer must be an instance of a subclass of Observer")
        if spin_flip and (ham.n_up != ham.n_dn or not isinstance(ham, IDAHamiltonian) or self._avoided):
            raise InputError("spin_flip needs the ground state of an IDAHamiltonian with n_up = n_dn")
        if history and initial_state is None:
            raise InputError("a history needs the initial_state that it led to")
        self._spin_flip, self._earlier_history = spin_flip, list(history)
        self._cache_bytes = sizing.cache_allowance(
            *sizes, ham.channel_estimate(), self._schedule.largest_maxdim, memory
        )
        self._sweeps: Sweeps | None = None

    def snapshot(self) -> tuple[MPS, list[SweepRecord]]:
        """The present state and the finished sweeps, for an observer to save."""
        if self._sweeps is None:
            raise InputError("a snapshot can be taken only while the sweeps run, by an observer")
        return self._sweeps.chain.state(), list(self._history)

    def run(self) -> DMRGResult:
        """Sweep until the energy has converged, `nsweeps` are done or an observer stops the run."""
        self._history = list(self._earlier_history)
        self._seconds = dict.fromkeys(("start", *PHASES, "measurement"), 0.0)
        self._rng = np.random.default_rng([self._seed, len(self._history), len(self._avoided)])
        state, allowed_loss, penalty = self._initial_state, 0.4 * self.tolerance, _FIRST_PENALTY
        while True:
            state, mpos, failure = self._sweep(state, allowed_loss, penalty)
            return_freed_memory()
            clock = perf_counter()
            evaluation = self.ham.evaluate(state, mpos)
            self._seconds["measurement"] += perf_counter() - clock
            truncation_error = self._history[-1].truncation_error if self._history else math.inf
            if failure:
                warnings.warn(f"DMRG has not converged: {failure}", ConvergenceWarning, stacklevel=2)
                break
            if any(abs(inner(other, state)) > _LARGEST_OVERLAP * other.norm() for other in self._avoided):
                state, penalty = None, 10 * penalty  # it was smaller than the gap
            elif evaluation.compression_error > 3 * max(self.tolerance, truncation_error):
                allowed_loss *= 0.2 * self.tolerance / evaluation.compression_error
            else:
                break
        return DMRGResult(
            energy=evaluation.energy,
            state=state,
            converged=not failure,
            message=failure or f"converged after {len(self._history)} sweeps",
            history=self._history,
            maxdim=self.maxdim,
            truncation_error=truncation_error,
            compression_error=evaluation.compression_error,
            density_matrix=evaluation.density_matrix,
            double_occupancies=evaluation.double_occupancies,
            seconds=self._seconds,
        )

    def _sweep(self, given: MPS | None, allowed_loss: float, penalty: float) -> tuple[MPS, list[MPO], str]:
        """Sweep from `given` or a default start. Returns the state, its MPOs and any failure."""
        ham, clock = self.ham, perf_counter()
        solve_whole = given is None and sizing.fits_whole(ham.n_sites, ham.qn)
        if given is not None:
            state = given
        elif isinstance(ham, IDAHamiltonian) and not solve_whole:
            state = default_state(ham, self._avoided)
        else:
            state = MPS.random(ham.n_sites, ham.n_up, ham.n_dn, linkdim=32, seed=self._rng)
        singlet = not solve_whole and self._uses_spin_flip(state)
        mpos = ham.singlet_mpos(allowed_loss) if singlet else ham.mpos(allowed_loss)
        self._seconds["start"] += perf_counter() - clock
        with serial_blas():
            chain = Chain(
                MPO.sum(mpos),
                state,
                self._rng,
                energy_scale=ham.energy_scale(),
                memory=self._cache_bytes,
                singlet=singlet,
                rounding=0.0 if solve_whole else sizing.allowed_rounding(self.tolerance, ham.energy_scale()),
                opening=None if solve_whole else self._opening(state),
                avoided=self._avoided,
                penalty=penalty,
            )
            if solve_whole:
                chain.solve_whole()
            reached = (chain.state() if solve_whole else state).maxlinkdim()
            self._sweeps = Sweeps(ham, chain, self._schedule, self.tolerance, self._observers, self._history)
            try:
                failure = self._sweeps.run(self.nsweeps, reached)
            finally:
                self._sweeps = None  # frees the environments
        for phase, seconds in chain.seconds.items():
            self._seconds[phase] += seconds
        return chain.state(), mpos, failure

    def _opening(self, state: MPS) -> Allowance | None:
        """A new start gets noise before its first sweep, which saves about a quarter of a sweep."""
        schedule, ham = self._schedule, self.ham
        if self._history or not schedule.noise(1):
            return None
        maxdim = schedule.maxdim(1, state.maxlinkdim())
        return schedule.allowance(1, maxdim, schedule.noise(1), sizing.full_maxdim(ham.n_sites, ham.qn))

    def _uses_spin_flip(self, state: MPS) -> bool:
        ham, wanted = self.ham, self._spin_flip
        if wanted is None:
            wanted = isinstance(ham, IDAHamiltonian) and ham.basis is not None and not self._avoided
        if not wanted or ham.n_up != ham.n_dn or self.maxdim < _SMALLEST_SYMMETRIC_MAXDIM:
            return False
        is_singlet = spin_squared(state) < _SINGLET_LIMIT
        if self._spin_flip and not is_singlet:
            raise InputError("spin_flip needs a singlet as the initial state")
        return is_singlet


def _as_list(given: object, single: type) -> list:
    return [given] if isinstance(given, single) or not isinstance(given, Iterable) else list(given)
