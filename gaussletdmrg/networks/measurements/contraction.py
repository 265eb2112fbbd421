"""One-site operators and pairs of them in a state, for all sites at once."""

from collections.abc import Sequence

import numpy as np

from gaussletdmrg._kernels.blocks import Link
from gaussletdmrg._kernels.memory import Arena
from gaussletdmrg._kernels.stacks import Environment
from gaussletdmrg._kernels.traces import traces
from gaussletdmrg.errors import InputError
from gaussletdmrg.machine import serial_blas, thread_count
from gaussletdmrg.networks.measurements.environment import (
    LEFT,
    NO_MULTIPLETS,
    RIGHT,
    carried,
    channel_link,
    edge_environment,
    extended,
    link_on,
    site_blocks,
)
from gaussletdmrg.networks.operators.mpo import DONE, START, SiteTerm
from gaussletdmrg.networks.sites import Lattice
from gaussletdmrg.networks.states.mps import MPS, checked_state, regular_tensors
from gaussletdmrg.networks.states.multiplets import multiplets_of
from gaussletdmrg.tensors import QN

_STACK = DONE + 1  # the channel sector that holds the operators being measured
_STACK_HEIGHT = 128  # operators carried together; more would not stay in the cache


class Contraction:
    """Operators in the normalised `state`, which may differ from site to site.

    With `in_multiplets` it uses that form if the state has it, and the operators must then be scalars.
    """

    def __init__(self, state: MPS, in_multiplets: bool) -> None:
        multiplets = multiplets_of(checked_state(state)) if in_multiplets else None
        self._sites = site_blocks(regular_tensors(multiplets or checked_state(state)))
        self._largest_spin = multiplets.qn.n_up if multiplets else NO_MULTIPLETS
        self._arena, self._lattice = Arena(), Lattice.of(state.sites)

    def onsite_values(self, operators: Sequence[np.ndarray], is_odd: bool = False) -> np.ndarray:
        """The value of each site's operator."""
        channels, values = channel_link((QN(), 1)), []
        with serial_blas():
            endings, norm_squared = self._endings(RIGHT, operators, QN())
            before = self._edge(LEFT, channels)
            for position, ending in enumerate(endings):
                values.append(self._paired(before, ending, LEFT).item())
                string = SiteTerm(LEFT, LEFT, self._lattice[position].string(is_odd))
                before = self._extended(before, [string], position, channels)
        return np.array(values) / norm_squared

    def ordered_pairs(
        self, a: Sequence[np.ndarray], b: Sequence[np.ndarray], charge: QN, is_odd: bool
    ) -> np.ndarray:
        """⟨A_i B_j⟩ for i < j, where A adds `charge`.

        The operators of both halves are carried to the middle, and meet there.
        """
        n, middle = len(self._sites), len(self._sites) // 2
        strings = [site.string(is_odd) for site in self._lattice]
        operators, values = (list(map(np.matmul, a, strings)), b), np.zeros((n, n))
        if middle == 0:
            return values
        with serial_blas():
            left, within_left, _ = self._carry(LEFT, middle, operators, strings, charge)
            right, within_right, norm_squared = self._carry(RIGHT, n - middle, operators, strings, charge)
            across = np.block([[self._paired(near, far) for far in right] for near in left])
        values[:middle, :middle] = within_left
        values[middle:, middle:] = within_right[::-1, ::-1].T
        values[:middle, middle:] = across[:, ::-1]
        return values / norm_squared

    def _edge(self, side: int, channels: Link) -> Environment:
        link = link_on(side, self._sites[-side])
        return edge_environment(side, channels, link, self._largest_spin != NO_MULTIPLETS)

    def _extended(
        self, environment: Environment, terms: Sequence[SiteTerm], distance: int, channels: Link
    ) -> Environment:
        """The `environment` across the site at `distance` from its end of the chain."""
        site = self._sites[~distance if environment.side else distance]
        return extended(environment, terms, site, channels, self._arena, self._largest_spin)

    def _paired(self, near: Environment, far: Environment, near_sector: int = _STACK) -> np.ndarray:
        """The trace of each channel of `near` with each in the stack of `far`: the two sides of one link."""
        return traces(near, far, [(near_sector, _STACK)], self._arena, thread_count())[0]

    def _endings(
        self, side: int, operators: Sequence[np.ndarray], charge: QN
    ) -> tuple[list[Environment], float]:
        """For each site, from the other end, the environment on `side` that ends there with its operator.

        Also returns the squared norm.
        """
        channels = channel_link((charge, 1))
        endings = [self._edge(side, channels)]
        for distance in range(len(self._sites)):
            position = ~distance if side else distance
            terms = [carried(side, self._lattice[position]), _opening(side, operators[position], 0)]
            endings.append(self._extended(endings[-1], terms, distance, channels))
        return endings[:0:-1], checked_norm(endings[-1].blocks(side)[0, 0].item())

    def _carry(
        self,
        side: int,
        count: int,
        operators: Sequence[Sequence[np.ndarray]],
        strings: Sequence[np.ndarray],
        charge: QN,
    ) -> tuple[list[Environment], np.ndarray, float]:
        """Environments with that side's operator on each of its first `count` sites, and their pairs.

        Also returns the squared norm, which the pairs are not yet divided by.
        """
        endings, norm_squared = self._endings(1 - side, operators[1 - side], charge)
        values, stacks = np.zeros((count, count)), []
        start = self._edge(side, channel_link((charge, 1)))
        for first in range(0, count, _STACK_HEIGHT):
            stack = start
            for j in range(first, count):
                position = ~j if side else j
                terms, height = [carried(side, self._lattice[position])], min(j - first, _STACK_HEIGHT)
                if height:
                    values[first : first + height, j] = self._paired(stack, endings[j])[:, 0]
                    terms.append(SiteTerm(_STACK, _STACK, strings[position], height))
                if height < _STACK_HEIGHT:
                    terms.append(_opening(side, operators[side][position], height))
                stack = self._extended(
                    stack, terms, j, channel_link((charge, min(height + 1, _STACK_HEIGHT)))
                )
                if height < _STACK_HEIGHT:
                    start = stack  # the next stack needs only its overlap
            stacks.append(stack)
        return stacks, values, norm_squared


def checked_norm(norm_squared: float) -> float:
    """Return `norm_squared`, or raise `InputError` if no state can be divided by it."""
    if not 0 < norm_squared < np.inf:
        raise InputError(f"cannot measure a state whose squared norm is {norm_squared}")
    return norm_squared


def _opening(side: int, operator: np.ndarray, channel: int) -> SiteTerm:
    """The term that puts `operator` into `channel` of the stack, as seen from `side`."""
    if side == LEFT:
        return SiteTerm(START, _STACK, operator, target_start=channel)
    return SiteTerm(_STACK, DONE, operator, source_start=channel)
