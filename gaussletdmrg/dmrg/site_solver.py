"""The lowest state of one site: by a few Davidson steps, or by a subclass's solver."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gaussletdmrg.dmrg.site_operator import ProjectedHamiltonian, SiteOperator
from gaussletdmrg.errors import InputError
from gaussletdmrg.linalg.davidson import lowest_eigenpairs

_PRECONDITIONER_SHIFT = 0.5  # of the energy scale; results depend little on it


class SiteSolution(NamedTuple):
    """A unit vector, its energy, and the energy of the one that it replaces."""

    vector: np.ndarray
    energy: float
    energy_before: float


def by_davidson(
    hamiltonian: ProjectedHamiltonian,
    iterations: int,
    residual_norm: float,
    energy_scale: float,
    rounding: float = 0.0,
) -> SiteSolution:
    """At most `iterations` steps from the present tensor. Products may be off by `rounding`."""
    method = _Davidson(hamiltonian, _PRECONDITIONER_SHIFT * energy_scale)
    start, diagonal = hamiltonian.center.data[None], hamiltonian.diagonal
    lowest = lowest_eigenpairs(
        method.multiply, method.precondition, start, residual_norm, iterations, hamiltonian.expectation
    )
    assert method.first_energy is not None
    energy, best = float(lowest.values[0]), int(diagonal.argmin())
    # Davidson's steps cannot leave a symmetry sector, even for a single basis state of lower energy.
    if not hamiltonian.flips and diagonal[best] < energy - residual_norm - rounding:
        return SiteSolution(np.eye(1, len(diagonal), best)[0], float(diagonal[best]), method.first_energy)
    return SiteSolution(lowest.vectors[0], energy, method.first_energy)


def default_vector(operator: SiteOperator) -> np.ndarray:
    """What `by_davidson` makes of the problem that a subclass was given."""
    steps = operator._iterations, operator.tolerance, operator._energy_scale
    return by_davidson(operator._projected, *steps).vector


def by_override(solve_site: Callable[[SiteOperator], np.ndarray], operator: SiteOperator) -> SiteSolution:
    """The vector of `solve_site`, whose energy is measured here."""
    size, hamiltonian = operator.shape[0], operator._projected
    returned = solve_site(operator) if size > 1 else operator.guess
    is_vector = isinstance(returned, np.ndarray) and returned.shape in ((size,), (size, 1))
    if not is_vector or returned.dtype.kind not in "fiu":
        found = (
            f"{returned.dtype} {returned.shape}"
            if isinstance(returned, np.ndarray)
            else type(returned).__name__
        )
        raise InputError(f"solve_site must return a real vector of {size} numbers, not {found}")
    vector = hamiltonian.allowed_part(returned)
    if not 0 < (norm := np.linalg.norm(vector)) < np.inf:
        raise InputError(f"solve_site returned a vector of norm {norm} at site {operator.site}")
    vector /= norm
    return SiteSolution(vector, float(hamiltonian.expectation(vector)), float(operator._guess_energy))


class _Davidson:
    """The product and the diagonal preconditioner that `lowest_eigenpairs` calls."""

    def __init__(self, hamiltonian: ProjectedHamiltonian, shift: float) -> None:
        self._hamiltonian, self._shift = hamiltonian, shift
        self._inverse_gaps: np.ndarray | None = None
        self.first_energy: float | None = None

    def multiply(self, vector: np.ndarray, _: float) -> np.ndarray:
        image = self._hamiltonian.apply(vector)
        if self.first_energy is None:
            self.first_energy = float(vector @ image)
        return image

    def precondition(self, residual: np.ndarray, _: int, energy: float) -> np.ndarray:
        if self._inverse_gaps is None:  # the energy hardly changes between the steps
            gaps = np.maximum(self._hamiltonian.diagonal, energy)
            gaps += self._shift - energy
            self._inverse_gaps = np.reciprocal(gaps, out=gaps)
        return residual * self._inverse_gaps
