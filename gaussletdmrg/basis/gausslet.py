"""The one-dimensional gausslet G(x) = Σ_j b_j exp(-(3x - j)²/2), with j symmetric about 0."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfc

from gaussletdmrg.basis.arrays import checked_array
from gaussletdmrg.errors import InputError

GAUSSIANS_PER_UNIT = 3
_LAST_INDEX = 72
_ORTHONORMALITY_TOLERANCE = 1e-7


def gausslet_coefficients() -> np.ndarray:
    """The coefficients b_j, j = -72…72, of the default gausslet.

    They come from a spectrum with Ĝ(k)² + Ĝ(2π - k)² = 1, which makes G orthonormal to its integer
    translates, divided by the spectrum of one Gaussian.
    """
    n_points = 4096
    k = 3 * np.pi * (np.arange(n_points) + 0.5) / n_points
    t = k - np.pi
    spectrum = np.sin(np.pi / 4 * erfc(t + 0.05 * t**3))
    waves = np.cos(np.outer(np.arange(_LAST_INDEX + 1), k / 3))
    half = 3 / np.sqrt(2 * np.pi) * np.mean(waves * (spectrum * np.exp(k**2 / 18)), axis=1)
    return np.concatenate([half[:0:-1], half])


def checked_gausslet(coefficients: ArrayLike) -> np.ndarray:
    """Return the coefficients as an array, or raise `InputError` unless they describe a gausslet."""
    b = checked_array("the gausslet coefficients", coefficients)
    if b.ndim != 1 or len(b) % 2 == 0 or not np.allclose(b, b[::-1], rtol=0, atol=1e-12):
        raise InputError("the gausslet coefficients must be one list b_j, j = -J…J, with b_j = b_-j")
    lags = np.arange(1 - len(b), len(b))
    shifts = np.arange(0, len(b), GAUSSIANS_PER_UNIT)
    gaussian_overlaps = np.sqrt(np.pi) / GAUSSIANS_PER_UNIT * np.exp(-((shifts[:, None] - lags) ** 2) / 4)
    error = np.abs(gaussian_overlaps @ np.correlate(b, b, "full") - (shifts == 0)).max()
    if error > _ORTHONORMALITY_TOLERANCE:
        raise InputError(f"the gausslet is not orthonormal to its integer translates (error {error:.1e})")
    return b
