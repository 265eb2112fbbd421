"""One DMRG run that saves itself in a run file, and knows what is left to do."""

from __future__ import annotations

import inspect
import math
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.dmrg import DMRGResult, DMRGSweeper, Observer, SweepRecord, SweepStep, sizing
from gaussletdmrg.drivers.atom import Atom
from gaussletdmrg.drivers.progress import Progress
from gaussletdmrg.errors import ConvergenceWarning, InputError, checked_integer, checked_positive
from gaussletdmrg.hamiltonians import Hamiltonian
from gaussletdmrg.hamiltonians.compression import shell_channels
from gaussletdmrg.io.run_file import RunFile
from gaussletdmrg.io.signals import HeldSignals
from gaussletdmrg.io.stored import from_columns, other_settings, to_columns
from gaussletdmrg.machine import GB, total_memory
from gaussletdmrg.networks import MPS
from gaussletdmrg.observables import cusp_correction, spin_squared
from gaussletdmrg.tensors import QN

_DEFAULT_SWEEPS = inspect.signature(DMRGSweeper).parameters["nsweeps"].default
_LARGEST_SEED = 2**63 - 1


@dataclass(frozen=True)
class SweepOptions:
    """What a driver passes to each `DMRGSweeper`. None leaves the choice to the file, or to the sweeper."""

    maxdim: int | None
    nsweeps: int
    tolerance: float | None
    memory: float | None
    seed: int
    observers: tuple[Observer, ...]
    irrep: int | None = None
    search: bool = True

    @classmethod
    def checked(
        cls, maxdim: object, nsweeps: object, tolerance: object, memory: object, seed: object, observers: Any
    ) -> Self:
        """The options, or `InputError` now and not after the Hamiltonian is built."""
        listed = tuple(observers) if isinstance(observers, Iterable) else (observers,)
        if not all(isinstance(observer, Observer) for observer in listed):
            raise InputError("each observer must be an instance of a subclass of Observer")
        if (whole_seed := checked_integer("seed", seed, 0)) > _LARGEST_SEED:
            raise InputError(f"seed must be below 2**63, not {seed}")
        return cls(
            None if maxdim is None else checked_integer("maxdim", maxdim),
            _DEFAULT_SWEEPS if nsweeps is None else checked_integer("nsweeps", nsweeps),
            None if tolerance is None else checked_positive("tolerance", tolerance),
            None if memory is None else checked_positive("memory", memory),
            whole_seed,
            listed,
        )

    @property
    def budget(self) -> float:
        """The memory budget in bytes."""
        return 0.8 * total_memory() if self.memory is None else self.memory * GB

    def require_room(self, atom: Atom, basis: AtomicBasis, *, sweeps: bool = True) -> None:
        """Refuse a run that the sweeper would refuse, or only its states and matrices, before any is made."""
        Hamiltonian(basis.n_sites, atom.n_up, atom.n_dn)  # refuses more electrons than orbitals
        channels = shell_channels(max(basis.shell_sizes)) if sweeps else 0
        sizing.cache_allowance(basis.n_sites, QN(atom.n_up, atom.n_dn), channels, self.maxdim, self.memory)


