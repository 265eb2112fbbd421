"""A chain on several ranks. Each holds the whole state, and the environments of its own share of H.

The leader solves a site's eigenproblem, while the followers apply their shares to its vectors. All ranks then
move the centre together, and each decomposes some of the link's sectors.
"""

from typing import Any

import numpy as np

from gaussletdmrg._kernels.blocks import SiteBlocks
from gaussletdmrg._kernels.memory import Arena
from gaussletdmrg._kernels.site import SiteContraction
from gaussletdmrg.dmrg import tuning
from gaussletdmrg.dmrg.engine.chain import Chain, ChainSetup
from gaussletdmrg.dmrg.engine.decimation import Decimation
from gaussletdmrg.dmrg.engine.noise import Noise
from gaussletdmrg.dmrg.engine.overlaps import Summand
from gaussletdmrg.dmrg.engine.schedule import Allowance
from gaussletdmrg.dmrg.steps import Steps
from gaussletdmrg.errors import InputError
from gaussletdmrg.networks import MPO, MPS
from gaussletdmrg.ranks import RankGroup, Replicas


class JointChain(Chain):
    """One rank's chain. The leader's has the followers' as `replicas`, which repeat its moves."""

    def __init__(
        self,
        share: MPO,
        state: MPS,
        rng: np.random.Generator,
        setup: ChainSetup,
        rank_group: RankGroup,
        replicas: Replicas | None = None,
    ) -> None:
        self._rank_group, self._replicas = rank_group, replicas or rank_group.replicas([])
        self._others = _OtherShares(rank_group, self._replicas)
        with self._replicas.busy():
            super().__init__(share, state, rng, setup)

    def turn(self) -> None:
        self._replicas.call("turn")
        super().turn()

    def move(self, allowance: Allowance) -> float:
        return self._replicas.alongside(self._move_together, allowance, self.energy, self.memory)

    def _move_together(self, allowance: Allowance, energy: float, memory: float) -> float:
        self.energy, self.memory = energy, memory
        self._rank_group.broadcast(self.center.data)
        return super().move(allowance)

    def _walk(self, steps: int, whole: bool) -> None:
        self._replicas.call("_walk", steps, whole)
        with self._replicas.busy():
            self._rank_group.broadcast(self.center.data)
            super()._walk(steps, whole)

    def _change_precision(self, rounding: float) -> None:
        self._replicas.alongside(super()._change_precision, rounding)

    def _decimation(self, steps: Steps) -> Decimation:
        self._others.has_expired = True
        site = self._near, self.center, self.space, self._arena
        return _JointDecimation(*site, steps, rank_group=self._rank_group)

    def _hamiltonian(self, arena: Arena, summand: Summand | None = None) -> SiteContraction:
        assert summand is None
        self._replicas.call("_prepare_share")
        self._others = _OtherShares(self._rank_group, self._replicas)
        return super()._hamiltonian(arena, self._others)

    def _prepare_share(self) -> None:
        """A follower's answer to `_hamiltonian`."""
        self._share = super()._hamiltonian(self._arena)
        self._share.omit_link_energies()

    def _contribute(self, halved: bool | None) -> None:
        """A follower's answer to `_OtherShares.begin`. With None it sends its diagonal."""
        if halved is None:
            self._rank_group.add_to_leader(self._share.diagonal())
        else:
            self._rank_group.broadcast(vector := np.empty(self._share.size))
            self._rank_group.add_to_leader(self._share.apply(vector, halved))


class _OtherShares:
    """The followers' part of the leader's `SiteContraction`. It serves until the centre moves."""

    def __init__(self, rank_group: RankGroup, chains: Replicas) -> None:
        self._rank_group, self._chains, self.has_expired = rank_group, chains, False

    def begin(self, vector: np.ndarray | None, halved: bool) -> None:
        """Set them to work on the product with `vector`, or without one on the diagonal."""
        if self.has_expired:
            raise InputError(
                "with comm, the operator that solve_site gets cannot be used after it has returned"
            )
        self._chains.call("_contribute", None if vector is None else halved)
        if vector is not None:
            self._rank_group.broadcast(vector)

    def add_to(self, result: np.ndarray) -> None:
        """Wait for what they have found."""
        self._rank_group.add_to_leader(result)


class _Peers:
    """The other ranks, as `LinkStates` sees them."""

    def __init__(self, rank_group: RankGroup) -> None:
        self._rank_group, self.add_up, self.agree = rank_group, rank_group.add_up, rank_group.broadcast

    def claim(self, sizes: list[int]) -> list[bool]:
        """Which subspaces are this rank's, if each goes to the last of those that have least to do."""
        loads, claimed = dict.fromkeys(reversed(range(self._rank_group.size)), 0), []
        for size in sizes:
            loads[rank := min(loads, key=loads.__getitem__)] += (size + tuning.SUBSPACE_OVERHEAD) ** 3
            claimed.append(rank == self._rank_group.rank)
        return claimed


class _JointDecimation(Decimation):
    """All ranks take each step together. Only the leader has a subclass's steps."""

    def __init__(self, *arguments: Any, rank_group: RankGroup) -> None:
        self._rank_group = rank_group
        super().__init__(*arguments, peers=_Peers(rank_group))

    def _perturbation(self, noise: Noise, layout: SiteBlocks) -> np.ndarray | None:
        """The followers add their shares to the default noise as often as an override asks for it."""
        if self._rank_group.decided(self._steps.perturbation is None):
            return super()._perturbation(noise, layout)
        offered = super()._perturbation(noise, layout) if self._rank_group.is_leader else None
        while self._rank_group.decided(False):
            self._sketch(noise, layout, Arena())
        return self._rank_group.decided(offered)

    def _sketch(self, noise: Noise, layout: SiteBlocks, arena: Arena) -> np.ndarray:
        if self._steps.perturbation:
            self._rank_group.decided(True)
        self._rank_group.add_up(sketch := super()._sketch(noise, layout, arena))
        return sketch

    def _noise_cutoff(self, total: float) -> float | None:
        return self._rank_group.decided(super()._noise_cutoff(total))
