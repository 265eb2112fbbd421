"""The package's exceptions, and the argument checks that every layer shares."""

import inspect
import math
import sys
import warnings
from numbers import Integral, Real

from gaussletdmrg.messages import flush_or_drop


class InputError(ValueError):
    """An argument or a file is invalid. The message is one line and names the cause."""


class ResourceError(InputError):
    """A job is too large for the machine or for its memory budget. The message has the estimate."""


class ConvergenceWarning(UserWarning):
    """An iterative solver stopped before it converged."""


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the nearest line outside this package, however deep the call is."""
    frame, level = inspect.currentframe(), 1
    inside = __package__, "contextlib"  # whose decorators wrap our functions
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in inside:
        frame, level = frame.f_back, level + 1
    try:
        warnings.warn(message, category, stacklevel=level)
    except ValueError:  # Python forgives every broken standard error but a closed file object
        if not getattr(sys.stderr, "closed", False):
            raise
    flush_or_drop(sys.stderr)


def checked_integer(name: str, value: object, minimum: int = 1) -> int:
    """Return `value` as an int, or raise `InputError` unless it is a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, (int, Integral)):  # the first is far quicker to test
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if int(value) < minimum:
        raise InputError(f"{name} must be at least {minimum}, not {value}")
    return int(value)


def checked_real(name: str, value: object) -> float:
    """Return `value` as a float, or raise `InputError` unless it is a finite real number."""
    if isinstance(value, bool) or not isinstance(value, (float, Real)) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite real number, not {value!r}")
    return float(value)


def checked_positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """Return `value` as a float, or raise `InputError` unless it is finite and positive."""
    number = checked_real(name, value)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{name} must be {'zero or ' if or_zero else ''}positive, not {value}")
    return number


def checked_switch(name: str, value: object) -> bool | None:
    """`value` if it is True, False or None."""
    if value not in (None, True, False):
        raise InputError(f"{name} must be True, False or None, not {value!r}")
    return None if value is None else bool(value)