class Stage(Observer):
    """The DMRG run whose entries lie under `name`. The constructor refuses options that would undo its work.

    It observes its own sweeper, to save after each sweep and on a signal.
    """

    def __init__(self, file: RunFile, name: str, options: SweepOptions, progress: Progress) -> None:
        self.name, self._file, self._options, self._progress = name, file, options, progress
        self._signals = HeldSignals()
        stored = file.record(f"{name}/request")
        if options.maxdim is not None and options.maxdim < stored.get("maxlinkdim", 0):
            difference = f"{name} has bond dimension {stored['maxlinkdim']}, above maxdim = {options.maxdim}"
            raise other_settings(file, difference)
        if options.tolerance is not None:  # a looser one would compress the MPOs more, and spoil the state
            tolerance = min(options.tolerance, stored.get("tolerance_met", math.inf))
            self._options = replace(options, tolerance=tolerance)

    def is_finished(self) -> bool:
        """Whether the file has a result that is as good as the options ask for."""
        request, result = (self._file.record(f"{self.name}/{part}") for part in ("request", "result"))
        if not result or result["stopped"]:
            return False
        if not result["converged"]:
            return not self._differs_from(request)
        maxdim, tolerance = self._options.maxdim or 0, self._options.tolerance or math.inf
        return maxdim <= request["maxdim"] and tolerance >= request["tolerance"]

    def _differs_from(self, request: dict[str, Any]) -> bool:
        given = {name: getattr(self._options, name) for name in ("maxdim", "tolerance", "nsweeps")}
        return any(value not in (None, request.get(name)) for name, value in given.items())

    def run(
        self,
        label: str,
        hamiltonian: Callable[[], Hamiltonian],
        *,
        start: Callable[[int], MPS] | None = None,
        orthogonal_to: Sequence[MPS] = (),
    ) -> None:
        """Leave a result in the file. `start` makes a first state of a given maxdim, if the file has none."""
        if self.is_finished():
            result = self._file.record(f"{self.name}/result")
            self._progress.say(f"{label}: energy {result['energy']:.9f}, from {self._file.path}")
            if not result["converged"]:
                message = f"DMRG has not converged: {result['message']}; allow more sweeps to go on"
                warnings.warn(message, ConvergenceWarning, stacklevel=3)
            return
        self._history = from_columns(SweepRecord, self._file.record(f"{self.name}/history"))
        self._clock, self._stopped, ham = time.monotonic(), False, hamiltonian()
        self._request = self._new_request(ham)
        if start is not None and f"{self.name}/mps" not in self._file:
            self._save(start(self._request["maxdim"]), [])
        self._sweeper = self._new_sweeper(ham, orthogonal_to, may_search=start is None)
        self._progress.say(label + (f": resuming after sweep {len(self._history)}" if self._history else ""))
        try:
            self._file.commit()  # a file that cannot be written should fail now, not after a sweep
            self._finish(ham, self._sweeper.run())
        finally:
            del self._sweeper  # and its states
            self._progress.close()
            self._signals.release()

    def _new_request(self, ham: Hamiltonian) -> dict[str, Any]:
        options, sizes = self._options, (ham.n_sites, ham.qn)
        defaults = {"maxdim": sizing.default_maxdim(*sizes), "tolerance": sizing.default_tolerance(*sizes)}
        request = defaults | {"seconds": 0.0} | self._file.record(f"{self.name}/request")
        if self._differs_from(request):  # a new demand gets a new allowance of sweeps
            request["earlier_sweeps"] = len(self._history)
        given = {"maxdim": options.maxdim, "tolerance": options.tolerance, "nsweeps": options.nsweeps}
        return request | {name: value for name, value in given.items() if value is not None}

    def _new_sweeper(self, ham: Hamiltonian, orthogonal_to: Sequence[MPS], may_search: bool) -> DMRGSweeper:
        request, name = self._request, f"{self.name}/mps"
        # A stored state won its search only to the accuracy asked for then, so a new demand searches again.
        is_new_demand = len(self._history) == request["earlier_sweeps"]
        return DMRGSweeper(
            ham,
            request["maxdim"],
            nsweeps=request["earlier_sweeps"] + request["nsweeps"],
            tolerance=request["tolerance"],
            initial_state=self._file.state(name) if name in self._file else None,
            orthogonal_to=orthogonal_to,
            observers=[self],
            memory=self._options.memory,
            seed=self._options.seed,
            history=self._history,
            irrep=self._options.irrep,
            search=self._options.search and may_search and is_new_demand,
        )

    def on_site(self, step: SweepStep) -> bool:
        if self._file.path is not None:
            self._signals.hold()  # from here to the end of the sweep there is work to lose
        if self._signals.pending:
            self._save(*self._sweeper.snapshot())
            self._signals.release()
        return self._heed([observer.on_site(step) for observer in (self._progress, *self._options.observers)])

    def on_sweep(self, record: SweepRecord, state: MPS) -> bool:
        if self._file.path is not None:
            self._save(*self._sweeper.snapshot())
        self._progress.on_sweep(record, state)
        self._signals.release()
        return self._heed([observer.on_sweep(record, state) for observer in self._options.observers])

    def on_phase(self, description: str) -> None:
        for observer in (self._progress, *self._options.observers):
            observer.on_phase(description)

    def _heed(self, answers: list[bool | None]) -> bool:
        self._stopped = any(answers)
        return self._stopped

    def _save(self, state: MPS, history: list[SweepRecord], **entries: dict[str, Any]) -> None:
        now = time.monotonic()
        self._request["seconds"] += now - self._clock
        self._clock = now
        self._file.discard(f"{self.name}/")
        self._file.put(f"{self.name}/mps", state)
        entries |= {
            "history": to_columns(history),
            "request": self._request | {"maxlinkdim": state.maxlinkdim()},
        }
        for part, record in entries.items():
            self._file.put(f"{self.name}/{part}", record)
        self._file.commit()

    def _finish(self, ham: Hamiltonian, result: DMRGResult) -> None:
        names = ("energy", "converged", "message", "maxdim", "truncation_error", "compression_error")
        record = {name: getattr(result, name) for name in names} | {
            "stopped": self._stopped and not result.converged,
            "n_sites": ham.n_sites,
            "maxlinkdim": result.state.maxlinkdim(),
            "spin_squared": spin_squared(result.state),
        }
        if result.irrep is not None:
            record["irrep"] = result.irrep
        if result.converged:
            self._request["tolerance_met"] = self._request["tolerance"]
        if isinstance(basis := getattr(ham, "basis", None), AtomicBasis):
            record["n_omega"] = max(basis.shell_sizes)
            if result.double_occupancies is not None:
                record["cusp_correction"] = cusp_correction(result.double_occupancies)
        gamma = {} if result.density_matrix is None else {"density_matrix": {"values": result.density_matrix}}
        self._save(result.state, result.history, result=record, phase_seconds=result.seconds, **gamma)
        self._progress.say(f"  energy {result.energy:.9f} with nothing truncated; {result.message}")
