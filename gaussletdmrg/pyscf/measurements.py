"""The methods by which PySCF measures states, with its names and its orders of indices."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from gaussletdmrg.errors import InputError, checked_positive
from gaussletdmrg.networks import MPS, density_matrix
from gaussletdmrg.observables import (
    spin_density_matrices,
    spin_squared,
    spin_transition_density_matrices,
    spin_two_particle_density_matrices,
    transition_density_matrix,
    two_particle_density_matrix,
)
from gaussletdmrg.pyscf.active_space import unpacked_integrals
from gaussletdmrg.pyscf.determinants import leading_determinants
from gaussletdmrg.pyscf.root import Root

Arrays = tuple[np.ndarray, ...]


def _refusal(name: str, reason: str) -> Callable[..., NoReturn]:
    def refuse(*args: Any, **kwargs: Any) -> NoReturn:
        raise InputError(f"DMRGSolver has no {name}: {reason}")

    return refuse


_BEYOND_PAIRS = "it measures density matrices of one and two particles only"
_NO_VECTORS = "its states are no FCI vectors"


class Measurements:
    """The part of `DMRGSolver` that measures. A state is a `Root` or an `MPS`, and knows its own electrons.

    As in PySCF, ``dm1[p, q]`` is ⟨q† p⟩, and ``dm2[p, q, r, s]`` is ⟨p† r† s q⟩, or ⟨p† q r† s⟩ without
    `reorder`. The tables of `link_index` serve only FCI vectors.
    """

    def make_rdm1(self, fcivec: Any, norb: int, nelec: Any, link_index: Any = None) -> np.ndarray:
        """The spin-free one-particle density matrix."""
        state = _state(fcivec, norb)
        return fcivec._one_body.copy() if isinstance(fcivec, Root) else density_matrix(state)

    def make_rdm1s(self, fcivec: Any, norb: int, nelec: Any, link_index: Any = None) -> Arrays:
        """The one-particle density matrices of the up and of the down electrons."""
        return spin_density_matrices(_state(fcivec, norb))

    def make_rdm2(
        self, fcivec: Any, norb: int, nelec: Any, link_index: Any = None, reorder: bool = True
    ) -> np.ndarray:
        """The spin-free two-particle density matrix."""
        return self.make_rdm12(fcivec, norb, nelec, link_index, reorder)[1]

    def make_rdm12(
        self, fcivec: Any, norb: int, nelec: Any, link_index: Any = None, reorder: bool = True
    ) -> Arrays:
        """The spin-free density matrices of one and of two particles."""
        state = _state(fcivec, norb)
        if isinstance(fcivec, Root):
            one, two = fcivec._one_body.copy(), fcivec._two_body.copy()
        else:
            one, two = density_matrix(state), two_particle_density_matrix(state)
        return one, _in_order(two, one, reorder)

    def make_rdm12s(
        self, fcivec: Any, norb: int, nelec: Any, link_index: Any = None, reorder: bool = True
    ) -> tuple[Arrays, Arrays]:
        """The density matrices by spin: (↑, ↓) and (↑↑, ↑↓, ↓↓)."""
        state = _state(fcivec, norb)
        (up, down), (ups, mixed, downs) = (
            spin_density_matrices(state),
            spin_two_particle_density_matrices(state),
        )
        return (up, down), (_in_order(ups, up, reorder), mixed, _in_order(downs, down, reorder))

    def trans_rdm1(self, cibra: Any, ciket: Any, norb: int, nelec: Any, link_index: Any = None) -> np.ndarray:
        """`make_rdm1` between two states."""
        return transition_density_matrix(_state(cibra, norb), _state(ciket, norb)).T

    def trans_rdm1s(self, cibra: Any, ciket: Any, norb: int, nelec: Any, link_index: Any = None) -> Arrays:
        """`make_rdm1s` between two states."""
        up, down = spin_transition_density_matrices(_state(cibra, norb), _state(ciket, norb))
        return up.T, down.T

    def trans_rdm12(
        self, cibra: Any, ciket: Any, norb: int, nelec: Any, link_index: Any = None, reorder: bool = True
    ) -> Arrays:
        """`make_rdm12` between two states."""
        states = _state(cibra, norb), _state(ciket, norb)
        one = transition_density_matrix(*states)
        return one.T, _in_order(two_particle_density_matrix(*states), one, reorder)

    def trans_rdm12s(
        self, cibra: Any, ciket: Any, norb: int, nelec: Any, link_index: Any = None, reorder: bool = True
    ) -> tuple[Arrays, Arrays]:
        """The density matrices by spin between two states: (↑, ↓) and (↑↑, ↑↓, ↓↑, ↓↓)."""
        states = _state(cibra, norb), _state(ciket, norb)
        up, down = spin_transition_density_matrices(*states)
        ups, mixed, downs = spin_two_particle_density_matrices(*states)
        reverse = mixed.transpose(2, 3, 0, 1).copy()
        return (up.T, down.T), (_in_order(ups, up, reorder), mixed, reverse, _in_order(downs, down, reorder))

    def spin_square(self, fcivec: Any, norb: int, nelec: Any) -> tuple[float, float]:
        """⟨S²⟩ and 2S + 1."""
        squared = spin_squared(_state(fcivec, norb))
        return squared, (1 + 4 * squared) ** 0.5

    def energy(self, h1e: Any, eri: Any, fcivec: Any, norb: int, nelec: Any, link_index: Any = None) -> float:
        """⟨H⟩ without the energy of the core."""
        (h, eri), (one, two) = unpacked_integrals(h1e, eri, norb), self.make_rdm12(fcivec, norb, nelec)
        return float(np.vdot(h, one) + np.vdot(eri, two) / 2)

    def large_ci(
        self, fcivec: Any, norb: int, nelec: Any, tol: float = 0.1, return_strs: bool = True
    ) -> list[tuple[Any, ...]]:
        """Each coefficient above `tol`, with the up and the down orbitals as bit strings or as lists."""
        found = leading_determinants(_state(fcivec, norb), checked_positive("tol", tol))
        if not return_strs:
            return list(found)
        return [
            (value, *(bin(sum(1 << int(p) for p in filled)) for filled in both)) for value, *both in found
        ]

    make_rdm123 = _refusal("make_rdm123", _BEYOND_PAIRS)
    make_rdm123s = _refusal("make_rdm123s", _BEYOND_PAIRS)
    make_rdm1234 = _refusal("make_rdm1234", _BEYOND_PAIRS)
    make_rdm1234s = _refusal("make_rdm1234s", _BEYOND_PAIRS)
    absorb_h1e = _refusal("absorb_h1e", _NO_VECTORS)
    contract_1e = _refusal("contract_1e", _NO_VECTORS)
    contract_2e = _refusal("contract_2e", _NO_VECTORS)
    make_hdiag = _refusal("make_hdiag", _NO_VECTORS)


def _state(given: Any, norb: int) -> MPS:
    state = given.state if isinstance(given, Root) else given
    if not isinstance(state, MPS):
        hint = "; choose one of the roots" if isinstance(given, list | tuple) else "; run its kernel first"
        raise InputError(f"DMRGSolver measures its own states, not {type(given).__name__}{hint}")
    if len(state) != norb:
        raise InputError(f"the state has {len(state)} orbitals, not {norb}")
    return state


def _in_order(two_body: np.ndarray, one_body: np.ndarray, reorder: bool) -> np.ndarray:
    """Without `reorder`, ⟨p† q r† s⟩ = ⟨p† r† s q⟩ + δ_qr ⟨p† s⟩."""
    return two_body if reorder else two_body + np.einsum("ps,qr->pqrs", one_body, np.eye(len(one_body)))
