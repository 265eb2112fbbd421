"""One chosen state of one or two electrons, which penalties keep from falling to lower ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from gaussletdmrg.hamiltonians.ida import IDAHamiltonian
from gaussletdmrg.linalg.davidson import lowest_eigenpairs
from gaussletdmrg.machine import blas_on_free_cores
from gaussletdmrg.pairs.pair_operator import PairOperator

_TOLERANCE = 2e-6  # of the energy unit, for the residual; properties err by that over the gap
_MOST_ITERATIONS = 300


class GuardedState(NamedTuple):
    """A vector over the sites or a matrix ψ[i, j], its ⟨H⟩ (Ha), and whether the iteration has converged."""

    amplitudes: np.ndarray
    energy: float
    converged: bool


@blas_on_free_cores
def guarded_state(
    ham: IDAHamiltonian, start: np.ndarray, penalties: Sequence[tuple[np.ndarray, float]]
) -> GuardedState:
    """The lowest state of H + Σ weight |state⟩⟨state| over the normalised states of `penalties`.

    All states have the shape of `start`. Two electrons have the spin of ``ham.n_up - ham.n_dn``.
    """
    if start.ndim == 1:
        matrix = ham.h + sum(weight * np.outer(state, state) for state, weight in penalties)
        orbital = scipy.linalg.eigh(matrix, subset_by_index=(0, 0))[1][:, 0]
        return GuardedState(orbital, float(orbital @ ham.h @ orbital) + ham.constant, True)
    operator = PairOperator(ham, sign=1 if ham.n_up == ham.n_dn else -1)
    first, tolerance = operator.vector(start), _TOLERANCE * ham.energy_unit()
    states = np.reshape([operator.vector(state) for state, _ in penalties], (len(penalties), len(first)))
    weights, factors = np.array([weight for _, weight in penalties]), operator.preconditioner_near(first)
    # Woodbury's formula puts the repulsive penalties into the preconditioner, where they would be stiff.
    stiff = states[weights > 0]
    coupling = np.linalg.inv(np.diag(1 / weights[weights > 0]) + (stiff * factors) @ stiff.T)

    def multiply(vector: np.ndarray, residual_norm: float) -> np.ndarray:
        product = operator.multiply(vector, operator.precision(residual_norm, tolerance))
        return product + (weights * (states @ vector)) @ states

    def precondition(residual: np.ndarray, *_: float) -> np.ndarray:
        return factors * (residual - (coupling @ (stiff @ (factors * residual))) @ stiff)

    found = lowest_eigenpairs(multiply, precondition, first[None], tolerance, _MOST_ITERATIONS)
    psi = operator.wavefunction(found.vectors[0])
    return GuardedState(psi, operator.energy(psi) + ham.constant, bool(found.residual_norms[0] <= tolerance))
