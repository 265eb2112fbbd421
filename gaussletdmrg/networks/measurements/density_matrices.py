"""One-particle density matrices of electrons. States in multiplets are measured in that form."""

import math

import numpy as np

from gaussletdmrg.networks.measurements.contraction import Contraction
from gaussletdmrg.networks.sites import OPERATORS, operator_charge
from gaussletdmrg.networks.states.mps import MPS
from gaussletdmrg.networks.states.multiplets import multiplets_of
from gaussletdmrg.tensors import QN


def spin_excess(state: MPS) -> np.ndarray:
    """⟨c†_i↑ c_j↑ − c†_i↓ c_j↓⟩ of a state in multiplets, by the Wigner–Eckart theorem."""
    multiplets = multiplets_of(state)
    assert multiplets is not None
    spin, along_z = ((qn.n_up - qn.n_dn) / 2 for qn in (multiplets.qn, state.qn))
    if along_z == 0:
        return np.zeros((len(state), len(state)))
    # c†↑c↓ is the highest component of a vector whose middle one is (c†↓c↓ − c†↑c↑)/√2.
    contraction = Contraction(state, in_multiplets=True, flux=QN(1, -1))
    upper = _hops(contraction, len(state), "up", "dn")
    reduced = upper + upper.T + np.diag(contraction.onsite_values([OPERATORS["S+"]] * len(state)))
    return -along_z * math.sqrt(2 / (spin * (spin + 1))) * reduced


def spin_summed(bra: MPS, ket: MPS) -> np.ndarray:
    """Σ_σ ⟨bra|c†_iσ c_jσ|ket⟩ between two states of one charge, once they are normalised."""
    if (first := multiplets_of(bra)) and (second := multiplets_of(ket)) and first.qn != second.qn:
        return np.zeros((len(ket), len(ket)))  # the operators conserve the total spin

    def above_diagonal(contraction: Contraction) -> np.ndarray:
        # Among multiplets the highest components stand for both spins.
        spins = ["up"] if contraction.in_multiplets else ["up", "dn"]
        return np.sum([_hops(contraction, len(ket), spin, spin) for spin in spins], axis=0)

    upper = above_diagonal(contraction := Contraction(ket, True, bra))
    lower = upper if bra is ket else above_diagonal(Contraction(bra, True, ket))
    return upper + lower.T + np.diag(contraction.onsite_values([OPERATORS["Ntot"]] * len(ket)))


def _hops(contraction: Contraction, n_sites: int, created: str, removed: str) -> np.ndarray:
    """⟨c†_i c_j⟩ for i < j, with these spins."""
    creator, annihilator = OPERATORS[f"Cdag{created}"], OPERATORS[f"C{removed}"]
    return contraction.ordered_pairs(
        [creator] * n_sites, [annihilator] * n_sites, operator_charge(creator), True
    )
