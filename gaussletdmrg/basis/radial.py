"""Radial gausslets."""

from collections.abc import Callable
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from gaussletdmrg.basis.arrays import checked_array, read_only, sampled_function
from gaussletdmrg.basis.elements import MAX_Z, atomic_number
from gaussletdmrg.basis.gausslet import checked_gausslet, gausslet_coefficients
from gaussletdmrg.basis.radial_grid import FAR_SPACING, RadialGrid, RadialMap, WalledMap, weighted_products
from gaussletdmrg.basis.radial_span import N_AT_ORIGIN, N_AT_WALL, OpenSpan, WalledSpan, localize
from gaussletdmrg.basis.repulsion import Repulsion, repulsion_multipoles, require_integrable
from gaussletdmrg.errors import InputError, checked_integer, checked_positive
from gaussletdmrg.machine import serial_blas

MAX_SHELLS = 400
MAX_SPACING = 1.0
DEFAULT_R_MAX = 30.0
_TRAP_SPACING = 2  # the far spacing over s·length; a Gaussian tail needs as fine a grid as its centre


class RadialBasis:
    """Orthonormal radial gausslets χ_a(r) that vanish at r = 0; an orbital's radial part is χ_a(r)/r.

    They are evenly spaced in u(r) = asinh(r/length)/s + r/10, with eight more functions at the nucleus. If
    Z = 0, the last term is r/(2·s·length) instead. A wall adds about 2.5/s functions, spread evenly in r.

    Parameters
    ----------
    Z : float or str
        Nuclear charge, or an element symbol. Here it only sets the default `length`. It may be 0.
    s : float
        Spacing: neighbouring centres are about s·r apart at intermediate r. At most 1.
    r_max : float
        The centres end at or just inside this radius (bohr).
    wall : float, optional
        The radius (bohr) of a hard wall, at which every function vanishes. It takes the place of `r_max`.
    length : float, optional
        The radius (bohr) inside which the centres are evenly spaced; by default 1/(2Z). It is required if
        Z = 0, and should then be about the size of the lowest orbital: 1/√ω in a harmonic trap.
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
        self,
        Z: float | str,
        s: float = 0.2,
        r_max: float = DEFAULT_R_MAX,
        *,
        wall: float | None = None,
        length: float | None = None,
        gausslet: ArrayLike | None = None,
    ) -> None:
        self.Z = 0 if isinstance(Z, Real) and Z == 0 and length is not None else _checked_nucleus(Z)
        self.s = checked_positive("s", s)
        self.wall = None if wall is None else checked_positive("wall", wall)
        self.r_max = checked_positive("r_max", r_max) if self.wall is None else self.wall
        self.length = 1 / (2 * self.Z) if length is None else checked_positive("length", length)
        self.gausslet = read_only(gausslet_coefficients() if gausslet is None else checked_gausslet(gausslet))
        far = FAR_SPACING if self.Z else _TRAP_SPACING * self.s * self.length
        self._map = RadialMap(self.length, self.s, far)
        self._span: OpenSpan | WalledSpan
        if self.wall is None:
            self.n = self._checked_count(np.floor(self._map.u(self.r_max)), N_AT_ORIGIN)
            self._span = OpenSpan(self.gausslet, self.n - N_AT_ORIGIN)
        else:
            self._map = WalledMap.inside(self.wall, self._map)
            u_wall = np.rint(self._map.u(self.wall))
            self.n = self._checked_count(u_wall - 1, N_AT_ORIGIN + N_AT_WALL)
            self._span = WalledSpan(self.gausslet, int(u_wall))

        self._grid = grid = RadialGrid(self._map, self._span.u_end)
        spanning, spanning_slopes = self._span.sample(grid.u)
        self._coefficients, u_centers = localize(spanning, grid, self.n)
        self.centers = read_only(self._map.r(u_centers))

        stretch = self._map.slope(grid.r)[:, None]
        self._values = np.sqrt(stretch) * (spanning @ self._coefficients)
        self._slopes = stretch**1.5 * (spanning_slopes @ self._coefficients)
        self._slopes += self._map.curvature(grid.r)[:, None] / (2 * stretch) * self._values
        self.weights = read_only(grid.dr @ self._values)
        if self.weights.min() <= 0:
            raise InputError(f"a radial function has a non-positive weight at s = {self.s}; use a smaller s")

    def __repr__(self) -> str:
        return f"RadialBasis(Z={self.Z}, {self._describe_grid()})"

    def same_as(self, other: "RadialBasis") -> bool:
        """Whether `other` holds the same functions."""
        return (
            (self.Z, self.s, self.n, self._options()) == (other.Z, other.s, other.n, other._options())
            and self.gausslet.shape == other.gausslet.shape
            and np.allclose(self.gausslet, other.gausslet, rtol=0, atol=1e-13)
        )

    def values(self, r: ArrayLike) -> np.ndarray:
        """χ_a at the radii `r` (bohr), with the function index last. They are zero beyond a wall."""
        radii = checked_array("the radii", r)
        if np.any(radii < 0):
            raise InputError("the radii must not be negative")
        flat = np.minimum(radii.ravel(), self.wall or np.inf)
        mapped = self._span.sample(self._map.u(flat))[0] @ self._coefficients
        mapped[flat == self.wall] = 0
        return (np.sqrt(self._map.slope(flat))[:, None] * mapped).reshape(*radii.shape, self.n)

    def kinetic(self) -> np.ndarray:
        """The matrix of -½ d²/dr² (Ha)."""
        return weighted_products(self._slopes, self._grid.dr / 2)

    def potential(self, f: Callable[[np.ndarray], ArrayLike]) -> np.ndarray:
        """The matrix ∫ χ_a f(r) χ_b dr of a smooth function `f` of r (bohr), which may diverge as 1/r²."""
        samples = sampled_function("a radial potential", f, self._grid.r)
        return weighted_products(self._values, self._grid.dr * samples)

    @serial_blas()
    def derivative(self) -> np.ndarray:
        """The antisymmetric matrix of d/dr (1/bohr)."""
        matrix = self._values.T @ (self._grid.dr[:, None] * self._slopes)
        return (matrix - matrix.T) / 2

    def contact(self) -> np.ndarray:
        """The products of the values of χ_a(r)/r at r = 0 (1/bohr³)."""
        origin = np.zeros(1)
        slopes = self._map.slope(origin) ** 1.5 * (self._span.sample(origin)[1] @ self._coefficients)
        return slopes.T @ slopes

    @serial_blas()
    def multipoles(self, l_max: int, v: Repulsion | None = None) -> np.ndarray:
        """The kernels r_<^L / r_>^(L+1) (Ha), L = 0…l_max, in the integral diagonal approximation.

        If `v` is given, the kernels are instead the v_L(r, r') in v(r12) = Σ_L v_L(r, r') P_L(cos θ).
        """
        l_max = checked_integer("l_max", l_max, 0)
        if v is None:
            return self._grid.multipole_integrals(self._averaging_functions(), l_max)
        require_integrable(v, self.length, 2 * self.r_max)
        return repulsion_multipoles(v, self._grid, self._averaging_functions(), l_max)

    def _averaging_functions(self) -> np.ndarray:
        """The functions, of integral 1, with which the diagonal approximation averages a potential."""
        if self.wall is None:
            return self._values / self.weights
        # The average is a value at the centre only if χ_a multiplies a function that the basis can hold.
        tapered = self._values * (self.wall - self._grid.r)[:, None]
        return tapered / (self._grid.dr @ tapered)

    def _options(self) -> dict[str, float]:
        """Those of `wall` and `length` that differ from their defaults."""
        options = {} if self.wall is None else {"wall": self.wall}
        return options if self.Z and self.length == 1 / (2 * self.Z) else options | {"length": self.length}

    def _describe_grid(self) -> str:
        extent = {"r_max": self.r_max} if self.wall is None else {}
        return ", ".join(
            f"{name}={value}" for name, value in ({"s": self.s} | extent | self._options()).items()
        )

    def _checked_count(self, n_odd: float, n_extra: int) -> int:
        if self.s > MAX_SPACING:
            raise InputError(f"s must be at most {MAX_SPACING}, not {self.s}")
        if n_odd < 1:
            raise InputError(f"r_max = {self.r_max} bohr is inside the first radial spacing")
        if n_odd + n_extra > MAX_SHELLS:
            raise InputError(
                f"s = {self.s} and {'r_max' if self.wall is None else 'wall'} = {self.r_max} need "
                f"{n_odd + n_extra:.6g} radial shells, but at most {MAX_SHELLS} are supported"
            )
        return int(n_odd) + n_extra


def checked_charge(Z: float | str) -> float:
    """A nuclear charge: an int if it is a whole number, so that it names an element."""
    if isinstance(Z, str):
        return atomic_number(Z)
    if isinstance(Z, Real) and Z > MAX_Z:
        raise InputError(f"Z must be at most {MAX_Z}, not {Z}")
    charge = checked_positive("Z", Z)
    return int(charge) if charge.is_integer() else charge


def _checked_nucleus(Z: float | str) -> float:
    if isinstance(Z, Real) and Z == 0:
        raise InputError("Z must be positive, unless length gives the scale of a basis without a nucleus")
    return checked_charge(Z)
