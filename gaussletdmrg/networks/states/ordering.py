"""States whose tensors are stored in another order than that of their sites.

An *order* is a permutation: position k of the stored chain holds the site ``order[k]``. The chain is an
ordinary state of the renumbered sites, so it differs from a transposed vector by the fermions' signs.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from gaussletdmrg.errors import InputError, checked_integer, warn_caller
from gaussletdmrg.networks.states.chains import zero_tensors
from gaussletdmrg.networks.states.common_charges import are_regular, lattice_of, regrouped
from gaussletdmrg.networks.states.multiplets import chain_of, holding, member_of, multiplets_of
from gaussletdmrg.networks.states.swaps import sort_sites

if TYPE_CHECKING:
    from gaussletdmrg.networks.states.mps import MPS

State = TypeVar("State", bound="MPS")

# In another order a state may need links as large as half its Hilbert space. They are allowed that for up to
# 13 orbitals, and else a multiple of the present links, counted as they are stored.
_LARGEST_EXACT_LINK, _SMALLEST_LIMIT, _GROWTH = 4096, 1024, 4
_NEGLIGIBLE = 1e-12  # of the weight


class StoredChain:
    """The ordinary state `chain`, whose position k holds the site ``order[k]``.

    Neither is ever changed, so copies of a state share this object, and the work of `in_own_order`.
    """

    def __init__(self, chain: MPS, order: np.ndarray) -> None:
        self.chain, self.order = chain, order
        self._sorted: tuple[MPS, float] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredChain, (self.chain, self.order)

    def in_own_order(self) -> MPS:
        """The ordinary state on the sites in their own order, with a warning if it had to be cut."""
        if self._sorted is None:
            self._sorted = _moved(self.chain, self.order)
        return _unless_cut(*self._sorted).copy()

    def scaled(self, factor: float) -> StoredChain:
        """The same for the state times `factor`."""
        other = StoredChain(self.chain.copy(), self.order)
        other.chain._scale(factor)
        if self._sorted is not None:
            other._sorted = self._sorted[0].copy(), self._sorted[1]
            other._sorted[0]._scale(factor)
        return other


def checked_order(order: object, n_sites: int) -> np.ndarray:
    """`order` as an array, or `InputError` unless it lists each of the sites once."""
    if isinstance(order, str) or not isinstance(order, Iterable):
        raise InputError(f"an order must be a list of the numbers 0 to {n_sites - 1}, not {order!r}")
    numbers = [checked_integer("each entry of an order", number, 0) for number in order]
    if len(numbers) != n_sites:
        raise InputError(f"the order has {len(numbers)} entries for {n_sites} orbitals")
    if missing := set(range(n_sites)).difference(numbers):
        raise InputError(
            f"the order lacks orbital {min(missing)}; it must list 0 to {n_sites - 1}, each once"
        )
    return np.array(numbers)


def is_given_order(order: np.ndarray) -> bool:
    """Whether `order` leaves every site in its place."""
    return np.array_equal(order, np.arange(len(order)))


def order_of(state: MPS) -> np.ndarray:
    """The order in which `state` is stored."""
    return stored.order.copy() if (stored := chain_of(state)) else np.arange(len(state))


def with_order(chain: MPS, order: np.ndarray, like: State) -> State:
    """The state that `chain` stores in `order`, with the class and attributes of `like`."""
    if is_given_order(order):
        return _in_class_of(like, chain)
    state, multiplets = holding(like, _stored_chain=StoredChain(chain, order.copy())), multiplets_of(chain)
    # The centre that `in_own_order` will have.
    state.center = len(chain) - 1 if multiplets and multiplets.qn.n_up != multiplets.qn.n_dn else 0
    return state


def common_order(*states: MPS) -> np.ndarray:
    """The order of the one among `states` that has the largest links, and is the hardest to move."""
    if not any(map(chain_of, states)):
        return np.arange(len(states[0]))
    return order_of(max(states, key=lambda state: (state.maxlinkdim(), chain_of(state) is not None)))


def in_order(states: Sequence[MPS], order: np.ndarray) -> list[MPS]:
    """The chains that store `states` in `order`. Do not change them: they may be those that the states hold.

    A state that is given twice comes back as one object. A large one that must move is cut, with a warning.
    """
    chains = {key: _chain_in(order, state) for key, state in {id(state): state for state in states}.items()}
    return [chains[id(state)] for state in states]


def in_stored_order(*states: MPS) -> tuple[list[MPS], np.ndarray]:
    """`states` of one length as ordinary ones in their `common_order`, and that order. See `in_order`."""
    order = common_order(*states)
    return in_order(states, order), order


def in_site_order(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """`values`, each of whose axes runs along a chain in `order`, with the axes running over the sites."""
    return values if is_given_order(order) else values[np.ix_(*[np.argsort(order)] * values.ndim)]


def _chain_in(order: np.ndarray, state: MPS) -> MPS:
    stored = chain_of(state)
    chain, present = (stored.chain, stored.order) if stored else (state, np.arange(len(state)))
    if np.array_equal(order, present):
        return chain
    if stored and is_given_order(order):
        return _in_class_of(state, stored.in_own_order())
    return _unless_cut(*_moved(chain, np.argsort(order)[present]))


def _in_class_of(like: State, state: MPS) -> State:
    if multiplets := multiplets_of(state):
        return member_of(multiplets, state.qn, like)
    return like.with_tensors(list(state), state.center)


def _moved(chain: MPS, places: np.ndarray) -> tuple[MPS, float]:
    """The ordinary state `chain` with each site i moved to ``places[i]``, and the weight that was lost."""
    multiplets, sites = multiplets_of(chain), chain.sites
    if (norm := chain.norm()) == 0:
        return chain.with_tensors(zero_tensors([sites[i] for i in np.argsort(places)], chain.qn), 0), 0.0
    form, lattice = (multiplets or chain) / norm, lattice_of(sites)
    if not are_regular(list(form), lattice):
        form = form.with_tensors(regrouped(list(form), lattice.indices()))
    half = math.prod(sorted(site.dim for site in sites)[(len(sites) + 1) // 2 :])
    maxdim = None if half <= _LARGEST_EXACT_LINK else max(_GROWTH * form.maxlinkdim(), _SMALLEST_LIMIT)
    discarded = sort_sites(form, places.tolist(), multiplets is not None, maxdim)
    form = form * (norm / form.norm())
    return member_of(form, chain.qn, chain) if multiplets else form, discarded


def _unless_cut(state: MPS, discarded: float) -> MPS:
    """Return `state`, with a warning if the weight `discarded` matters."""
    if discarded > _NEGLIGIBLE:
        warn_caller(
            f"a state lost {discarded:.1e} of its weight, at bond dimension {state.maxlinkdim()}, when its "
            'sites were put into another order; work on its stored_chain, or sweep with order="given"'
        )
    return state
