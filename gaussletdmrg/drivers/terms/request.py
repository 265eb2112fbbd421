"""Which terms a driver wants, and the plans that are refined until they reach an accuracy."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Protocol, Self, TypeVar

from gaussletdmrg.basis.mirrors import MIRRORED_SIZES, mirrored_sphere
from gaussletdmrg.basis.point_sets import checked_sizes
from gaussletdmrg.dmrg import DMRGSweeper
from gaussletdmrg.drivers.stored_system import require_system
from gaussletdmrg.drivers.sweep_options import SweepOptions
from gaussletdmrg.drivers.system import System
from gaussletdmrg.drivers.terms.ladder import Ladder
from gaussletdmrg.drivers.terms.outline import Outline, Wanted
from gaussletdmrg.drivers.terms.plan import DEFAULT_SPACING, SIZES, TermPlan
from gaussletdmrg.drivers.terms.solver import require_room
from gaussletdmrg.drivers.terms.states import MOST_ELECTRONS_EXACT
from gaussletdmrg.drivers.work import Work
from gaussletdmrg.errors import InputError, ResourceError, checked_integer, checked_positive
from gaussletdmrg.extrapolation.cusp_limit import Estimate
from gaussletdmrg.io.runs.run_file import RunFile
from gaussletdmrg.io.runs.stored import from_record, to_record

_COARSEST_SPACING = 0.6
_MOST_ELECTRONS_CHECKED = 6
_BEST_GAIN = 3.0  # the most by which one refinement is expected to divide a part of the uncertainty


class Judged(Protocol):
    """A dataclass with a verdict, which can stage itself in a run file."""

    @property
    def failures(self) -> tuple[str, ...]: ...

    @property
    def notes(self) -> tuple[str, ...]: ...

    def _store(self, file: RunFile) -> None: ...


Result = TypeVar("Result", bound=Judged)


@dataclass(frozen=True)
class Request:
    """The `wanted` terms of `system`. `given` has the fields of the plan that the user has set.

    A driver may need a wider grid, by `margin`, electrons of a higher l than the terms', by `further_ell`,
    and a smaller tolerance, by `tightening`.
    """

    system: System
    wanted: Wanted
    accuracy: float | None
    given: Mapping[str, Any]
    margin: float = 1.0
    further_ell: int = 0
    tightening: float = 1.0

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
            if not any(set(given["n_omega"]) <= set(sizes) for sizes in (SIZES, MIRRORED_SIZES)):
                raise InputError(
                    f"n_omega must be among {SIZES} or among {MIRRORED_SIZES}: "
                    "only such alike spheres can be extrapolated"
                )
        if "s" in given and (s := checked_positive("s", given["s"])) > _COARSEST_SPACING:
            raise InputError(f"s must be at most {_COARSEST_SPACING}, not {s}")
        if "maxdim" in given:
            given["maxdim"] = checked_integer("maxdim", given["maxdim"], 2)
        for_dmrg = {"maxdim": "maxdim" in given, "sweeper": options.sweeper is not DMRGSweeper}
        for name in filter(for_dmrg.get, for_dmrg if system.n_electrons <= MOST_ELECTRONS_EXACT else ()):
            raise InputError(f"{name} cannot act: {system} is solved exactly, without DMRG")
        plan = TermPlan.cheapest(system.n_electrons, 2).with_options(given)
        smallest = system.basis(
            mirrored_sphere(plan.n_omega[0]) if plan.may_adapt else plan.n_omega[0], plan.s
        )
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

    def result(
        self, work: Work, on_ladder: Callable[[Ladder], tuple[Result, Estimate]], **conditions: Any
    ) -> Result:
        """What `on_ladder` makes of the default plan, or of as many refinements as `accuracy` needs.

        `on_ladder` also gives the least certain of the energies that `accuracy` is meant for. `conditions`
        are those of `require_system`.
        """
        system = self.system
        settings = {"terms": self.names, "sweeper": work.options.sweeper.__name__}
        require_system(work.file, system, settings, **conditions)

        @cache
        def outline(s: float) -> Outline:
            work.progress.say(f"surveying the terms of {system} at s = {s:g}")
            return Outline.of(system, self.wanted, s, self.margin)

        def ladder(plan: TermPlan) -> Ladder:
            return Ladder(outline(plan.s), plan, work, largest_ell, self.tightening)

        first = outline(self.given.get("s", DEFAULT_SPACING))
        largest_ell = first.largest_ell + self.further_ell
        current = ladder(self._first_plan(work, largest_ell))
        while True:
            work.file.put("plan", to_record(current.plan))
            result, worst = on_ladder(current)
            result = _remarked(result, (), current.outline.notes + _caveats(system))
            if self.accuracy is None or not self.accuracy < worst.uncertainty < float("inf"):
                break
            better = self._refined(current.plan, worst, largest_ell)
            try:
                following = ladder(better) if better else None
            except ResourceError as error:
                result, following = _remarked(result, (), [f"not refined, because {error}"]), None
            verdict = "not reached yet" if following else "out of reach"
            result = _remarked(result, [_shortfall(self.accuracy, verdict, worst)], ())
            if following is None:
                break
            work.progress.say(_shortfall(self.accuracy, verdict, worst))
            _keep(result, work)
            current = following
        _keep(result, work)
        return result

    def _first_plan(self, work: Work, largest_ell: int) -> TermPlan:
        """The default or cheapest plan, with what an earlier run has added and then the options given."""
        make = TermPlan.default if self.accuracy is None else TermPlan.cheapest
        plan = make(self.system.n_electrons, largest_ell).with_options(self.given)
        if stored := work.file.record("plan"):
            plan = plan.joined(
                from_record(TermPlan, stored | {"n_omega": tuple(map(int, stored["n_omega"]))})
            )
            plan = replace(plan, **self.given)  # they also overrule the earlier run
        if plan.n_omega[0] < (smallest := 2 * (largest_ell + 1) ** 2):
            raise InputError(f"these terms need l = {largest_ell}, and so n_omega of {smallest} or more")
        return plan

    def _refined(self, plan: TermPlan, worst: Estimate, largest_ell: int) -> TermPlan | None:
        """`plan` refined where `worst` is least certain. If that is in vain, it is at most the default."""
        at_best = {}
        steps: dict[str, TermPlan] = {}
        for part, uncertainty in worst.parts.items():
            chain = [plan]
            while (finer := chain[-1].refined(part)) and replace(finer, **self.given) == finer:
                chain.append(finer)
            at_best[part] = uncertainty / _BEST_GAIN ** (len(chain) - 1)
            steps |= {part: chain[1]} if chain[1:] else {}
        assert self.accuracy is not None
        if Estimate(0.0, at_best).uncertainty <= self.accuracy:
            return steps[max(steps, key=worst.parts.__getitem__)]
        default = plan.joined(TermPlan.default(plan.n_electrons, largest_ell).with_options(self.given))
        return None if (default := replace(default, **self.given)) == plan else default


def _remarked(result: Result, failures: Sequence[str], notes: Sequence[str]) -> Result:
    changes = {"failures": (*result.failures, *failures), "notes": (*result.notes, *notes)}
    return replace(result, **changes)  # type: ignore[type-var]


def _keep(result: Judged, work: Work) -> None:
    result._store(work.file)
    work.file.commit()


def _shortfall(accuracy: float, verdict: str, worst: Estimate) -> str:
    return (
        f"an accuracy of {accuracy:.1e} Ha is {verdict}: the uncertainty is {worst.uncertainty:.1e}, "
        f"and its largest part is {max(worst.parts, key=worst.parts.__getitem__)}"
    )


def _caveats(system: System) -> tuple[str, ...]:
    if system.n_electrons <= _MOST_ELECTRONS_CHECKED:
        return ()
    return (f"the uncertainties have been checked only with up to {_MOST_ELECTRONS_CHECKED} electrons",)
