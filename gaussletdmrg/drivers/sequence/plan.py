"""What a sequence will solve, checked before any work: its bases, and the DMRG run in each."""

from dataclasses import replace

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.drivers.grid import Grid
from gaussletdmrg.drivers.sequence.embedding import sources_of
from gaussletdmrg.drivers.sequence.recipe import Recipe, radial_key
from gaussletdmrg.drivers.sweep_options import SweepOptions, checked_initial_state
from gaussletdmrg.drivers.system import System
from gaussletdmrg.errors import InputError, ResourceError
from gaussletdmrg.extrapolation.radial import finer_spacing
from gaussletdmrg.hamiltonians import Hamiltonian, IDAHamiltonian
from gaussletdmrg.networks import MPS


class SequencePlan:
    """`recipe` applied to `system`. The constructor refuses work that does not fit in memory.

    Attributes
    ----------
    system : System
    grid : Grid
        The recipe's.
    recipe : Recipe
    options : SweepOptions
        The options that all DMRG runs share.
    bases : dict of str to AtomicBasis
        Every basis, by its key in the run file.
    runs : dict of str to SweepOptions
        The DMRG runs by the key of their basis, in the order of work. Only the first has the initial state.
    """

    def __init__(self, system: System, recipe: Recipe, options: SweepOptions) -> None:
        self.system, self.grid = system, Grid(recipe.s, recipe.r_max, bool(recipe.profile))
        self.recipe, self.options = recipe, replace(options, initial_state=None)
        self.bases: dict[str, AtomicBasis] = {}
        self.runs = {str(size): self._level_options(size) for size in recipe.n_omega}
        for size in sorted({*recipe.n_omega, *recipe.targets}, reverse=True):  # the largest fails first
            self._add_size(size)
        self._add_other_grids()
        self._start_from(options.initial_state)

    def hamiltonian(self, basis: AtomicBasis) -> IDAHamiltonian:
        """The Hamiltonian in `basis`, once it is known to serve every part of the recipe."""
        ham = self.system.hamiltonian(basis)
        if self.recipe.targets:
            ham.require_matrices("a sequence with targets")
        if self.recipe.radial_mp2:
            ham.require_matrices("a sequence with radial_mp2")
        return ham

    def _level_options(self, size: int) -> SweepOptions:
        maxdims = self.recipe.maxdim[: self.recipe.n_omega.index(size) + 1]
        return replace(self.options, maxdim=maxdims[-1] if maxdims else None)

    def _add_size(self, size: int) -> None:
        basis = self.bases[str(size)] = self.grid.basis(self.system, size)
        if max(basis.shell_sizes) != size:
            raise InputError(f"no shell within r_max = {self.grid.r_max} has {size} functions in the profile")
        if size in self.recipe.n_omega:
            self._level_options(size).require_room(self.system, basis)
            return
        try:
            self._level_options(sources_of(self.recipe, size)[-1]).require_room(
                self.system, basis, sweeps=False
            )
        except ResourceError as error:
            raise ResourceError(f"the target {size} is too large even without sweeps: {error}") from None

    def _add_other_grids(self) -> None:
        recipe = self.recipe
        for s in recipe.radial_s:
            size = recipe.radial_n_omega or recipe.n_omega[0]
            key = radial_key(size, s)
            self.bases[key], self.runs[key] = self._regridded(size, s), self._level_options(size)
            self.runs[key].require_room(self.system, self.bases[key])
        if recipe.radial_mp2:
            size, s = recipe.n_omega[-1], finer_spacing(recipe.s)
            self.bases[radial_key(size, s)] = self._regridded(size, s)

    def _regridded(self, size: int, s: float) -> AtomicBasis:
        return replace(self.grid, s=s).basis(self.system, size)

    def _start_from(self, state: MPS | None) -> None:
        first = str(self.recipe.n_omega[0])
        sized = Hamiltonian(self.bases[first].n_sites, self.system.n_up, self.system.n_dn)
        state = checked_initial_state(state, sized, f"the first level, n_omega = {first}")
        self.runs[first] = replace(self.runs[first], initial_state=state)
