"""Array helpers of the basis package."""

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


def read_only(array: np.ndarray) -> np.ndarray:
    """Lock `array`, so that an attribute cannot drift away from the matrices made from it."""
    array.flags.writeable = False
    return array
