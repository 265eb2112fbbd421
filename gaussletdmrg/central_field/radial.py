"""A central Hamiltonian as radial matrices: one for each l, and one for each multipole of the repulsion."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.basis.custom_spheres import between
from gaussletdmrg.basis.partial_waves import partial_waves
from gaussletdmrg.central_field.angular import LARGEST_ELL, exchange_weights
from gaussletdmrg.errors import InputError

_ROUNDING = 1e-8  # of the matrix elements nearby
_N_MULTIPOLES = 2 * LARGEST_ELL + 1


class RadialHamiltonian:
    """The matrices h and V over the sites of `basis`, projected on partial waves.

    `h[l, a, b]` acts on the radial function of an orbital, for the l that every sphere holds exactly. The
    repulsion is Σ_k V[k, a, b] P_k(cos θ) between electrons on the shells a and b.
    """

    def __init__(self, h: np.ndarray, V: np.ndarray, basis: AtomicBasis) -> None:
        self.n_shells = basis.n_shells
        self.l_max = min(LARGEST_ELL, *(sphere.l_inject for sphere in basis.spheres))
        if self.l_max < 0:
            raise InputError("a survey of terms needs spheres that hold the low harmonics exactly")
        self.radii = np.asarray(basis.radial.centers)
        self.h = np.array([_partial_wave_matrix(h, basis, ell) for ell in range(self.l_max + 1)])
        self.V = _multipoles(V, basis)

    def field(self, ell: int, sources: Iterable[tuple[int, float, np.ndarray]]) -> np.ndarray:
        """h plus the spherical field, with exchange, of subshells: (l, electrons, radial function)."""
        matrix = self.h[ell].copy()
        for other, electrons, function in sources:
            exchange = (exchange_weights(ell, other) @ self.V.reshape(len(self.V), -1)).reshape(matrix.shape)
            matrix += electrons * (
                np.diag(self.V[0] @ function**2) - exchange * np.outer(function, function) / 2
            )
        return matrix


def complement(functions: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span all that is orthogonal to the columns of `functions`."""
    return np.linalg.qr(functions, "complete")[0][:, functions.shape[1] :]


def eigenfunctions(matrix: np.ndarray, excluded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and eigenvectors of `matrix` among the functions orthogonal to those `excluded`."""
    space = complement(excluded)
    values, vectors = np.linalg.eigh(space.T @ matrix @ space)
    return values, space @ vectors


def _partial_wave_matrix(h: np.ndarray, basis: AtomicBasis, ell: int) -> np.ndarray:
    waves = partial_waves(basis, np.eye(basis.n_shells), ell).transpose(2, 0, 1)
    images = h @ waves
    matrix = np.mean(waves.transpose(0, 2, 1) @ images, axis=0)
    sizes = np.sqrt([np.abs(h[sites]).max() for sites in basis.shell_slices])
    allowed = _ROUNDING * np.outer(np.repeat(sizes, basis.shell_sizes), sizes)
    if np.any(np.abs(images - waves @ matrix) > allowed):
        raise InputError(
            "terms need a central Hamiltonian, but h depends on the direction, as it does in a field: "
            f"it does not conserve l = {ell} and its m"
        )
    return (matrix + matrix.T) / 2


def _multipoles(V: np.ndarray, basis: AtomicBasis) -> np.ndarray:
    """Fits each block of V with the spheres' Legendre kernels, whose high orders are not orthogonal."""
    radial = np.zeros((_N_MULTIPOLES, basis.n_shells, basis.n_shells))
    for left, right in product(dict.fromkeys(basis.spheres), repeat=2):
        pairs = [
            (a, b)
            for a, b in product(range(basis.n_shells), repeat=2)
            if basis.spheres[a] is left and basis.spheres[b] is right
        ]
        blocks = np.array([V[basis.shell_slices[a], basis.shell_slices[b]].ravel() for a, b in pairs]).T
        kernels = between("multipoles", left, right).reshape(-1, len(blocks)).T
        fitted = np.linalg.lstsq(kernels, blocks, rcond=1e-12)[0]
        if np.abs(kernels @ fitted - blocks).max() > _ROUNDING * np.abs(V).max():
            raise InputError(
                "terms need a central Hamiltonian, but V is not a sum of multipoles: "
                "it depends on more than two radii and the angle between them"
            )
        radial[: len(fitted), *np.transpose(pairs)] = fitted[:_N_MULTIPOLES]
    return (radial + radial.transpose(0, 2, 1)) / 2
