"""The solver that PySCF calls."""

import math
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from pyscf import lib
from pyscf.lib import logger

from gaussletdmrg.dmrg import tuning
from gaussletdmrg.dmrg.ordering import OrderOption
from gaussletdmrg.errors import (
    ConvergenceWarning,
    InputError,
    checked_integer,
    checked_positive,
    checked_switch,
    warn_caller,
)
from gaussletdmrg.machine import serial_blas
from gaussletdmrg.networks import MPS
from gaussletdmrg.pyscf import active_space
from gaussletdmrg.pyscf.active_space import ActiveSpace, Kind
from gaussletdmrg.pyscf.axial import axial_momentum
from gaussletdmrg.pyscf.caller import Caller, caller_of
from gaussletdmrg.pyscf.determinants import leading_determinants, leading_part
from gaussletdmrg.pyscf.levels import LevelFinder, Levels
from gaussletdmrg.pyscf.measurements import Measurements
from gaussletdmrg.pyscf.root import Root

_OPTIONS = (
    "maxdim",
    "nroots",
    "spin",
    "multiplicity",
    "wfnsym",
    "conv_tol",
    "max_cycle",
    "search",
    "order",
    "seed",
)
_FOR_FCI_ONLY = {"lindep", "max_space", "davidson_only", "pspace_size"}  # PySCF's settings of its Davidson


