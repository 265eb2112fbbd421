"""What sweeps minimise: a Hamiltonian's MPOs, with penalties on earlier states and on other sectors."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gaussletdmrg.dmrg import tuning
from gaussletdmrg.dmrg.engine import sizing
from gaussletdmrg.dmrg.engine.chain import Chain, ChainSetup
from gaussletdmrg.dmrg.engine.overlaps import Attraction, shared_weight
from gaussletdmrg.dmrg.engine.schedule import UNCUT, Allowance
from gaussletdmrg.dmrg.engine.sectors import SectorConstraint
from gaussletdmrg.dmrg.engine.workers import Workers
from gaussletdmrg.dmrg.space import Space
from gaussletdmrg.dmrg.steps import BUILT_IN, Steps
from gaussletdmrg.hamiltonians import Hamiltonian
from gaussletdmrg.networks import MPO, MPS, expectation
from gaussletdmrg.networks.analysis.spin_average import scalar_parts
from gaussletdmrg.networks.measurements.measure import multiplet_expectation


@dataclass(frozen=True, eq=False)
class Start:
    """A state to sweep from, in the working form of its problem.

    `floor` is the lowest energy that a search saw or could not rule out, `caveat` what it could not
    search. The state may already be the solution (`is_exact`), or have had some sweeps (`is_swept`).
    """

    state: MPS
    floor: float = math.inf
    caveat: str = ""
    is_exact: bool = False
    is_swept: bool = False


@dataclass(frozen=True, eq=False)
class Problem:
    """The lowest state of `mpos` in `sector` that is orthogonal to `avoided`, to within `tolerance`.

    `penalty` enforces both conditions, if it exceeds the gap to the states that they exclude.
    Any `attraction` is part of what is minimised.
    `gap` estimates how far the sector lies above the lowest one.
    States and `mpos` are in the working form of `space`; `measured` are the MPOs that `evaluate` is given.
    `rooms` are the bytes for environments: in the sweeps, and after each `probe_maxdim` that fits.
    `unit` and `scale` are the Hamiltonian's `energy_unit` and `energy_scale`.
    """

    ham: Hamiltonian
    space: Space
    mpos: Sequence[MPO]
    measured: Sequence[MPO]
    tolerance: float
    rooms: Sequence[float]
    rng: np.random.Generator
    avoided: Sequence[MPS]
    sector: SectorConstraint
    penalty: float
    gap: float
    workers: Workers
    unit: float
    scale: float
    added: Sequence[MPO] = ()
    attraction: Attraction | None = None

    def plus(self, mpo: MPO) -> Self:
        """The problem with a further term. In multiplets, that is its average over all spin rotations."""
        added = [mpo] if self.space.multiplicity is None else scalar_parts([mpo])
        return replace(self, added=[*self.added, *added])

    def energy_of(self, state: MPS) -> float:
        """⟨`operator`⟩ in a working state."""
        if self.space.multiplicity is None:
            return expectation(state, self.operator())
        return multiplet_expectation(self.space.public(state), self.operator())

    def with_larger_penalty(self) -> Self:
        """The problem to solve once the penalty has proved smaller than the gap."""
        return replace(self, penalty=tuning.PENALTY_RISE * self.penalty)

    def operator(self) -> MPO:
        """The Hamiltonian with the penalty on other sectors."""
        return MPO.sum([*self.mpos, *self._further()])

    def _further(self) -> list[MPO]:
        return [
            *self.added,
            *self.sector.penalties(tuning.SECTOR_PENALTY_SHARE * self.penalty + 2 * self.gap),
        ]

    def chain(
        self, state: MPS, opening: Allowance = UNCUT, *, precise: bool = False, steps: Steps = BUILT_IN
    ) -> Chain:
        """The chain of `state`. With `precise`, its products are in double precision."""
        rounding = 0.0 if precise or steps.solve_site else sizing.allowed_rounding(self.tolerance, self.scale)
        setup = ChainSetup(
            self.space,
            self.scale,
            self.rooms[0],
            rounding,
            opening,
            self.avoided,
            self.penalty,
            steps,
            self.attraction,
        )
        return self.workers.chain(self.mpos, self._further(), state, self.rng, setup)

    def parts_of(self, states: Iterable[MPS]) -> Iterator[MPS]:
        """The normalised working form of each of `states` in `sector`, for those that have a part there."""
        return filter(None, map(self.sector.projected, filter(None, map(self.space.working, states))))

    @property
    def largest_error(self) -> float:
        """The largest truncation error that counts as converged."""
        return max(self.tolerance, tuning.LARGEST_ERROR * self.unit)

    @property
    def cutoff(self) -> float:
        """The default cutoff for the tolerance."""
        return sizing.default_cutoff(self.tolerance / self.unit)

    def random_state(self) -> MPS:
        """A state with a part in every sector."""
        return self.space.random_state(tuning.SMALL_START_MAXDIM, self.rng)

    def random_start(self) -> MPS:
        """A random state in `sector`. If that has none, the penalty must lead there."""
        state = self.random_state()
        return self.sector.projected(state) or state

    def whole_solution(self) -> MPS:
        """The solution, for a system that `sizing.fits_whole`."""
        chain = self.chain(self.random_state(), precise=True)
        chain.solve_whole()
        return chain.state()

    def avoided_weight(self, state: MPS) -> float:
        """The sum of the squared overlaps of `state` with those that are avoided."""
        return sum(shared_weight(other, state) for other in self.avoided)

    def admits(self, state: MPS, error: float = math.inf, overlap: float = tuning.LARGEST_OVERLAP) -> bool:
        """Whether the penalty made `state` meet the conditions, so well that it gains at most `error`.

        However little it gains, no `overlap` may be larger than that.
        """
        allowed = min(overlap**2, error / self.penalty)
        is_orthogonal = all(shared_weight(other, state) <= allowed for other in self.avoided)
        return is_orthogonal and self.sector.holds(state)
