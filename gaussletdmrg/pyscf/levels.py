"""The lowest states of an active space: finding them, and following them as the orbitals change."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

from pyscf.lib.logger import Logger

from gaussletdmrg.dmrg import DMRGResult, DMRGSweeper, tuning
from gaussletdmrg.dmrg.engine.sectors import count_states
from gaussletdmrg.dmrg.engine.sizing import fits_whole
from gaussletdmrg.dmrg.ordering import OrderOption
from gaussletdmrg.errors import ConvergenceWarning, InputError, ResourceError
from gaussletdmrg.mean_field.orbital_order import orbital_order
from gaussletdmrg.networks import MPS, inner
from gaussletdmrg.networks.states.multiplets import chain_of
from gaussletdmrg.pyscf.active_space import ActiveSpace
from gaussletdmrg.pyscf.determinants import KEPT_OF_A_VECTOR
from gaussletdmrg.pyscf.root import Root

_MOST_SKIPPED = 12  # states of another |L_z|, for each that is wanted
_IMPURE = 0.4  # of ⟨L_z²⟩; the states of one irrep differ by 4 or more
_TINY_WEIGHT = 1e-20
# Of the truncation error: the squared change of an integral (in Ha) that is worth a sweep, and the gain of
# a sweep that is worth another. benchmarks/chemistry.py times them.
_FELT_CHANGE, _FELT_GAIN = 1e-3, 0.03


@dataclass(frozen=True, eq=False)
class Levels:
    """The lowest states of `space` in its irrep of D2h, rising, and why they have not converged.

    They were last swept in `swept_in`, which gained `gain`, and their links last grew in `widened_in`.
    Unless they `are_checked`, they were only followed there, and their errors are rough guesses.
    """

    space: ActiveSpace
    found: list[Root]
    maxdim: int
    swept_in: ActiveSpace
    widened_in: ActiveSpace
    failures: tuple[str, ...] = ()
    gain: float = 0.0
    are_checked: bool = True

    @cached_property
    def roots(self) -> list[Root]:
        """Those that have the wanted |L_z|."""
        return [root for root in self.found if _is_wanted(root, self.space)]


@dataclass(frozen=True)
class LevelFinder:
    """Finds `n_roots` states. The other fields are options of `DMRGSweeper`, but `memory` is only an aim."""

    n_roots: int
    maxdim: int | Sequence[int] | None
    tolerance: float
    nsweeps: int
    search: bool
    order: OrderOption
    seed: int
    memory: float | None
    log: Logger

    def solved(self, space: ActiveSpace, starts: Sequence[MPS] = ()) -> Levels:
        """The states, each searched for, converged and with its error measured. `starts` may help."""
        kind, starts, order = space.kind, list(starts), self._order(space, starts)
        n_states = count_states(space.ham, space.ham.irrep, kind.multiplicity)
        found: list[Root] = []
        failures: dict[Root, str] = {}
        while self.n_roots <= n_states > len(found) and not self._is_complete(found, space):
            result = self._swept(
                space,
                found,
                _next_start(starts, found),
                order=order,
                maxdim=self.maxdim,
                nsweeps=self.nsweeps,
                tolerance=self.tolerance,
                search=self.search,
            )
            found.append(root := Root(result.state, result.energy, result.bond_error, kind))
            failures[root] = _impurity(root, space) if result.converged else result.message
            self.log.info(
                "DMRG E = %.12f  error %.1e  %s", root.energy, root.truncation_error, result.message
            )
        found.sort(key=lambda root: root.energy)
        if len(wanted := [root for root in found if _is_wanted(root, space)]) < self.n_roots:
            raise InputError(f"the active space has fewer than {self.n_roots} states of this spin and wfnsym")
        found = found[: found.index(wanted[self.n_roots - 1]) + 1]
        named = [f"{_name(root, wanted)}: {failures[root]}" for root in found if failures[root]]
        return Levels(space, found, result.maxdim, space, space, tuple(named))

    def _order(self, space: ActiveSpace, starts: Sequence[MPS]) -> OrderOption:
        """The sweeper would keep the order of any entangled start, but a small one is not worth that."""
        is_open = isinstance(self.order, str) and self.order == "auto"
        if not (is_open and starts) or chain_of(starts[0]) or starts[0].maxlinkdim() > KEPT_OF_A_VECTOR:
            return self.order
        return self.order if fits_whole(space.kind.norb, space.ham.qn) else orbital_order(space.ham)

    def _is_complete(self, found: list[Root], space: ActiveSpace) -> bool:
        """Whether there are enough. A state that comes late shows that the search can miss, so it goes on."""
        energies = sorted(root.energy for root in found if _is_wanted(root, space))
        if len(energies) >= self.n_roots:
            highest = max(found, key=lambda root: root.energy)
            return found[-1].energy >= energies[self.n_roots - 1] - self._margin(highest, found[-1])
        if len(found) - len(energies) > _MOST_SKIPPED * (len(energies) + 1):
            raise InputError(
                f"only {len(energies)} of the lowest {len(found)} states of this irrep of D2h or C2v have "
                f"|L_z| = {space.kind.momentum}, as wfnsym asks"
            )
        return False

    def followed(self, last: Levels, space: ActiveSpace, need: float) -> Levels:
        """The `last` states in nearby orbitals, after one sweep, or none if that would gain less than `need`.

        CASSCF converges only if the energy is a smooth function of the orbitals, far below the truncation
        error. So the links get noise only after a change that outweighs that error.
        """
        error = min(root.truncation_error for root in last.roots)
        is_unchanged = space.distance(last.swept_in) ** 2 < max(need, _FELT_CHANGE * error)
        if is_unchanged and last.gain < max(need, _FELT_GAIN * error):
            found = sorted((root._in(space) for root in last.found), key=lambda root: root.energy)
            return replace(last, space=space, found=found, are_checked=False)
        widens = max(space.distance(last.widened_in) ** 2, last.gain) > max(error, need)
        found, starts, gain = [], {root.state: root for root in last.found}, 0.0
        waiting = list(starts)
        while (start := _next_start(waiting, found)) is not None:
            before = starts[start]._in(space)
            found.append(self._swept_once(space, found, before, last.maxdim, widens))
            gain = max(gain, abs(before.energy - found[-1].energy))
        self.log.debug("DMRG sweep %s noise gained %.1e", "with" if widens else "without", gain)
        found.sort(key=lambda root: root.energy)
        levels = Levels(
            space, found, last.maxdim, space, space if widens else last.widened_in, (), gain, False
        )
        overlap = max((abs(inner(a.state, b.state)) for a, b in combinations(found, 2)), default=0.0)
        if len(levels.roots) != self.n_roots or overlap > tuning.HARMLESS_OVERLAP:
            return self.solved(space, [root.state for root in found])
        return levels

    def _swept_once(
        self, space: ActiveSpace, lower: list[Root], root: Root, maxdim: int, widens: bool
    ) -> Root:
        """`root` after a sweep, with noise if it `widens` the links and that does not raise the energy."""
        error = root.truncation_error
        result = self._swept(
            space,
            lower,
            root.state,
            order=self.order,
            maxdim=[maxdim],
            nsweeps=1,
            tolerance=max(self.tolerance, tuning.UNFELT_ERROR * error),
            search=False,
            noise=tuning.DEFAULT_NOISE * widens,
            cutoff=None if widens and error < self.tolerance else _TINY_WEIGHT,
        )
        if widens and result.energy > root.energy + self.tolerance:  # the noise has displaced better states
            return self._swept_once(space, lower, root, maxdim, widens=False)
        # Without noise a sweep cuts nothing, and so learns nothing of the error.
        return Root(result.state, result.energy, result.truncation_error if widens else error, space.kind)

    def checked(self, levels: Levels, need: float) -> Levels:
        """The same states with their errors measured, and with a failure if lower ones are found.

        They are not replaced, since the orbitals and the energy belong to them.
        """
        best = self.solved(levels.space, [root.state for root in levels.found])
        failures = list(best.failures)
        for root, rival in zip(levels.roots, best.roots, strict=True):
            excess, name = root.energy - rival.energy, _name(root, levels.roots)
            margin = max(self._margin(root, rival), 10 * need)
            root.truncation_error = max(excess + rival.truncation_error, 0.0)
            is_too_high = rival.truncation_error <= tuning.LARGEST_ERROR < root.truncation_error
            if excess > margin or (is_too_high and excess > self.tolerance):
                failures.append(
                    f"{name} lies {excess:.1e} Ha too high in the final orbitals; run kernel again"
                )
            elif impurity := _impurity(root, levels.space):
                failures.append(f"{name}: {impurity}")
        return replace(levels, failures=tuple(dict.fromkeys(failures)), are_checked=True)

    def _margin(self, *roots: Root) -> float:
        """By how much energies must differ to count."""
        return tuning.ERROR_MARGIN * max(self.tolerance, *(root.truncation_error for root in roots))

    def _swept(self, space: ActiveSpace, lower: list[Root], start: MPS | None, **options: Any) -> DMRGResult:
        options |= {"multiplicity": space.kind.multiplicity, "initial_state": start, "seed": self.seed}
        options["orthogonal_to"] = [root.state for root in lower]
        with warnings.catch_warnings(
            action="ignore", category=ConvergenceWarning
        ):  # the solver gives its own
            try:
                sweeper = DMRGSweeper(space.ham, memory=self.memory, **options)
            except ResourceError as shortage:
                sweeper = DMRGSweeper(space.ham, **options)
                self.log.warn("DMRG exceeds max_memory: %s", shortage)
            return sweeper.run()


def _next_start(starts: list[MPS], found: list[Root]) -> MPS | None:
    """Takes the first of `starts` that the `found` states do not span, as they may after a crossing."""
    for index, start in enumerate(starts):
        if sum(inner(root.state, start) ** 2 for root in found) < tuning.OTHER_STATE:
            return starts.pop(index)
    return starts.pop(0) if starts else None


def _is_wanted(root: Root, space: ActiveSpace) -> bool:
    """Whether its |L_z| is nearer to the wanted one than to the others of its irrep, which differ by 2."""
    momentum = space.kind.momentum
    return momentum is None or abs(abs(root._squared_momentum(space)) ** 0.5 - momentum) < 1


def _impurity(root: Root, space: ActiveSpace) -> str:
    """A failure if `root` mixes states of several |L_z|, or ""."""
    if (momentum := space.kind.momentum) is None:
        return ""
    squared = root._squared_momentum(space)
    nearest = momentum + 2 * round((abs(squared) ** 0.5 - momentum) / 2)
    if abs(squared - nearest**2) < _IMPURE:
        return ""
    return (
        f"it mixes several |L_z|, with ⟨L_z²⟩ = {squared:.2f}; raise maxdim, or use the symmetry D2h or C2v"
    )


def _name(root: Root, roots: list[Root]) -> str:
    return f"root {roots.index(root)}" if root in roots else "a lower state of another |L_z|"
