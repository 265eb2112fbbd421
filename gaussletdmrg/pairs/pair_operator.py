"""The two-index Hamiltonian acting on two electrons, whose wavefunction is a matrix ψ = ±ψᵀ."""

import math

import numpy as np

from gaussletdmrg.hamiltonians.ida import IDAHamiltonian
from gaussletdmrg.hamiltonians.orbital import OrbitalHamiltonian
from gaussletdmrg.machine import blas_on_free_cores
from gaussletdmrg.mean_field.eigenmodes import bare_modes

_SMALLEST_GAP = 0.1  # of the energy unit; bounds the preconditioner


class PairOperator:
    """Hψ = hψ + ψh + V∘ψ, on vectors that hold the lower triangle of ψ in a mean-field eigenbasis.

    With a local potential v, H = (h + v) ⊗ 1 + 1 ⊗ (h + v) + W, where W_ij = V_ij - v_i - v_j. In the
    eigenbasis of h + v the stiff part is diagonal, which gives the preconditioner for free, and W is
    bounded and small. `sign` is +1 for singlets and -1 for triplets.
    """

    def __init__(self, ham: IDAHamiltonian, sign: int) -> None:
        self.ham, self.sign, self._smallest_gap = ham, sign, _SMALLEST_GAP * ham.energy_unit()
        bare = bare_modes(ham)
        density = bare.lowest(1)[:, 0] ** 2
        hartree = ham.V @ density
        self.modes = bare.with_potential(hartree - 0.5 * (density @ hartree))  # one pair repels once
        self._triangle = self._lower_triangle(ham.n_sites)
        self._pair_levels = np.add.outer(self.modes.levels, self.modes.levels)[self._triangle]
        self._fluctuation = ham.V - np.add.outer(self.modes.potential, self.modes.potential)
        self.rms_fluctuation = float(np.linalg.norm(self._fluctuation)) / ham.n_sites

    @blas_on_free_cores
    def multiply(self, vector: np.ndarray, dtype: type[np.floating] = np.float64) -> np.ndarray:
        """H times `vector`, without the constant. The W term alone is computed in the precision `dtype`."""
        on_sites = self._on_sites(vector, dtype)
        on_sites *= self._fluctuation
        return self._pair_levels * vector + self._in_modes(on_sites)

    def precision(self, residual_norm: float, tolerance: float) -> type[np.floating]:
        """Single precision, twice as fast, for a correction so late that it enters with little weight."""
        rounding = float(np.finfo(np.float32).eps) * self.rms_fluctuation * residual_norm
        return np.float32 if rounding < 0.1 * tolerance else np.float64

    def energy(self, psi: np.ndarray) -> float:
        """⟨H⟩ on the sites, without the constant. It lacks the rounding error, 1e-16 ‖h‖, of the levels."""
        return float(np.vdot(psi, 2 * (self.ham.h @ psi) + self.ham.V * psi))

    def precondition(self, residual: np.ndarray, state: int, energy: float) -> np.ndarray:
        """`residual`, divided by the distance of each pair's level from that of the `state`-th pair."""
        low = np.sort(self.modes.levels)[: state + 2]
        level = np.sort(np.add.outer(low, low)[self._lower_triangle(len(low))])[state]
        # The further W has moved the energy from its mean-field level, the less the levels are trusted.
        return residual / (np.abs(self._pair_levels - level) + max(abs(level - energy), self._smallest_gap))

    def preconditioner_near(self, vector: np.ndarray) -> np.ndarray:
        """The factors for the residuals of a state that is like `vector`, and need not be low."""
        level = self._pair_levels[np.argmax(np.abs(vector))]  # a mean would feel its stiff parts
        return 1 / (np.abs(self._pair_levels - level) + self._smallest_gap)

    def vector(self, psi: np.ndarray) -> np.ndarray:
        """The vector of the matrix ψ on the sites, with the same norm."""
        return math.sqrt(2) * self._in_modes(psi.T)

    def wavefunction(self, vector: np.ndarray) -> np.ndarray:
        """The matrix ψ on the sites."""
        psi = self._on_sites(vector, np.float64)
        psi = psi + self.sign * psi.T
        return psi / np.linalg.norm(psi)

    def start(self, n_states: int) -> np.ndarray:
        """The lowest states among pairs of a few low orbitals, as rows. Small problems end here."""
        n = min(self.ham.n_sites, 24 + 2 * math.isqrt(4 * n_states))
        indices = self.modes.lowest_indices(n)
        small = OrbitalHamiltonian.from_orbitals(self.ham, self.modes.lowest(n)[:, np.argsort(indices)])
        one_body = np.multiply.outer(small.h, np.eye(n))
        full = small.eri + one_body + one_body.transpose(2, 3, 0, 1)
        i, j = np.nonzero(self._lower_triangle(n))
        weights = np.where(i == j, math.sqrt(0.5), 1.0)
        matrix = full[i[:, None], i, j[:, None], j] + self.sign * full[i[:, None], j, j[:, None], i]
        values, states = np.linalg.eigh(np.outer(weights, weights) * matrix)
        mixing = np.eye(n_states, len(values))
        if n < self.ham.n_sites:
            # The small space may order its states wrongly, and iteration never leaves a symmetry class.
            higher = mixing[:, n_states : 2 * n_states + 20]
            higher += 3e-3 * np.random.default_rng(0).standard_normal(higher.shape)
        chosen = np.isin(np.arange(self.ham.n_sites), indices)
        start = np.zeros((n_states, len(self._pair_levels)))
        start[:, np.outer(chosen, chosen)[self._triangle]] = mixing @ states.T
        return start

    def random_start(self, state: int, energy: float, rng: np.random.Generator) -> np.ndarray:
        """A vector with a part in every state near `energy`, wherever its electrons are."""
        return self.precondition(rng.standard_normal(len(self._pair_levels)), state, energy)

    def _lower_triangle(self, n: int) -> np.ndarray:
        return np.tri(n, k=0 if self.sign > 0 else -1, dtype=bool)

    def _in_modes(self, on_sites: np.ndarray) -> np.ndarray:
        """The inverse of `_on_sites`."""
        result = self.modes.to_modes(self.modes.to_modes(on_sites).T)
        np.fill_diagonal(result, math.sqrt(0.5) * result.diagonal())
        return result[self._triangle]

    def _on_sites(self, vector: np.ndarray, dtype: type[np.floating]) -> np.ndarray:
        """√2 ψᵀ on the sites. A unit `vector` holds √2 ψ below the diagonal, and ψ on it."""
        psi = np.zeros(self._triangle.shape, dtype)
        psi[self._triangle] = vector
        np.fill_diagonal(psi, math.sqrt(0.5) * psi.diagonal())
        psi = psi + psi.T if self.sign > 0 else psi - psi.T
        return self.modes.to_sites(self.modes.to_sites(psi).T)
