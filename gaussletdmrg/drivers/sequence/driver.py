"""The driver that takes an atom from nothing to an extrapolated energy."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import Any

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.dmrg import Observer
from gaussletdmrg.drivers.atom import Atom
from gaussletdmrg.drivers.executors import checked_executor, run_jobs
from gaussletdmrg.drivers.progress import Progress
from gaussletdmrg.drivers.sequence import embedding, radial_mp2
from gaussletdmrg.drivers.sequence.options import checked_recipe, warn_of_idle_options
from gaussletdmrg.drivers.sequence.recipe import Recipe, default_recipe, finer_spacing, radial_key
from gaussletdmrg.drivers.sequence.result import SequenceResult, stored_mapping, stored_sequence
from gaussletdmrg.drivers.stage import Stage, SweepOptions
from gaussletdmrg.errors import InputError, ResourceError, checked_integer
from gaussletdmrg.extrapolation.esve import bond_dimension_scan
from gaussletdmrg.extrapolation.transfer import AngularTransfer
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.io.atomic_write import PathLike, checked_path
from gaussletdmrg.io.run_file import RunFile
from gaussletdmrg.io.signals import sigterm_raises
from gaussletdmrg.io.stored import require_hamiltonian, require_settings, stored_basis, to_record
from gaussletdmrg.networks import MPS

HamiltonianMaker = Callable[[AtomicBasis, int, int], IDAHamiltonian]


class AngularSequence:
    """DMRG at rising angular sizes, ESVE at larger ones, and the limit N_Ω → ∞ with its uncertainty.

    Each level starts from the state of the one before. With no `n_omega`, a default recipe chooses the
    sizes, the grid and the bond dimension, and any option that is given replaces the recipe's.

    Parameters
    ----------
    element : str or int
    n_omega : sequence of int, optional
        The rising sizes at which DMRG is run: the levels.
    targets : sequence of int
        Sizes whose energy is extrapolated to zero variance from the three largest levels that fit in them.
    s, r_max, charge, spin, profile
        As in `GroundState`.
    maxdim : int or sequence of int, optional
        The bond dimension, or one for each level with the last repeated.
    nsweeps, tolerance, memory, seed, observers
        As in `DMRGSweeper`, for each level. `seed` also fixes the samples.
    n_samples, batch_size : int
        Local energies for each source and target (2000), and the most in one job (all).
    kept, frozen, terms
        As in `extrapolate_variance` and `extrapolate_angular`.
    radial_s : sequence of float
        Further spacings at which the level `radial_n_omega` (by default the first) is solved, to correct
        the limit for the radial grid. Without any, the limit is that of the grid `s`.
    radial_mp2 : bool
        Correct for the radial grid by MP2 at the last level instead, which takes seconds.
    bond_correction : bool
        Lower each level by its `truncation_error` and `compression_error` before the final fit.
    scan : sequence of int
        Bond dimensions to which the last level's state is truncated and measured.
    hamiltonian : subclass of IDAHamiltonian, or callable
        What to solve; a callable takes ``(basis, n_up, n_dn)``.
    executor : concurrent.futures.Executor or Dask client, optional
        Runs the ESVE jobs, by default in this process. The samples do not depend on it.
    file, progress
        As in `GroundState`. The same call resumes; more sizes, samples or bond dimension extend the file.

    Examples
    --------
    >>> result = AngularSequence("H", [1, 4], s=0.7, r_max=12.0).run()
    >>> [level.n_omega for level in result.levels], round(result.energy, 4)
    ([1, 4], -0.5)
    """

    def __init__(
        self,
        element: str | int,
        n_omega: Sequence[int] | None = None,
        targets: Sequence[int] | None = None,
        *,
        s: float | None = None,
        r_max: float | None = None,
        charge: int | None = None,
        spin: int | None = None,
        profile: bool | None = None,
        maxdim: int | Sequence[int] | None = None,
        nsweeps: int | None = None,
        tolerance: float | None = None,
        memory: float | None = None,
        seed: int = 0,
        observers: Iterable[Observer] = (),
        n_samples: int | None = None,
        batch_size: int | None = None,
        kept: float | None = None,
        frozen: bool | None = None,
        terms: int | None = None,
        radial_s: Sequence[float] | None = None,
        radial_n_omega: int | None = None,
        radial_mp2: bool | None = None,
        bond_correction: bool | None = None,
        scan: Sequence[int] | None = None,
        hamiltonian: type[IDAHamiltonian] | HamiltonianMaker = IDAHamiltonian,
        executor: Executor | None = None,
        file: PathLike | None = None,
        progress: bool = False,
    ) -> None:
        atom = Atom.named(element, charge=charge, spin=spin, profile=profile)
        self._recipe = recipe = checked_recipe(
            default_recipe(atom.Z, atom.n_up, atom.n_dn) if n_omega is None else Recipe(()),
            **dict(n_omega=n_omega, targets=targets, s=s, r_max=r_max, profile=profile, maxdim=maxdim),
            **dict(tolerance=tolerance, n_samples=n_samples, kept=kept, frozen=frozen, terms=terms),
            **dict(radial_s=radial_s, radial_n_omega=radial_n_omega, radial_mp2=radial_mp2),
            **dict(bond_correction=bond_correction, scan=scan),
        )
        self._atom = replace(atom, s=recipe.s, r_max=recipe.r_max, profile=bool(recipe.profile))
        self._options = SweepOptions.checked(None, nsweeps, recipe.tolerance, memory, seed, observers)
        self._batch_size = (
            recipe.n_samples if batch_size is None else checked_integer("batch_size", batch_size)
        )
        self._make_hamiltonian: Any = getattr(hamiltonian, "from_basis", hamiltonian)
        if not callable(self._make_hamiltonian):
            raise InputError(
                f"hamiltonian must be a subclass of IDAHamiltonian or a callable: {hamiltonian!r}"
            )
        self._executor = checked_executor(executor)
        warn_of_idle_options(
            recipe, n_samples=n_samples, batch_size=batch_size, kept=kept, frozen=frozen, executor=executor
        )
        self._path = None if file is None else checked_path(file)
        self._progress = Progress(progress)
        self._new_bases = self._checked_bases()

    def _checked_bases(self) -> dict[str, AtomicBasis]:
        """Every basis of the run by its key in the file, once it is known that the work on it fits."""
        recipe, bases = self._recipe, {}
        for size in sorted({*recipe.n_omega, *recipe.targets}, reverse=True):
            basis = bases[str(size)] = self._atom.basis(size)
            if max(basis.shell_sizes) != size:
                raise InputError(
                    f"no shell within r_max = {recipe.r_max} has {size} functions in the profile"
                )
            if size in recipe.n_omega:
                self._level_options(size).require_room(self._atom, basis)
            else:
                self._require_target_room(size, basis)
        for s in recipe.radial_s:
            size = recipe.radial_n_omega or recipe.n_omega[0]
            basis = bases[radial_key(size, s)] = replace(self._atom, s=s).basis(size)
            self._level_options(size).require_room(self._atom, basis)
        if recipe.radial_mp2:
            size, s = recipe.n_omega[-1], finer_spacing(recipe.s)
            bases[radial_key(size, s)] = replace(self._atom, s=s).basis(size)
        return bases

    def _require_target_room(self, size: int, basis: AtomicBasis) -> None:
        options = self._level_options(embedding.sources_of(self._recipe, size)[-1])
        try:
            options.require_room(self._atom, basis, sweeps=False)
        except ResourceError as error:
            raise ResourceError(f"the target {size} is too large even without sweeps: {error}") from None

    def _level_options(self, size: int) -> SweepOptions:
        maxdims = self._recipe.maxdim[: self._recipe.n_omega.index(size) + 1]
        return replace(self._options, maxdim=maxdims[-1] if maxdims else None)

    def run(self) -> SequenceResult:
        """Do what the file lacks, and fit."""
        with sigterm_raises(), RunFile(self._path, "sequence") as file:
            require_settings(file, to_record(self._atom) | {"seed": self._options.seed})
            self._file, self._basis = file, cache(self._stored_basis)
            stages = self._stages()
            if earlier := file.names("fingerprints/"):  # one is enough to tell another Hamiltonian
                keys = (name.removeprefix("fingerprints/") for name in earlier)
                self._hamiltonian(min(keys, key=lambda key: int(key.partition("@")[0])))
            file.put("recipe", to_record(self._recipe))
            file.discard("result")
            self._progress.say(f"{self._atom}: {self._atom.n_up} up and {self._atom.n_dn} down electrons")
            self._solve_levels(stages)
            self._measure_grid()
            self._measure_leakage()
            self._embed()
            self._scan()
            result = stored_sequence(file)
            file.put("result", {"energy": result.energy, "uncertainty": result.uncertainty})
            file.commit()
        return result

    def _stages(self) -> dict[str, Stage]:
        recipe = self._recipe
        sizes = {str(size): size for size in recipe.n_omega}
        radial_size = recipe.radial_n_omega or recipe.n_omega[0]
        sizes |= {radial_key(radial_size, s): radial_size for s in recipe.radial_s}
        return {
            key: Stage(self._file, f"levels/{key}", self._level_options(size), self._progress)
            for key, size in sizes.items()
        }

    def _stored_basis(self, key: str) -> AtomicBasis:
        basis = stored_basis(self._file, f"bases/{key}", lambda: self._new_bases[key])
        if f"bases/{key}" not in self._file:
            self._file.put(f"bases/{key}", basis.to_arrays())
        return basis

    def _hamiltonian(self, key: int | str) -> IDAHamiltonian:
        basis = self._basis(str(key))
        ham = self._make_hamiltonian(basis, self._atom.n_up, self._atom.n_dn)
        if not isinstance(ham, IDAHamiltonian) or ham.basis is not basis:
            raise InputError("hamiltonian must give an IDAHamiltonian that has the basis which it was handed")
        if self._recipe.targets:
            ham.require_matrices("a sequence with targets")
        if self._recipe.radial_mp2:
            ham.require_matrices("a sequence with radial_mp2")
        require_hamiltonian(self._file, f"fingerprints/{key}", ham)
        return ham

    def _solve_levels(self, stages: dict[str, Stage]) -> None:
        keys = list(map(str, self._recipe.n_omega))
        previous = dict(zip(keys[1:], keys, strict=False))
        for key, stage in stages.items():
            if not stage.is_finished():
                self._file.discard(f"measured/{key}/")
            start = partial(self._transferred, previous[key], key) if key in previous else None
            label = f"n_omega = {key.replace('@', ', s = ')} ({self._basis(key).n_sites} sites)"
            stage.run(label, partial(self._hamiltonian, key), start=start)

    def _transferred(self, source: str, target: str, maxdim: int) -> MPS:
        self._progress.say(f"transfer from n_omega = {source} to {target}")
        transfer = AngularTransfer(self._basis(source), self._basis(target))
        return transfer.apply(self._file.state(f"levels/{source}/mps"), maxdim)

    def _embed(self) -> None:
        file, recipe = self._file, self._recipe
        batches = {
            pair: missing
            for pair in embedding.pairs(recipe)
            if (missing := embedding.missing_batches(file, *pair, recipe.n_samples, self._batch_size))
        }
        if not (total := sum(map(len, batches.values()))):
            return
        self._progress.say(f"ESVE: {total} job{'s' * (total > 1)}")
        jobs = embedding.jobs(file, batches, self._hamiltonian, self._options.seed)
        start = time.monotonic()
        with (
            self._timed("esve"),
            closing(run_jobs(jobs, self._executor, self._options.budget / 8)) as results,
        ):
            for done, (name, point) in enumerate(results, 1):
                file.put(name, to_record(point))
                file.commit_if_cheap()
                self._progress.say(
                    f"  job {done:3d}/{total}  n_omega {point.n_source} in {point.n_target}  "
                    f"{len(point.local_energies)} samples  after {time.monotonic() - start:.1f} s"
                )

    def _measure_grid(self) -> None:
        if keys := [key for key in radial_mp2.keys(self._recipe) if f"mp2/{key}" not in self._file]:
            self._progress.say("MP2, for the error of the radial grid")
            with self._timed("radial"):
                for key in keys:
                    self._file.put(f"mp2/{key}", radial_mp2.measured(self._hamiltonian(key)))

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
            with self._timed("scan"):
                state = self._file.state(f"levels/{last}/mps")
                scan.update(bond_dimension_scan(self._hamiltonian(last), state, maxdims))
                self._file.put(name, {"sizes": list(scan), "values": list(scan.values())})

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        """Add the block's seconds to those of `stage`, and save its work even if it is interrupted."""
        start = time.monotonic()
        try:
            yield
        finally:
            seconds = self._file.record("seconds")
            self._file.put("seconds", seconds | {stage: seconds.get(stage, 0.0) + time.monotonic() - start})
            self._file.commit()
