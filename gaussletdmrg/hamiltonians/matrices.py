"""Checks on the matrices that users hand in."""

import numpy as np
from numpy.typing import ArrayLike

from gaussletdmrg.errors import InputError


def real_array(name: str, values: ArrayLike) -> np.ndarray:
    """Return `values` as an array of floats, or raise `InputError` if they are ragged or not real."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be an array, but its rows differ in length") from None
    if array.dtype.kind not in "iufb":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    return array.astype(float, copy=False)


def checked_symmetric(name: str, values: ArrayLike) -> np.ndarray:
    """Return a read-only, exactly symmetric float copy of `values`, or raise `InputError` with the cause."""
    matrix = real_array(name, values)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise InputError(f"{name} must be a non-empty square matrix, but its shape is {matrix.shape}")
    if not np.isfinite(matrix).all():
        i, j = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"{name} has a non-finite entry: {name}[{i}, {j}] = {matrix[i, j]}")
    # Stiff matrices span many decades, so each entry is judged against its own row and column.
    scale = np.sqrt(np.abs(matrix).max(axis=1))
    uneven = np.abs(matrix - matrix.T) > 1e-10 * np.outer(scale, scale) + 1e-14 * scale.max() ** 2
    if uneven.any():
        i, j = np.argwhere(uneven)[0]
        raise InputError(
            f"{name} is not symmetric: {name}[{i}, {j}] = {matrix[i, j]:.12g} "
            f"but {name}[{j}, {i}] = {matrix[j, i]:.12g}"
        )
    symmetric = 0.5 * (matrix + matrix.T)
    symmetric.flags.writeable = False
    return symmetric
