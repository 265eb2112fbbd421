"""Exact eigenstates of two electrons under a two-index Hamiltonian."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gaussletdmrg.errors import ConvergenceWarning, InputError, checked_integer, checked_positive, warn_caller
from gaussletdmrg.hamiltonians.base import atomic_basis
from gaussletdmrg.hamiltonians.ida import IDAHamiltonian
from gaussletdmrg.linalg.davidson import Eigenpairs, lowest_eigenpairs, subspace_size
from gaussletdmrg.machine import blas_on_free_cores, require_memory
from gaussletdmrg.observables.cusp import cusp_correction
from gaussletdmrg.pairs.pair_operator import PairOperator

_DEFAULT_TOLERANCE = 1e-5  # of the energy unit
# An unconverged state hides no lower level if it lies this many times its residual above those found.
_CLEAR_GAP = 100


@dataclass(frozen=True, eq=False)
class TwoElectronResult:
    """The lowest two-electron states of one total spin. The methods take the number of a state, from 0.

    Attributes
    ----------
    energies : ndarray, shape (n_states,)
        Ascending, in Ha, with the Hamiltonian's constant. `energy` is the first.
    wavefunctions : ndarray, shape (n_states, n_sites, n_sites)
        The spatial parts ψ[i, j], with Σ ψ² = 1: symmetric for singlets, antisymmetric for triplets.
        With one electron of each spin, the state is Σ ψ[i, j] c†_i↑ c†_j↓ |0⟩.
    spin : int
        2S: 0 or 2.
    converged : bool
        Whether every one of `residual_norms` reached the tolerance, and no level was skipped.
    residual_norms : ndarray, shape (n_states,)
        ‖Hψ - Eψ‖ (Ha).
    iterations : int
        Davidson iterations taken.
    message : str
        Why they stopped.
    truncation_error, compression_error, bond_error : float
        Zero, since nothing is truncated or compressed.
    """

    energies: np.ndarray
    wavefunctions: np.ndarray = field(repr=False)
    spin: int
    converged: bool
    residual_norms: np.ndarray = field(repr=False)
    iterations: int
    message: str = ""
    truncation_error = compression_error = bond_error = 0.0

    @property
    def uncertainty(self) -> float:
        """The largest residual norm, which bounds the error of each energy in this basis (Ha)."""
        return float(self.residual_norms.max())

    @property
    def energy(self) -> float:
        """The lowest energy (Ha)."""
        return float(self.energies[0])

    def density_matrix(self, state: int = 0) -> np.ndarray:
        """The spin-summed one-particle density matrix, of trace 2."""
        psi = self._wavefunction(state)
        return 2 * (psi @ psi.T)

    def double_occupancies(self, state: int = 0) -> np.ndarray:
        """⟨n_i↑ n_i↓⟩ on each site; zero for a triplet."""
        return self._wavefunction(state).diagonal() ** 2

    def cusp_correction(self, state: int = 0) -> float:
        """The empirical estimate (Ha) of what the basis misses at the cusp; see `cusp_correction`."""
        return cusp_correction(self.double_occupancies(state))

    def _wavefunction(self, state: int) -> np.ndarray:
        if checked_integer("state", state, minimum=0) >= len(self.energies):
            raise InputError(f"state must be below n_states = {len(self.energies)}, not {state}")
        return self.wavefunctions[state]


class TwoElectronSolver:
    """Exact diagonalisation for two electrons. Time grows as n_sites³, and memory as n_sites².

    Parameters
    ----------
    ham : IDAHamiltonian
        With two electrons in all.
    spin : {0, 2}, optional
        2S: 0 for singlets, 2 for triplets. By default, the lowest that `ham`'s electrons allow.
    n_states : int
        How many of the lowest states of that spin to find. Degenerate states each count.
    tolerance : float, optional
        The residual norm (Ha) at which to stop, by default 1e-5 of ``ham.energy_unit()``. The energy's error
        is about its square over the gap.
    max_iterations : int
        A run that needs more warns, and has ``converged == False``.

    Examples
    --------
    >>> dimer = IDAHamiltonian([[0, -1], [-1, 0]], [[3, 0], [0, 3]], n_up=1, n_dn=1)
    >>> TwoElectronSolver(dimer, n_states=3).run().energies.round(8)
    array([-1.,  3.,  4.])
    """

    def __init__(
        self,
        ham: IDAHamiltonian,
        *,
        spin: int | None = None,
        n_states: int = 1,
        tolerance: float | None = None,
        max_iterations: int = 500,
    ) -> None:
        if not isinstance(ham, IDAHamiltonian):
            raise InputError(f"the two-electron solver needs an IDAHamiltonian, not {type(ham).__name__}")
        ham.require_matrices("the two-electron solver")
        if ham.n_up + ham.n_dn != 2:
            raise InputError(f"the two-electron solver needs 2 electrons, not {ham.n_up + ham.n_dn}")
        lowest_spin = abs(ham.n_up - ham.n_dn)
        self.spin = lowest_spin if spin is None else checked_integer("spin", spin, minimum=0)
        if self.spin not in (0, 2):
            raise InputError(f"spin is 2S: 0 for a singlet or 2 for a triplet, not {spin}")
        if self.spin < lowest_spin:
            raise InputError("two electrons of the same spin cannot form a singlet; use n_up = n_dn = 1")
        self.hamiltonian = ham
        self.n_states = checked_integer("n_states", n_states)
        tolerance = _DEFAULT_TOLERANCE * ham.energy_unit() if tolerance is None else tolerance
        self.tolerance = checked_positive("tolerance", tolerance)
        self.max_iterations = checked_integer("max_iterations", max_iterations)
        n = ham.n_sites
        dimension = n * (n + 1 - self.spin) // 2
        if self.n_states > dimension:
            kind = "triplet" if self.spin else "singlet"
            raise InputError(f"n_states = {n_states}, but {n} sites hold only {dimension} {kind} states")
        require_memory(
            peak_bytes(dimension, self.n_states), f"finding {n_states} two-electron state(s) on {n} sites"
        )

    @blas_on_free_cores
    def run(self) -> TwoElectronResult:
        """Find the states."""
        ham = self.hamiltonian
        operator = PairOperator(ham, sign=-1 if self.spin else 1)

        def multiply(vector: np.ndarray, residual_norm: float) -> np.ndarray:
            return operator.multiply(vector, operator.precision(residual_norm, self.tolerance))

        def solve(start: np.ndarray) -> Eigenpairs:
            return lowest_eigenpairs(
                multiply, operator.precondition, start, self.tolerance, self.max_iterations
            )

        found, is_lowest = solve(operator.start(self.n_states)), True
        # An atom's ground state lies in its lowest orbitals. Others may lie wholly outside the start's.
        if found.residual_norms.max() <= self.tolerance and (self.n_states > 1 or atomic_basis(ham) is None):
            found, is_lowest = _with_none_skipped(found, operator, solve, self.tolerance)
        wavefunctions = np.array([operator.wavefunction(vector) for vector in found.vectors])
        energies = np.array([operator.energy(psi) for psi in wavefunctions])
        order = np.argsort(energies, kind="stable")

        worst = found.residual_norms.max()
        converged, message = (
            bool(worst <= self.tolerance) and is_lowest,
            f"converged in {found.iterations} iterations",
        )
        if not converged:
            cause = f"the residual is {worst:.1e}, above the tolerance of {self.tolerance:.1e}"
            cause = cause if worst > self.tolerance else "a lower state is not ruled out"
            message = f"did not converge in {found.iterations} iterations: {cause}"
            warn_caller(f"the two-electron solver {message}", ConvergenceWarning)
        return TwoElectronResult(
            energies=energies[order] + ham.constant,
            wavefunctions=wavefunctions[order],
            spin=self.spin,
            converged=converged,
            residual_norms=found.residual_norms[order],
            iterations=found.iterations,
            message=message,
        )


def _with_none_skipped(
    found: Eigenpairs, operator: PairOperator, solve: Callable[[np.ndarray], Eigenpairs], tolerance: float
) -> tuple[Eigenpairs, bool]:
    """`found` with any skipped level put in, and whether it is certain that none is left out.

    One more state is sought from a random vector, again and again until it ends above those found.
    """
    (count, dimension), rng = found.vectors.shape, np.random.default_rng(0)
    while count < dimension:
        more = solve(np.vstack([found.vectors, operator.random_start(count, found.values[-1], rng)]))
        has_fallen = more.values[count - 1] < found.values[-1] - tolerance
        steps = found.iterations + more.iterations
        found = Eigenpairs(more.values[:count], more.vectors[:count], more.residual_norms[:count], steps)
        if not has_fallen or found.residual_norms.max() > tolerance:
            doubt = _CLEAR_GAP * more.residual_norms[count]
            return found, bool(doubt <= max(_CLEAR_GAP * tolerance, more.values[count] - found.values[-1]))
    return found, True


def peak_bytes(dimension: int, n_states: int = 1) -> float:
    """The peak memory in bytes for `n_states` among `dimension` pair configurations."""
    return 8.0 * dimension * (2 * min(subspace_size(n_states), dimension) + 10 * n_states + 24)
