"""The driver for the lowest states of one Hamiltonian."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.dmrg import Observer
from gaussletdmrg.dmrg.sectors import checked_irrep, count_states
from gaussletdmrg.drivers.atom import Atom
from gaussletdmrg.drivers.progress import Progress
from gaussletdmrg.drivers.stage import Stage, SweepOptions
from gaussletdmrg.drivers.tables import aligned, state_cells
from gaussletdmrg.errors import InputError, checked_integer
from gaussletdmrg.hamiltonians import Hamiltonian
from gaussletdmrg.io.atomic_write import PathLike, checked_path
from gaussletdmrg.io.run_file import RunFile
from gaussletdmrg.io.signals import sigterm_raises
from gaussletdmrg.io.solved_state import SolvedState, solved_state
from gaussletdmrg.io.stored import (
    other_settings,
    require_hamiltonian,
    require_settings,
    stored_basis,
    to_record,
)
from gaussletdmrg.networks import MPS


@dataclass(frozen=True, eq=False)
class GroundStateResult:
    """What `GroundState` found. `energy` (Ha), `state` and the like are those of the first of `states`.

    Attributes
    ----------
    states : list of SolvedState
        The states in rising order. Each has its own `energy`, `state` and `spin_squared`.
    """

    states: list[SolvedState]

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
    def converged(self) -> bool:
        """Whether every state converged."""
        return all(state.converged for state in self.states)

    @property
    def n_sites(self) -> int:
        """The length of the chain."""
        return self.states[0].n_sites

    @property
    def basis(self) -> AtomicBasis | None:
        """The atomic basis, if the Hamiltonian has one."""
        return self.states[0].basis

    def table(self) -> str:
        """A line of text for each state."""
        return aligned(
            [{"state": str(number), **state_cells(state)} for number, state in enumerate(self.states)]
        )


class GroundState:
    """The ground state by DMRG, and excited states if wanted, with a run file from which the run resumes.

    Parameters
    ----------
    system : Hamiltonian, str or int
        Any Hamiltonian, or an element or ion: "Be", "beryllium", 4, "Li+", "O2-".
    n_omega, s, r_max : int, float, float
        For an element: its `AtomicBasis`. `n_omega` is required; `s` is 0.2 and `r_max` 30 bohr by default.
    charge, spin : int, optional
        For an element: the net charge, which must agree with an ion's name, and 2S = n_up - n_dn (by default
        from Hund's rule).
    profile : bool
        For an element: use `ShellProfile`, with fewer angular functions near the nucleus and in the tail.
    n_states : int
        How many states to find, each orthogonal to those before it and with the same n_up and n_dn.
    maxdim, nsweeps, tolerance, memory, seed, observers, irrep
        As in `DMRGSweeper`, for each state.
    search : bool
        Whether starts of different symmetry compete first. Without that a lower state may be missed.
    file : str or path, optional
        The run file, written after every sweep and on Ctrl-C or a batch system's signal. The same call
        resumes from it, and one with more states, a larger `maxdim` or a smaller `tolerance` extends it.
    progress : bool
        Whether to report each sweep on standard error.

    Examples
    --------
    >>> from gaussletdmrg.hamiltonians import IDAHamiltonian
    >>> dimer = IDAHamiltonian([[0, -1], [-1, 0]], [[3, 0], [0, 3]], n_up=1, n_dn=1, constant=2.0)
    >>> for state in GroundState(dimer, n_states=2).run().states:
    ...     print(f"{state.energy:.6f} {state.spin_squared:.3f}")
    1.000000 0.000
    2.000000 2.000
    """

    def __init__(
        self,
        system: Hamiltonian | str | int,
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
        search: bool = True,
    ) -> None:
        if search not in (True, False):
            raise InputError(f"search must be True or False, not {search!r}")
        self._options = SweepOptions.checked(maxdim, nsweeps, tolerance, memory, seed, observers)
        self._n_states = checked_integer("n_states", n_states)
        self._path = None if file is None else checked_path(file)
        self._progress = Progress(progress)
        self._system: Hamiltonian | Atom
        if isinstance(system, Hamiltonian):
            given = {"n_omega": n_omega, "s": s, "r_max": r_max, "charge": charge, "spin": spin}
            for name, value in (given | {"profile": profile or None}).items():
                if value is not None:
                    raise InputError(
                        f"{name} describes an atom; a Hamiltonian has its own basis and electrons"
                    )
            self._system = sized = system
            self._settings = {"n_sites": system.n_sites, "n_up": system.n_up, "n_dn": system.n_dn}
        else:
            self._system = Atom.named(system, charge=charge, spin=spin, s=s, r_max=r_max, profile=profile)
            if n_omega is None:
                raise InputError(
                    "an atom needs n_omega, the number of angular functions on a shell, such as 10"
                )
            self._basis = self._system.basis(n_omega)
            self._options.require_room(self._system, self._basis)
            self._settings = to_record(self._system) | {"n_omega": n_omega}
            sized = Hamiltonian(self._basis.n_sites, self._system.n_up, self._system.n_dn)
        irrep = checked_irrep(sized, irrep)
        self._options = replace(self._options, irrep=irrep, search=bool(search))
        if self._n_states > (dimension := count_states(sized, irrep)):
            where = "" if irrep is None else f" of irrep {irrep}"
            raise InputError(
                f"n_states = {n_states}, but these electrons have only {dimension} states{where}"
            )

    def run(self) -> GroundStateResult:
        """Find the states, or as much of them as the file lacks."""
        with sigterm_raises(), RunFile(self._path, "dmrg") as file:
            self._require_settings(file)
            stages = [
                Stage(file, f"states/{k}", self._options, self._progress) for k in range(self._n_states)
            ]
            ham = self._hamiltonian(file)
            sizes = f"{ham.n_sites} sites, {ham.n_up} up and {ham.n_dn} down electrons"
            states: list[SolvedState] = []
            for number, stage in enumerate(stages):
                label = f"state {number}" if number else f"ground state ({sizes})"
                if not stage.is_finished():
                    _unsettle_states_after(file, number)
                stage.run(label, lambda: ham, orthogonal_to=[earlier.state for earlier in states])
                for moved in range(_sort_in(file, number), number + 1):
                    name = stages[moved].name
                    solved = solved_state(file.in_memory(f"{name}/", "basis"), name, "basis", _basis_of(ham))
                    states[moved : moved + 1] = [solved]
        return GroundStateResult(states)

    def _require_settings(self, file: RunFile) -> None:
        irrep, stored = self._options.irrep, file.record("settings")
        if stored and stored.get("irrep") != irrep:
            old, new = (
                "any irrep" if label is None else f"irrep {label}" for label in (stored.get("irrep"), irrep)
            )
            raise other_settings(file, f"its states have {old}, not {new}")
        require_settings(file, self._settings | ({} if irrep is None else {"irrep": irrep}))

    def _hamiltonian(self, file: RunFile) -> Hamiltonian:
        ham = self._system
        if isinstance(ham, Atom):
            ham = ham.hamiltonian(stored_basis(file, "basis", lambda: self._basis))
        require_hamiltonian(file, "fingerprint", ham)
        if (basis := _basis_of(ham)) is not None and "basis" not in file:
            file.put("basis", basis.to_arrays())
        return ham


def _basis_of(ham: Hamiltonian) -> AtomicBasis | None:
    basis = getattr(ham, "basis", None)
    return basis if isinstance(basis, AtomicBasis) else None


def _sort_in(file: RunFile, number: int) -> int:
    """Move the state `number` before the earlier ones that lie above it. Returns its new number."""
    energies = [file.record(f"states/{k}/result")["energy"] for k in range(number + 1)]
    while number and energies[-1] < energies[number - 1]:
        file.swap(f"states/{number - 1}/", f"states/{number}/")
        number -= 1
    file.commit()
    return number


def _unsettle_states_after(file: RunFile, number: int) -> None:
    """Later states were orthogonal to the old state `number`, so they are now only good starts."""
    for name in file.names("states/"):
        _, later, part = name.split("/")
        if int(later) > number and part not in ("mps", "request"):
            file.discard(name)


def stored_ground_state(file: RunFile) -> GroundStateResult:
    """The finished states in the file of a `GroundState`."""
    states: list[SolvedState] = []
    while f"states/{len(states)}/result" in file:
        states.append(solved_state(file, f"states/{len(states)}", "basis"))
    if not states:
        raise InputError(f"the run in {file.path} has not finished: run it again, or use load_state")
    return GroundStateResult(sorted(states, key=lambda state: state.energy))
