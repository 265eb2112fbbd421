"""Sweeps of one chain, until its energy settles."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import Self

from gaussletdmrg.dmrg.chain import Chain
from gaussletdmrg.dmrg.observers import Observer, SweepRecord, SweepStep
from gaussletdmrg.dmrg.problem import Problem
from gaussletdmrg.dmrg.schedule import DEFAULT_NOISE, Allowance, Schedule, remaining_gain
from gaussletdmrg.dmrg.sizing import default_cutoff, probe_maxdim
from gaussletdmrg.dmrg.steps import BUILT_IN, Steps, SweepStatus
from gaussletdmrg.networks import MPS

# Sweeps need not settle much below the truncation error, which is rarely under this many times their loss.
_ERROR_PER_LOSS = 5.0
# If the error goes as m⁻², links larger by a fifth gain about a third of it. Most systems gain more.
_ERROR_PER_GAIN = 3.0


@dataclass
class _HalfSweep:
    start_energy: float = math.nan
    energy: float = math.nan
    discarded: float = 0.0
    loss: float = 0.0
    maxlinkdim: int = 1


class _Stopped(Exception):
    pass


@dataclass
class SweepLoop:
    """Sweeps `chain` under `schedule`, and appends a record of each sweep to `history`.

    `reached` is the chain's bond dimension. After `run`, `stopped` says whether an observer ended it.
    """

    problem: Problem
    chain: Chain
    reached: int
    schedule: Schedule
    observers: Sequence[Observer] = ()
    history: list[SweepRecord] = field(default_factory=list)
    stopped: bool = False

    @classmethod
    def starting(cls, problem: Problem, state: MPS, schedule: Schedule, steps: Steps = BUILT_IN) -> Self:
        """A new start gets noise before its first sweep, which saves about a quarter of a sweep."""
        reached, opening = min(problem.space.maxlinkdim(state), schedule.largest_maxdim), None
        if noise := schedule.noise(1):
            opening = schedule.allowance(1, schedule.maxdim(1, reached), noise, problem.space.full_maxdim)
        return cls(problem, problem.chain(state, opening, maxdim=reached, steps=steps), reached, schedule)

    def state(self) -> MPS:
        """The present state, as users see it."""
        return self.problem.space.public(self.chain.state())

    @property
    def rough_error(self) -> float:
        """The last sweep's guess at the truncation error. It is often several times too small."""
        return self.history[-1].truncation_error if self.history else math.inf

    def run(self, nsweeps: int) -> str:
        """Sweep until `history` has `nsweeps` records at most. Returns why it has not settled, or ""."""
        try:
            return self._converge(nsweeps)
        except _Stopped:
            self.stopped = True
            return "an observer stopped the run"

    def measured_error(self) -> float | None:
        """How far the energy lies above the limit, from what it gains with larger links, or None if they do
        not fit in memory. The chain keeps the larger state.
        """
        chain, problem = self.chain, self.problem
        if problem.room.for_probe is None:
            return None
        chain.memory, size, cutoff = problem.room.for_probe, self.reached, default_cutoff(problem.tolerance)
        larger, chain.steps = probe_maxdim(size), BUILT_IN  # so that it also sees what an override has cost
        for _ in range(problem.ham.n_sites - 1):
            chain.move(larger, larger - size, 0.0, DEFAULT_NOISE)
        chain.turn()
        back = self._pass(Allowance(larger, 0, cutoff, 0.0), lambda count, energy: None)
        return _ERROR_PER_GAIN * max(back.start_energy - back.energy, 0.0)

    def _converge(self, nsweeps: int) -> str:
        schedule = self.schedule
        energies: list[float] = []
        least_noise, remaining, first_counted = 0.0, math.inf, 0
        for sweep in range(len(self.history) + 1, nsweeps + 1):
            clock, noise = perf_counter(), max(schedule.noise(sweep), least_noise)
            maxdim = schedule.maxdim(sweep, self.reached)
            there = self._half_sweep(sweep, maxdim, noise, returning=False)
            energies += [there.energy] if energies else [there.start_energy, there.energy]
            truncation_error = _ERROR_PER_LOSS * max(there.loss, 0.0)
            remaining = remaining_gain(energies[first_counted:])
            at_full_size = sweep >= schedule.length and (
                maxdim == schedule.final_maxdim or there.maxlinkdim < maxdim
            )
            settled = at_full_size and remaining <= max(self.problem.tolerance, truncation_error)
            if settled and noise < DEFAULT_NOISE:  # links could not grow, so the calm proves nothing
                settled, least_noise, first_counted = False, DEFAULT_NOISE, len(energies) - 1
            if rule := self.chain.steps.has_converged:
                settled = bool(
                    rule(SweepStatus(sweep, tuple(energies), there.discarded, at_full_size, settled))
                )
            maxdim = schedule.maxdim(sweep, there.maxlinkdim)
            is_last = settled or sweep == nsweeps
            back = self._half_sweep(sweep, maxdim, 0.0 if is_last else noise, returning=True)
            energies.append(back.energy)
            self.reached = back.maxlinkdim
            record = SweepRecord(
                sweep=sweep,
                energy=back.energy,
                halfway_energy=there.energy,
                start_energy=there.start_energy,
                maxdim=maxdim,
                maxlinkdim=self.reached,
                noise=noise,
                discarded=max(there.discarded, back.discarded),
                truncation_error=truncation_error,
                seconds=perf_counter() - clock,
            )
            self.history.append(record)
            stops = [observer.on_sweep(record, self.state()) for observer in self.observers]
            if settled:
                return ""
            if any(stops):
                raise _Stopped
        still = f"; the energy may fall by {remaining:.1e} more" if math.isfinite(remaining) else ""
        return f"the limit of {nsweeps} sweeps was reached{still}"

    def _half_sweep(self, sweep: int, maxdim: int, noise: float, returning: bool) -> _HalfSweep:
        n_sites, space = self.problem.ham.n_sites, self.problem.space

        def tell_observers(count: int, energy: float) -> None:
            step = SweepStep(sweep, self.chain.site, count + returning * n_sites, 2 * n_sites, energy)
            stops = [observer.on_site(step) for observer in self.observers]
            if any(stops):
                raise _Stopped

        return self._pass(self.schedule.allowance(sweep, maxdim, noise, space.full_maxdim), tell_observers)

    def _pass(self, allowance: Allowance, after_site: Callable[[int, float], None]) -> _HalfSweep:
        """Optimise every site once, and face back."""
        chain, ham, found = self.chain, self.problem.ham, _HalfSweep()
        # On a long chain the next sites go on with the same work, so a few Davidson steps are best.
        iterations = min(max(2, 600 // ham.n_sites, 4 * chain.avoids_states), 8)
        for count in range(1, ham.n_sites + 1):
            previous = chain.energy
            before = chain.optimize(iterations, 0.01 * self.problem.tolerance)
            found.energy = chain.energy + ham.constant
            if count == 1:
                found.start_energy = before + ham.constant
            else:
                found.loss += before - previous  # the rounding of each site's energy cancels in this sum
            after_site(count, found.energy)
            if count < ham.n_sites:
                found.discarded = max(found.discarded, chain.move(*allowance))
                found.maxlinkdim = max(found.maxlinkdim, chain.link_size)
        chain.turn()
        return found
