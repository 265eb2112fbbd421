"""The functions of the coordinate u that span a radial basis, and their localisation."""

import numpy as np
import scipy.linalg

from gaussletdmrg.basis.gausslet import GAUSSIANS_PER_UNIT
from gaussletdmrg.basis.injection import inverse_square_root
from gaussletdmrg.basis.radial_grid import RadialGrid, weighted_products

_N_EVEN = 6
_MIN_ODD_SPANNED = 24
_X_GAUSSIAN_WIDTHS = np.array([0.09358986806, 0.02357750369])
_GAUSSIAN_REACH = 12  # in widths; exp(-72) is nothing even after the 1e7 that orthonormalising costs
_WALL_WIDTH = 3.0  # in u; wide, so that the gausslets resolve all of the wall function but its kink

N_AT_ORIGIN = _N_EVEN + len(_X_GAUSSIAN_WIDTHS)
N_AT_WALL = 1


class OpenSpan:
    """At least `n_odd` gausslets reflected at u = 0, and the extra functions there. All end by `u_end`."""

    def __init__(self, gausslet: np.ndarray, n_odd: int) -> None:
        n_odd = max(n_odd, _MIN_ODD_SPANNED)
        last = len(gausslet) // 2 + GAUSSIANS_PER_UNIT * n_odd
        indices = np.arange(-last, last + 1)
        translates = _translates(gausslet, indices, np.arange(n_odd + 1))
        contraction = _vanishing_at_origin(indices, translates, translates[::-1])
        felt = indices > -_GAUSSIAN_REACH
        self._indices, self._contraction = indices[felt], contraction[felt]
        self.u_end = last / GAUSSIANS_PER_UNIT + 1

    def sample(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and the u-derivatives of the functions, one in each column."""
        return _gausslets_and_x_gaussians(u, self._indices, self._contraction)


class WalledSpan:
    """Gausslets reflected at u = 0 and at the whole number `u_end`, and the extra functions at both ends.

    Odd reflection alone would force every even derivative to vanish at the wall. One more function,
    (u_end - u)² times a smooth envelope, frees the second derivative.
    """

    def __init__(self, gausslet: np.ndarray, u_end: int) -> None:
        self.u_end = u_end
        self._indices = np.arange(1 - _GAUSSIAN_REACH, GAUSSIANS_PER_UNIT * u_end + _GAUSSIAN_REACH)
        centers = np.arange(u_end)
        odd, even = np.zeros((2, len(self._indices), u_end))
        n_images = len(gausslet) // (2 * GAUSSIANS_PER_UNIT * u_end) + 2
        for image in range(-n_images, n_images + 1):  # two mirrors repeat each function without end
            direct, mirrored = (
                _translates(gausslet, self._indices, 2 * image * u_end + side * centers) for side in (1, -1)
            )
            odd += direct - mirrored
            even += (-1) ** image * (direct + mirrored)
        self._contraction = _vanishing_at_origin(self._indices, (even + odd) / 2, (even - odd) / 2)

    def sample(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and the u-derivatives of the functions, one in each column."""
        values, slopes = _gausslets_and_x_gaussians(u, self._indices, self._contraction)
        depth, rise = (self.u_end - u[:, None]) / _WALL_WIDTH, u[:, None] / self.u_end
        envelope = depth * np.exp(-(depth**2) / 2)
        wall_slopes = envelope * (depth / self.u_end - rise * (2 - depth**2) / _WALL_WIDTH)
        return np.hstack([values, rise * depth * envelope]), np.hstack([slopes, wall_slopes])


def localize(spanning: np.ndarray, grid: RadialGrid, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and eigenvalues of the `n` innermost eigenfunctions of u within a sampled span."""
    # The samples have a condition number near 1e7, which their overlap matrix would square.
    orthonormal, triangle = scipy.linalg.qr(np.sqrt(grid.du)[:, None] * spanning, mode="economic")
    centers, rotation = np.linalg.eigh(weighted_products(orthonormal, grid.u))
    coefficients = scipy.linalg.solve_triangular(triangle, rotation[:, :n])
    functions = spanning @ coefficients
    clean_up = inverse_square_root(weighted_products(functions, grid.du))
    return coefficients @ clean_up * np.sign(grid.du @ functions), centers[:n]


def _translates(gausslet: np.ndarray, indices: np.ndarray, centers: np.ndarray) -> np.ndarray:
    """The coefficients of the Gaussians `indices` (rows) in the gausslets at `centers` (columns)."""
    places = indices[:, None] - GAUSSIANS_PER_UNIT * centers + len(gausslet) // 2
    return np.pad(gausslet, 1)[np.clip(places + 1, 0, len(gausslet) + 1)]


def _vanishing_at_origin(indices: np.ndarray, direct: np.ndarray, mirrored: np.ndarray) -> np.ndarray:
    """The odd combinations of gausslets with their mirror images, and the even ones that vanish at u = 0."""
    even = (direct + mirrored)[:, : _N_EVEN + 1]
    at_origin = np.exp(-(indices**2) / 2) @ even
    return np.hstack([(direct - mirrored)[:, 1:], even @ scipy.linalg.null_space(at_origin[None, :])])


def _gausslets_and_x_gaussians(
    u: np.ndarray, indices: np.ndarray, contraction: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    offsets = GAUSSIANS_PER_UNIT * u[:, None] - indices
    near = np.abs(offsets) < _GAUSSIAN_REACH
    gaussians = np.exp(-(offsets**2) / 2, out=np.zeros_like(offsets), where=near)
    scaled = u[:, None] / _X_GAUSSIAN_WIDTHS
    envelopes = np.exp(-(scaled**2) / 2) * (scaled < _GAUSSIAN_REACH)
    values = np.hstack([gaussians @ contraction, u[:, None] * envelopes])
    gaussian_slopes = -GAUSSIANS_PER_UNIT * offsets * gaussians
    return values, np.hstack([gaussian_slopes @ contraction, (1 - scaled**2) * envelopes])
