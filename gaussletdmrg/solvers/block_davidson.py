"""Davidson's method for the lowest few eigenpairs of a large symmetric operator."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Eigenpairs(NamedTuple):
    values: np.ndarray
    vectors: np.ndarray  # as rows
    residual_norms: np.ndarray
    iterations: int


def subspace_size(n_states: int) -> int:
    """The most vectors kept; as many again hold their images."""
    return 8 + 6 * n_states


def lowest_eigenpairs(
    multiply: Callable[[np.ndarray, float], np.ndarray],
    precondition: Callable[[np.ndarray, int, float], np.ndarray],
    start: np.ndarray,
    tolerance: float,
    max_iterations: int,
) -> Eigenpairs:
    """One eigenpair for each row of `start`, each to a residual norm of `tolerance`.

    ``multiply(vector, residual_norm)`` applies the operator to a unit vector. The second argument is the
    residual that the vector corrects: the smaller it is, the less accurate the product need be.
    ``precondition(residual, state, value)`` returns the correction for that state.
    """
    n_states, dimension = start.shape
    capacity = min(subspace_size(n_states), dimension)
    basis, images = np.empty((2, capacity, dimension))
    projected = np.zeros((capacity, capacity))
    size = 0

    def append(vector: np.ndarray, residual_norm: float) -> bool:
        nonlocal size
        for _ in range(2):
            before = np.linalg.norm(vector)
            vector = vector - (basis[:size] @ vector) @ basis[:size]
            after = np.linalg.norm(vector)
            if size == capacity or after <= 1e-10 * before:
                return False
            if after > 0.5 * before:
                break
        np.divide(vector, after, out=basis[size])
        images[size] = multiply(basis[size], residual_norm)
        size += 1
        # Of the two equal ways to fill the new row, this one uses the older, more accurate images.
        projected[size - 1, :size] = projected[:size, size - 1] = images[:size] @ basis[size - 1]
        return True

    for row in start:
        append(row, np.inf)
    previous = np.zeros((size, 0))
    iterations = 0
    while True:
        values, mixing = np.linalg.eigh(projected[:size, :size])
        lowest = mixing[:, :n_states]
        vectors = lowest.T @ basis[:size]
        residuals = lowest.T @ images[:size]
        residuals -= values[:n_states, None] * vectors
        norms = np.array([np.linalg.norm(residual) for residual in residuals])
        unfinished = np.flatnonzero(norms > tolerance)
        if not len(unfinished) or iterations == max_iterations:
            break
        if capacity < min(size + len(unfinished), dimension):
            # Keeping the last step's vectors too preserves the conjugate-gradient rate across the restart.
            earlier = np.pad(previous, ((0, size - len(previous)), (0, 0)))
            kept = np.linalg.qr(np.hstack([mixing[:, : 2 * n_states + 2], earlier]))[0]
            old, size = size, kept.shape[1]
            basis[:size], images[:size] = kept.T @ basis[:old], kept.T @ images[:old]
            projected[:size, :size] = kept.T @ projected[:old, :old] @ kept
            lowest = kept.T @ lowest
        previous = lowest
        added = [
            append(precondition(residuals[k], int(k), values[k]), norms[k]) or append(residuals[k], norms[k])
            for k in unfinished
        ]
        if not any(added):
            break
        iterations += 1
    return Eigenpairs(values[:n_states], vectors, norms, iterations)
