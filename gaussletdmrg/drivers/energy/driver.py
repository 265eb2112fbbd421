"""The driver that takes an atom from its name to its exact energy."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from gaussletdmrg.basis.point_sets import checked_size
from gaussletdmrg.dmrg import DMRGSweeper, Observer
from gaussletdmrg.dmrg.parallel.collective import collective
from gaussletdmrg.drivers.driver import Driver
from gaussletdmrg.drivers.energy.levels import SolverFailure
from gaussletdmrg.drivers.energy.plan import DEFAULT_SPACING, FEWEST_PAIR_SIZES, EnergyPlan
from gaussletdmrg.drivers.energy.refinement import Refinement
from gaussletdmrg.drivers.energy.result import EnergyResult, store_energy
from gaussletdmrg.drivers.energy.work import EnergyWork
from gaussletdmrg.drivers.stored_system import require_system
from gaussletdmrg.drivers.sweep_options import SweepOptions
from gaussletdmrg.drivers.system import System
from gaussletdmrg.drivers.work import Work
from gaussletdmrg.errors import InputError, checked_integer, checked_positive
from gaussletdmrg.io.atomic_write import PathLike

_COARSEST_SPACING = 0.75  # the radial correction needs a spacing that is a third coarser


class AtomEnergy(Driver[EnergyResult]):
    """The exact non-relativistic energy (Ha) of an atom or ion, with its uncertainty.

    It is DMRG in a small basis, plus the change in `DCSD` from there to N_Ω → ∞ and s → 0. One or two
    electrons are solved exactly in every basis. With more than seven, CCSD(T) stands in for DMRG unless that
    is asked for, and the uncertainty is wider.

    Parameters
    ----------
    element : str or int
        An element or ion: "Be", "beryllium", 4, "Li+", "F-".
    charge, spin, multiplicity : int, optional
        As in `GroundState`. `spin` is 2S, and `multiplicity` 2S + 1 says the same.
    accuracy : float, optional
        The uncertainty (Ha) to reach. The run starts cheaply, and refines whichever part is least certain.
    n_omega, dmrg_n_omega : sequence of int, optional
        The rising angular sizes for DCSD (at least three), and for DMRG (any number).
    s : float, optional
        The radial spacing; 0.3 by default, and at most 0.75.
    maxdim : int, optional
        DMRG's bond dimension. By default it follows from the number of electrons.
    memory : float, optional
        The budget in GB. Default sizes that exceed it are left out, and given ones are refused.
    seed, observers, sweeper, file, progress
        As in `GroundState`. The same call resumes from `file`, and a more demanding one extends it.
    comm : mpi4py communicator, optional
        As in `GroundState`. Its ranks share DMRG, while rank 0 does the rest.

    Examples
    --------
    >>> result = AtomEnergy("He+").run()
    >>> round(result.energy, 6), result.converged
    (-2.0, True)
    """

    _file_kind = "energy"

    @collective
    def __init__(
        self,
        element: str | int,
        *,
        charge: int | None = None,
        spin: int | None = None,
        accuracy: float | None = None,
        n_omega: Sequence[int] | None = None,
        dmrg_n_omega: Sequence[int] | None = None,
        s: float | None = None,
        maxdim: int | None = None,
        memory: float | None = None,
        seed: int = 0,
        observers: Iterable[Observer] = (),
        sweeper: type[DMRGSweeper] = DMRGSweeper,
        file: PathLike | None = None,
        progress: bool = False,
        multiplicity: int | None = None,
        comm: Any = None,
    ) -> None:
        self._atom = atom = System.described(element, charge=charge, spin=spin, multiplicity=multiplicity)
        self._s = checked_positive("s", DEFAULT_SPACING if s is None else s)
        if multiplicity not in (None, atom.spin + 1):
            raise InputError(f"spin 2S = {atom.spin} means multiplicity {atom.spin + 1}, not {multiplicity}")
        if self._s > _COARSEST_SPACING:
            raise InputError(f"s must be at most {_COARSEST_SPACING}, not {s}")
        self._accuracy = None if accuracy is None else checked_positive("accuracy", accuracy)
        options = SweepOptions.checked(None, None, None, memory, seed, observers, sweeper)
        self._given: dict[str, Any] = {}
        if n_omega is not None:
            self._given["n_omega"] = _checked_sizes("n_omega", n_omega, FEWEST_PAIR_SIZES)
        if dmrg_n_omega is not None:
            self._given["dmrg_n_omega"] = _checked_sizes("dmrg_n_omega", dmrg_n_omega, 0)
        if maxdim is not None:
            self._given["maxdim"] = checked_integer("maxdim", maxdim)
        self._refuse_idle_options(options)
        self._prepare(options, file, progress)

    def _solve(self, work: Work) -> EnergyResult:
        atom = self._atom
        require_system(work.file, atom, {"s": self._s})
        try:
            result = Refinement(EnergyWork(atom, self._s, work), self._given).result(self._accuracy)
        except SolverFailure as failure:
            return EnergyResult(str(atom), atom.spin, {}, [], [], (str(failure),))
        store_energy(work.file, result)
        return result

    def _refuse_idle_options(self, options: SweepOptions) -> None:
        atom, sizes = self._atom, self._given.get("dmrg_n_omega")
        for_dmrg = {
            "dmrg_n_omega": sizes,
            "maxdim": "maxdim" in self._given,
            "observers": options.observers,
            "sweeper": options.sweeper is not DMRGSweeper,
        }
        planned = EnergyPlan.default(atom.n_electrons).dmrg_n_omega if sizes is None else sizes
        if atom.n_electrons <= 2:
            reason = f"{atom} is solved exactly, without DMRG"
        elif not (self._accuracy or planned):
            reason = f"{atom} gets no DMRG unless dmrg_n_omega or accuracy asks for it"
        else:
            return
        for name in filter(for_dmrg.get, for_dmrg):
            raise InputError(f"{name} cannot act: {reason}")


def _checked_sizes(name: str, given: Any, fewest: int) -> tuple[int, ...]:
    sizes = [checked_size(name, size) for size in (given if isinstance(given, Iterable) else [given])]
    if len(sizes) < fewest or sizes != sorted(set(sizes)):
        raise InputError(f"{name} must be {f'at least {fewest} ' if fewest else ''}rising sizes, not {sizes}")
    return tuple(sizes)
