"""The radial coordinate map, and the quadrature on which all radial integrals are done."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from gaussletdmrg.machine import serial_blas

_NODES_PER_PANEL = 16
_PANEL_WIDTH = 0.25
_HALVINGS_AT_ORIGIN = 10
FAR_SPACING = 10.0  # bohr between centres far from the nucleus
_WALL_SHELLS = 2.5  # over s; spread evenly, for an electron that fills the sphere
_MIN_U_AT_WALL = 7  # room for the even functions of the origin
_ROUNDING_POWER = 4


@dataclass(frozen=True)
class RadialMap:
    """u(r) = asinh(r/a)/s + r/far: the coordinate in which the radial gausslets are one unit apart."""

    a: float
    s: float
    far: float = FAR_SPACING

    def u(self, r: np.ndarray | float) -> np.ndarray:
        return np.arcsinh(r / self.a) / self.s + r / self.far

    def slope(self, r: np.ndarray) -> np.ndarray:
        """The derivative du/dr at the radii `r`."""
        return 1 / (self.s * np.hypot(r, self.a)) + 1 / self.far

    def curvature(self, r: np.ndarray) -> np.ndarray:
        """The second derivative d²u/dr² at the radii `r`."""
        return -r / (self.s * np.hypot(r, self.a) ** 3)

    def r(self, u: np.ndarray) -> np.ndarray:
        """The inverse map, for u ≥ 0."""
        r = np.zeros_like(u)
        # Newton's method climbs where u(r) is concave; near a wall it may overshoot once, and then descends.
        for _ in range(200):
            step = (u - self.u(r)) / self.slope(r)
            r += step
            if np.all(np.abs(step) <= 1e-13 * r):
                break
        return r


@dataclass(frozen=True, kw_only=True)
class WalledMap(RadialMap):
    """A map with the further term `rounding` · (r/wall)⁴, which puts the wall at a whole number u.

    That term acts near the wall, where electrons are rare. So elsewhere the spacing follows s without jumps.
    """

    wall: float
    rounding: float

    @classmethod
    def inside(cls, wall: float, plain: RadialMap) -> "WalledMap":
        """The `plain` map, with more shells, for a sphere of radius `wall`."""
        added = max(_WALL_SHELLS / plain.s, _MIN_U_AT_WALL - 1 / 2 - float(plain.u(wall)))
        u_wall = float(plain.u(wall)) + added
        far = 1 / (1 / plain.far + added / wall)
        return cls(plain.a, plain.s, far, wall=wall, rounding=math.ceil(u_wall) - u_wall)

    def u(self, r: np.ndarray | float) -> np.ndarray:
        return super().u(r) + self._rounding_term(r, 0)

    def slope(self, r: np.ndarray) -> np.ndarray:
        return super().slope(r) + self._rounding_term(r, 1)

    def curvature(self, r: np.ndarray) -> np.ndarray:
        return super().curvature(r) + self._rounding_term(r, 2)

    def _rounding_term(self, r: np.ndarray | float, derivative: int) -> np.ndarray | float:
        factor = self.rounding * math.perm(_ROUNDING_POWER, derivative) / self.wall**derivative
        return factor * (r / self.wall) ** (_ROUNDING_POWER - derivative)


class RadialGrid:
    """Gauss-Legendre panels in u on [0, u_end], which shrink geometrically towards the nucleus.

    The attributes `u`, `r`, `du` and `dr` are the nodes and weights in either coordinate.
    """

    def __init__(self, radial_map: RadialMap, u_end: float) -> None:
        self.map, self.u_end = radial_map, u_end
        inner = 0.5 ** np.arange(_HALVINGS_AT_ORIGIN, 0, -1)
        outer = np.arange(1, np.ceil(u_end / _PANEL_WIDTH) + 1)
        self._edges = _PANEL_WIDTH * np.concatenate([[0.0], inner, outer])
        nodes, weights = legendre.leggauss(_NODES_PER_PANEL)
        self._nodes, self._weights = (nodes + 1) / 2, weights / 2
        widths = np.diff(self._edges)[:, None]
        self.u = (self._edges[:-1, None] + widths * self._nodes).ravel()
        self.du = (widths * self._weights).ravel()
        self.r = radial_map.r(self.u)
        self.dr = self.du / radial_map.slope(self.r)

    def multipole_integrals(self, functions: np.ndarray, l_max: int) -> np.ndarray:
        """∫∫ f_a(r) r_<^L / r_>^(L+1) f_b(r') dr dr' for L = 0…l_max, from samples f_a on the nodes.

        The kernel has a kink at r = r', so the inner integral ∫_0^r (r'/r)^L f(r') dr' is carried from
        panel to panel and finished by a rule that ends at r. Only ratios r'/r ≤ 1 are raised to a power.
        """
        n_panels, n_functions = len(self._edges) - 1, functions.shape[1]
        r_edges = self.map.r(self._edges)
        r = self.r.reshape(n_panels, -1)
        per_du = (functions / self.map.slope(self.r)[:, None]).reshape(n_panels, -1, n_functions)
        outer = functions * (self.dr / self.r)[:, None]

        # One rule from a panel's start to each of its nodes, and a last one across the whole panel.
        ends = np.append(self._nodes, 1.0)
        fractions = np.outer(ends, self._nodes)
        widths = np.diff(self._edges)[:, None, None]
        r_ends = np.column_stack([r, r_edges[1:]])
        ratios = self.map.r(self._edges[:-1, None, None] + widths * fractions) / r_ends[:, :, None]
        kernel = widths * np.outer(ends, self._weights)
        degree = _NODES_PER_PANEL - 1
        interpolation = legendre.legvander(2 * fractions - 1, degree) @ np.linalg.inv(
            legendre.legvander(2 * self._nodes - 1, degree)
        )

        integrals = np.empty((l_max + 1, n_functions, n_functions))
        for ell in range(l_max + 1):
            inner = np.matmul(kernel.transpose(1, 0, 2), interpolation).transpose(1, 0, 2) @ per_du
            decay = (r_edges[:-1, None] / r_ends) ** ell
            carried = np.zeros((n_panels, n_functions))
            for panel in range(n_panels - 1):
                carried[panel + 1] = decay[panel, -1] * carried[panel] + inner[panel, -1]
            total = inner[:, :-1] + decay[:, :-1, None] * carried[:, None]
            half = outer.T @ total.reshape(-1, n_functions)
            integrals[ell] = half + half.T
            kernel = kernel * ratios
        return integrals


@serial_blas()
def weighted_products(samples: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The symmetric matrix Σ_k weights[k] · samples[k, a] · samples[k, b]."""
    products = samples.T @ (weights[:, None] * samples)
    return (products + products.T) / 2
