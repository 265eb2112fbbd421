"""The DMRG ground-state search."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np

from gaussletdmrg.errors import ConvergenceWarning, InputError, checked_integer, checked_positive
from gaussletdmrg.hamiltonians import Hamiltonian, IDAHamiltonian
from gaussletdmrg.machine import serial_blas
from gaussletdmrg.networks import MPO, MPS, inner
from gaussletdmrg.solvers import sizing
from gaussletdmrg.solvers.chain import PHASES, Chain
from gaussletdmrg.solvers.decimation import K
from gaussletdmrg.solvers.observables import spin_squared
from gaussletdmrg.solvers.observers import Observer, SweepRecord, SweepStep
from gaussletdmrg.solvers.schedule import DEFAULT_NOISE, Schedule, remaining_gain
from gaussletdmrg.solvers.start import default_state

DEFAULT_CUTOFF = 1e-13  # so small because states of little weight carry much kinetic energy
_SINGLET_LIMIT = 0.05
_LARGEST_OVERLAP = 1e-3
K.update(its=2, kappa=5.0, mpo=0.5)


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
        `truncation_error` if that is larger.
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


@dataclass
class _Pass:
    """What half a sweep found."""

    start_energy: float = math.nan
    energy: float = math.nan
    discarded: float = 0.0
    loss: float = 0.0
    maxlinkdim: int = 1


class _StoppedByObserver(Exception):
    pass


class DMRGSweeper:
    """Finds the lowest state of a Hamiltonian by one-site DMRG, with noise that widens each link as it passes.

    Parameters
    ----------
    ham : Hamiltonian
    maxdim : int or list of int, optional
        The largest bond dimension, approached gradually, or one for each sweep. By default enough for every
        state of a small system, else 320 for up to four electrons and 500 for more.
    cutoff : float or list of float
        The share of Σσ² that a link may discard. `maxdim` overrides it.
    noise : float or list of float
        The weight of the perturbation whose states join a link, where they take up to a fifth of `maxdim`.
        Only noise lets links grow, so convergence is always confirmed at the default or more.
    nsweeps : int
        The most sweeps, those in `history` included.
    tolerance : float, optional
        The energy (Ha) to converge to. By default from 1e-10 for small systems to 4e-6 for large atoms.
    initial_state : MPS, optional
        By default a correlated or Hartree–Fock state for a two-index Hamiltonian, else a random one.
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
        cutoff: float | Iterable[float] = DEFAULT_CUTOFF,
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
        self._schedule = Schedule(sizing.default_maxdim(*sizes) if maxdim is None else maxdim, cutoff, noise)
        self.maxdim = self._schedule.final_maxdim
        self.nsweeps = checked_integer("nsweeps", nsweeps)
        self.tolerance = checked_positive(
            "tolerance", sizing.default_tolerance(*sizes) if tolerance is None else tolerance
        )
        self._seed = checked_integer("seed", seed, 0)
        self._initial_state = None if initial_state is None else ham.checked_state(initial_state).copy()
        self._avoided = [ham.checked_state(state).copy() for state in _as_list(orthogonal_to, MPS)]
        if len(self._avoided) >= (
            n_states := math.comb(ham.n_sites, ham.n_up) * math.comb(ham.n_sites, ham.n_dn)
        ):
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

    def snapshot(self) -> tuple[MPS, list[SweepRecord]]:
        """The present state and the finished sweeps, for an observer to save."""
        if not hasattr(self, "_chain"):
            raise InputError("a snapshot can be taken only while the sweeps run, by an observer")
        return self._chain.state(), list(self._history)

    def run(self) -> DMRGResult:
        """Sweep until the energy has converged, `nsweeps` are done or an observer stops the run."""
        self._history = list(self._earlier_history)
        self._seconds, clock = dict.fromkeys(("start", *PHASES, "measurement"), 0.0), perf_counter()
        self._rng = np.random.default_rng([self._seed, len(self._history), len(self._avoided)])
        self._solve_whole = self._initial_state is None and sizing.fits_whole(self.ham.n_sites, self.ham.qn)
        state = self._initial_state or self._default_state()
        singlet = self._uses_spin_flip(state)
        self._seconds["start"] = perf_counter() - clock
        allowed_loss, penalty = K["mpo"] * self.tolerance, 4.0
        while True:
            mpos = self.ham.singlet_mpos(allowed_loss) if singlet else self.ham.mpos(allowed_loss)
            state, failure = self._sweep_under(mpos, state, singlet, penalty)
            clock = perf_counter()
            evaluation = self.ham.evaluate(state, mpos)
            self._seconds["measurement"] += perf_counter() - clock
            truncation_error = self._history[-1].truncation_error if self._history else math.inf
            if failure:
                break
            if any(abs(inner(other, state)) > _LARGEST_OVERLAP * other.norm() for other in self._avoided):
                penalty *= 10  # it was smaller than the gap
                state = self._default_state()
            elif evaluation.compression_error > 2 * max(self.tolerance, truncation_error):
                allowed_loss *= 0.5 * self.tolerance / evaluation.compression_error
                self._solve_whole = False
            else:
                break
        if failure:
            warnings.warn(f"DMRG has not converged: {failure}", ConvergenceWarning, stacklevel=2)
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

    def _default_state(self) -> MPS:
        ham = self.ham
        if self._solve_whole or not isinstance(ham, IDAHamiltonian):
            return MPS.random(ham.n_sites, ham.n_up, ham.n_dn, linkdim=32, seed=self._rng)
        return default_state(ham, self._avoided)

    def _uses_spin_flip(self, state: MPS) -> bool:
        ham = self.ham
        if (
            self._spin_flip is False
            or self._solve_whole
            or self._avoided
            or ham.n_up != ham.n_dn
            or self.maxdim < 16
        ):
            return False
        if not self._spin_flip and not (isinstance(ham, IDAHamiltonian) and ham.basis is not None):
            return False
        is_singlet = spin_squared(state) < _SINGLET_LIMIT
        if self._spin_flip and not is_singlet:
            raise InputError("spin_flip needs a singlet as the initial state")
        return is_singlet

    def _sweep_under(self, mpos: list[MPO], state: MPS, singlet: bool, penalty: float) -> tuple[MPS, str]:
        """Returns the state and, if it has not converged, the reason."""
        with serial_blas():
            self._chain = Chain(
                MPO.sum(mpos),
                state,
                self._rng,
                energy_scale=self.ham.energy_scale(),
                memory=self._cache_bytes,
                singlet=singlet,
                avoided=self._avoided,
                penalty=penalty,
            )
            try:
                if self._solve_whole:
                    self._chain.solve_whole()
                try:
                    failure = self._converge(self._chain.state().maxlinkdim())
                except _StoppedByObserver:
                    failure = "an observer stopped the run"
                for phase, seconds in self._chain.seconds.items():
                    self._seconds[phase] += seconds
                return self._chain.state(), failure
            finally:
                del self._chain  # and its environments

    def _converge(self, reached: int) -> str:
        schedule, history = self._schedule, self._history
        # Only half sweeps that searched widely, under these MPOs, can show convergence.
        energies: list[float] = []
        at_full_size, least_noise, remaining = 0, 0.0, math.inf
        for sweep in range(len(history) + 1, self.nsweeps + 1):
            clock, noise = perf_counter(), max(schedule.noise(sweep), least_noise)
            maxdim = schedule.maxdim(sweep, reached)
            there = self._half_sweep(sweep, maxdim, noise, returning=False)
            energies += [there.energy] if energies else [there.start_energy, there.energy]
            at_full_size = at_full_size + 1 if maxdim == self.maxdim or there.maxlinkdim < maxdim else 0
            truncation_error, remaining = K["kappa"] * there.loss, remaining_gain(energies)
            settled = (
                sweep >= schedule.length
                and at_full_size > 0
                and remaining <= max(self.tolerance, truncation_error)
            )
            if settled and noise < DEFAULT_NOISE:
                settled, least_noise, energies = False, DEFAULT_NOISE, energies[-1:]
            maxdim = maxdim if settled else schedule.maxdim(sweep, there.maxlinkdim)
            back = self._half_sweep(
                sweep, maxdim, 0.0 if settled or sweep == self.nsweeps else noise, returning=True
            )
            energies.append(back.energy)
            reached = back.maxlinkdim
            record = SweepRecord(
                sweep=sweep,
                energy=back.energy,
                halfway_energy=there.energy,
                start_energy=there.start_energy,
                maxdim=maxdim,
                maxlinkdim=reached,
                noise=noise,
                discarded=max(there.discarded, back.discarded),
                truncation_error=truncation_error,
                seconds=perf_counter() - clock,
            )
            history.append(record)
            stops = [observer.on_sweep(record, self._chain.state()) for observer in self._observers]
            if settled:
                return ""
            if any(stops):
                raise _StoppedByObserver
        still = f"; the energy may fall by {remaining:.1e} more" if math.isfinite(remaining) else ""
        return f"the limit of {self.nsweeps} sweeps was reached{still}"

    def _half_sweep(self, sweep: int, maxdim: int, noise: float, returning: bool) -> _Pass:
        chain, n_sites, found = self._chain, self.ham.n_sites, _Pass()
        cutoff = self._schedule.cutoff(sweep)
        # On a long chain the next sites go on with the same work, so a few Davidson steps are best.
        iterations = min(max(K["its"] + bool(self._avoided), 200 // n_sites), 8)
        for count in range(1, n_sites + 1):
            previous = chain.energy
            before = chain.optimize(iterations, 0.01 * self.tolerance)
            found.energy = chain.energy + self.ham.constant
            if count == 1:
                found.start_energy = before + self.ham.constant
            else:
                found.loss += max(before - previous, 0.0)
            if self._observers:
                step = SweepStep(sweep, chain.site, count + returning * n_sites, 2 * n_sites, found.energy)
                if any([observer.on_site(step) for observer in self._observers]):
                    raise _StoppedByObserver
            if count < n_sites:
                found.discarded = max(found.discarded, chain.move(maxdim, cutoff, noise))
                found.maxlinkdim = max(found.maxlinkdim, chain.center.inds[0].dim)
        chain.turn()
        return found


def _as_list(given: object, single: type) -> list:
    return [given] if isinstance(given, single) or not isinstance(given, Iterable) else list(given)
