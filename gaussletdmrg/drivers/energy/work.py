"""The calculations behind one plan. Each is done once, and kept in the run file."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.dmrg.atom_starts import state_near
from gaussletdmrg.drivers import duration
from gaussletdmrg.drivers.energy.binding import escape_energy, may_escape, parents_of
from gaussletdmrg.drivers.energy.extent import Extent
from gaussletdmrg.drivers.energy.levels import (
    DMRGLevel,
    Levels,
    PairLevel,
    TriplesLevel,
    bound_reference,
    pair_level,
    pair_method,
    triples_level,
)
from gaussletdmrg.drivers.energy.parts import energy_parts
from gaussletdmrg.drivers.energy.plan import EnergyPlan
from gaussletdmrg.drivers.energy.result import EnergyResult
from gaussletdmrg.drivers.energy.term import determinant_term
from gaussletdmrg.drivers.energy.verdict import basis_verdict, failures, has_two_open_spins, notes
from gaussletdmrg.drivers.stage import Stage, SweepOptions
from gaussletdmrg.drivers.system import System
from gaussletdmrg.drivers.work import Work
from gaussletdmrg.errors import InputError
from gaussletdmrg.extrapolation import AngularTransfer
from gaussletdmrg.extrapolation.radial import finer_spacing
from gaussletdmrg.hamiltonians.compression import shell_channels
from gaussletdmrg.io.runs.solved_state import solved_state
from gaussletdmrg.io.runs.stored import from_record, to_record
from gaussletdmrg.machine import require_memory, return_freed_memory
from gaussletdmrg.mean_field import HartreeFockResult
from gaussletdmrg.networks import MPS
from gaussletdmrg.observables import check_basis
from gaussletdmrg.pairs import beyond_dcsd, dcsd_cost, two_electron
from gaussletdmrg.pairs.excitations import Excitations

_BINDING_SIZE = 18  # smaller spheres misplace an open p shell by as much as an electron affinity
_WIDER = 1.3  # the factor on r_max in the Hartree-Fock check of the grid


class EnergyWork:
    """Solves `system` in the bases of `extent`, under one plan after another.

    DMRG and CCSD(T) stay on the grid `s`. The names of its entries in the run file begin with `prefix`.
    """

    def __init__(self, system: System, s: float, work: Work, extent: Extent, prefix: str = "") -> None:
        self.system, self.s, self._work, self._extent, self._prefix = system, s, work, extent, prefix
        self._options, self.file, self.progress = work.options, work.file, work.progress
        self._counts = (system.n_up, system.n_dn)[: 2 if system.spin else 1]

    def require_room_for_pairs(self, plan: EnergyPlan) -> None:
        """Raise `ResourceError` if the pair method's largest basis exceeds the memory budget."""
        system, size = self.system, plan.n_omega[-1]
        n = self._extent.basis(size, plan.s).n_sites
        if system.n_electrons == 2:
            needed = two_electron.peak_bytes(n * (n + 1) // 2)
        elif system.n_electrons < 2:
            return
        else:
            needed = dcsd_cost.peak_bytes(Excitations(n, self._counts))
        job = f"{pair_method(system.n_electrons)} at n_omega = {size} ({n} sites)"
        require_memory(needed, job, self._options.budget)

    def require_room_for_dmrg(self, plan: EnergyPlan) -> None:
        """Raise `ResourceError` if DMRG's largest basis exceeds the memory budget."""
        for size in plan.dmrg_n_omega[-1:]:
            self._sweep_options(plan).require_room(self.system, self._extent.basis(size, self.s))

    def require_room_for_triples(self, plan: EnergyPlan) -> None:
        """Raise `ResourceError` if CCSD(T) exceeds the memory budget."""
        for size, n_orbitals in plan.triples:
            needed = beyond_dcsd.peak_bytes(
                self._extent.basis(size, self.s).n_sites, self._counts, n_orbitals
            )
            require_memory(needed, f"CCSD(T) at n_omega = {size}", self._options.budget)

    def result(self, plan: EnergyPlan) -> EnergyResult:
        """Do what the file lacks of `plan`, and add up. Raises `SolverFailure`."""
        return self.summed(self.levels(plan))

    def levels(self, plan: EnergyPlan) -> Levels:
        """Do what the file lacks of `plan`. Raises `SolverFailure`."""
        options = self._sweep_options(plan)
        stages = {n: self._work.stage(f"{self._prefix}dmrg/{n}", options) for n in plan.dmrg_n_omega}
        self._announce(plan, [size for size, stage in stages.items() if not stage.is_finished()])
        if self.system.n_electrons and may_escape(self.system):
            self._require_binding(plan)
        pairs = [self._pair_level(size, plan.s) for size in plan.n_omega]
        # The radial error has all but stopped growing by the last size but one.
        coarse = self._pair_level(plan.n_omega[-2:][0], plan.coarse_s)
        grid_shift, grid_error = self._grid_shift(pairs)
        triples = [self._triples_level(size, n_orbitals) for size, n_orbitals in plan.triples]
        dmrg: list[DMRGLevel] = []
        for size, stage in stages.items():
            dmrg.append(self._dmrg_level(stage, size, dmrg[-1].n_omega if dmrg else None))
        return Levels(pairs, coarse, grid_shift, dmrg, triples, grid_error)

    def summed(self, levels: Levels) -> EnergyResult:
        """The energy that `levels` give, and the verdict on it."""
        system, pairs, dmrg = self.system, list(levels.pairs), list(levels.dmrg)
        unfit, doubts = basis_verdict(
            {level.n_omega: self._check(level) for level in pairs},
            {level.n_omega: self.file.record(f"{self._prefix}checks/dmrg/{level.n_omega}") for level in dmrg},
        )
        breaks_hund = self._check(pairs[-1]).get("breaks_hund", False)
        verdict = failures(system, pairs, dmrg, breaks_hund) + unfit, notes(system, pairs, dmrg) + doubts
        # A system without electrons has no configuration, and so counts as no atom.
        is_atom = system.is_coulomb and system.n_electrons > 0
        parts = energy_parts(system, levels)
        return EnergyResult(
            str(system),
            system.spin,
            parts,
            pairs,
            dmrg,
            *verdict,
            list(levels.triples),
            is_atom,
            self._check(pairs[-1]).get("term"),
        )

    def exact_level(self, size: int) -> DMRGLevel:
        """What DMRG would find at `size` for up to two electrons, for which the pair method is exact."""
        level = self._pair_level(size, self.s)
        numbers = level.energy, 0.0, level.spin_squared, True, level.energy, level.correlation
        return DMRGLevel(size, level.n_sites, 0, *numbers)

    def _announce(self, plan: EnergyPlan, dmrg_sizes: list[int]) -> None:
        """Say how long the missing parts of `plan` take. `dmrg_sizes` are the unfinished DMRG runs."""
        system, seconds = self.system, 0.0
        grids = [(size, plan.s) for size in plan.n_omega] + [(plan.n_omega[-2:][0], plan.coarse_s)]
        for size, s in (
            grid for grid in grids if self._prefix + "pairs/{}@{}".format(*grid) not in self.file
        ):
            n_sites = self._extent.basis(size, s).n_sites
            if system.n_electrons == 2:
                seconds += duration.two_electron_seconds(n_sites)
            elif system.n_electrons > 2:
                seconds += duration.dcsd_seconds(n_sites, self._counts)
        for size, n_orbitals in plan.triples:
            if f"{self._prefix}triples/{size}/{n_orbitals}" not in self.file:
                n_sites = self._extent.basis(size, self.s).n_sites
                seconds += duration.triples_seconds(n_sites, self._counts, n_orbitals)
        for size in dmrg_sizes:
            n_sites, options = self._extent.basis(size, self.s).n_sites, self._sweep_options(plan)
            seconds += duration.dmrg_seconds(n_sites, system.electrons.qn, shell_channels(size), options)
        duration.announce(
            f"the energy of {system}", seconds, "smaller sizes or a larger s are faster", self.progress
        )

    def _store_check(self, name: str, gamma: np.ndarray, basis: AtomicBasis, **findings: object) -> None:
        check = check_basis(gamma, basis)
        found = {"wall": check.wall_warning, "angular": check.angular_warning, "wall_error": check.wall_error}
        self.file.put(f"{self._prefix}checks/{name}", found | findings)

    def _check(self, level: PairLevel) -> dict[str, Any]:
        return self.file.record(f"{self._prefix}checks/pairs/{level.n_omega}@{level.s}")

    def _sweep_options(self, plan: EnergyPlan) -> SweepOptions:
        return replace(self._options, maxdim=plan.maxdim, tolerance=plan.tolerance)

    def _require_binding(self, plan: EnergyPlan) -> None:
        """Refuse a system whose correlated energy lies above that of its parent and a distant electron.

        Hartree-Fock alone cannot tell, since it may hold such an electron.
        """
        system, size, parents = self.system, _BINDING_SIZE, parents_of(self.system)
        lowest = min(self._pair_level(size, plan.s, parent).energy for parent in parents)
        threshold = lowest + escape_energy(system, self._extent.r_max)
        if (excess := self._pair_level(size, plan.s).energy - threshold) >= 0:
            raise InputError(
                f"{system} with 2S = {system.spin} is not bound: by {pair_method(system.n_electrons)} it "
                f"lies {excess:.1e} Ha above {parents[0]} and a free electron"
            )

    def _pair_level(self, size: int, s: float, parent: System | None = None) -> PairLevel:
        name = f"pairs/{size}@{s}" if parent is None else f"parents/{parent.spin}/{size}@{s}"

        def solve() -> PairLevel:
            reference = bound_reference(parent or self.system, basis := self._extent.basis(size, s))
            level, gamma = self._correlated(reference, parent or self.system)
            term = determinant_term(reference)
            self._store_check(
                name, gamma, basis, breaks_hund=has_two_open_spins(reference), term=term and str(term)
            )
            return level

        return self._work.item(self._prefix + name, PairLevel, solve)

    def _correlated(self, reference: HartreeFockResult, system: System) -> tuple[PairLevel, np.ndarray]:
        basis, say, clock = reference.hamiltonian.basis, self.progress.say, time.monotonic()
        assert basis is not None
        where = f"n_omega = {max(basis.shell_sizes)}, s = {basis.s:g} ({basis.n_sites} sites)"
        say(f"{system} by {pair_method(system.n_electrons)} at {where}")
        level, gamma = pair_level(reference, self._options.memory, lambda line: say(f"  {line}"))
        say(f"  energy {level.energy:.9f}  {time.monotonic() - clock:.1f} s")
        return_freed_memory()
        return level, gamma

    def _triples_level(self, size: int, n_orbitals: int) -> TriplesLevel:
        def solve() -> TriplesLevel:
            say, clock = self.progress.say, time.monotonic()
            say(f"{self.system} by CCSD(T) at n_omega = {size}, in up to {n_orbitals} natural orbitals")
            level = triples_level(bound_reference(self.system, self._extent.basis(size, self.s)), n_orbitals)
            say(f"  {level.beyond_dcsd:+.7f} from DCSD  {time.monotonic() - clock:.1f} s")
            return level

        return self._work.item(f"{self._prefix}triples/{size}/{n_orbitals}", TriplesLevel, solve)

    def _grid_shift(self, pairs: list[PairLevel]) -> tuple[float, float]:
        """What Hartree-Fock gains on a finer and wider grid, and what the grid may miss beyond that.

        For a plain atom it converges far faster than any power of s. Another potential may have a step or a
        narrow well, so there a second refinement shows what the first has left.
        """
        # The second size is by default the icosahedral 32, on which an open shell's orientation is free.
        level = pairs[:2][-1]
        finer = self._hartree_fock(level.n_omega, s := finer_spacing(level.s))
        if not self.system.has_own_hamiltonian:
            return finer - level.hartree_fock, 0.0
        finest = self._hartree_fock(level.n_omega, finer_spacing(s))
        return finest - level.hartree_fock, math.hypot(finest - finer, self._check(pairs[-1])["wall_error"])

    def _hartree_fock(self, size: int, s: float) -> float:
        def solve() -> dict[str, float]:
            return {"energy": bound_reference(self.system, self._extent.basis(size, s, _WIDER)).energy}

        return self._work.record(f"{self._prefix}hartree_fock/{size}@{s}", solve)["energy"]

    def _dmrg_level(self, stage: Stage, size: int, source: int | None) -> DMRGLevel:
        basis = self._dmrg_basis(size)
        label = f"{self.system} by DMRG at n_omega = {size} ({basis.n_sites} sites)"
        start = partial(self._starting_state, basis, size, source)
        stage.run(label, partial(self.system.hamiltonian, basis), start=start)
        state = solved_state(self.file, stage.name, f"bases/{size}")
        dcsd = from_record(PairLevel, self.file.record(f"{self._prefix}partners/{size}"))
        self._store_check(f"dmrg/{size}", self.file.record(f"{stage.name}/density_matrix")["values"], basis)
        assert state.spin_squared is not None, "electrons have a spin"
        numbers = state.energy, state.bond_error, state.spin_squared, state.converged
        partner = dcsd.energy, dcsd.correlation
        return DMRGLevel(size, basis.n_sites, state.maxdim, *numbers, *partner, state.compression_error)

    def _dmrg_basis(self, size: int) -> AtomicBasis:
        return self._work.basis(f"bases/{size}", partial(self._extent.basis, size, self.s))

    def _starting_state(self, basis: AtomicBasis, size: int, source: int | None, maxdim: int) -> MPS:
        """The state from which DMRG starts in `basis`: near Hartree-Fock, or transferred from size `source`.

        This also solves DCSD from the same determinant and stages it in the file, since the energy of an open
        shell depends on its orientation.
        """
        reference = bound_reference(self.system, basis)
        self.file.put(
            f"{self._prefix}partners/{size}", to_record(self._correlated(reference, self.system)[0])
        )
        if source is None or not reference.is_spherical:
            return state_near(reference)
        transfer = AngularTransfer(self._dmrg_basis(source), basis)
        return transfer.apply(self.file.state(f"{self._prefix}dmrg/{source}/mps"), maxdim)
