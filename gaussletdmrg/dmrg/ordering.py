"""The order in which a run sweeps the orbitals. The engine sees only the renumbered problem."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gaussletdmrg.dmrg.engine import sizing
from gaussletdmrg.dmrg.observers import Observer, SweepRecord, SweepStep
from gaussletdmrg.dmrg.settings import Settings
from gaussletdmrg.errors import InputError
from gaussletdmrg.hamiltonians import Hamiltonian, OrbitalHamiltonian
from gaussletdmrg.hamiltonians.base import atomic_basis
from gaussletdmrg.mean_field.orbital_order import orbital_order
from gaussletdmrg.networks import MPS
from gaussletdmrg.networks.states.multiplets import chain_of
from gaussletdmrg.networks.states.ordering import (
    checked_order,
    common_order,
    in_order,
    is_given_order,
    order_of,
    with_order,
)
from gaussletdmrg.overrides import overridden_methods

OrderOption = str | Iterable[int] | None

_BLIND_TO_ORDER = {"energy_unit", "energy_scale", "channel_estimate", "from_orbitals"}


def requested_order(ham: Hamiltonian, order: OrderOption) -> np.ndarray | None:
    """The permutation that the option `order` asks of `ham`, or None if the choice is left open."""
    if order is None or (isinstance(order, str) and order == "auto"):
        return None
    if isinstance(order, str) and order != "given":
        raise InputError(f'order must be "auto", "given" or a list of the orbitals, not {order!r}')
    numbers = checked_order(range(ham.n_sites) if isinstance(order, str) else order, ham.n_sites)
    if not is_given_order(numbers) and (obstacle := _obstacle(ham)):
        raise InputError(f"order needs four-index integrals to be the whole Hamiltonian, but {obstacle}")
    return numbers


def _obstacle(ham: Hamiltonian) -> str:
    """Why the sites of `ham` cannot be renumbered, or ""."""
    if not isinstance(ham, OrbitalHamiltonian):
        return "this is no OrbitalHamiltonian"
    if names := [name for name in overridden_methods(ham) if name not in _BLIND_TO_ORDER]:
        return f"{type(ham).__name__} overrides {names[0]}"
    return "" if atomic_basis(ham) is None else "its sites are those of an atomic basis"


@dataclass(frozen=True, eq=False)
class Ordering:
    """Position k of the chain has the orbital ``order[k]``. States come back in the class of `template`."""

    order: np.ndarray
    template: MPS | None

    @classmethod
    def chosen(cls, settings: Settings, requested: np.ndarray | None, sees_sites: bool) -> "Ordering":
        """The `requested` order, or else the best that is free. `sees_sites` is true of overridden steps."""
        start = settings.initial_state
        if (order := requested_order(settings.ham, requested)) is None:  # the Hamiltonian may be a new one
            order = _automatic(settings, sees_sites)
        elif start is not None and settings.history and not np.array_equal(order, order_of(start)):
            raise InputError("a history goes on in the order of its initial_state, but order is another")
        return cls(order, start)

    def inward(self, settings: Settings) -> Settings:
        """The same problem along the chain."""
        order, start, attraction = self.order, settings.initial_state, settings.attraction
        settings = replace(
            settings,
            initial_state=None if start is None else in_order([start], order)[0].copy(),
            avoided=[chain.copy() for chain in in_order(settings.avoided, order)],
            attraction=attraction and attraction._replace(state=in_order([attraction.state], order)[0]),
        )
        if is_given_order(order):
            return settings
        assert isinstance(settings.ham, OrbitalHamiltonian)
        observers = [_Translator(observer, self) for observer in settings.observers]
        return replace(settings, ham=_renumbered(settings.ham, order), observers=observers)

    def outward(self, chain: MPS) -> MPS:
        """The state of the user's orbitals that `chain` stands for."""
        if is_given_order(self.order):
            return chain
        return with_order(chain, self.order, self.template or MPS.product(["Emp"]))


def _automatic(settings: Settings, sees_sites: bool) -> np.ndarray:
    ham, start = settings.ham, settings.initial_state
    if _obstacle(ham):
        return np.arange(ham.n_sites)
    if start is not None and settings.history:
        return order_of(start)
    if sees_sites:
        return np.arange(ham.n_sites)
    # Moving a state may cut it, which harms a start less than a state to be avoided.
    groups: list[Sequence[MPS]] = [settings.avoided, [] if start is None else [start]]
    for group in groups:
        if bound := [state for state in group if chain_of(state) or state.maxlinkdim() > 1]:
            return common_order(*bound)
    assert isinstance(ham, OrbitalHamiltonian)
    return np.arange(ham.n_sites) if sizing.fits_whole(ham._site_lattice, ham.qn) else orbital_order(ham)


def _renumbered(ham: OrbitalHamiltonian, order: np.ndarray) -> OrbitalHamiltonian:
    """The plain Hamiltonian whose k-th orbital is ``order[k]``. Its integrals need no second check."""
    other, matrices = object.__new__(OrbitalHamiltonian), ham._matrix_part().in_order(order)
    Hamiltonian.__init__(other, ham.n_sites, ham.qn.n_up, ham.qn.n_dn, ham.constant)
    other.h, other.eri, other.irrep = matrices.h, matrices.eri, ham.irrep
    other.irreps = ham.irreps and replace(ham.irreps, labels=tuple(ham.irreps.labels[k] for k in order))
    other.expects_symmetric = ham.expects_symmetric
    scales = {"energy_unit": ham.energy_unit(), "energy_scale": ham.energy_scale()}
    vars(other).update({name: partial(float, value) for name, value in scales.items()})
    other._mpo_cache = ham._mpo_cache  # so that the next run, and `energy`, find this MPO
    return other


class _Translator(Observer):
    """Tells `observer` of the sweeps in terms of the user's orbitals."""

    def __init__(self, observer: Observer, ordering: Ordering) -> None:
        self._observer, self._ordering = observer, ordering

    def on_site(self, step: SweepStep) -> bool | None:
        return self._observer.on_site(replace(step, site=int(self._ordering.order[step.site])))

    def on_sweep(self, record: SweepRecord, state: MPS) -> bool | None:
        return self._observer.on_sweep(record, self._ordering.outward(state))

    def on_phase(self, description: str) -> None:
        self._observer.on_phase(description)
