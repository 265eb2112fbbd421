"""The steps of a sequence, each of which does only what the run file lacks."""

import time
from functools import cache, partial
from itertools import count
from typing import Any

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.drivers.duration import announce, dmrg_seconds, esve_seconds
from gaussletdmrg.drivers.sequence import continuity, embedding, radial_mp2
from gaussletdmrg.drivers.sequence.plan import SequencePlan
from gaussletdmrg.drivers.sequence.result import SequenceResult, stored_mapping, stored_sequence
from gaussletdmrg.drivers.stage import Stage
from gaussletdmrg.drivers.stored_system import require_system
from gaussletdmrg.drivers.work import Work
from gaussletdmrg.extrapolation import EmbeddedPoint
from gaussletdmrg.extrapolation.esve import bond_dimension_scan
from gaussletdmrg.extrapolation.transfer import AngularTransfer
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.hamiltonians.compression import shell_channels
from gaussletdmrg.io.runs.solved_state import solved_state
from gaussletdmrg.io.runs.stored import require_hamiltonian, to_record
from gaussletdmrg.networks import MPS


class SequenceWork:
    """Carries out `plan` in `work`, with at most `batch_size` samples in an ESVE job."""

    def __init__(self, plan: SequencePlan, batch_size: int, work: Work) -> None:
        self._plan, self._batch_size, self._work = plan, batch_size, work
        self._file, self._progress = work.file, work.progress
        self._recipe, self._basis = plan.recipe, cache(self._stored_basis)
        self._starts: dict[str, MPS] = {}  # each is kept until its level has been compared with it

    def result(self) -> SequenceResult:
        """Refuse the file of another calculation, do what it lacks, and fit."""
        file, plan, system = self._file, self._plan, self._plan.system
        settings = to_record(plan.grid) | {"seed": plan.options.seed}
        require_system(file, system, settings, probe=False, multiplicity=plan.options.multiplicity)
        stages = {key: self._work.stage(f"levels/{key}", run) for key, run in plan.runs.items()}
        if earlier := file.names("fingerprints/"):  # one is enough to tell another Hamiltonian
            keys = (name.removeprefix("fingerprints/") for name in earlier)
            self._hamiltonian(min(keys, key=lambda key: int(key.partition("@")[0])))
        file.put("recipe", to_record(self._recipe))
        file.discard("result")
        self._progress.say(f"{system.assumption}; {system.n_up} up and {system.n_dn} down electrons")
        if system.n_electrons == 2 and not all(stage.is_finished() for stage in stages.values()):
            self._progress.say(self._two_electron_advice())
        self._announce([key for key, stage in stages.items() if not stage.is_finished()])
        self._solve_levels(stages)
        self._measure_grid()
        self._measure_leakage()
        self._embed()
        self._scan()
        result = stored_sequence(file)
        file.put("result", {"energy": result.energy, "uncertainty": result.uncertainty})
        file.commit()
        return result

    def _announce(self, keys: list[str]) -> None:
        """Say how long the DMRG runs `keys` and the missing samples take. An executor's pace is unknown."""
        plan, qn, seconds = self._plan, self._plan.system.electrons.qn, 0.0
        for key in keys:
            basis = plan.bases[key]
            seconds += dmrg_seconds(basis.n_sites, qn, shell_channels(max(basis.shell_sizes)), plan.runs[key])
        n_samples = self._recipe.n_samples
        for source, target in embedding.pairs(self._recipe) if self._work.executor is None else ():
            missing = sum(
                map(len, embedding.missing_batches(self._file, source, target, n_samples, n_samples))
            )
            seconds += esve_seconds(plan.bases[str(target)].n_sites, qn, missing, plan.runs[str(source)])
        advice = "fewer sizes, fewer samples or a lower maxdim are faster"
        announce(f"the sequence of {plan.system}", seconds, advice, self._progress)

    def _two_electron_advice(self) -> str:
        advice = "note: two electrons need no DMRG; one size is solved exactly in seconds by"
        if not self._plan.system.is_coulomb:  # the command can solve only the Coulomb Hamiltonian
            return f"{advice} TwoElectronSolver"
        system, recipe = self._plan.system, self._recipe
        command = f"gaussletdmrg ed {system} --n-omega {max(recipe.n_omega + recipe.targets)}"
        grid = f"--s {recipe.s:g} --r-max {recipe.r_max:g}{' --profile' * recipe.profile}"
        return f"{advice} TwoElectronSolver, or\n  {command} {grid}{' --spin 2' * (system.n_up == 2)}"

    def _stored_basis(self, key: str) -> AtomicBasis:
        return self._work.basis(f"bases/{key}", lambda: self._plan.bases[key])

    def _hamiltonian(self, key: int | str) -> IDAHamiltonian:
        ham = self._plan.hamiltonian(self._basis(str(key)))
        require_hamiltonian(self._file, f"fingerprints/{key}", ham)
        return ham

    def _solve_levels(self, stages: dict[str, Stage]) -> None:
        keys = list(map(str, self._recipe.n_omega))
        previous = dict(zip(keys[1:], keys, strict=False))
        for key, stage in stages.items():
            if not stage.is_finished():
                self._file.discard(f"measured/{key}/")
            start = partial(self._start, previous[key], key) if key in previous else None
            label = f"n_omega = {key.replace('@', ', s = ')} ({self._basis(key).n_sites} sites)"
            stage.run(label, partial(self._hamiltonian, key), start=start)
            if key in keys:
                self._measure_overlap(key, previous.get(key))

    def _measure_overlap(self, key: str, source: str | None) -> None:
        file, start = self._file, self._starts.pop(key, None)
        sizes = int(key), continuity.INITIAL if source is None else int(source)
        if continuity.stored_weight(file, *sizes) is not None:
            return
        level = solved_state(file, f"levels/{key}", f"bases/{key}")
        if source is None and continuity.names_a_state(level):
            start = self._plan.runs[key].initial_state
        elif source is not None and start is None:  # the level was begun by an earlier call
            start = self._transferred(source, key, level.maxdim)
        if start is not None:
            continuity.store_weight(file, *sizes, continuity.weight(start, file.state(f"levels/{key}/mps")))

    def _start(self, source: str, target: str, maxdim: int) -> MPS:
        self._progress.say(f"transfer from n_omega = {source} to {target}")
        self._starts[target] = self._transferred(source, target, maxdim)
        return self._starts[target]

    def _transferred(self, source: str, target: str, maxdim: int) -> MPS:
        transfer = AngularTransfer(self._basis(source), self._basis(target))
        return transfer.apply(self._file.state(f"levels/{source}/mps"), maxdim)

    def _embed(self) -> None:
        file = self._file
        batches = embedding.work_to_do(file, self._recipe, self._batch_size)
        if not (total := sum(map(len, batches.values()))):
            return
        self._progress.say(f"ESVE: {total} job{'s' * (total > 1)}")
        jobs = embedding.jobs(file, batches, self._hamiltonian, self._plan.options.seed)
        start, done = time.monotonic(), count(1)

        def report(_: str, point: EmbeddedPoint) -> None:
            self._progress.say(
                f"  job {next(done):3d}/{total}  n_omega {point.n_source} in {point.n_target}  "
                f"{len(point.local_energies)} samples  after {time.monotonic() - start:.1f} s"
            )

        with self._work.timed("esve"):
            self._work.batch(jobs, report)

    def _measure_grid(self) -> None:
        if keys := [key for key in radial_mp2.keys(self._recipe) if f"mp2/{key}" not in self._file]:
            self._progress.say("MP2, for the error of the radial grid")
            with self._work.timed("radial"):
                for key in keys:
                    self._work.ensure(f"mp2/{key}", partial(self._mp2, key))

    def _mp2(self, key: str) -> dict[str, Any]:
        return radial_mp2.measured(self._hamiltonian(key))

    def _measure_leakage(self) -> None:
        sizes = {*self._recipe.n_omega, *self._recipe.targets}
        for source in self._recipe.n_omega:
            leakage = stored_mapping(self._file, name := f"measured/{source}/leakage")
            if targets := [size for size in sorted(sizes) if size > source and size not in leakage]:
                gamma = self._file.record(f"levels/{source}/density_matrix")["values"]
                for size in targets:
                    leakage[size] = AngularTransfer(self._basis(str(source)), self._basis(str(size))).leakage(
                        gamma
                    )
                self._file.put(name, {"sizes": list(leakage), "values": list(leakage.values())})

    def _scan(self) -> None:
        last = self._recipe.n_omega[-1]
        scan = stored_mapping(self._file, name := f"measured/{last}/scan")
        if maxdims := [maxdim for maxdim in self._recipe.scan if maxdim not in scan]:
            self._progress.say(f"n_omega = {last}: truncating to bond dimensions {maxdims}")
            with self._work.timed("scan"):
                state = self._file.state(f"levels/{last}/mps")
                scan.update(bond_dimension_scan(self._hamiltonian(last), state, maxdims))
                self._file.put(name, {"sizes": list(scan), "values": list(scan.values())})
