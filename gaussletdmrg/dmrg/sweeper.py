"""The DMRG ground-state search: its options, and the steps that a subclass may replace."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import fields, replace
from functools import partial
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from gaussletdmrg.dmrg import tuning
from gaussletdmrg.dmrg.atom_starts import informed_guesses
from gaussletdmrg.dmrg.engine import sectors
from gaussletdmrg.dmrg.engine.overlaps import Attraction
from gaussletdmrg.dmrg.observers import Observer, SweepRecord
from gaussletdmrg.dmrg.ordering import Ordering, OrderOption, requested_order
from gaussletdmrg.dmrg.parallel.collective import CollectiveCall, collective
from gaussletdmrg.dmrg.parallel.rank_workers import workers_of
from gaussletdmrg.dmrg.result import DMRGResult
from gaussletdmrg.dmrg.run import Run
from gaussletdmrg.dmrg.settings import Settings
from gaussletdmrg.dmrg.site_operator import SiteOperator
from gaussletdmrg.dmrg.starts.opening import Opening
from gaussletdmrg.dmrg.steps import LinkSpectrum, OpenLink, Steps, SweepStatus
from gaussletdmrg.dmrg.total_spin import checked_multiplicity, require_spin_free
from gaussletdmrg.errors import InputError, checked_integer, checked_positive, checked_switch, warn_caller
from gaussletdmrg.hamiltonians import Hamiltonian
from gaussletdmrg.hamiltonians.hooks import declared_once
from gaussletdmrg.machine import blas_on_free_cores, serial_blas
from gaussletdmrg.networks import MPS
from gaussletdmrg.overrides import compat, overridden
from gaussletdmrg.tensors import ITensor
from gaussletdmrg.tensors.truncation import kept_counts

T = TypeVar("T")

_STEPS_ON_SITES = ("solve_site", "kept_count", "perturbation")


class DMRGSweeper:
    """Finds the lowest state of a Hamiltonian by one-site DMRG, with noise that lets the links grow.

    A subclass replaces one step by overriding `starting_state`, `solve_site`, `kept_count`, `perturbation` or
    `has_converged`. The last four act in the run's own sweeps. The default start and the measurement of
    `truncation_error` use the built-in steps, so that the stated error also covers what an override costs.

    Parameters
    ----------
    ham : Hamiltonian
    maxdim : int or list of int, optional
        The largest bond dimension, approached gradually, or one for each sweep. By default enough for every
        state of a small system, else 500, or 300 for up to four electrons.
    cutoff : float or list of float, optional
        The share of Σσ² that a link may discard. `maxdim` overrides it. By default it is 2e-14 to 1e-13, or
        more where that costs little energy.
    noise : float or list of float
        The weight of the perturbation whose states join a link, where they take up to a fifth of `maxdim`.
        Only noise lets links grow, so convergence is always confirmed at the default or more.
    nsweeps : int
        The most sweeps, those in `history` included.
    tolerance : float, optional
        The energy to converge to. By default from 1e-10 for small systems to 4e-6 for large ones, of
        ``ham.energy_unit()``, which is 1 Ha for atoms.
    initial_state : MPS, optional
        By default a correlated state for an atom, and else the lowest determinant or product state that is
        found. Sweeps from a given state end in a local minimum, unless `search` is asked for.
    orthogonal_to : sequence of MPS
        Earlier states; the result is the lowest state orthogonal to them.
    observers : sequence of Observer
    memory : float, optional
        The budget in GB, by default from the machine. Environments that exceed it are recomputed.
    spin_flip : bool, optional
        True keeps the symmetry between up and down that a singlet has, which excludes triplets; prefer
        `multiplicity`. False keeps no spin symmetry unless `multiplicity` asks for it.
    seed : int
    history : sequence of SweepRecord
        The sweeps that led to `initial_state`, to resume from.
    irrep : int, optional
        Find the lowest state of this irrep, numbered like the orbitals' labels. By default ``ham.irrep``.
    search : bool, optional
        Whether to make sure of the lowest state: starts of different symmetry compete, `initial_state` among
        them, and the result is checked for a move that lowers it. By default so, unless `initial_state` or
        `spin_flip` is given.
    multiplicity : int, optional
        2S + 1: find the lowest state of that total spin, on electron sites. Sweeps then work on whole
        multiplets, which is several times faster. By default any spin is found, and multiplets are used
        once it is known: for an atom's ground state, or when a search has ended in a singlet.
    comm : mpi4py communicator, optional
        Its ranks share the work. All must make the same sweeper and run it, and all get the result.
        Overridden steps are called on rank 0 alone, and `memory` is then the budget of each machine.
    order : "auto", "given" or sequence of int
        The order in which the orbitals of an `OrbitalHamiltonian` are swept; a list names the orbital at each
        position. Results and observers number the orbitals as `ham` does, and only overridden steps see the
        positions. "auto" takes the order of an entangled `orthogonal_to` or `initial_state`, and else
        `orbital_order`. It keeps the given order for a system that is solved whole, for a Hamiltonian with
        further terms, and if `solve_site`, `kept_count` or `perturbation` is overridden.

    Examples
    --------
    >>> from gaussletdmrg.hamiltonians import IDAHamiltonian
    >>> dimer = IDAHamiltonian([[0, -1], [-1, 0]], [[3, 0], [0, 3]], n_up=1, n_dn=1)
    >>> result = DMRGSweeper(dimer).run()
    >>> round(result.energy, 10), result.converged
    (-1.0, True)
    """

    _collective_call: CollectiveCall
    _ordering: Ordering  # that of the latest run

    @collective
    def __init__(
        self,
        ham: Hamiltonian,
        maxdim: int | Iterable[int] | None = None,
        *,
        cutoff: float | Iterable[float] | None = None,
        noise: float | Iterable[float] = tuning.DEFAULT_NOISE,
        nsweeps: int = tuning.DEFAULT_SWEEPS,
        tolerance: float | None = None,
        initial_state: MPS | None = None,
        orthogonal_to: Iterable[MPS] = (),
        observers: Iterable[Observer] = (),
        memory: float | None = None,
        spin_flip: bool | None = None,
        seed: int = 0,
        history: Sequence[SweepRecord] = (),
        irrep: int | None = None,
        search: bool | None = None,
        multiplicity: int | None = None,
        comm: Any = None,
        order: OrderOption = "auto",
    ) -> None:
        if not isinstance(ham, Hamiltonian):
            raise InputError(f"DMRGSweeper needs a Hamiltonian, not {type(ham).__name__}")
        if history and initial_state is None:
            raise InputError("a history needs the initial_state that it led to")
        settings = Settings.sized_for(
            ham,
            maxdim,
            cutoff,
            noise,
            tolerance,
            nsweeps=checked_integer("nsweeps", nsweeps),
            initial_state=None if initial_state is None else ham.checked_state(initial_state).copy(),
            avoided=[ham.checked_state(state).copy() for state in _as_list(orthogonal_to, MPS)],
            observers=self._collective_call.relayed(_checked_observers(observers)),
            memory=memory,
            seed=checked_integer("seed", seed, 0),
            history=list(history),
            irrep=sectors.checked_irrep(ham, irrep),
            search=checked_switch("search", search),
            multiplicity=checked_multiplicity(ham, multiplicity),
            workers=workers_of(self._collective_call.rank_group),
        )
        if multiplicity is not None:
            require_spin_free(ham)
        _require_a_state_left(settings)
        self._requested_order = requested_order(ham, order)
        self._settings, self._opening_class = settings, Opening
        if (spin_flip := checked_switch("spin_flip", spin_flip)) is not None:
            self._settings, self._opening_class = compat.with_spin_flip(settings, spin_flip)
        self._settings.rooms()
        self.ham, self.maxdim = ham, settings.maxdim
        self.tolerance, self.nsweeps = settings.tolerance, settings.nsweeps
        self._run: Run | None = None

    @blas_on_free_cores
    def run(self) -> DMRGResult:
        """Sweep until the energy has converged, `nsweeps` are done or an observer stops the run."""
        if not self._collective_call.rank_group.acts_alone:
            return self._on_leader(DMRGSweeper.run)
        with self._at_work() as settings:
            clock = perf_counter()
            if overridden(self, "starting_state") and not settings.history:
                if not isinstance(state := self.starting_state(), MPS):
                    raise InputError(f"starting_state must return an MPS, not {type(state).__name__}")
                settings = replace(settings, initial_state=self.ham.checked_state(state).copy())
            own = {s.name: getattr(self, s.name) for s in fields(Steps) if overridden(self, s.name)}
            with self._along_chain(settings) as (opening, self._ordering):
                self._run = Run(opening, Steps(**own))
                self._run.seconds["start"] += perf_counter() - clock
                try:
                    result = self._run.result()
                finally:
                    self._run = None
        return replace(result, state=self._ordering.outward(result.state))

    def snapshot(self) -> tuple[MPS, list[SweepRecord]]:
        """The present state and the finished sweeps, for an observer to save or a step to look at."""
        if not self._collective_call.rank_group.is_leader:
            raise InputError("with comm, a snapshot can be taken only on rank 0")
        if self._run is None or self._run.loop is None:
            raise InputError("a snapshot can be taken only while the sweeps run, by an observer")
        return self._ordering.outward(self._run.loop.state()), list(self._run.history)

    @blas_on_free_cores
    def starting_state(self) -> MPS:
        """The state to sweep from: `initial_state`, or else the default guess or what `search` finds.

        What an override returns is treated as an `initial_state`. A run with a `history` does not call it.
        """
        if not self._collective_call.rank_group.acts_alone:
            return self._on_leader(DMRGSweeper.starting_state)
        with self._at_work() as settings:
            if settings.initial_state is not None and not settings.searches:
                return settings.initial_state.copy()
            with self._along_chain(settings) as (opening, ordering):
                given = opening.settings.initial_state
                problem, start = opening.choose(given, is_resumed=bool(settings.history))
        if start.caveat:
            warn_caller(start.caveat)
        return ordering.outward(problem.space.public(start.state))

    def solve_site(self, operator: SiteOperator) -> np.ndarray:
        """The local eigensolver: a vector near the lowest eigenvector of `operator`, of any norm.

        The default takes a few Davidson steps. With an override, all products are in double precision.
        """
        return operator._default_vector()

    def kept_count(self, link: LinkSpectrum) -> int:
        """The truncation: how many of the leading Schmidt states `link` keeps, up to ``link.maxdim``.

        The default keeps as few as ``link.cutoff`` allows. A spin multiplet is never parted.
        """
        return sum(kept_counts({0: link.weights}, link.maxdim, link.cutoff)[0].values())

    def perturbation(self, link: OpenLink) -> ITensor | None:
        """The noise: states for `link` to grow by, as a tensor with ``link.indices``, or None for none.

        Its norm is ignored. The sweeper damps its parts of high energy, and takes the leading states that the
        link lacks. The default applies the Hamiltonian's terms to ``link.center``, with random weights.
        """
        return link._from_hamiltonian()

    def has_converged(self, status: SweepStatus) -> bool:
        """The stopping rule, asked at the turn of each sweep. If it holds, the way back is the last.

        By default the links must be at full size, and all further sweeps must promise less than `tolerance`,
        or less than the truncation costs. Under any rule, a large `truncation_error` fails the run.
        """
        return status.is_settled

    def _owe_check(self) -> None:
        """For a driver that resumes a run which had searched: it still checks its minimum."""
        self._settings = replace(self._settings, owes_check=True)

    def _attract(self, state: MPS, strength: float) -> None:
        """For a driver of linear response: minimise H − `strength`·|χ⟩⟨χ|, with χ the normalised `state`.

        The result is then in proportion to (H − E)⁻¹χ, where E is that minimum. Its `energy` is the plain
        ⟨H⟩, while its `history` and `truncation_error` are those of what is minimised.
        """
        if self._settings.initial_state is None or self._settings.seeks_lowest:
            raise InputError("an attraction needs an initial_state and search=False")
        target = self.ham.checked_state(state).copy().normalize()
        attraction = Attraction(target, checked_positive("the strength of an attraction", strength))
        self._settings = replace(self._settings, attraction=attraction)

    def _on_leader(self, method: Callable[["DMRGSweeper"], T]) -> T:
        """The result of `method` on rank 0, which the other ranks serve meanwhile."""
        present = {"largest maxdim": self.maxdim, "tolerance": self.tolerance, "nsweeps": self.nsweeps}
        return self._collective_call.together(partial(method, self), ham=self.ham, **present)

    @contextmanager
    def _at_work(self) -> Iterator[Settings]:
        """Gives the settings with the attributes as they are now, which may be set after the constructor."""
        settings = replace(self._settings, ham=self.ham, tolerance=self.tolerance, nsweeps=self.nsweeps)
        if self.maxdim != settings.maxdim:
            settings = replace(settings, schedule=settings.schedule.up_to(self.maxdim))
        is_small = self.ham.n_sites < tuning.FEWEST_THREADED_SITES
        with serial_blas() if is_small else nullcontext(), declared_once(self.ham):
            yield settings

    @contextmanager
    def _along_chain(self, settings: Settings) -> Iterator[tuple[Opening, Ordering]]:
        """Gives the opening of the problem in the order in which it is swept, and that order."""
        sees_sites = overridden(self, *_STEPS_ON_SITES) is not None
        ordering = Ordering.chosen(settings, self._requested_order, sees_sites)
        settings = ordering.inward(settings)
        with declared_once(settings.ham):
            yield self._opening_class(settings, informed_guesses), ordering


def _require_a_state_left(settings: Settings) -> None:
    ham, irrep = settings.ham, settings.irrep
    n_states = sectors.count_states(ham, irrep, settings.multiplicity)
    if len(settings.avoided) < n_states:
        return
    if sum(settings.space.part_of(state) is not None for state in settings.avoided) >= n_states:
        conditions = {"irrep": irrep, "multiplicity": settings.multiplicity}
        kind = " and ".join([str(ham.qn), *(f"{k} {v}" for k, v in conditions.items() if v is not None)])
        raise InputError(f"there are only {n_states} states with {kind}, so none is left to find")


def _checked_observers(given: object) -> list[Observer]:
    observers = _as_list(given, Observer)
    if not all(isinstance(observer, Observer) for observer in observers):
        raise InputError("each observer must be an instance of a subclass of Observer")
    return observers


def _as_list(given: object, single: type) -> list:
    return [given] if isinstance(given, single) or not isinstance(given, Iterable) else list(given)
