"""The entanglement of single orbitals and of pairs with the rest of a state."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from gaussletdmrg.networks import MPS
from gaussletdmrg.networks.measurements.products import product_values
from gaussletdmrg.networks.sites import OCCUPATIONS
from gaussletdmrg.networks.states.mps import require_electrons

_PairState = tuple[int, int]


class OrbitalEntropies(NamedTuple):
    """The von Neumann entropies −Tr ρ ln ρ of each orbital and each pair, and their mutual information.

    Attributes
    ----------
    one_orbital : ndarray
        s_i, between 0 and ln 4.
    two_orbital : ndarray
        s_ij, with s_i on the diagonal.
    mutual_information : ndarray
        I_ij = (s_i + s_j − s_ij) / 2, with 0 on the diagonal. Some authors leave out the half.
    """

    one_orbital: np.ndarray
    two_orbital: np.ndarray
    mutual_information: np.ndarray


def orbital_entropies(state: MPS) -> OrbitalEntropies:
    """The one- and two-orbital entropies of a state of electrons, and the mutual information of its sites.

    Examples
    --------
    >>> singlet = MPS.product(["Up", "Emp", "Dn"]) - MPS.product(["Dn", "Emp", "Up"])
    >>> entropies = orbital_entropies(singlet)
    >>> (entropies.one_orbital / np.log(2)).round(6), (entropies.mutual_information[0] / np.log(2)).round(6)
    (array([1., 0., 1.]), array([0., 0., 1.]))
    """
    require_electrons(state, "orbital_entropies")
    sectors: dict[tuple[int, ...], list[_PairState]] = {}
    for a, b in product(range(4), repeat=2):
        sectors.setdefault(tuple(OCCUPATIONS[a] + OCCUPATIONS[b]), []).append((a, b))
    entries = [(row, column) for own in sectors.values() for row in own for column in own if row >= column]
    observables = [[_transition(*entry)] for entry in entries]
    job = f"the two-orbital density matrices of {len(state)} sites"
    values = dict(zip(entries, product_values(state, state, observables, job), strict=True))
    one_orbital = _entropy(np.array([values[(a, a), (a, a)].diagonal() for a in range(4)]).T)
    two_orbital = np.diag(one_orbital)
    for i in range(1, len(state)):
        for own in sectors.values():
            block = [[values[max(row, column), min(row, column)][:i, i] for row in own] for column in own]
            two_orbital[i, :i] += _entropy(np.linalg.eigvalsh(np.transpose(block)))
        two_orbital[:i, i] = two_orbital[i, :i]
    information = np.maximum(one_orbital[:, None] + one_orbital - two_orbital, 0) / 2
    np.fill_diagonal(information, 0)
    return OrbitalEntropies(one_orbital, two_orbital, information)


def _transition(new: _PairState, old: _PairState) -> tuple[np.ndarray, np.ndarray]:
    """Operators on two orbitals whose product is |new⟩⟨old|. The second passes the electrons of the first."""
    first, second = (np.outer(np.eye(4)[a], np.eye(4)[b]) for a, b in zip(new, old, strict=True))
    n_electrons = OCCUPATIONS.sum(axis=1)
    return first, second * (-1) ** (n_electrons[old[0]] * (n_electrons[new[1]] + n_electrons[old[1]]))


def _entropy(weights: np.ndarray) -> np.ndarray:
    return entr(np.clip(weights, 0, 1)).sum(axis=-1)
