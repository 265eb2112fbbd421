"""Array helpers of the basis package."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from gaussletdmrg.errors import InputError


def checked_array(name: str, values: ArrayLike) -> np.ndarray:
    """Return a float copy of `values`, or raise `InputError` unless they are all real and finite."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a rectangular array of numbers") from None
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite real numbers")
    return np.array(array, dtype=float, order="C")


def sampled_function(name: str, f: Callable[[np.ndarray], ArrayLike], r: np.ndarray) -> np.ndarray:
    """The values of a user's function `f` at the distances `r`, a vector. `name` is for the errors."""
    if not callable(f):
        raise InputError(f"{name} must be a function of r, not {type(f).__name__}")
    try:
        samples = f(r.copy())
    except (TypeError, ValueError):  # written for one number at a time
        try:
            samples = [f(distance) for distance in r]  # type: ignore[assignment]
        except TypeError as error:
            raise InputError(f"{name} must be a function of r alone ({error})") from error
    samples = checked_array(f"the values of {name} for 0 < r < {r[-1]:.3g}", samples)
    if samples.shape not in ((), r.shape):
        raise InputError(f"{name} must give one number for each r, not shape {samples.shape}")
    return np.broadcast_to(samples, r.shape)


def read_only(array: np.ndarray) -> np.ndarray:
    """Lock `array`, so that an attribute cannot drift away from the matrices made from it."""
    array.flags.writeable = False
    return array