class DMRGSolver(Measurements, lib.StreamObject):
    """A DMRG solver for the active space of PySCF's CASCI and CASSCF, to be set as their `fcisolver`.

    Each parameter is also an attribute, which may be set later. PySCF sets `orbsym` and a default `wfnsym`.

    Parameters
    ----------
    mol : pyscf.gto.Mole, optional
        It gives the point group, the log and `max_memory`.
    maxdim : int or list of int, optional
        The largest bond dimension, as for `DMRGSweeper`. It counts states, and not multiplets.
    nroots : int
        How many of the lowest states to find.
    spin : int, optional
        N↑ − N↓, in place of that of the calculation's `nelecas`.
    multiplicity : int or "any", optional
        2S + 1 of every root. By default S = |N↑ − N↓| / 2, or what ``fix_spin_`` asks for. With "any" the
        roots are the lowest of all spins, as those of PySCF's FCI are, which takes several times as long.
    wfnsym : str or int, optional
        The irrep of every root, by PySCF's name or number.
    conv_tol : float
        The energy to converge to (Ha), unless the truncation costs more.
    max_cycle : int
        The most sweeps for each root.
    search : bool
        Whether to make sure of the lowest states. Without that, they may be local minima.
    order : "auto", "given" or sequence of int
        The order in which the orbitals are swept. All results number them as PySCF does.
    seed : int

    Attributes
    ----------
    converged : bool
        Whether every root has converged, to a `truncation_error` below 1.6 mHa. If not, there is a
        `ConvergenceWarning`, and the calculation's own `converged` is false too.
    eci, ci, truncation_error : float, Root and float, or an array, a list and an array for several roots
        The energies (Ha), the states, and what an unlimited bond dimension would gain (Ha).

    Examples
    --------
    >>> from pyscf import gto
    >>> mol = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g", verbose=0)
    >>> mc = mol.RHF().run().CASSCF(2, 2)
    >>> mc.fcisolver = DMRGSolver(mol, maxdim=1000)
    >>> print(f"{mc.run().e_tot:.5f} {mc.converged}")
    -1.13728 True
    """

    _keys = {*_OPTIONS, "mol", "orbsym", "converged", "norb", "nelec", "eci", "ci", "truncation_error"}

    def __init__(
        self,
        mol: Any = None,
        maxdim: int | Sequence[int] | None = None,
        *,
        nroots: int = 1,
        spin: int | None = None,
        multiplicity: int | Literal["any"] | None = None,
        wfnsym: str | int | None = None,
        conv_tol: float = 1e-8,
        max_cycle: int = tuning.DEFAULT_SWEEPS,
        search: bool = True,
        order: OrderOption = "auto",
        seed: int = 0,
    ) -> None:
        if mol is not None and not hasattr(mol, "groupname"):
            raise InputError(f"DMRGSolver's first argument is a PySCF molecule, not {type(mol).__name__}")
        self.mol, self.max_memory, self.verbose = mol, lib.param.MAX_MEMORY, logger.NOTE
        if mol is not None:
            self.stdout, self.max_memory, self.verbose = mol.stdout, mol.max_memory, mol.verbose
        self.maxdim, self.nroots, self.spin, self.multiplicity = maxdim, nroots, spin, multiplicity
        self.wfnsym, self.conv_tol, self.max_cycle = wfnsym, conv_tol, max_cycle
        self.search, self.order, self.seed, self.converged = search, order, seed, False
        self.orbsym: Any = None
        self.norb: int | None = None
        self.nelec: tuple[int, int] | None = None
        self.eci: Any = None
        self.ci: Any = None
        self.truncation_error: Any = None
        # PySCF makes shallow copies of a solver, so these are replaced and never changed.
        self._levels: Levels | None = None  # the last states
        self._reported: tuple[LevelFinder, Levels, float] | None = None  # those that give the caller's energy
        self._failures: tuple[str, ...] = ()  # of the states in natural orbitals, which come after them

    @property
    def e_tot(self) -> Any:
        """PySCF's other name for `eci`."""
        return self.eci

    @property
    def nstates(self) -> int:
        """PySCF's other name for `nroots`."""
        return self.nroots

    @nstates.setter
    def nstates(self, count: int) -> None:
        self.nroots = count

    def dump_flags(self, verbose: Any = None) -> Self:
        """Write the options to PySCF's log."""
        log = logger.new_logger(self, verbose)
        log.info("******** %s ********", type(self))
        for name in _OPTIONS:
            log.info("%s = %s", name, getattr(self, name))
        return self

    def kernel(self, h1e: Any, eri: Any, norb: int, nelec: Any, ci0: Any = None, **options: Any) -> tuple:
        """The lowest energy and its `Root`, or an array and a list of them if `nroots` is above 1.

        `ci0` may hold starts: each a `Root`, an `MPS` or an FCI vector. The `options` are PySCF's: `ecore`,
        and `tol`, `max_cycle`, `nroots`, `orbsym`, `wfnsym`, `max_memory` and `verbose` for this call alone.
        """
        return self._solve(caller_of(self), h1e, eri, norb, nelec, ci0, **options)

    def approx_kernel(
        self, h1e: Any, eri: Any, norb: int, nelec: Any, ci0: Any = None, tol: Any = None, **options: Any
    ) -> tuple:
        """As `kernel`, for CASSCF's micro-iterations: the last states, swept if that may gain `tol`."""
        caller = caller_of(self)._replace(is_iterating=True)
        return self._solve(caller, h1e, eri, norb, nelec, ci0, need=tol, **options)

    @serial_blas()  # its threads would go on spinning beside those of the sweeps
    def _solve(
        self,
        caller: Caller,
        h1e: Any,
        eri: Any,
        norb: int,
        nelec: Any,
        ci0: Any,
        ecore: float = 0.0,
        orbsym: Any = None,
        wfnsym: Any = None,
        need: float | None = None,
        **options: Any,
    ) -> tuple:
        self.check_sanity()
        self.converged, last, finder = False, self._levels, self._finder(caller, **options)
        h, eri = active_space.unpacked_integrals(h1e, eri, norb := checked_integer("norb", norb))
        nelec = active_space.spin_counts(nelec, self.spin)
        kind = Kind(norb, nelec, self._multiplicity(nelec))
        orbsym, wfnsym = self.orbsym if orbsym is None else orbsym, self.wfnsym if wfnsym is None else wfnsym
        continues = last is not None and (caller.is_iterating or caller.has_new_orbitals)
        starts = [] if caller.has_new_orbitals else _starts(last.found if last and continues else ci0, kind)
        if orbsym is not None and len(orbsym):
            kind = kind._replace(orbsym=active_space.fitting_labels([orbsym, caller.orbsym], h, eri))
            kind = self._with_irrep(kind, wfnsym, last.roots if last and continues else starts)
        elif wfnsym is not None:
            raise InputError(f"wfnsym = {wfnsym!r} needs orbsym, or a molecule built with symmetry=True")
        space = ActiveSpace(h, eri, float(ecore), kind)
        need = need or min(finder.tolerance, 0.1 * getattr(caller.mc, "conv_tol", math.inf))
        if caller.is_iterating and last is not None and self._can_follow(last, kind, finder):
            levels = finder.followed(last, space, need)
        else:
            levels = finder.solved(space, _fitting(starts, kind))
        self._keep(levels)
        if caller.has_new_orbitals and caller.mc is not None:
            self._failures = levels.failures
        else:
            self._reported, self._failures = (finder, levels, need), ()
        if caller.mc is None and not caller.is_iterating:
            self._conclude()
        return self.eci, self.ci

    def _finder(
        self,
        caller: Caller,
        tol: Any = None,
        max_cycle: Any = None,
        nroots: Any = None,
        max_memory: Any = None,
        verbose: Any = None,
        **others: Any,
    ) -> LevelFinder:
        if unknown := sorted(others.keys() - _FOR_FCI_ONLY):
            raise InputError(f"DMRGSolver has no option {unknown[0]}")
        # PySCF passes what is left of its budget, while the sweeper's is for the whole process.
        megabytes = getattr(caller.mc, "max_memory", max_memory or self.max_memory)
        return LevelFinder(
            n_roots=checked_integer("nroots", self.nroots if nroots is None else nroots),
            maxdim=self.maxdim,
            tolerance=checked_positive("conv_tol", self.conv_tol if tol is None else tol),
            nsweeps=checked_integer("max_cycle", self.max_cycle if max_cycle is None else max_cycle),
            search=checked_switch("search", self.search) is not False,
            order=self.order,
            seed=self.seed,
            memory=checked_positive("max_memory", megabytes) / 1000,
            log=logger.new_logger(self, verbose),
        )

    def _multiplicity(self, nelec: tuple[int, int]) -> int | None:
        """2S + 1, or None for any. ``fix_spin_`` leaves its S(S + 1) as `ss_value`, or None for the least."""
        least, given = abs(nelec[0] - nelec[1]) + 1, self.multiplicity
        if given not in (None, "any"):
            given = checked_integer("multiplicity", given)
        if not hasattr(self, "ss_value"):
            return None if given == "any" else int(given or least)
        squared = (least**2 - 1) / 4 if self.ss_value is None else self.ss_value
        fixed = round(math.sqrt(1 + 4 * checked_positive("ss of fix_spin_", squared, or_zero=True)))
        if abs(squared - (fixed**2 - 1) / 4) > 1e-6:
            raise InputError(f"fix_spin_ needs ss = S(S + 1), not {squared}")
        if given not in (None, "any", fixed):
            raise InputError(f"fix_spin_ asks for the multiplicity {fixed}, but the solver for {given}")
        return fixed

    def _with_irrep(self, kind: Kind, wfnsym: Any, starts: Sequence[Root | MPS]) -> Kind:
        """As in PySCF, the default is the irrep of the first start, or else of the aufbau determinant."""
        assert kind.orbsym is not None
        group, first = getattr(self.mol, "groupname", None), starts[0] if starts else None
        if wfnsym is not None:
            number = active_space.irrep_number(wfnsym, group)
        elif isinstance(first, Root) and first._kind.wfnsym is not None:
            number = first._kind.wfnsym
        else:
            unpaired = np.arange(min(kind.nelec), max(kind.nelec))
            if first is not None:
                _, up, down = leading_determinants(first.state if isinstance(first, Root) else first, 0.1)[0]
                unpaired = np.setxor1d(up, down)
            number = active_space.determinant_irrep([kind.orbsym[p] for p in unpaired], group)
        momentum = axial_momentum(number) if group in active_space.LINEAR_GROUPS else None
        return kind._replace(wfnsym=number, momentum=momentum)

    def _can_follow(self, last: Levels, kind: Kind, finder: LevelFinder) -> bool:
        """Whether the request is still the same. A callback may change it between two iterations."""
        is_same = last.space.kind == kind and len(last.roots) == finder.n_roots
        return is_same and (self.maxdim is None or np.ravel(self.maxdim)[-1] == last.maxdim)

    def _keep(self, levels: Levels) -> None:
        roots, kind = levels.roots, levels.space.kind
        self._levels, self.norb, self.nelec = levels, kind.norb, kind.nelec
        self.converged = levels.are_checked and not levels.failures
        energies, errors = np.array([(root.energy, root.truncation_error) for root in roots]).T
        several = energies, list(roots), errors
        self.eci, self.ci, self.truncation_error = several if len(roots) > 1 else (one[0] for one in several)

    @serial_blas()
    def _conclude(self) -> bool:
        """Check the states if they were only followed, and warn unless they have converged."""
        if self._reported is None:
            return True
        (finder, levels, need), self._reported = self._reported, None
        if not levels.are_checked:
            is_last, levels = levels is self._levels, finder.checked(levels, need)
            if is_last:
                self._keep(levels)
        failures = dict.fromkeys(levels.failures + self._failures)
        self.converged = not failures
        if failures:
            message = f"DMRG has not converged: {'; '.join(failures)}"
            finder.log.warn("%s", message)
            warn_caller(message, ConvergenceWarning)
        return self.converged


def _starts(ci0: Any, kind: Kind) -> list[Root | MPS]:
    """The states in `ci0`. CASSCF puts True or False for any that is no array. A `Root` may be stale."""
    starts: list[Root | MPS] = []
    is_stack = isinstance(ci0, np.ndarray) and ci0.ndim == 3
    for given in ci0 if is_stack or isinstance(ci0, list | tuple) else [ci0]:
        if isinstance(given, np.ndarray):
            starts.append(leading_part(given, kind.norb, kind.nelec))
        elif isinstance(given, MPS):
            starts.append(given)
        elif isinstance(given, Root):
            starts += [given] if (given._kind.norb, given._kind.nelec) == (kind.norb, kind.nelec) else []
        elif not isinstance(given, bool | np.bool_ | None):
            raise InputError(f"ci0 must hold a Root, an MPS or an FCI vector, not {type(given).__name__}")
    return starts


def _fitting(starts: list[Root | MPS], kind: Kind) -> list[MPS]:
    """The states of `starts`, less the roots of another spin or symmetry."""
    fitting = (start for start in starts if isinstance(start, MPS) or start._kind == kind)
    return [start if isinstance(start, MPS) else start.state for start in fitting]
