"""Real spherical harmonics, ordered by l and then by m = -l…l, and quadrature on the sphere."""

import numpy as np
from scipy.special import sph_legendre_p_all


def degrees(l_max: int) -> np.ndarray:
    """The l of each harmonic up to `l_max`."""
    ell = np.arange(l_max + 1)
    return np.repeat(ell, 2 * ell + 1)


def real_harmonics(l_max: int, directions: np.ndarray) -> np.ndarray:
    """Orthonormal Y_lm at the unit vectors in the rows of `directions`: one row for each (l, m)."""
    x, y, z = directions.T
    legendre = sph_legendre_p_all(l_max, l_max, np.arctan2(np.hypot(x, y), z))[0]
    orders = np.arange(-l_max, l_max + 1)[:, None]
    angles = np.abs(orders) * np.arctan2(y, x)
    scale = np.where(orders == 0, 1.0, np.sqrt(2) * (-1.0) ** orders)  # undoes the Condon-Shortley sign
    azimuthal = scale * np.where(orders < 0, np.sin(angles), np.cos(angles))
    ell = degrees(l_max)
    m = np.arange(len(ell)) - ell * (ell + 1)
    return legendre[ell, np.abs(m)] * azimuthal[m + l_max]


def sphere_quadrature(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Directions and weights of a product rule that is exact for polynomials up to `degree`."""
    heights, height_weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    n_angles = degree + 1
    z, angle = np.meshgrid(heights, 2 * np.pi * np.arange(n_angles) / n_angles, indexing="ij")
    weights = np.repeat(height_weights * 2 * np.pi / n_angles, n_angles)
    return from_height_and_angle(z.ravel(), angle.ravel()), weights


def from_height_and_angle(z: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """Unit vectors, one in each row, from their z components and azimuths."""
    radius = np.sqrt(1 - z**2)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])
