"""One-particle density matrices of electrons."""

import numpy as np

from gaussletdmrg.networks.measurements.products import product_values
from gaussletdmrg.networks.sites import OPERATORS
from gaussletdmrg.networks.states.mps import MPS

UP_HOP, DOWN_HOP = ((OPERATORS[f"Cdag{spin}"], OPERATORS[f"C{spin}"]) for spin in ("up", "dn"))
"""The product c†_iσ c_jσ for each spin."""


def spin_summed(bra: MPS, ket: MPS) -> np.ndarray:
    """Σ_σ ⟨bra|c†_iσ c_jσ|ket⟩ between two states of one charge, once they are normalised."""
    return product_values(bra, ket, [[UP_HOP, DOWN_HOP]])[0]


def spin_excess(state: MPS) -> np.ndarray:
    """⟨c†_i↑ c_j↑ − c†_i↓ c_j↓⟩ of a state, once it is normalised."""
    return product_values(state, state, [[UP_HOP, (-DOWN_HOP[0], DOWN_HOP[1])]])[0]
