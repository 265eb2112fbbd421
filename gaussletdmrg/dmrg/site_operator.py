"""The Hamiltonian as one site sees it, between the environments on its two sides."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from gaussletdmrg._kernels.site import SiteContraction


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
        contraction: SiteContraction,
        guess: np.ndarray,
        site: int,
        tolerance: float,
        iterations: int,
        energy_scale: float,
    ) -> None:
        self.site, self.guess, self.tolerance = site, guess.copy(), tolerance
        self._contraction, self._start = contraction, guess
        self._iterations, self._energy_scale = iterations, energy_scale
        super().__init__(np.dtype(float), (len(guess),) * 2)

    def diagonal(self) -> np.ndarray:
        """Its diagonal, for a preconditioner."""
        return self._contraction.diagonal()

    def _matvec(self, vector: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(vector):
            return self._matvec(vector.real) + 1j * self._matvec(vector.imag)
        return self._contraction.apply(np.ravel(vector))

    def _adjoint(self) -> "SiteOperator":
        return self
