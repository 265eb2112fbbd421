"""What the drivers of terms share: their options, and plans that are refined until an accuracy is reached."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar, Self, TypeVar

from gaussletdmrg.basis.point_sets import checked_sizes
from gaussletdmrg.dmrg import DMRGSweeper
from gaussletdmrg.drivers.driver import Driver
from gaussletdmrg.drivers.stored_system import require_system
from gaussletdmrg.drivers.sweep_options import SweepOptions
from gaussletdmrg.drivers.system import System
from gaussletdmrg.drivers.terms.ladder import Ladder
from gaussletdmrg.drivers.terms.outline import Outline, Wanted
from gaussletdmrg.drivers.terms.plan import DEFAULT_SPACING, SIZES, TermPlan
from gaussletdmrg.drivers.terms.results import TermResult
from gaussletdmrg.drivers.terms.solver import require_room
from gaussletdmrg.drivers.terms.states import MOST_ELECTRONS_EXACT
from gaussletdmrg.drivers.work import Work
from gaussletdmrg.errors import InputError, ResourceError, checked_integer, checked_positive
from gaussletdmrg.extrapolation.cusp_limit import Estimate
from gaussletdmrg.io.runs.stored import from_record, to_record

_COARSEST_SPACING = 0.6
_MOST_ELECTRONS_CHECKED = 6
_BEST_GAIN = 3.0  # the most by which one refinement is expected to divide a part of the uncertainty

Result = TypeVar("Result", bound=TermResult)


@dataclass(frozen=True)
class Request:
    """The `wanted` terms of `system`. `given` has the fields of the plan that the user has set."""

    system: System
    wanted: Wanted
    accuracy: float | None
    given: Mapping[str, Any]

    @classmethod
    def checked(
        cls, system: System, wanted: Wanted, options: SweepOptions, accuracy: object, **given: Any
    ) -> Self:
        """Check a user's `accuracy`, `n_omega`, `s` and `maxdim`, and refuse what cannot act."""
        given = {name: value for name, value in given.items() if value is not None}
        for term, _ in [] if isinstance(wanted, int) else wanted:
            term.require_possible(system.n_electrons)
        if "n_omega" in given:
            given["n_omega"] = checked_sizes("n_omega", given["n_omega"], min(system.n_electrons, 2))
            if not set(given["n_omega"]) <= set(SIZES):
                raise InputError(
                    f"n_omega must be among {SIZES}: only such alike spheres can be extrapolated"
                )
        if "s" in given and (s := checked_positive("s", given["s"])) > _COARSEST_SPACING:
            raise InputError(f"s must be at most {_COARSEST_SPACING}, not {s}")
        if "maxdim" in given:
            given["maxdim"] = checked_integer("maxdim", given["maxdim"], 2)
        for_dmrg = {"maxdim": "maxdim" in given, "sweeper": options.sweeper is not DMRGSweeper}
        for name in filter(for_dmrg.get, for_dmrg if system.n_electrons <= MOST_ELECTRONS_EXACT else ()):
            raise InputError(f"{name} cannot act: {system} is solved exactly, without DMRG")
        plan = replace(TermPlan.cheapest(system.n_electrons, 2), **given)
        smallest = system.basis(plan.n_omega[0], plan.s)
        require_room(system, smallest, replace(options, maxdim=plan.maxdim))
        return cls(
            system, wanted, None if accuracy is None else checked_positive("accuracy", accuracy), given
        )

    @property
    def names(self) -> str:
        """The terms, as a run file's settings hold them."""
        if isinstance(self.wanted, int):
            return f"the lowest {self.wanted}"
        return " ".join(f"{term}{'+' * index}" for term, index in self.wanted)


