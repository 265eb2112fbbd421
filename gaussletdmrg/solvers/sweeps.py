"""Sweeps of one chain, until its energy settles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from time import perf_counter

from gaussletdmrg.hamiltonians import Hamiltonian
from gaussletdmrg.solvers.chain import Chain
from gaussletdmrg.solvers.observers import Observer, SweepRecord, SweepStep
from gaussletdmrg.solvers.schedule import DEFAULT_NOISE, Schedule, remaining_gain
from gaussletdmrg.solvers.sizing import full_maxdim

# A larger bond dimension gains about this many times what the truncations of a half sweep lose.
_ERROR_PER_LOSS = 5.0
_LARGEST_TRUNCATION_ERROR = 1.6e-3  # chemical accuracy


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
class Sweeps:
    """Sweeps `chain` under `schedule`, and appends a record of each sweep to `history`."""

    ham: Hamiltonian
    chain: Chain
    schedule: Schedule
    tolerance: float
    observers: Sequence[Observer]
    history: list[SweepRecord]

    def run(self, nsweeps: int, reached: int) -> str:
        """Go on from a bond dimension of `reached`. Returns why the state has not converged, or ""."""
        try:
            return self._converge(nsweeps, reached)
        except _Stopped:
            return "an observer stopped the run"

    def _converge(self, nsweeps: int, reached: int) -> str:
        schedule = self.schedule
        energies: list[float] = []
        least_noise, remaining = 0.0, math.inf
        for sweep in range(len(self.history) + 1, nsweeps + 1):
            clock, noise = perf_counter(), max(schedule.noise(sweep), least_noise)
            maxdim = schedule.maxdim(sweep, reached)
            there = self._half_sweep(sweep, maxdim, noise, returning=False)
            energies += [there.energy] if energies else [there.start_energy, there.energy]
            truncation_error, remaining = _ERROR_PER_LOSS * max(there.loss, 0.0), remaining_gain(energies)
            at_full_size = sweep >= schedule.length and (
                maxdim == schedule.final_maxdim or there.maxlinkdim < maxdim
            )
            settled = at_full_size and remaining <= max(self.tolerance, truncation_error)
            if settled and noise < DEFAULT_NOISE:  # links could not grow, so the calm proves nothing
                settled, least_noise, energies = False, DEFAULT_NOISE, energies[-1:]
            maxdim = schedule.maxdim(sweep, there.maxlinkdim)
            is_last = settled or sweep == nsweeps
            back = self._half_sweep(sweep, maxdim, 0.0 if is_last else noise, returning=True)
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
            self.history.append(record)
            stops = [observer.on_sweep(record, self.chain.state()) for observer in self.observers]
            if settled:
                return self._starvation(maxdim, truncation_error)
            if any(stops):
                raise _Stopped
        still = f"; the energy may fall by {remaining:.1e} more" if math.isfinite(remaining) else ""
        return f"the limit of {nsweeps} sweeps was reached{still}"

    def _starvation(self, maxdim: int, truncation_error: float) -> str:
        if maxdim == 1 < full_maxdim(self.ham.n_sites, self.ham.qn):
            return "maxdim = 1 allows only product states; raise it"
        if truncation_error > max(self.tolerance, _LARGEST_TRUNCATION_ERROR):
            return f"maxdim = {maxdim} costs {truncation_error:.0e} or more in energy; raise it"
        return ""

    def _half_sweep(self, sweep: int, maxdim: int, noise: float, returning: bool) -> _HalfSweep:
        chain, n_sites, found = self.chain, self.ham.n_sites, _HalfSweep()
        allowance = self.schedule.allowance(sweep, maxdim, noise, full_maxdim(n_sites, self.ham.qn))
        # On a long chain the next sites go on with the same work, so a few Davidson steps are best.
        iterations = min(max(2, 600 // n_sites, 4 * chain.avoids_states), 8)
        for count in range(1, n_sites + 1):
            previous = chain.energy
            before = chain.optimize(iterations, 0.01 * self.tolerance)
            found.energy = chain.energy + self.ham.constant
            if count == 1:
                found.start_energy = before + self.ham.constant
            else:
                found.loss += before - previous  # the rounding of each site's energy cancels in this sum
            step = SweepStep(sweep, chain.site, count + returning * n_sites, 2 * n_sites, found.energy)
            stops = [observer.on_site(step) for observer in self.observers]
            if any(stops):
                raise _Stopped
            if count < n_sites:
                found.discarded = max(found.discarded, chain.move(*allowance))
                found.maxlinkdim = max(found.maxlinkdim, chain.center.inds[0].dim)
        chain.turn()
        return found
