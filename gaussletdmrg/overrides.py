"""Whether a user has overridden a method of one of the package's classes, and how to refuse that by name."""

import copy
import inspect
import math
import sys
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, Generic, TypeVar

from gaussletdmrg.errors import InputError

T = TypeVar("T")


def override_depth(obj: object, name: str) -> float:
    """Where `name` is overridden: 0 on the instance, 1 in its class, 2 in the next base; inf if nowhere."""
    if not isinstance(obj, type) and name in getattr(obj, "__dict__", ()):
        return 0
    for depth, owner in enumerate((obj if isinstance(obj, type) else type(obj)).__mro__, 1):
        if name in vars(owner):
            return math.inf if owner is object or _is_ours(owner) else depth
    return math.inf


def overridden(obj: object, *names: str) -> str | None:
    """The first of the methods `names` that a subclass or the instance itself overrides, or None."""
    return next((name for name in names if override_depth(obj, name) < math.inf), None)


def override_error(obj: object, name: str, user: str, advice: str = "") -> InputError:
    """The error with which `user`, such as "Hartree–Fock", refuses the override of `name`."""
    message = f"{type(obj).__name__} overrides {name}, which {user} cannot use"
    return InputError(f"{message}: {advice}" if advice else message)


def refuse_overrides(obj: object, *names: str, user: str, advice: str = "") -> None:
    """Raise `InputError` if one of the methods `names`, which `user` would bypass, is overridden."""
    if name := overridden(obj, *names):
        raise override_error(obj, name, user, advice)


def same_class_copy(obj: T) -> T:
    """A shallow copy with the class and attributes of `obj`, for a caller that goes on to change it.

    No `__init__` is called, since a subclass's may take other arguments. Cached properties start afresh.
    """
    twin = object.__new__(type(obj))
    state = object.__getstate__(obj)
    attributes, slots = state if isinstance(state, tuple) else (state, {})
    for name, value in ((attributes or {}) | slots).items():
        if inspect.ismethod(value) and value.__self__ is obj:
            value = type(value)(value.__func__, twin)
        elif type(value) in (list, dict, set):
            value = copy.copy(value)
        if not isinstance(getattr(type(obj), name, None), cached_property):
            object.__setattr__(twin, name, value)
    return twin


class assignable_property(Generic[T]):
    """A property that gives way to an attribute of its name, which a subclass may already have."""

    def __init__(self, getter: Callable[[Any], T]) -> None:
        self._getter, self.__doc__ = getter, getter.__doc__

    def __get__(self, obj: object, owner: type | None = None) -> T:
        return self if obj is None else self._getter(obj)  # type: ignore[return-value]


@cache
def _is_ours(owner: type) -> bool:
    # A class defined in a docstring's example has one of our modules as its own, but is not found there.
    in_package = owner.__module__.partition(".")[0] == __package__
    return in_package and getattr(sys.modules[owner.__module__], owner.__name__, None) is owner
