"""Radial gausslets."""

from collections.abc import Callable
from numbers import Real

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from gaussletdmrg.basis.arrays import checked_array, read_only
from gaussletdmrg.basis.elements import MAX_Z, atomic_number
from gaussletdmrg.basis.gausslet import GAUSSIANS_PER_UNIT, checked_gausslet, gausslet_coefficients
from gaussletdmrg.basis.injection import inverse_square_root
from gaussletdmrg.basis.radial_grid import RadialGrid, RadialMap
from gaussletdmrg.errors import InputError, checked_integer, checked_positive
from gaussletdmrg.machine import serial_blas

MAX_SHELLS = 400
MAX_SPACING = 1.0

_N_EVEN = 6
_MIN_ODD_SPANNED = 24
_X_GAUSSIAN_WIDTHS = np.array([0.09358986806, 0.02357750369])
_GAUSSIAN_REACH = 12  # in widths; exp(-72) is nothing even after the 1e7 that orthonormalising costs


class RadialBasis:
    """Orthonormal radial gausslets χ_a(r) that vanish at r = 0; an orbital's radial part is χ_a(r)/r.

    They are evenly spaced in u(r) = asinh(2Zr)/s + r/10, with eight more functions at the nucleus.

    Parameters
    ----------
    Z : float or str
        Nuclear charge, or an element symbol. Here it only sets the length scale at the nucleus.
    s : float
        Spacing: neighbouring centres are about s·r apart at intermediate r. At most 1.
    r_max : float
        The centres end at or just inside this radius (bohr).
    gausslet : array_like, optional
        Coefficients b_j, j = -J…J, of another gausslet Σ_j b_j exp(-(3x - j)²/2).

    Attributes
    ----------
    n : int
        Number of functions.
    centers : ndarray
        Their centres (bohr), ascending.
    weights : ndarray
        Their integrals ∫ χ_a dr, all positive.

    Examples
    --------
    >>> radial = RadialBasis("H")
    >>> h = radial.kinetic() + radial.potential(lambda r: -1 / r)
    >>> print(f"{np.linalg.eigvalsh(h)[0]:.7f}")
    -0.5000000
    """

    @serial_blas()  # threads only slow these small products, badly so on a busy machine
    def __init__(
        self, Z: float | str, s: float = 0.2, r_max: float = 30.0, *, gausslet: ArrayLike | None = None
    ) -> None:
        self.Z = checked_charge(Z)
        self.s = checked_positive("s", s)
        self.r_max = checked_positive("r_max", r_max)
        self.gausslet = read_only(gausslet_coefficients() if gausslet is None else checked_gausslet(gausslet))
        self._map = RadialMap(1 / (2 * self.Z), self.s)
        n_odd = self._count_odd_functions()
        self.n = n_odd + _N_EVEN + len(_X_GAUSSIAN_WIDTHS)

        n_spanned = max(n_odd, _MIN_ODD_SPANNED)
        self._gaussian_indices, self._contraction = _reflected_gausslets(self.gausslet, n_spanned)
        self._grid = grid = RadialGrid(self._map, self._gaussian_indices[-1] / GAUSSIANS_PER_UNIT + 1)
        spanning, spanning_slopes = self._spanning_functions(grid.u)
        self._coefficients, u_centers = _localize(spanning, grid, self.n)
        self.centers = read_only(self._map.r(u_centers))

        stretch = self._map.slope(grid.r)[:, None]
        self._values = np.sqrt(stretch) * (spanning @ self._coefficients)
        self._slopes = stretch**1.5 * (spanning_slopes @ self._coefficients)
        self._slopes += self._map.curvature(grid.r)[:, None] / (2 * stretch) * self._values
        self.weights = read_only(grid.dr @ self._values)
        if self.weights.min() <= 0:
            raise InputError(f"a radial function has a non-positive weight at s = {self.s}; use a smaller s")

    def __repr__(self) -> str:
        return f"RadialBasis(Z={self.Z}, s={self.s}, r_max={self.r_max})"

    def same_as(self, other: "RadialBasis") -> bool:
        """Whether `other` holds the same functions."""
        return (
            (self.Z, self.s, self.n) == (other.Z, other.s, other.n)
            and self.gausslet.shape == other.gausslet.shape
            and np.allclose(self.gausslet, other.gausslet, rtol=0, atol=1e-13)
        )

    def values(self, r: ArrayLike) -> np.ndarray:
        """χ_a at the radii `r` (bohr), with the function index last."""
        radii = checked_array("the radii", r)
        if np.any(radii < 0):
            raise InputError("the radii must not be negative")
        flat = radii.ravel()
        mapped = self._spanning_functions(self._map.u(flat))[0] @ self._coefficients
        return (np.sqrt(self._map.slope(flat))[:, None] * mapped).reshape(*radii.shape, self.n)

    def kinetic(self) -> np.ndarray:
        """The matrix of -½ d²/dr² (Ha)."""
        return _weighted_products(self._slopes, self._grid.dr / 2)

    def potential(self, f: Callable[[np.ndarray], ArrayLike]) -> np.ndarray:
        """The matrix ∫ χ_a f(r) χ_b dr of a smooth function `f` of r (bohr), which may diverge as 1/r²."""
        if not callable(f):
            raise InputError(f"a radial potential must be a function of r, not {type(f).__name__}")
        r = self._grid.r
        try:
            samples = f(r.copy())
        except (TypeError, ValueError):  # written for one number at a time
            samples = np.array([f(radius) for radius in r])
        samples = checked_array(f"the potential's values for 0 < r < {r[-1]:.0f}", samples)
        if samples.shape not in ((), r.shape):
            raise InputError(f"a radial potential must give one number for each r, not shape {samples.shape}")
        return _weighted_products(self._values, self._grid.dr * samples)

    @serial_blas()
    def multipoles(self, l_max: int) -> np.ndarray:
        """The kernels r_<^L / r_>^(L+1) (Ha), L = 0…l_max, in the integral diagonal approximation."""
        l_max = checked_integer("l_max", l_max, 0)
        return self._grid.multipole_integrals(self._values / self.weights, l_max)

    def _count_odd_functions(self) -> int:
        if self.s > MAX_SPACING:
            raise InputError(f"s must be at most {MAX_SPACING}, not {self.s}")
        u_max = float(self._map.u(self.r_max))
        if u_max < 1:
            raise InputError(f"r_max = {self.r_max} bohr is inside the first radial spacing")
        n_extra = _N_EVEN + len(_X_GAUSSIAN_WIDTHS)
        if u_max + n_extra >= MAX_SHELLS + 1:
            raise InputError(
                f"s = {self.s} and r_max = {self.r_max} need {np.floor(u_max) + n_extra:.6g} radial shells, "
                f"but at most {MAX_SHELLS} are supported"
            )
        return int(u_max)

    def _spanning_functions(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values and u-derivatives of the reflected gausslets and the x-Gaussians."""
        offsets = GAUSSIANS_PER_UNIT * u[:, None] - self._gaussian_indices
        near = np.abs(offsets) < _GAUSSIAN_REACH
        gaussians = np.exp(-(offsets**2) / 2, out=np.zeros_like(offsets), where=near)
        scaled = u[:, None] / _X_GAUSSIAN_WIDTHS
        envelopes = np.exp(-(scaled**2) / 2) * (scaled < _GAUSSIAN_REACH)
        values = np.hstack([gaussians @ self._contraction, u[:, None] * envelopes])
        gaussian_slopes = -GAUSSIANS_PER_UNIT * offsets * gaussians
        return values, np.hstack([gaussian_slopes @ self._contraction, (1 - scaled**2) * envelopes])


def checked_charge(Z: float | str) -> float:
    """A nuclear charge: an int if it is a whole number, so that it names an element."""
    if isinstance(Z, str):
        return atomic_number(Z)
    if isinstance(Z, Real) and Z > MAX_Z:
        raise InputError(f"Z must be at most {MAX_Z}, not {Z}")
    charge = checked_positive("Z", Z)
    return int(charge) if charge.is_integer() else charge


def _reflected_gausslets(gausslet: np.ndarray, n_odd: int) -> tuple[np.ndarray, np.ndarray]:
    """Indices j of Gaussians, and their coefficients in the odd and even gausslets that vanish at u = 0."""
    half = len(gausslet) // 2
    last = half + GAUSSIANS_PER_UNIT * n_odd
    indices = np.arange(-last, last + 1)
    translates = np.zeros((len(indices), n_odd + 1))
    for k in range(n_odd + 1):
        center = last + GAUSSIANS_PER_UNIT * k
        translates[center - half : center + half + 1, k] = gausslet
    odd = (translates - translates[::-1])[:, 1:]
    even = (translates + translates[::-1])[:, : _N_EVEN + 1]
    at_origin = np.exp(-(indices**2) / 2) @ even
    contraction = np.hstack([odd, even @ scipy.linalg.null_space(at_origin[None, :])])
    felt = indices > -_GAUSSIAN_REACH
    return indices[felt], contraction[felt]


def _localize(spanning: np.ndarray, grid: RadialGrid, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and eigenvalues of the `n` innermost eigenfunctions of u within a sampled span."""
    # The samples have a condition number near 1e7, which their overlap matrix would square.
    orthonormal, triangle = scipy.linalg.qr(np.sqrt(grid.du)[:, None] * spanning, mode="economic")
    centers, rotation = np.linalg.eigh(_weighted_products(orthonormal, grid.u))
    coefficients = scipy.linalg.solve_triangular(triangle, rotation[:, :n])
    functions = spanning @ coefficients
    clean_up = inverse_square_root(_weighted_products(functions, grid.du))
    return coefficients @ clean_up * np.sign(grid.du @ functions), centers[:n]


@serial_blas()
def _weighted_products(samples: np.ndarray, weights: np.ndarray) -> np.ndarray:
    products = samples.T @ (weights[:, None] * samples)
    return (products + products.T) / 2