class TermDriver(Driver[Result]):
    """A driver that solves terms on a `Ladder`.

    A subclass sets `_request`. It may need a wider grid, by `_margin`, electrons of a higher l than the
    terms', by `_further_ell`, and a smaller tolerance, by `_tightening`.
    """

    _margin: ClassVar[float] = 1.0
    _further_ell: ClassVar[int] = 0
    _tightening: ClassVar[float] = 1.0
    _request: Request

    @abstractmethod
    def _on_ladder(self, ladder: Ladder) -> tuple[Result, Estimate]:
        """The result under one plan, and the least certain of the energies that `accuracy` is meant for."""

    def _solve(self, work: Work) -> Result:
        request, system = self._request, self._request.system
        require_system(work.file, system, {"terms": request.names, "sweeper": work.options.sweeper.__name__})

        @cache
        def outline(s: float) -> Outline:
            work.progress.say(f"surveying the terms of {system} at s = {s:g}")
            return Outline.of(system, request.wanted, s, self._margin)

        def ladder(plan: TermPlan) -> Ladder:
            return Ladder(outline(plan.s), plan, work, largest_ell, self._tightening)

        first = outline(request.given.get("s", DEFAULT_SPACING))
        largest_ell = first.largest_ell + self._further_ell
        current = ladder(self._first_plan(work, largest_ell))
        while True:
            work.file.put("plan", to_record(current.plan))
            result, worst = self._on_ladder(current)
            result = result._remarked((), current.outline.notes + _caveats(system))
            if request.accuracy is None or not request.accuracy < worst.uncertainty < float("inf"):
                break
            better = self._refined(current.plan, worst, largest_ell)
            try:
                following = ladder(better) if better else None
            except ResourceError as error:
                result, following = result._remarked((), [f"not refined, because {error}"]), None
            verdict = "not reached yet" if following else "out of reach"
            result = result._remarked([_shortfall(request.accuracy, verdict, worst)], ())
            if following is None:
                break
            work.progress.say(_shortfall(request.accuracy, verdict, worst))
            result._store(work)
            current = following
        result._store(work)
        return result

    def _first_plan(self, work: Work, largest_ell: int) -> TermPlan:
        """The default or cheapest plan, with what an earlier run has added and then the options given."""
        request = self._request
        make = TermPlan.default if request.accuracy is None else TermPlan.cheapest
        plan = make(request.system.n_electrons, largest_ell)
        if stored := work.file.record("plan"):
            plan = plan.joined(
                from_record(TermPlan, stored | {"n_omega": tuple(map(int, stored["n_omega"]))})
            )
        plan = replace(plan, **request.given)
        if plan.n_omega[0] < (smallest := 2 * (largest_ell + 1) ** 2):
            raise InputError(f"these terms need l = {largest_ell}, and so n_omega of {smallest} or more")
        return plan

    def _refined(self, plan: TermPlan, worst: Estimate, largest_ell: int) -> TermPlan | None:
        """`plan` refined where `worst` is least certain. If that is in vain, it is at most the default."""
        request, at_best = self._request, {}
        steps: dict[str, TermPlan] = {}
        for part, uncertainty in worst.parts.items():
            chain = [plan]
            while (finer := chain[-1].refined(part)) and replace(finer, **request.given) == finer:
                chain.append(finer)
            at_best[part] = uncertainty / _BEST_GAIN ** (len(chain) - 1)
            steps |= {part: chain[1]} if chain[1:] else {}
        assert request.accuracy is not None
        if Estimate(0.0, at_best).uncertainty <= request.accuracy:
            return steps[max(steps, key=worst.parts.__getitem__)]
        default = plan.joined(TermPlan.default(plan.n_electrons, largest_ell))
        return None if (default := replace(default, **request.given)) == plan else default


def _shortfall(accuracy: float, verdict: str, worst: Estimate) -> str:
    return (
        f"an accuracy of {accuracy:.1e} Ha is {verdict}: the uncertainty is {worst.uncertainty:.1e}, "
        f"and its largest part is {max(worst.parts, key=worst.parts.__getitem__)}"
    )


def _caveats(system: System) -> tuple[str, ...]:
    if system.n_electrons <= _MOST_ELECTRONS_CHECKED:
        return ()
    return (f"the uncertainties have been checked only with up to {_MOST_ELECTRONS_CHECKED} electrons",)
