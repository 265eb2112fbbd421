"""Direct minimisation of a determinant's energy, by preconditioned L-BFGS over its orbitals."""

from collections import deque

import numpy as np

from gaussletdmrg.machine import blas_on_free_cores
from gaussletdmrg.mean_field.determinant import Determinant
from gaussletdmrg.mean_field.eigenmodes import Eigenmodes

_HISTORY = 30
_LONGEST_STEP = 0.7  # about radians
_SMALLEST_GAP = 0.1  # Ha; bounds the preconditioner where levels are degenerate
_LINE_SEARCH_TRIALS = 25


@blas_on_free_cores
def descend(
    state: Determinant, model: Eigenmodes, tolerance: float, max_steps: int
) -> tuple[Determinant, int]:
    """Lower the energy until the gradient's norm is below `tolerance`. Returns the state and the steps taken.

    No step raises the energy, so the iteration cannot oscillate as repeated diagonalisation does.
    """
    history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_HISTORY)
    for steps in range(max_steps):
        if state.gradient_norm <= tolerance:
            return state, steps
        found = _line_search(state, _quasi_newton_direction(state, model, history))
        if found is None:
            if not history:
                return state, steps
            history.clear()
            continue
        better, step = found
        step, change = better.tangent(step), better.gradient - better.tangent(state.gradient)
        if np.vdot(step, change) > 0:
            history.append((step, change))
        state = better
    return state, max_steps


def _quasi_newton_direction(
    state: Determinant, model: Eigenmodes, history: deque[tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    direction = -state.gradient
    weights = []
    for step, change in reversed(history):
        weights.append(np.vdot(step, direction) / np.vdot(step, change))
        direction -= weights[-1] * change
    direction = _preconditioned(state, model, direction)
    for (step, change), weight in zip(history, reversed(weights), strict=True):
        direction += (weight - np.vdot(change, direction) / np.vdot(step, change)) * step
    return state.tangent(direction)


def _preconditioned(state: Determinant, model: Eigenmodes, vectors: np.ndarray) -> np.ndarray:
    """The tangent `vectors`, divided by the model's excitation energies."""
    scaled = []
    in_model = state.split(model.to_modes(state.tangent(vectors)))
    for x, (levels, rotation) in zip(in_model, state.canonical_rotations(), strict=True):
        gaps = np.abs(model.levels[:, None] - levels) + _SMALLEST_GAP
        scaled.append((x @ rotation / gaps) @ rotation.T)
    return state.tangent(model.to_sites(np.hstack(scaled))) / (2 * state.occupancy)


def _line_search(state: Determinant, direction: np.ndarray) -> tuple[Determinant, np.ndarray] | None:
    """A lower state along `direction` and the step to it, or None if there is none."""
    slope = float(np.vdot(state.gradient, direction))
    if not slope < 0:
        return None
    # The last steps change the energy by less than its rounding error; there the slope decides.
    rounding = 1e-13 * (abs(state.energy - state.ham.constant) + abs(state.ham.constant) + 1)
    longest = _LONGEST_STEP / float(np.linalg.norm(direction))
    length = min(1.0, longest)
    found = None
    for _ in range(_LINE_SEARCH_TRIALS):
        trial = state.moved(length * direction)
        trial_slope = float(np.vdot(trial.gradient, direction))
        if trial.energy > state.energy + 1e-4 * length * slope + rounding or trial_slope > -0.9 * slope:
            if found is not None:
                break
            longest = length = length * max(0.1, min(0.5, slope / min(slope - trial_slope, slope)))
            continue
        found = trial, length * direction
        if trial_slope > 0.9 * slope or length >= longest:
            break
        length = min(4 * length, longest)  # still as steep as before: a soft mode, or a saddle
    return found
