"""One-site operators and pairs of them between two states, for all sites at once."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gaussletdmrg._kernels.blocks import Link
from gaussletdmrg._kernels.memory import Arena
from gaussletdmrg._kernels.stacks import Environment
from gaussletdmrg.errors import InputError
from gaussletdmrg.machine import serial_blas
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
from gaussletdmrg.networks.measurements.overlap import overlap
from gaussletdmrg.networks.operators.mpo import DONE, START, SiteTerm
from gaussletdmrg.networks.sites import Lattice
from gaussletdmrg.networks.states.mps import MPS, checked_state, regular_tensors
from gaussletdmrg.networks.states.multiplets import multiplets_of
from gaussletdmrg.tensors import QN
from gaussletdmrg.tensors.itensor import NEUTRAL

_STACK = DONE + 1  # the channel sector that holds the operators being measured
_STACK_HEIGHT = 128  # operators carried together; more would not stay in the cache


class Contraction:
    """Operators between `state` and itself, or a `bra` of the same charge, once both are normalised.

    With `in_multiplets` it uses that form if both have it, and their spins must then agree. Operators are
    then given by their highest components. They are scalars, unless `flux` is the charge that the highest
    component adds: the values are then its reduced elements, the E of `_kernels/recoupling.pyx`.
    """

    def __init__(self, state: MPS, in_multiplets: bool, bra: MPS | None = None, flux: QN = NEUTRAL) -> None:
        self._states = [checked_state(state)] if bra is None or bra is state else [state, bra]
        forms = [form for given in self._states if in_multiplets and (form := multiplets_of(given))]
        self.in_multiplets = len(forms) == len(self._states)
        blocks = [site_blocks(regular_tensors(s)) for s in (forms if self.in_multiplets else self._states)]
        self._sites, self._bras = blocks[0], blocks[-1]
        self._largest_spin = forms[0].qn.n_up if self.in_multiplets else NO_MULTIPLETS
        self._arena, self._lattice, self._flux = Arena(), Lattice.of(state.sites), flux

    def onsite_values(self, operators: Sequence[np.ndarray], is_odd: bool = False) -> np.ndarray:
        """The value of each site's operator."""
        channels, values = self._channels(QN(), 1), []
        with serial_blas():
            endings, norms = self._endings(RIGHT, operators, QN())
            before = self._edge(LEFT, channels)
            for position, ending in enumerate(endings):
                values.append(_pair_up(before, ending, LEFT).item())
                string = SiteTerm(LEFT, LEFT, self._lattice[position].string(is_odd))
                before = self._extended(before, [string], position, channels)
        return np.array(values) / norms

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
            right, within_right, norms = self._carry(RIGHT, n - middle, operators, strings, charge)
        values[:middle, :middle] = within_left
        values[middle:, middle:] = within_right[::-1, ::-1].T
        values[:middle, middle:] = np.block([[_pair_up(near, far) for far in right] for near in left])[
            :, ::-1
        ]
        return values / norms

    @cached_property
    def _norms(self) -> float:
        """The product of the norms of bra and ket."""
        squares = [checked_norm(overlap(state, state)) for state in self._states]
        return math.sqrt(squares[0]) * math.sqrt(squares[-1])

    def _channels(self, charge: QN, height: int) -> Link:
        return channel_link((charge, height), flux=self._flux)

    def _edge(self, side: int, channels: Link) -> Environment:
        return edge_environment(side, channels, link_on(side, self._sites[-side]), self.in_multiplets)

    def _extended(
        self, environment: Environment, terms: Sequence[SiteTerm], distance: int, channels: Link
    ) -> Environment:
        """The `environment` across the site at `distance` from its end of the chain."""
        position = ~distance if environment.side else distance
        ket, bra = self._sites[position], self._bras[position]
        return extended(environment, terms, ket, channels, self._arena, self._largest_spin, bra=bra)

    def _endings(
        self, side: int, operators: Sequence[np.ndarray], charge: QN
    ) -> tuple[list[Environment], float]:
        """For each site, from the other end, the environment on `side` that ends there with its operator.

        Also returns the product of the norms.
        """
        channels = self._channels(charge, 1)
        endings = [self._edge(side, channels)]
        for distance in range(len(self._sites)):
            position = ~distance if side else distance
            terms = [carried(side, self._lattice[position]), _opening(side, operators[position], 0)]
            endings.append(self._extended(endings[-1], terms, distance, channels))
        has_norm = self._bras is self._sites and self._flux == NEUTRAL
        norms = checked_norm(endings[-1].blocks(side)[0, 0].item()) if has_norm else self._norms
        return endings[:0:-1], norms

    def _carry(
        self,
        side: int,
        count: int,
        operators: Sequence[Sequence[np.ndarray]],
        strings: Sequence[np.ndarray],
        charge: QN,
    ) -> tuple[list[Environment], np.ndarray, float]:
        """Environments with that side's operator on each of its first `count` sites, and their pairs.

        Also returns the product of the norms, which the pairs are not yet divided by.
        """
        endings, norms = self._endings(1 - side, operators[1 - side], charge)
        values, stacks = np.zeros((count, count)), []
        start = self._edge(side, self._channels(charge, 1))
        for first in range(0, count, _STACK_HEIGHT):
            stack = start
            for j in range(first, count):
                position = ~j if side else j
                terms, height = [carried(side, self._lattice[position])], min(j - first, _STACK_HEIGHT)
                if height:
                    values[first : first + height, j] = _pair_up(stack, endings[j])[:, 0]
                    terms.append(SiteTerm(_STACK, _STACK, strings[position], height))
                if height < _STACK_HEIGHT:
                    terms.append(_opening(side, operators[side][position], height))
                stack = self._extended(
                    stack, terms, j, self._channels(charge, min(height + 1, _STACK_HEIGHT))
                )
                if height < _STACK_HEIGHT:
                    start = stack  # the next stack needs only its overlap
            stacks.append(stack)
        return stacks, values, norms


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


def _pair_up(near: Environment, far: Environment, near_sector: int = _STACK) -> np.ndarray:
    """The trace of each channel of `near` with each in the stack of `far`: the two sides of one link."""
    values, others = (
        np.zeros((near.channels.dims[near_sector], far.channels.dims[_STACK])),
        far.blocks(_STACK),
    )
    for (row, column), block in near.blocks(near_sector).items():
        other = others[column, row]
        values += block.reshape(len(block), -1) @ other.transpose(0, 2, 1).reshape(len(other), -1).T
    return values
