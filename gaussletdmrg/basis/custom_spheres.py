"""Spheres whose methods a user has overridden: their order in a chain, and their matrices with others."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from gaussletdmrg.basis.arrays import read_only
from gaussletdmrg.basis.sphere import SphereBasis, fiedler_order
from gaussletdmrg.overrides import overridden, overridden_methods, override_error, same_class_copy

T = TypeVar("T")


def in_site_order(sphere: SphereBasis) -> SphereBasis:
    """`sphere` reordered so that strongly coupled functions are close in a chain. It keeps its class."""
    overrides = overridden_methods(sphere)
    if type(sphere) is SphereBasis and not overrides:
        return sphere._in_site_order
    order = fiedler_order(sphere.angular_kinetic(), sphere.points)
    twin = same_class_copy(sphere)
    twin.points, twin.weights = read_only(sphere.points[order]), read_only(sphere.weights[order])
    twin.moments, twin._kappas = read_only(sphere.moments[:, order]), sphere._kappas[order]
    twin._functions = sphere._functions.reordered(order)
    # An override may rely on the order in which it was written, so the original runs it.
    for name in overrides:
        setattr(twin, name, partial(_reordered_call, name, sphere, twin, order))
    return twin


def two_sided(
    name: str, left: T, right: T, matrix: Callable[[T, T], np.ndarray], sign: int = 1
) -> np.ndarray:
    """The matrix between `left` and `right`, using whichever of the two overrides the method `name`.

    ``matrix(left, right)`` must call that method on its first argument. `sign` is -1 if it is antisymmetric.
    """
    if left is right or not overridden(right, name):
        return matrix(left, right)
    from_right = sign * np.swapaxes(matrix(right, left), -1, -2)
    return (matrix(left, right) + from_right) / 2 if overridden(left, name) else from_right


def between(
    name: str, left: SphereBasis, right: SphereBasis, *arguments: object, sign: int = 1
) -> np.ndarray:
    """The matrix of the method `name` from the functions of `left` to those of `right`."""
    return two_sided(name, left, right, lambda first, second: getattr(first, name)(*arguments, second), sign)


def _reordered_call(
    name: str, original: SphereBasis, twin: SphereBasis, order: np.ndarray, *arguments: Any, **options: Any
) -> Any:
    method, other = getattr(original, name), options.pop("other", None)
    if arguments and isinstance(arguments[-1], SphereBasis):
        arguments, other = arguments[:-1], arguments[-1]
    is_own = other is None or other is twin
    if not is_own or name == "overlap":
        arguments = (*arguments, original if is_own else other)
    elif other is twin and not accepts(method, arguments, options):  # its `other` has no default
        arguments = (*arguments, original)
    if not is_own and not accepts(method, arguments, options):
        raise override_error(original, name, "a basis of several spheres", "it must take the argument other")
    result = method(*arguments, **options)
    if name == "values":
        return np.asarray(result)[..., order]
    if name == "spherium":
        return tuple(np.asarray(matrix)[order][:, order] for matrix in result)
    rows = np.asarray(result)[..., order, :]
    return rows[..., order] if is_own else rows


def accepts(method: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any]) -> bool:
    """Whether the signature of `method` takes these `arguments` and `options`."""
    try:
        inspect.signature(method).bind(*arguments, **options)
    except TypeError:
        return False
    return True
