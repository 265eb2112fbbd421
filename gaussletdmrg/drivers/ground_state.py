"""The driver for the lowest states of one Hamiltonian."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gaussletdmrg.basis import AtomicBasis, Configuration, Term
from gaussletdmrg.dmrg import DMRGSweeper, Observer
from gaussletdmrg.dmrg.engine.sectors import checked_irrep, count_states
from gaussletdmrg.dmrg.ordering import OrderOption
from gaussletdmrg.dmrg.parallel.collective import collective
from gaussletdmrg.dmrg.total_spin import require_spin_free
from gaussletdmrg.drivers.chosen_term import (
    ChosenTerm,
    basis_for_term,
    held_to,
    term_failure,
    term_multiplicity,
)
from gaussletdmrg.drivers.driver import Driver
from gaussletdmrg.drivers.duration import announce, dmrg_seconds
from gaussletdmrg.drivers.grid import Grid
from gaussletdmrg.drivers.stored_system import require_system, stored_atom
from gaussletdmrg.drivers.sweep_options import SweepOptions, checked_initial_state
from gaussletdmrg.drivers.system import Model, System
from gaussletdmrg.drivers.tables import IN_HARTREE, aligned, remarks, state_cells
from gaussletdmrg.drivers.work import Work
from gaussletdmrg.errors import ConvergenceWarning, InputError, checked_integer, checked_switch, warn_caller
from gaussletdmrg.hamiltonians import Hamiltonian
from gaussletdmrg.io.atomic_write import PathLike
from gaussletdmrg.io.runs.run_file import RunFile
from gaussletdmrg.io.runs.solved_state import SolvedState
from gaussletdmrg.io.runs.stored import require_settings, require_sites, to_record
from gaussletdmrg.io.runs.stored_states import StoredStates
from gaussletdmrg.networks import MPS
from gaussletdmrg.observables.basis_check import BasisCheck, check_basis, state_warnings, warn_of_faults


@dataclass(frozen=True, eq=False)
class GroundStateResult:
    """What `GroundState` found. `energy`, `state` and the like are those of the first of `states`.

    Energies are in the Hamiltonian's units, which are Ha for atoms and molecules.

    Attributes
    ----------
    states : list of SolvedState
        The states in rising order. Each has its own `energy`, `state`, `spin_squared` and `term`.
    term : Term or None
        The term that was asked for, if any.
    """

    states: list[SolvedState]
    _atom: System | None = field(default=None, repr=False)
    _energy_heading: str = field(default=IN_HARTREE, repr=False)
    term: Term | None = field(default=None, repr=False)

    @property
    def energy(self) -> float:
        """The ground state's energy (Ha)."""
        return self.states[0].energy

    @property
    def energies(self) -> np.ndarray:
        """The energy (Ha) of every state."""
        return np.array([state.energy for state in self.states])

    @property
    def state(self) -> MPS:
        """The ground state."""
        return self.states[0].state

    @property
    def order(self) -> np.ndarray:
        """The orbital at each position of the chain on which the ground state was swept."""
        return self.states[0].order

    @property
    def converged(self) -> bool:
        """Whether every state converged."""
        return all(state.converged for state in self.states)

    @property
    def message(self) -> str:
        """Why the sweeps stopped, for the first state that has not converged or else the ground state."""
        number = next((number for number, state in enumerate(self.states) if not state.converged), 0)
        return "; ".join([f"state {number}: " * bool(number) + self.states[number].message, *self.warnings])

    @property
    def truncation_error(self) -> float:
        """The energy (Ha) that an unlimited bond dimension would gain for the ground state."""
        return self.states[0].truncation_error

    @property
    def compression_error(self) -> float:
        """The energy (Ha) that exact MPOs would gain for the ground state."""
        return self.states[0].compression_error

    @property
    def bond_error(self) -> float:
        """The sum of `truncation_error` and `compression_error` (Ha)."""
        return self.truncation_error + self.compression_error

    @property
    def uncertainty(self) -> float:
        """The sum of the stated errors (Ha). It leaves out the error of the basis."""
        return self.states[0].bond_error

    @property
    def configuration(self) -> Configuration | None:
        """The ground configuration, if an element was named, with that configuration's spin and no term."""
        return None if self._atom is None else self._atom.configuration

    @cached_property
    def basis_checks(self) -> list[BasisCheck]:
        """How well the atomic basis suits each state. Empty if there is no such basis."""
        if (basis := self.basis) is None or basis.n_sites != self.n_sites:
            return []
        return [
            check_basis(state.state if state.density_matrix is None else state.density_matrix, basis)
            for state in self.states
        ]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Which states are held or squeezed by `r_max`, or need larger spheres."""
        return state_warnings(self.basis_checks)

    @property
    def n_sites(self) -> int:
        """The length of the chain."""
        return self.states[0].n_sites

    @property
    def basis(self) -> AtomicBasis | None:
        """The atomic basis, if the Hamiltonian has one."""
        return self.states[0].basis

    def table(self) -> str:
        """A line of text for each state, and for an atom its configuration and any warnings."""
        rows = [
            {"state": str(number), **state_cells(state, self._energy_heading)}
            for number, state in enumerate(self.states)
        ]
        return "\n".join([aligned(rows), *remarks(self._atom, self.warnings)])


class GroundState(Driver[GroundStateResult]):
    """The ground state by DMRG, and excited states if wanted, with a run file from which the run resumes.

    Parameters
    ----------
    system : Hamiltonian, System, str or int
        Any Hamiltonian, on any sites; an element or ion, as "Be", "beryllium", 4, "Li+" or "O2-"; or a
        `System`, such as a `HarmonicTrap`, which takes the options of an element.
    n_omega, s, r_max : int, float, float
        For an element: its `AtomicBasis`. `n_omega` is required; `s` is 0.2 and `r_max` 30 bohr by default.
    charge, spin : int, optional
        For an element: the net charge, which must agree with an ion's name, and 2S = n_up - n_dn (by default
        from Hund's rule in the `ground_configuration`).
    profile : bool
        For an element: use `ShellProfile`, with fewer angular functions near the nucleus and in the tail.
    hamiltonian, parameters : subclass of IDAHamiltonian, dict
        For an element: what to solve in place of Coulomb's law, and values for its class attributes.
    wall : float, optional
        For an element: the radius (bohr) of a hard sphere round it, in place of `r_max`.
    n_states : int
        How many states to find, each orthogonal to those before it and with the same charges.
    maxdim, nsweeps, tolerance, memory, seed, observers, irrep, order
        As in `DMRGSweeper`, for each state.
    multiplicity : int, optional
        2S + 1: find only states of that total spin, on electron sites. An element's `spin` is then 2S by
        default.
    term : str or Term, optional
        Such as "3Po": find only states of that S, L and parity, and one orientation of each. The Hamiltonian
        must be central, with an atomic basis. A state that ends in another term has not converged.
    sweeper : subclass of DMRGSweeper
        The class that finds each state.
    initial_state : MPS, optional
        What the first state is swept from. The others have their usual starts.
    search : bool, optional
        Whether starts of different symmetry compete first. Without that a lower state may be missed.
        By default they do, except where `initial_state` or the sweeper's `starting_state` gives the start.
    file : str or path, optional
        The run file, written after every sweep and on Ctrl-C or a batch system's signal. The same call
        resumes from it, and one with more states, a larger `maxdim` or a smaller `tolerance` extends it.
        A call with another Hamiltonian, sites, charges, `sweeper`, `initial_state` or `order` is refused.
    progress : bool
        Whether to report each sweep on standard error.
    comm : mpi4py communicator, optional
        Its ranks share the sweeps. All must make the same call, and all get the result. Rank 0 alone reports
        and writes `file`, which resumes on any number of ranks.

    Examples
    --------
    >>> from gaussletdmrg.hamiltonians import IDAHamiltonian
    >>> dimer = IDAHamiltonian([[0, -1], [-1, 0]], [[3, 0], [0, 3]], n_up=1, n_dn=1, constant=2.0)
    >>> for state in GroundState(dimer, n_states=2).run().states:
    ...     print(f"{state.energy:.6f} {state.spin_squared:.3f}")
    1.000000 0.000
    2.000000 2.000
    """

    _file_kind = "dmrg"

    @collective
    def __init__(
        self,
        system: Hamiltonian | System | str | int,
        *,
        n_omega: int | None = None,
        s: float | None = None,
        r_max: float | None = None,
        charge: int | None = None,
        spin: int | None = None,
        profile: bool = False,
        n_states: int = 1,
        maxdim: int | None = None,
        nsweeps: int | None = None,
        tolerance: float | None = None,
        memory: float | None = None,
        seed: int = 0,
        observers: Iterable[Observer] = (),
        file: PathLike | None = None,
        progress: bool = False,
        irrep: int | None = None,
        search: bool | None = None,
        sweeper: type[DMRGSweeper] = DMRGSweeper,
        initial_state: MPS | None = None,
        multiplicity: int | None = None,
        comm: Any = None,
        hamiltonian: Model | None = None,
        parameters: Mapping[str, Any] | None = None,
        wall: float | None = None,
        term: Term | str | None = None,
        order: OrderOption = "auto",
    ) -> None:
        term = None if term is None else Term.named(term)
        options = SweepOptions.checked(maxdim, nsweeps, tolerance, memory, seed, observers, sweeper)
        self._prepare(options, file, progress)
        self._n_states = checked_integer("n_states", n_states)
        described: dict[str, Any] = dict(
            charge=charge, spin=spin, hamiltonian=hamiltonian, parameters=parameters, wall=wall
        )
        self._system: Hamiltonian | System
        if isinstance(system, Hamiltonian):
            given = {"n_omega": n_omega, "s": s, "r_max": r_max, "profile": profile or None}
            for name, value in (given | described).items():
                if value is not None:
                    raise InputError(
                        f"{name} describes an atom; a Hamiltonian has its own basis and electrons"
                    )
            self._system = sized = system
            if term is not None:
                self._basis, spin = basis_for_term(system, term), system.n_up - system.n_dn
                multiplicity = term_multiplicity(term, system.n_up + system.n_dn, spin, multiplicity)
            self._settings = {"n_sites": system.n_sites} | _charge_settings(system)
        else:
            if term is not None:
                count = System.described(system, **described).n_electrons
                multiplicity = term_multiplicity(term, count, spin, multiplicity)
            self._system = System.described(system, multiplicity=multiplicity, **described)
            grid = Grid.checked(self._system, s, r_max, profile)
            if n_omega is None:
                raise InputError(
                    "an atom needs n_omega, the number of angular functions on a shell, such as 10"
                )
            self._basis = grid.basis(self._system, n_omega)
            in_multiplets = multiplicity is not None or self._n_states == 1
            self._options.require_room(self._system, self._basis, multiplets=in_multiplets)
            self._settings = to_record(grid) | {"n_omega": n_omega}
            sized = Hamiltonian(self._basis.n_sites, self._system.n_up, self._system.n_dn)
        self._lattice = sized._site_lattice
        irrep = checked_irrep(sized, irrep)
        self._options = replace(self._options, irrep=irrep, search=checked_switch("search", search))
        self._options = self._options.with_multiplicity(sized, multiplicity).with_order(sized, order)
        if isinstance(system, Hamiltonian) and multiplicity is not None:
            require_spin_free(system)
        self._initial_state = checked_initial_state(initial_state, sized, "the first state")
        if self._n_states > (dimension := count_states(sized, irrep, multiplicity)):
            where = "" if irrep is None else f" of irrep {irrep}"
            where += "" if multiplicity is None else f" of multiplicity {multiplicity}"
            owners = "electrons" if self._lattice.are_electrons else "sites and charges"
            raise InputError(f"n_states = {n_states}, but these {owners} have only {dimension} states{where}")
        choices: dict[str, Any] = dict(initial_state=self._initial_state, n_states=n_states, search=search)
        self._chosen = term and ChosenTerm(term, self._system, self._basis, sized, **choices)

    def _solve(self, work: Work) -> GroundStateResult:
        file, stored = work.file, StoredStates(work.file)
        conditions = {name: getattr(self._options, name) for name in ("irrep", "multiplicity")}
        conditions = {"term": self._chosen and str(self._chosen.term)} | conditions
        require_sites(file, self._lattice)
        if isinstance(self._system, System):
            require_system(file, self._system, self._settings, probe=False, **conditions)
        else:
            require_settings(file, self._settings, **conditions)
        stages = [work.stage(stored.run(k).name, self._options_of(k)) for k in range(self._n_states)]
        ham = self._hamiltonian(stored)
        system = self._system if isinstance(self._system, System) else stored_atom(file)
        if system and not self._chosen:
            self._progress.say(system.assumption)
        self._announce(ham, sum(not stage.is_finished() for stage in stages))
        states: list[SolvedState] = []
        for number, stage in enumerate(stages):
            lowest = f"lowest {self._chosen.term}" if self._chosen else "ground state"
            label = f"state {number}" if number else f"{lowest} ({_in_words(ham)})"
            swept, start, avoided = ham, None, [earlier.state for earlier in states]
            if not stage.is_finished():
                stored.unsettle_after(number)
                if self._chosen:
                    swept, start = self._chosen.hamiltonian(ham, number), self._chosen.start(number)
                    avoided += self._chosen.guards(number, ham.energy_unit())
            stage.run(label, lambda: swept, start=start, orthogonal_to=avoided)  # noqa: B023
            for moved in range(stored.sort_in(number), number + 1):
                states[moved : moved + 1] = [stored.in_memory(moved, ham)]
        return _ground_state_result(states, file)

    def _warn(self, result: GroundStateResult) -> None:
        for number, state in enumerate(result.states):
            if result.term and (failure := term_failure(state, result.term)):
                warn_caller(f"state {number} has not converged: {failure}", ConvergenceWarning)
        warn_of_faults(result.basis_checks)

    def _announce(self, ham: Hamiltonian, n_runs: int) -> None:
        if n_runs and self._lattice.are_electrons:  # the rates were measured on electrons alone
            seconds = n_runs * dmrg_seconds(ham.n_sites, ham.qn, ham.channel_estimate(), self._options)
            job = f"DMRG on {ham.n_sites} sites, if it needs its whole bond dimension,"
            announce(job, seconds, "a lower maxdim is faster", self._progress)

    def _options_of(self, number: int) -> SweepOptions:
        return self._options if number else replace(self._options, initial_state=self._initial_state)

    def _hamiltonian(self, stored: StoredStates) -> Hamiltonian:
        ham = self._system
        if isinstance(ham, System):
            ham = ham.hamiltonian(stored.basis(lambda: self._basis))
        stored.require_hamiltonian(ham)
        return ham


def stored_ground_state(file: RunFile) -> GroundStateResult:
    """The finished states in the file of a `GroundState`."""
    if not (states := StoredStates(file).finished()):
        raise InputError(f"the run in {file.path} has not finished: run it again, or use load_state")
    return _ground_state_result(sorted(states, key=lambda state: state.energy), file)


def _ground_state_result(states: list[SolvedState], file: RunFile) -> GroundStateResult:
    if "term" in (settings := file.record("settings")):  # then no ground configuration is assumed
        term = Term.named(settings["term"])
        return GroundStateResult([held_to(state, term) for state in states], term=term)
    is_lattice_model = "charges" in settings
    return GroundStateResult(states, stored_atom(file), "energy" if is_lattice_model else IN_HARTREE)


def _charge_settings(ham: Hamiltonian) -> dict[str, Any]:
    """The total charge of `ham` as the run file's settings hold it."""
    if ham._site_lattice.are_electrons:
        return {"n_up": ham.n_up, "n_dn": ham.n_dn}
    return {"charges": json.dumps(ham.qn.values)}


def _in_words(ham: Hamiltonian) -> str:
    if ham._site_lattice.are_electrons:
        return f"{ham.n_sites} sites, {ham.n_up} up and {ham.n_dn} down electrons"
    values = ", ".join(f"{name} = {value}" for name, value in ham.qn.values.items())
    return f"{ham.n_sites} sites, {values or 'nothing conserved'}"
