"""The multipoles of any repulsion v(r12) between two radial functions, by quadrature."""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy  # scipy.interpolate is slow to import, and SciPy loads it on first use
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from gaussletdmrg.basis.arrays import sampled_function
from gaussletdmrg.basis.radial_grid import RadialGrid
from gaussletdmrg.errors import InputError

Repulsion = Callable[[np.ndarray], ArrayLike]

_NAME = "the repulsion v"
_INNER_EDGES = np.array([0, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1, 3 / 2])  # in u
_RADIAL_NODES = 12
_SPLINE_DEGREE = 9
# Panels shrink towards the place where the electrons meet: in 1 - r'/r, and in units of an angular panel.
_GAPS = 3.0 ** -np.arange(1, 8)
_SMALL_ANGLES = 3.0 ** -np.arange(8, -1, -1)
_ROUGHNESS = 1e-6


def repulsion_multipoles(v: Repulsion, grid: RadialGrid, functions: np.ndarray, l_max: int) -> np.ndarray:
    """∫∫ f_a(r) v_L(r, r') f_b(r') dr dr' for L = 0…l_max, from samples f_a on the nodes of `grid`.

    Here v(r12) = Σ_L v_L(r, r') P_L(cos θ). It may be singular at r' = r and θ = 0, so only r' < r is
    integrated, on panels that shrink towards that corner.
    """
    edges = grid.map.r(np.append(_INNER_EDGES, np.linspace(2, grid.u_end, int(np.ceil(grid.u_end)) - 1)))
    spline = scipy.interpolate.make_interp_spline(grid.r, functions, _SPLINE_DEGREE)
    angles, projector = _legendre_projector(l_max)
    chords = 4 * np.sin(angles / 2) ** 2
    outer, outer_weights = _panel_rule(edges, _RADIAL_NODES)
    potentials = np.empty((len(outer), l_max + 1, functions.shape[1]))
    for r, potential in zip(outer, potentials, strict=True):
        inner_edges = np.union1d(edges[edges < r], r * np.append(1 - _GAPS, 1))
        inner, weights = _panel_rule(inner_edges, _RADIAL_NODES)
        distances = np.sqrt((r - inner) ** 2 + np.outer(chords, r * inner))
        samples = sampled_function(_NAME, v, distances.ravel()).reshape(distances.shape)
        potential[:] = projector @ (samples @ (weights[:, None] * spline(inner)))
    half = np.tensordot(potentials, outer_weights[:, None] * spline(outer), axes=(0, 0))
    return half + half.transpose(0, 2, 1)


def require_integrable(v: Repulsion, length: float, reach: float) -> None:
    """Raise `InputError` unless r·v(r) is finite at 0, and smooth up to `reach`, as the quadrature needs."""
    tiny = length * np.array([1e-9, 1e-6, 1e-3])
    sizes = np.abs(tiny * sampled_function(_NAME, v, tiny))
    if sizes[0] > 1.1 * sizes[1] > 1.1**2 * sizes[2]:
        raise InputError(f"{_NAME} is too singular: it may diverge as 1/r at r = 0, but no faster")
    # A panel's last Legendre coefficients show a step or a kink. Panels overlap, to cover their joints.
    nodes, weights = legendre.leggauss(24)
    starts = np.geomspace(1e-4 * min(length, reach), reach / 1.3, 400)
    r = starts[:, None] * (1.15 + 0.15 * nodes)
    samples = r * sampled_function(_NAME, v, r.ravel()).reshape(r.shape)
    roughness = np.abs((samples * weights) @ legendre.legvander(nodes, 23)[:, -2:]).max(axis=1)
    if roughness.max() > _ROUGHNESS * np.abs(samples).max():
        raise InputError(
            f"{_NAME} must be smooth, but it has a step, a kink or a fast oscillation "
            f"near r = {1.15 * starts[roughness.argmax()]:.2g} bohr"
        )


def _legendre_projector(l_max: int) -> tuple[np.ndarray, np.ndarray]:
    """Angles θ, and the matrix that takes a function's values there to its coefficients of P_L(cos θ)."""
    edges = np.linspace(0, np.pi, max(l_max // 7, 6) + 1)
    rules = _panel_rule(np.append(0, edges[1] * _SMALL_ANGLES), 10), _panel_rule(edges[1:], 16)
    angles, weights = np.hstack(rules)
    norms = np.arange(l_max + 1)[:, None] + 0.5
    return angles, norms * legendre.legvander(np.cos(angles), l_max).T * (weights * np.sin(angles))


def _panel_rule(edges: np.ndarray, n_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = _gauss_legendre(n_nodes)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


_gauss_legendre = cache(legendre.leggauss)
