"""The driver that takes an atom from nothing to an extrapolated energy."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from gaussletdmrg.dmrg import DMRGSweeper, Observer
from gaussletdmrg.dmrg.parallel.collective import collective
from gaussletdmrg.drivers.driver import Driver
from gaussletdmrg.drivers.grid import Grid
from gaussletdmrg.drivers.sequence import continuity
from gaussletdmrg.drivers.sequence.options import checked_recipe, warn_of_idle_options
from gaussletdmrg.drivers.sequence.plan import SequencePlan
from gaussletdmrg.drivers.sequence.recipe import DEFAULT_RECIPE, Recipe
from gaussletdmrg.drivers.sequence.result import SequenceResult
from gaussletdmrg.drivers.sequence.work import SequenceWork
from gaussletdmrg.drivers.sweep_options import SweepOptions
from gaussletdmrg.drivers.system import Model, System
from gaussletdmrg.drivers.work import Work
from gaussletdmrg.errors import ConvergenceWarning, checked_integer, warn_caller
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.io.atomic_write import PathLike
from gaussletdmrg.networks import MPS
from gaussletdmrg.observables.basis_check import warn_of_faults


class AngularSequence(Driver[SequenceResult]):
    """DMRG at rising angular sizes, ESVE at larger ones, and the limit N_Ω → ∞ with its uncertainty.

    Each level starts from the state of the one before. With no `n_omega`, a default recipe chooses the
    sizes, the grid and the bond dimension, and any option that is given replaces the recipe's.

    Parameters
    ----------
    element : str, int or System
        An element or ion: "Be", "beryllium", 4, "Li+", "O2-". Or a `System`, such as a `HarmonicTrap`.
    n_omega : sequence of int, optional
        The rising sizes at which DMRG is run: the levels.
    targets : sequence of int
        Sizes whose energy is extrapolated to zero variance from the three largest levels that fit in them.
    s, r_max, charge, spin, multiplicity, profile, parameters, wall
        As in `GroundState`.
    maxdim : int or sequence of int, optional
        The bond dimension, or one for each level with the last repeated.
    nsweeps, tolerance, memory, seed, observers
        As in `DMRGSweeper`, for each level. `seed` also fixes the samples.
    sweeper : subclass of DMRGSweeper
        The class that solves each level. To its `starting_state`, the default is the transferred state.
    initial_state : MPS, optional
        What the first level is swept from, with no search. The sequence has not converged if that level
        falls to another state, unless this is a mere guess that binds no electron.
    n_samples, batch_size : int
        Local energies for each source and target (4000), and the most in one job (all).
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
    comm : mpi4py communicator, optional
        As in `GroundState`. Without an `executor`, its ranks also take the ESVE jobs in turn.

    Examples
    --------
    >>> result = AngularSequence("H", [1, 4], s=0.7, r_max=12.0).run()
    >>> [level.n_omega for level in result.levels], round(result.energy, 4)
    ([1, 4], -0.5)
    """

    _file_kind = "sequence"

    @collective
    def __init__(
        self,
        element: System | str | int,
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
        hamiltonian: Model = IDAHamiltonian,
        executor: Executor | None = None,
        file: PathLike | None = None,
        progress: bool = False,
        sweeper: type[DMRGSweeper] = DMRGSweeper,
        initial_state: MPS | None = None,
        multiplicity: int | None = None,
        comm: Any = None,
        parameters: Mapping[str, Any] | None = None,
        wall: float | None = None,
    ) -> None:
        grid = dict(s=s, r_max=r_max, profile=profile)
        levels = dict(n_omega=n_omega, maxdim=maxdim, tolerance=tolerance, scan=scan)
        sampling = dict(n_samples=n_samples, kept=kept, frozen=frozen)
        radial = dict(radial_s=radial_s, radial_n_omega=radial_n_omega, radial_mp2=radial_mp2)
        fit = dict(targets=targets, terms=terms, bond_correction=bond_correction)

        model: dict[str, Any] = dict(hamiltonian=hamiltonian, parameters=parameters, wall=wall)
        system = System.described(element, charge=charge, spin=spin, multiplicity=multiplicity, **model)
        base = DEFAULT_RECIPE if n_omega is None else Recipe(())
        # The recipe's profile and extent are those of a free atom.
        extent = Grid.checked(system, None, r_max, profile).r_max
        base = replace(base, r_max=extent, profile=base.profile and bool(system.Z) and system.wall is None)
        recipe = checked_recipe(base, **grid, **levels, **sampling, **radial, **fit)
        sweeps = SweepOptions.checked(None, nsweeps, recipe.tolerance, memory, seed, observers, sweeper)
        self._prepare(sweeps.with_multiplicity(system.electrons, multiplicity), file, progress, executor)
        self._batch_size = (
            recipe.n_samples if batch_size is None else checked_integer("batch_size", batch_size)
        )
        warn_of_idle_options(recipe, **sampling, batch_size=batch_size, executor=executor)
        self._plan = SequencePlan(system, recipe, replace(self._options, initial_state=initial_state))

    def _solve(self, work: Work) -> SequenceResult:
        return SequenceWork(self._plan, self._batch_size, work).result()

    def _warn(self, result: SequenceResult) -> None:
        for warning in continuity.breaks(result.overlaps, list(self._plan.recipe.n_omega)):
            warn_caller(warning, ConvergenceWarning)
        warn_of_faults([result.basis_check])
