"""Real spherical harmonics, ordered by l and then by m = -l…l, their operators, and quadrature."""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array, diags_array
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


@lru_cache(maxsize=16)
def rotation_generators(l_max: int) -> tuple[csr_array, csr_array, csr_array]:
    """The three components of r × ∇ = iL between the real harmonics up to `l_max`."""
    ell = degrees(l_max)
    rows = np.arange(len(ell))
    m = rows - ell * (ell + 1)
    # The columns of `real` are the real harmonics, in the complex ones of Condon and Shortley.
    own = np.where(m > 0, (-1.0) ** m, np.where(m < 0, 1j, 2**-0.5))
    opposite = np.where(m > 0, 1, np.where(m < 0, -1j * (-1.0) ** m, 2**-0.5))
    real = (diags_array(own) + csr_array((opposite, (rows - 2 * m, rows)))) / np.sqrt(2)
    raising = csr_array((np.sqrt((ell - m) * (ell + m + 1))[:-1], (rows[1:], rows[:-1])), real.shape)
    components = 0.5j * (raising + raising.T), 0.5 * (raising - raising.T), diags_array(1j * m)
    x, y, z = (csr_array((real.conj().T @ component @ real).real) for component in components)
    return x, y, z


@lru_cache(maxsize=16)
def direction_cosines(l_max: int) -> tuple[csr_array, csr_array, csr_array]:
    """The three components of the unit vector between the real harmonics up to `l_max`."""
    ell = degrees(l_max - 1)
    rows = np.arange(len(ell))
    m = rows - ell * (ell + 1)
    values = np.sqrt(((ell + 1) ** 2 - m**2) / ((2 * ell + 1) * (2 * ell + 3)))
    raising = csr_array((values, (rows + 2 * ell + 2, rows)), ((l_max + 1) ** 2,) * 2)
    z = raising + raising.T
    about_x, about_y, _ = rotation_generators(l_max)
    return z @ about_y - about_y @ z, about_x @ z - z @ about_x, z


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
