"""A change of basis on both sides of a matrix."""

import numpy as np

_PANEL = 192  # rows; fewer would waste less on the diagonal, but slow the products


def congruence(left: np.ndarray, matrix: np.ndarray, right: np.ndarray, parity: int, out: np.ndarray) -> None:
    """Write left · matrix · rightᵀ into `out`.

    A `parity` of +1 or -1 promises a symmetric or antisymmetric result. Only half of it is then computed,
    and it has that symmetry exactly. 0 promises nothing.
    """
    half = left @ matrix
    if not parity:
        np.matmul(half, right.T, out=out)
        return
    for start in range(0, len(out), _PANEL):
        rows, later = slice(start, start + _PANEL), slice(start + _PANEL, None)
        np.matmul(half[rows], right[start:].T, out=out[rows, start:])
        out[rows, rows] = (out[rows, rows] + parity * out[rows, rows].T) / 2
        np.multiply(out[rows, later].T, parity, out=out[later, rows])
