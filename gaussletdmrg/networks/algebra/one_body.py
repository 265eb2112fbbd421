"""A dense one-body operator applied to a state of electrons, and the pair part of its square."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gaussletdmrg.errors import ConvergenceWarning, InputError, checked_integer, checked_positive, warn_caller
from gaussletdmrg.machine import serial_blas
from gaussletdmrg.networks.algebra.one_body_fit import OneBodyFit, Weights
from gaussletdmrg.networks.measurements.measure import density_matrix
from gaussletdmrg.networks.operators.pair_mpo import one_body_mpo
from gaussletdmrg.networks.states.mps import MPS, require_electrons
from gaussletdmrg.networks.states.multiplets import multiplets_of

_MOST_PASSES = 12
_SPARE_STATES = 1.5  # over maxdim, until the last pass
_CUTS = 3  # the operator, the passes and the last one each lose about their share of the tolerance
# A pair product feels the operator's error in first order, but only through the pairs. On atoms, a squared
# error of this many times the squared tolerance changes it by under a third of the tolerance.
_OPERATOR_LOSS = 10.0
_ROUNDING = 1e-13  # of a squared norm
_ASYMMETRY = 1e-10  # of the largest element


class OneBodyProduct(NamedTuple):
    """A normalised `state`, and the `norm` that it had."""

    state: MPS
    norm: float


def one_body_product(
    matrix: ArrayLike,
    state: MPS,
    maxdim: int | None = None,
    *,
    tolerance: float = 1e-6,
    gamma: ArrayLike | None = None,
) -> OneBodyProduct:
    """Σ_ijσ M_ij c†_iσ c_jσ applied to the normalised `state`, as a normalised state and its norm.

    A state in multiplets gives one in multiplets. If the product vanishes, both are zero.

    Parameters
    ----------
    matrix : (N, N) array
        M, which may be any real matrix.
    state : MPS
    maxdim : int, optional
        The largest bond dimension of the result. It overrides `tolerance`.
    tolerance : float
        About the squared norm of the error, as a share of the one-body part Tr(M γ Mᵀ) of the product's.
        The norm's own error may be of first order in that error.
    gamma : (N, N) array, optional
        The state's `density_matrix` γ, if it is known.

    Examples
    --------
    >>> moved, norm = one_body_product([[0, 0], [3, 0]], MPS.product(["Up", "Emp"]))
    >>> round(norm, 12), density_matrix(moved).diagonal().round(12)
    (3.0, array([0., 1.]))
    """
    require_electrons(state, "one_body_product")
    matrix = _checked_matrix("matrix", matrix, state)
    maxdim = None if maxdim is None else checked_integer("maxdim", maxdim)
    share = checked_positive("tolerance", tolerance) / _CUTS
    with serial_blas():
        fit, one_body = _posed(matrix, state, gamma, share)
        if fit is None:
            return OneBodyProduct(0 * state, 0.0)
        _converge(fit, maxdim and math.ceil(_SPARE_STATES * maxdim), share / len(state), share * one_body)
        norm = math.sqrt(fit.sweep(maxdim, share / len(state), grows=False).kept)
    return OneBodyProduct(fit.result() / (norm or 1.0), norm)


def pair_product(
    state: MPS, matrix: ArrayLike, *, tolerance: float = 1e-5, gamma: ArrayLike | None = None
) -> float:
    """Σ_{a≠b} ⟨M(a) M(b)⟩ over the ordered pairs of electrons: ⟨M̂²⟩ less its one-body part Tr(γM²).

    Parameters
    ----------
    state : MPS
    matrix : (N, N) array
        M, real and either symmetric or antisymmetric.
    tolerance : float
        About the error, as a share of the one-body part.
    gamma : (N, N) array, optional
        The state's `density_matrix` γ, if it is known.

    Examples
    --------
    >>> round(pair_product(MPS.product(["Up", "Dn"]), [[2, 0], [0, 3]]), 10)
    12.0
    """
    require_electrons(state, "pair_product")
    matrix, tolerance = _checked_matrix("matrix", matrix, state), checked_positive("tolerance", tolerance)
    allowed = _ASYMMETRY * np.abs(matrix).max()
    signs = [sign for sign in (1, -1) if np.abs(matrix - sign * matrix.T).max() <= allowed]
    if not signs:
        raise InputError("pair_product needs a symmetric or an antisymmetric matrix")
    if state.qn.n_up + state.qn.n_dn < 2:
        return 0.0
    with serial_blas():
        fit, one_body = _posed(matrix, state, gamma, _OPERATOR_LOSS * tolerance**2)
        if fit is None:
            return 0.0
        best = _converge(fit, None, tolerance / len(state), tolerance * one_body)
    return signs[0] * (best.kept + best.dropped - one_body)


def _posed(
    matrix: np.ndarray, state: MPS, gamma: ArrayLike | None, loss: float
) -> tuple[OneBodyFit | None, float]:
    """The fit, or None if nothing moves, and Tr(M γ Mᵀ) of M as compressed to within the share `loss`."""
    gamma = density_matrix(state) if gamma is None else _checked_matrix("gamma", gamma, state)
    if (one_body := float(np.sum(matrix @ gamma * matrix))) <= 0:
        return None, 0.0
    threshold = math.sqrt(loss * one_body / len(state))
    mpo, kept = one_body_mpo(matrix, gamma, threshold, in_multiplets=multiplets_of(state) is not None)
    return OneBodyFit(mpo, state, math.sqrt(one_body)), float(np.sum(kept @ gamma * kept))


def _converge(fit: OneBodyFit, maxdim: int | None, cutoff: float, least_gain: float) -> Weights:
    """Pass back and forth until the gain is too small to matter. Returns the best pass."""
    best = fit.sweep(maxdim, cutoff)
    for _ in range(_MOST_PASSES - 1):
        found = fit.sweep(maxdim, cutoff)
        gain, best = found.kept - best.kept, max(best, found)
        if gain <= max(least_gain, found.dropped, _ROUNDING * best.kept):
            return best
    message = f"a one-body product has not converged: its squared norm still rose by {gain:.1e}"
    warn_caller(message, ConvergenceWarning)
    return best


def _checked_matrix(name: str, values: ArrayLike, state: MPS) -> np.ndarray:
    matrix, n = np.asarray(values), len(state)
    if matrix.dtype.kind not in "iuf" or matrix.shape != (n, n) or not np.isfinite(matrix).all():
        raise InputError(
            f"{name} must be a finite real {n}×{n} array, not {matrix.dtype} of shape {matrix.shape}"
        )
    return matrix.astype(float)
