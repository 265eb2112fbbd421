"""Whether sweeps may keep the total spin, and which."""

import math
from dataclasses import replace

from gaussletdmrg.dmrg.space import Space
from gaussletdmrg.errors import InputError, checked_integer
from gaussletdmrg.hamiltonians import Hamiltonian
from gaussletdmrg.hamiltonians.base import OPERATOR_METHODS
from gaussletdmrg.networks import MPS
from gaussletdmrg.networks.sites import Lattice
from gaussletdmrg.observables import spin_squared
from gaussletdmrg.overrides import overridden, override_error

_ROUNDING = 1e-6
_MIXED = 20  # other spins that are near shift ⟨S²⟩ by at most this many times their weight and 2S + 1


def checked_multiplicity(ham: Hamiltonian, multiplicity: int | None) -> int | None:
    """`multiplicity` if the electrons of `ham` can have it."""
    if multiplicity is None:
        return None
    ham._site_lattice.require_electrons("multiplicity")
    multiplicity, possible = checked_integer("multiplicity", multiplicity), possible_multiplicities(ham)
    if multiplicity not in possible:
        listed = ", ".join(map(str, possible if len(possible) < 5 else [*possible[:2], "...", possible[-1]]))
        raise InputError(
            f"multiplicity {multiplicity} is impossible for {ham.n_up} up and {ham.n_dn} down electrons "
            f"on {ham.n_sites} sites; they can have {listed}"
        )
    return multiplicity


def possible_multiplicities(ham: Hamiltonian) -> range:
    """Every 2S + 1 that the electrons of `ham` can have."""
    n_electrons = ham.n_up + ham.n_dn
    return range(abs(ham.n_up - ham.n_dn) + 1, min(n_electrons, 2 * ham.n_sites - n_electrons) + 2, 2)


def has_one_spin(ham: Hamiltonian) -> bool:
    """Whether the charge alone leaves a single total spin."""
    return min(ham.n_up, ham.n_dn) == 0 or max(ham.n_up, ham.n_dn) == ham.n_sites


def require_spin_free(ham: Hamiltonian) -> None:
    """Refuse a Hamiltonian that has no states of one `multiplicity`."""
    if not (has_one_spin(ham) or ham._declaration().is_spin_free):
        name = overridden(ham, *OPERATOR_METHODS) or "opsum"
        raise override_error(ham, name, "multiplicity", "its terms do not conserve the total spin")


def in_own_multiplets(state: MPS, impurity: float, among: Space) -> tuple[Space, MPS] | None:
    """The space of the spin that has all but `impurity` of the weight of `state`, and its form there."""
    found = spin_squared(state)
    least = abs(state.qn.n_up - state.qn.n_dn) + 1
    multiplicity = least + 2 * max(round((math.sqrt(1 + 4 * found) - least) / 2 - 0.25), 0)
    if abs(found - (multiplicity**2 - 1) / 4) > _MIXED * multiplicity * impurity:
        return None
    space = replace(among, multiplicity=multiplicity)
    part = space.part_of(state)
    return (space, part.normalize()) if part is not None and part.norm() ** 2 >= 1 - impurity else None


def has_changed_spin(start: MPS, end: MPS) -> bool:
    """Whether `start` has one total spin, and `end` lies nearer to another."""
    if not Lattice.of(start.sites).are_electrons or abs(spin_squared(end) - spin_squared(start)) < 1:
        return False
    return in_own_multiplets(start, _ROUNDING, Space(len(start), start.qn)) is not None
