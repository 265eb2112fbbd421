"""The CASCI or CASSCF that a solve is part of.

PySCF tells a solver neither which step it is at nor when the last one is over, and CASSCF never asks whether
its solver has converged. So the calculation is read from the call stack. A solve that finds none there
stands alone, and is checked and reported at once.
"""

import inspect
from types import FrameType
from typing import Any, NamedTuple

from pyscf.mcscf import casci, newton_casscf

from gaussletdmrg.errors import InputError


class Caller(NamedTuple):
    """The running calculation `mc`, if any, and what it wants of the solver."""

    mc: Any = None
    is_iterating: bool = False  # the orbitals have moved a step since the last solve
    has_new_orbitals: bool = False  # it wants the last states again, in their natural orbitals

    @property
    def orbsym(self) -> Any:
        """The irreps of the active orbitals that the calculation began with, if it has them."""
        labels = getattr(getattr(self.mc, "mo_coeff", None), "orbsym", None)
        return None if labels is None else labels[self.mc.ncore :][: self.mc.ncas]


def caller_of(solver: object) -> Caller:
    """Who calls `solver`. A calculation that is found will call the solver's `_conclude` when it ends."""
    frame, caller = inspect.currentframe(), Caller()
    while frame is not None and (mc := _calculation_in(frame)) is None:
        if frame.f_globals is vars(casci) and frame.f_code.co_name == "cas_natorb":
            caller = Caller(has_new_orbitals=True)
        elif frame.f_code is casci.kernel.__code__:
            caller = caller._replace(is_iterating="imacro" in (frame.f_locals.get("envs") or ()))
        frame = frame.f_back
    if frame is None or not any(solver is own for own in _solvers(mc)):
        return caller._replace(is_iterating=False)
    if isinstance(mc, newton_casscf.CASSCF):
        raise InputError("the second-order solver, newton(), needs FCI vectors, which DMRGSolver has not")
    if getattr(mc, "chk_ci", False):
        raise InputError("chk_ci cannot store DMRGSolver's states; use save_state on mc.ci.state")
    mc._finalize = _finalize
    return caller._replace(mc=mc)


def _calculation_in(frame: FrameType) -> Any:
    """The calculation whose method this is, if that method is going to call `_finalize`."""
    if "_finalize" in frame.f_code.co_names and isinstance(mc := frame.f_locals.get("self"), casci.CASBase):
        return mc
    return None


def _solvers(mc: Any) -> list[Any]:
    return getattr(mc.fcisolver, "fcisolvers", [mc.fcisolver])


def _finalize() -> Any:
    """Stands in for the method once. It is bound to no object, since PySCF copies attributes freely."""
    frame = inspect.currentframe()
    assert frame is not None and frame.f_back is not None
    mc = frame.f_back.f_locals["self"]
    del mc._finalize
    solvers = [solver for solver in _solvers(mc) if hasattr(solver, "_conclude")]
    has_converged, mc.converged = mc.converged, False  # and so it stays, if a warning is raised as an error
    verdicts = [solver._conclude() for solver in solvers]
    mc.converged = bool(has_converged) and all(verdicts)
    if solvers and hasattr(mc.fcisolver, "fcisolvers"):  # PySCF's own value is always true
        mc.fcisolver.converged = all(verdicts)
    return mc._finalize()
