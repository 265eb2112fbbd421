"""The drivers for ionisation energies and electron affinities."""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar

from gaussletdmrg.drivers.energy.difference import DifferenceResult, DifferenceWork
from gaussletdmrg.drivers.energy.driver import LimitDriver
from gaussletdmrg.drivers.stored_system import require_system
from gaussletdmrg.drivers.system import System
from gaussletdmrg.drivers.work import Work


class _Difference(LimitDriver[DifferenceResult]):
    _file_kind = "difference"
    _quantity: ClassVar[str]
    _added_electrons: ClassVar[int]

    def _systems(self) -> list[System]:
        other = self._system.with_count(self._system.n_electrons + self._added_electrons)
        return sorted([self._system, other], key=lambda system: -system.n_electrons)

    def _calculation(self, work: Work) -> DifferenceWork:
        require_system(work.file, self._system, {"quantity": self._quantity, "s": self._s})
        attached, detached = self._systems()
        return DifferenceWork(self._blank(), attached, detached, self._s, work)

    def _failed(self, failure: str) -> DifferenceResult:
        return replace(self._blank(), failures=(failure,))

    def _blank(self) -> DifferenceResult:
        return DifferenceResult(self._quantity, str(self._system), {}, None, None)


class IonizationEnergy(_Difference):
    """The energy (Ha) that removes one electron, E(X⁺) - E(X), in the complete basis, with its uncertainty.

    It takes the arguments of `AtomEnergy`, and `run` returns a `DifferenceResult`. Both systems are solved in
    the same bases, and their difference is extrapolated, so `accuracy` is that of the difference. `spin` is
    that of X, while X⁺ has the spin that is assumed for its ground state. There is no nuclear motion,
    and no relativity.

    Examples
    --------
    >>> round(IonizationEnergy("He+").run().energy, 6)
    2.0
    """

    _quantity, _added_electrons = "ionisation energy", -1


class ElectronAffinity(_Difference):
    """The energy (Ha) that one more electron releases, E(X) - E(X⁻), computed as in `IonizationEnergy`.

    It takes the arguments of `AtomEnergy`. An anion that is not bound raises `InputError`.

    Examples
    --------
    >>> round(ElectronAffinity("H", n_omega=(4, 6, 10), s=0.7).run().energy, 2)
    0.03
    """

    _quantity, _added_electrons = "electron affinity", 1
