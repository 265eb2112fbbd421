"""The calculations behind one plan. Each is done once, and kept in the run file."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial

import numpy as np

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.dmrg.atom_starts import state_near
from gaussletdmrg.drivers import duration
from gaussletdmrg.drivers.energy.extent import Extent, surveyed_extent
from gaussletdmrg.drivers.energy.levels import (
    DMRGLevel,
    PairLevel,
    TriplesLevel,
    bound_reference,
    determinant_density,
    pair_level,
    pair_method,
    triples_level,
)
from gaussletdmrg.drivers.energy.parts import energy_parts
from gaussletdmrg.drivers.energy.plan import EnergyPlan
from gaussletdmrg.drivers.energy.result import EnergyResult
from gaussletdmrg.drivers.energy.verdict import basis_verdict, failures, notes
from gaussletdmrg.drivers.stage import Stage, SweepOptions
from gaussletdmrg.drivers.system import System
from gaussletdmrg.drivers.work import Work
from gaussletdmrg.errors import InputError
from gaussletdmrg.extrapolation import AngularTransfer
from gaussletdmrg.extrapolation.radial import finer_spacing
from gaussletdmrg.hamiltonians.compression import shell_channels
from gaussletdmrg.io.runs.solved_state import solved_state
from gaussletdmrg.io.runs.stored import from_record, stored_basis, to_record
from gaussletdmrg.machine import require_memory, return_freed_memory
from gaussletdmrg.mean_field import HartreeFockResult
from gaussletdmrg.networks import MPS
from gaussletdmrg.observables import check_basis
from gaussletdmrg.pairs import beyond_dcsd, dcsd_cost, two_electron
from gaussletdmrg.pairs.excitations import Excitations

_BINDING_SIZE = 18  # smaller spheres misplace an open p shell by as much as an electron affinity
_WIDER = 1.3  # the factor on r_max in the Hartree-Fock check of the grid


class EnergyWork:
    """Solves `atom` under one plan after another. DMRG and CCSD(T) stay on the grid `s`."""

    def __init__(self, atom: System, s: float, work: Work) -> None:
        self.atom, self.s, self._work = atom, s, work
        self._options, self.file, self.progress = work.options, work.file, work.progress
        self._counts = (atom.n_up, atom.n_dn)[: 2 if atom.spin else 1]
        if "extent" not in self.file:
            work.put("extent", surveyed_extent(atom))
        self._extent: Extent = from_record(Extent, self.file.record("extent"))

    def require_room_for_pairs(self, plan: EnergyPlan) -> None:
        """Raise `ResourceError` if the pair method's largest basis exceeds the memory budget."""
        atom, size = self.atom, plan.n_omega[-1]
        n = self._extent.basis(size, plan.s).n_sites
        if atom.n_electrons == 2:
            needed = two_electron.peak_bytes(n * (n + 1) // 2)
        else:
            needed = dcsd_cost.peak_bytes(Excitations(n, self._counts))
        job = f"{pair_method(atom.n_electrons)} at n_omega = {size} ({n} sites)"
        require_memory(needed, job, self._options.budget)

    def require_room_for_dmrg(self, plan: EnergyPlan) -> None:
        """Raise `ResourceError` if DMRG's largest basis exceeds the memory budget."""
        for size in plan.dmrg_n_omega[-1:]:
            self._sweep_options(plan).require_room(self.atom, self._extent.basis(size, self.s))

    def require_room_for_triples(self, plan: EnergyPlan) -> None:
        """Raise `ResourceError` if CCSD(T) exceeds the memory budget."""
        for size, n_orbitals in plan.triples:
            needed = beyond_dcsd.peak_bytes(
                self._extent.basis(size, self.s).n_sites, self._counts, n_orbitals
            )
            require_memory(needed, f"CCSD(T) at n_omega = {size}", self._options.budget)

    def result(self, plan: EnergyPlan) -> EnergyResult:
        """Do what the file lacks of `plan`, and add up. Raises `SolverFailure`."""
        atom, options = self.atom, self._sweep_options(plan)
        stages = {n: self._work.stage(f"dmrg/{n}", options) for n in plan.dmrg_n_omega}
        self._announce(plan, [size for size, stage in stages.items() if not stage.is_finished()])
        if atom.charge < 0:
            self._require_binding(plan)
        pairs = [self._pair_level(size, plan.s) for size in plan.n_omega]
        # The radial error has all but stopped growing by the last size but one.
        coarse = self._pair_level(plan.n_omega[-2:][0], plan.coarse_s)
        grid_shift = self._grid_shift(plan, pairs)
        triples = [self._triples_level(size, n_orbitals) for size, n_orbitals in plan.triples]
        dmrg: list[DMRGLevel] = []
        for size, stage in stages.items():
            dmrg.append(self._dmrg_level(stage, size, dmrg[-1].n_omega if dmrg else None))
        parts = energy_parts(atom, pairs, coarse, grid_shift, dmrg, triples)
        unfit, doubts = basis_verdict(
            {size: self.file.record(f"checks/pairs/{size}@{plan.s}") for size in plan.n_omega},
            {size: self.file.record(f"checks/dmrg/{size}") for size in plan.dmrg_n_omega},
        )
        verdict = failures(atom, pairs, dmrg) + unfit, notes(atom, pairs, dmrg) + doubts
        return EnergyResult(str(atom), atom.spin, parts, pairs, dmrg, *verdict, triples)

    def _announce(self, plan: EnergyPlan, dmrg_sizes: list[int]) -> None:
        """Say how long the missing parts of `plan` take. `dmrg_sizes` are the unfinished DMRG runs."""
        atom, seconds = self.atom, 0.0
        grids = [(size, plan.s) for size in plan.n_omega] + [(plan.n_omega[-2:][0], plan.coarse_s)]
        for size, s in (grid for grid in grids if "pairs/{}@{}".format(*grid) not in self.file):
            n_sites = self._extent.basis(size, s).n_sites
            if atom.n_electrons == 2:
                seconds += duration.two_electron_seconds(n_sites)
            elif atom.n_electrons > 2:
                seconds += duration.dcsd_seconds(n_sites, self._counts)
        for size, n_orbitals in plan.triples:
            if f"triples/{size}/{n_orbitals}" not in self.file:
                n_sites = self._extent.basis(size, self.s).n_sites
                seconds += duration.triples_seconds(n_sites, self._counts, n_orbitals)
        for size in dmrg_sizes:
            n_sites, options = self._extent.basis(size, self.s).n_sites, self._sweep_options(plan)
            seconds += duration.dmrg_seconds(n_sites, atom.electrons.qn, shell_channels(size), options)
        duration.announce(
            f"the energy of {atom}", seconds, "smaller sizes or a larger s are faster", self.progress
        )

    def _store_check(self, name: str, gamma: np.ndarray, basis: AtomicBasis) -> None:
        check = check_basis(gamma, basis)
        self.file.put(f"checks/{name}", {"wall": check.wall_warning, "angular": check.angular_warning})

    def _sweep_options(self, plan: EnergyPlan) -> SweepOptions:
        return replace(self._options, maxdim=plan.maxdim, tolerance=plan.tolerance)

    def _require_binding(self, plan: EnergyPlan) -> None:
        """Refuse an anion whose correlated energy lies above that of its parent and a free electron.

        Hartree-Fock alone cannot tell, since it may hold such an electron.
        """
        atom, size = self.atom, _BINDING_SIZE
        counts = [(atom.n_up - 1, atom.n_dn), (atom.n_up, atom.n_dn - 1)]
        parents = [atom.with_electrons(up, dn) for up, dn in counts if up >= dn >= 0]
        lowest = min(self._pair_level(size, plan.s, parent).energy for parent in parents)
        if (excess := self._pair_level(size, plan.s).energy - lowest) >= 0:
            raise InputError(
                f"{atom} with 2S = {atom.spin} is not bound: by {pair_method(atom.n_electrons)} it lies "
                f"{excess:.1e} Ha above {parents[0]} and a free electron"
            )

    def _pair_level(self, size: int, s: float, parent: System | None = None) -> PairLevel:
        name = f"pairs/{size}@{s}" if parent is None else f"parents/{parent.spin}/{size}@{s}"

        def solve() -> PairLevel:
            reference = bound_reference(parent or self.atom, basis := self._extent.basis(size, s))
            self._store_check(name, determinant_density(reference), basis)
            return self._correlated(reference, parent or self.atom)

        return self._work.item(name, PairLevel, solve)

    def _correlated(self, reference: HartreeFockResult, atom: System) -> PairLevel:
        basis, say, clock = reference.hamiltonian.basis, self.progress.say, time.monotonic()
        assert basis is not None
        where = f"n_omega = {max(basis.shell_sizes)}, s = {basis.s:g} ({basis.n_sites} sites)"
        say(f"{atom} by {pair_method(atom.n_electrons)} at {where}")
        level = pair_level(reference, self._options.memory, lambda line: say(f"  {line}"))
        say(f"  energy {level.energy:.9f}  {time.monotonic() - clock:.1f} s")
        return_freed_memory()
        return level

    def _triples_level(self, size: int, n_orbitals: int) -> TriplesLevel:
        def solve() -> TriplesLevel:
            say, clock = self.progress.say, time.monotonic()
            say(f"{self.atom} by CCSD(T) at n_omega = {size}, in up to {n_orbitals} natural orbitals")
            level = triples_level(bound_reference(self.atom, self._extent.basis(size, self.s)), n_orbitals)
            say(f"  {level.beyond_dcsd:+.7f} from DCSD  {time.monotonic() - clock:.1f} s")
            return level

        return self._work.item(f"triples/{size}/{n_orbitals}", TriplesLevel, solve)

    def _grid_shift(self, plan: EnergyPlan, pairs: list[PairLevel]) -> float:
        """What Hartree-Fock gains on a finer and wider grid. It converges far faster than any power of s."""
        # The second size is by default the icosahedral 32, on which an open shell's orientation is free.
        level = pairs[:2][-1]
        size, s = level.n_omega, finer_spacing(plan.s)

        def solve() -> dict[str, float]:
            return {"energy": bound_reference(self.atom, self._extent.basis(size, s, _WIDER)).energy}

        return self._work.record(f"hartree_fock/{size}@{s}", solve)["energy"] - level.hartree_fock

    def _dmrg_level(self, stage: Stage, size: int, source: int | None) -> DMRGLevel:
        basis = self._dmrg_basis(size)
        label = f"{self.atom} by DMRG at n_omega = {size} ({basis.n_sites} sites)"
        start = partial(self._starting_state, basis, size, source)
        stage.run(label, partial(self.atom.hamiltonian, basis), start=start)
        state = solved_state(self.file, stage.name, f"bases/{size}")
        dcsd = from_record(PairLevel, self.file.record(f"partners/{size}"))
        self._store_check(stage.name, self.file.record(f"{stage.name}/density_matrix")["values"], basis)
        assert state.spin_squared is not None, "electrons have a spin"
        numbers = state.energy, state.bond_error, state.spin_squared, state.converged
        partner = dcsd.energy, dcsd.correlation
        return DMRGLevel(size, basis.n_sites, state.maxdim, *numbers, *partner, state.compression_error)

    def _dmrg_basis(self, size: int) -> AtomicBasis:
        return stored_basis(self.file, f"bases/{size}", partial(self._extent.basis, size, self.s))

    def _starting_state(self, basis: AtomicBasis, size: int, source: int | None, maxdim: int) -> MPS:
        """The state from which DMRG starts in `basis`: near Hartree-Fock, or transferred from size `source`.

        This also solves DCSD from the same determinant and stages it in the file, since the energy of an open
        shell depends on its orientation.
        """
        reference = bound_reference(self.atom, basis)
        self.file.put(f"partners/{size}", to_record(self._correlated(reference, self.atom)))
        self.file.put(f"bases/{size}", basis.to_arrays())
        if source is None or not reference.is_spherical:
            return state_near(reference)
        transfer = AngularTransfer(self._dmrg_basis(source), basis)
        return transfer.apply(self.file.state(f"dmrg/{source}/mps"), maxdim)
