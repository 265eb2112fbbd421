"""What sweeps minimise: a Hamiltonian's MPOs, with penalties on earlier states and on other sectors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gaussletdmrg.dmrg import sizing
from gaussletdmrg.dmrg.chain import Chain
from gaussletdmrg.dmrg.schedule import Allowance
from gaussletdmrg.dmrg.sectors import Sector
from gaussletdmrg.dmrg.space import Space
from gaussletdmrg.dmrg.steps import BUILT_IN, Steps
from gaussletdmrg.hamiltonians import Hamiltonian
from gaussletdmrg.networks import MPO, MPS, inner
from gaussletdmrg.networks.operators.division import bare
from gaussletdmrg.ranks import Team

MOST_PENALTY_RISES = 3
LARGEST_OVERLAP = 1e-3
_SECTOR_SHARE = 1 / 16  # noise mixes the sectors, so a large penalty on them would blunt it


@dataclass(frozen=True, eq=False)
class Start:
    """A state to sweep from, in the working form of its problem.

    `floor` is the lowest energy that a search saw or could not rule out, `caveat` what it could not
    search, and `is_exact` says that the state already is the solution.
    """

    state: MPS
    floor: float = math.inf
    caveat: str = ""
    is_exact: bool = False


@dataclass(frozen=True, eq=False)
class Problem:
    """The lowest state of `mpos` in `sector` that is orthogonal to `avoided`, to within `tolerance`.

    `penalty` enforces both conditions, if it exceeds the gap to the states that they exclude.
    `gap` estimates how far the sector lies above the lowest one.
    States and `mpos` are in the working form of `space`; `measured` are the MPOs that `evaluate` is given.
    Each rank of `team` sweeps with one of the `shares`, whose sum is `mpos` but for its compression.
    """

    ham: Hamiltonian
    space: Space
    mpos: Sequence[MPO]
    measured: Sequence[MPO]
    tolerance: float
    room: sizing.Room
    rng: np.random.Generator
    avoided: Sequence[MPS]
    sector: Sector
    penalty: float
    gap: float
    shares: Sequence[Sequence[MPO]]
    team: Team

    def with_larger_penalty(self) -> Self:
        """For when it has proved smaller than the gap."""
        return replace(self, penalty=10 * self.penalty)

    def operator(self) -> MPO:
        """The Hamiltonian with the penalty on other sectors."""
        return MPO.sum([*self.mpos, *self._penalties()])

    def _penalties(self) -> list[MPO]:
        return self.sector.penalties(_SECTOR_SHARE * self.penalty + 2 * self.gap)

    def chain(
        self,
        state: MPS,
        opening: Allowance | None = None,
        *,
        maxdim: int | None = None,
        precise: bool = False,
        steps: Steps = BUILT_IN,
    ) -> Chain:
        """The chain of `state`. With `precise`, its products are in double precision."""
        scale, precise = self.ham.energy_scale(), precise or steps.solve_site is not None
        penalties, n_ranks = self._penalties(), self.team.size
        own, *others = (bare(*share, *penalties[rank::n_ranks]) for rank, share in enumerate(self.shares))
        return Chain(
            own,
            state,
            self.space,
            self.rng,
            energy_scale=scale,
            memory=self.room.for_sweeps,
            rounding=0.0 if precise else sizing.allowed_rounding(self.tolerance, scale),
            opening=opening,
            maxdim=maxdim,
            avoided=self.avoided,
            penalty=self.penalty,
            steps=steps,
            team=self.team,
            other_shares=others,
        )

    def random_state(self) -> MPS:
        """A state with a part in every sector."""
        return self.space.random_state(32, self.rng)

    def random_start(self) -> MPS:
        """A random state in `sector`. If that has none, the penalty must lead there."""
        state = self.random_state()
        return self.sector.projected(state) or state

    def whole_solution(self) -> MPS:
        """The solution, for a system that `sizing.fits_whole`."""
        chain = self.chain(self.random_state(), precise=True)
        chain.solve_whole()
        return chain.state()

    def admits(self, state: MPS) -> bool:
        """Whether the penalty was large enough to make `state` meet the conditions."""
        overlaps = (abs(inner(other, state)) / other.norm() for other in self.avoided)
        return all(overlap <= LARGEST_OVERLAP for overlap in overlaps) and self.sector.holds(state)
