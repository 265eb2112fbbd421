"""The two-index Hamiltonian acting on two electrons, whose wavefunction is a matrix ψ = ±ψᵀ."""

import math

import numpy as np
import scipy.linalg
from scipy.linalg.blas import get_blas_funcs

from gaussletdmrg.hamiltonians.ida import IDAHamiltonian
from gaussletdmrg.hamiltonians.orbital import OrbitalHamiltonian

_SMALLEST_GAP = 0.1  # Ha; bounds the preconditioner


class PairOperator:
    """Hψ = hψ + ψh + V∘ψ, on vectors that hold one triangle of ψ in a mean-field eigenbasis.

    With a local potential v, H = (h + v) ⊗ 1 + 1 ⊗ (h + v) + W, where W_ij = V_ij - v_i - v_j. In the
    eigenbasis of h + v the stiff part is diagonal, which gives the preconditioner for free, and W is
    bounded and small. `sign` is +1 for singlets and -1 for triplets.
    """

    def __init__(self, ham: IDAHamiltonian, sign: int) -> None:
        self.ham, self.sign = ham, sign
        lowest = scipy.linalg.eigh(ham.h, subset_by_index=(0, 0), check_finite=False)[1][:, 0]
        potential = ham.V @ lowest**2
        potential -= 0.5 * (lowest**2 @ potential)  # the pair's repulsion is counted once
        self.levels, self.orbitals = scipy.linalg.eigh(
            ham.h + np.diag(potential), driver="evd", overwrite_a=True, check_finite=False
        )
        # Row by row, so that the pairs of the first k orbitals come first.
        self._triangle = np.tri(ham.n_sites, k=0 if sign > 0 else -1, dtype=bool)
        self._pair_levels = np.add.outer(self.levels, self.levels)[self._triangle]
        self._fluctuation = ham.V - np.add.outer(potential, potential)
        self.largest_fluctuation = float(np.abs(self._fluctuation).max())

    def multiply(self, vector: np.ndarray, dtype: type[np.floating] = np.float64) -> np.ndarray:
        """H times `vector`, without the constant. The W term alone is computed in the precision `dtype`."""
        orbitals = self.orbitals.astype(dtype, copy=False)
        on_sites = self._rotated(orbitals, self._unpacked(vector, dtype))
        on_sites *= self._fluctuation
        _scale_diagonal(on_sites, 0.5)
        result = self._rotated(orbitals.T, on_sites)
        _scale_diagonal(result, math.sqrt(0.5))
        return self._pair_levels * vector + result[self._triangle]

    def precondition(self, residual: np.ndarray, state: int, energy: float) -> np.ndarray:
        """Divide by the distance of each pair's level from that of the `state`-th pair."""
        level = np.sort(self._pair_levels[: (state + 2) ** 2])[state]
        # The further W has moved the energy from its mean-field level, the less the levels are trusted.
        return residual / (np.abs(self._pair_levels - level) + max(abs(level - energy), _SMALLEST_GAP))

    def wavefunction(self, vector: np.ndarray) -> np.ndarray:
        """The matrix ψ on the sites."""
        psi = self._rotated(self.orbitals, self._unpacked(vector, np.float64))
        psi /= np.linalg.norm(psi)
        return psi

    def start(self, n_states: int) -> np.ndarray:
        """The lowest states among pairs of a few low orbitals, as rows. Small problems end here."""
        n = min(self.ham.n_sites, 24 + 2 * math.isqrt(4 * n_states))
        small = OrbitalHamiltonian.from_orbitals(self.ham, self.orbitals[:, :n])
        one_body = np.multiply.outer(small.h, np.eye(n))
        full = small.eri + one_body + one_body.transpose(2, 3, 0, 1)
        i, j = np.nonzero(self._triangle[:n, :n])
        weights = np.where(i == j, math.sqrt(0.5), 1.0)
        matrix = full[i[:, None], i, j[:, None], j] + self.sign * full[i[:, None], j, j[:, None], i]
        values, states = np.linalg.eigh(np.outer(weights, weights) * matrix)
        mixing = np.eye(n_states, len(values))
        if n < self.ham.n_sites:
            # The small space may order its states wrongly, and iteration never leaves a symmetry class.
            higher = mixing[:, n_states : 2 * n_states + 20]
            higher += 3e-3 * np.random.default_rng(0).standard_normal(higher.shape)
        return np.pad(mixing @ states.T, ((0, 0), (0, len(self._pair_levels) - len(values))))

    def _unpacked(self, vector: np.ndarray, dtype: type[np.floating]) -> np.ndarray:
        """The lower triangle T for which √2 ψ = T ± Tᵀ."""
        triangle = np.zeros(self._triangle.shape, dtype)
        triangle[self._triangle] = vector
        _scale_diagonal(triangle, math.sqrt(0.5))
        return triangle

    def _rotated(self, rotation: np.ndarray, lower: np.ndarray) -> np.ndarray:
        """R (T ± Tᵀ) Rᵀ for the lower triangle T of `lower`, in three quarters of the plain work."""
        trmm, gemm = get_blas_funcs(("trmm", "gemm"), (lower,))
        half = trmm(1.0, lower.T, rotation.T, overwrite_b=False)  # Tᵀ Rᵀ
        if rotation.flags.f_contiguous:
            product = gemm(1.0, rotation, half).T
        else:
            product = gemm(1.0, rotation.T, half, trans_a=True).T
        return product + product.T if self.sign > 0 else product - product.T


def _scale_diagonal(matrix: np.ndarray, factor: float) -> None:
    np.fill_diagonal(matrix, factor * matrix.diagonal())
