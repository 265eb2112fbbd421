"""The Hamiltonian as one site sees it, between the environments on its two sides."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator

from gaussletdmrg._kernels.flip import FlipBasis, symmetrize
from gaussletdmrg._kernels.site import SiteContraction
from gaussletdmrg.dmrg.half_chain import CARRY_ENERGY
from gaussletdmrg.machine import thread_count
from gaussletdmrg.networks import MPO
from gaussletdmrg.networks.environment import CARRY_OVERLAP
from gaussletdmrg.tensors import ITensor


class ProjectedHamiltonian:
    """`mpo` at its site `position`, plus `penalty` times the projector on each of `avoided`.

    It acts on the data of tensors like `center`. With `flips`, these must be flip-symmetric.
    """

    def __init__(
        self,
        mpo: MPO,
        position: int,
        environments: tuple[ITensor, ITensor],
        center: ITensor,
        flips: tuple[FlipBasis, FlipBasis] | None,
        avoided: Sequence[np.ndarray],
        penalty: float,
    ) -> None:
        self.center, self.flips, self._avoided, self._penalty = center, flips, avoided, penalty
        terms = [CARRY_OVERLAP, CARRY_ENERGY, *mpo.terms[position]]
        halved = [mpo.is_halved(position, term) for term in terms]
        near, far = environments
        self._contraction = SiteContraction(
            near, terms, halved, far, center, center, thread_count(), flips=flips
        )

    def apply(self, vector: np.ndarray) -> np.ndarray:
        """H times `vector`."""
        image = self._contraction.apply(vector)
        for other in self._avoided:
            image += self._penalty * (other @ vector) * other
        return image

    def expectation(self, vector: np.ndarray) -> float:
        """⟨H⟩ in the unit `vector`, for less than `apply` costs."""
        overlaps = sum((other @ vector) ** 2 for other in self._avoided)
        return self._contraction.expectation(vector) + self._penalty * overlaps

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The diagonal of H."""
        diagonal = self._contraction.diagonal()
        for other in self._avoided:
            diagonal += self._penalty * other**2
        return diagonal

    def allowed_part(self, vector: np.ndarray) -> np.ndarray:
        """A copy of `vector` without what breaks the spin-flip symmetry, if that is kept."""
        part = np.array(vector, float).reshape(-1)
        if self.flips:
            symmetrize(self.center, part, *self.flips)
        return part


class SiteOperator(LinearOperator):
    """The eigenproblem of one site, for `DMRGSweeper.solve_site`: a real symmetric SciPy `LinearOperator`.

    It is in the Hamiltonian's units, without its constant and with the penalties on states that are excluded.

    Attributes
    ----------
    site : int
    guess : ndarray
        The site's present tensor as a unit vector. Late in a run it is nearly the solution.
    tolerance : float
        The norm of the residual beyond which more work is wasted.

    Examples
    --------
    >>> def solve_site(self, operator):
    ...     matrix = operator @ np.eye(operator.shape[0])
    ...     return np.linalg.eigh(matrix)[1][:, 0]
    """

    def __init__(
        self,
        projected: ProjectedHamiltonian,
        site: int,
        tolerance: float,
        iterations: int,
        energy_scale: float,
    ) -> None:
        self.site, self.guess, self.tolerance = site, projected.center.data.copy(), tolerance
        self._projected, self._iterations, self._energy_scale = projected, iterations, energy_scale
        self._guess_energy = projected.expectation(self.guess)
        super().__init__(np.dtype(float), (len(self.guess),) * 2)

    def diagonal(self) -> np.ndarray:
        """Its diagonal, for a preconditioner. Where the run keeps a symmetry it is only approximate."""
        return self._projected.diagonal.copy()

    def _matvec(self, vector: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(vector):
            return self._matvec(vector.real) + 1j * self._matvec(vector.imag)
        allowed = self._projected.allowed_part(vector)
        # What the symmetry excludes lies above the guess, so that any solver may be given any vector.
        excluded = (self._guess_energy + self._energy_scale) * (np.ravel(vector) - allowed)
        return self._projected.apply(allowed) + excluded

    def _adjoint(self) -> "SiteOperator":
        return self
