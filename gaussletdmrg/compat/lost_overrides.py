"""What a stored basis cannot keep. A file holds numbers, so it names the overrides that it lacks."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gaussletdmrg.basis.atomic import AtomicBasis
from gaussletdmrg.errors import InputError
from gaussletdmrg.overrides import overridden, overridden_methods

_KEY = "lost_overrides"
_SAMPLES: dict[str, Callable[[Any], list[np.ndarray]]] = {
    "one_body": lambda basis: [basis.one_body()],
    "kinetic": lambda basis: [basis.kinetic()],
    "interaction": lambda basis: [basis.interaction()],
    "radial_potential": lambda basis: [basis.radial_potential(lambda r: 1 / (1 + r))],
    "position": lambda basis: [basis.position(axis) for axis in "xyz"],
    "gradient": lambda basis: [basis.gradient(axis) for axis in "xyz"],
    "angular_momentum": lambda basis: [basis.angular_momentum(axis) for axis in "xyz"],
    "parity": lambda basis: [basis.parity()],
    "contact": lambda basis: [basis.contact()],
    "angular_kinetic": lambda basis: [basis.angular_kinetic(shell) for shell in range(basis.n_shells)],
    "shell_overlap": lambda basis: [basis.shell_overlap(basis, shell) for shell in range(basis.n_shells)],
    "radial_density": lambda basis: [basis.radial_density(np.eye(basis.n_sites), basis.radial.centers)],
}


class LostOverrides(NamedTuple):
    """The `methods` of a basis whose results the `overrides`, each "Class.method", had changed."""

    methods: tuple[str, ...] = ()
    overrides: tuple[str, ...] = ()


def lost_arrays(basis: AtomicBasis, arrays: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The entry that says what a plain basis, rebuilt from the `arrays` of `basis`, would get wrong."""
    lost = _lost(basis)
    if not lost.methods and (overrides := _overrides_of(basis)):
        plain = AtomicBasis.from_arrays(arrays)
        lost = LostOverrides(tuple(name for name in _SAMPLES if not _agree(name, basis, plain)), overrides)
    text = ";".join(map(",".join, lost))  # as character codes, which every format can hold
    return {_KEY: np.array([ord(character) for character in text])} if lost.methods else {}


def restore_losses(basis: AtomicBasis, arrays: Mapping[str, Any]) -> None:
    """Tell `basis`, which was rebuilt from `arrays`, what it lacks."""
    try:
        text = "".join(chr(int(code)) for code in arrays[_KEY])
    except KeyError:
        return
    lost = LostOverrides(*(tuple(names.split(",")) for names in text.split(";")))
    if not set(lost.overrides) <= set(_overrides_of(basis)):
        vars(basis)["_lost"] = lost


def refuse_if_lost(basis: AtomicBasis, method: str) -> None:
    """Raise `InputError` if `method` would give another result than it did before `basis` was stored."""
    if method in (lost := _lost(basis)).methods:
        raise InputError(
            f"{method} needs the override {', '.join(lost.overrides)}, which a stored basis lacks: "
            "make the basis again with that class"
        )


def _lost(basis: AtomicBasis) -> LostOverrides:
    return getattr(basis, "_lost", LostOverrides())


def _overrides_of(basis: AtomicBasis) -> tuple[str, ...]:
    """Every override in `basis`, its radial functions and its spheres."""
    names = {
        f"{type(part).__name__}.{name}"
        for part in (basis, basis.radial, *set(basis.spheres))
        for name in overridden_methods(part) + ["__init__"] * bool(overridden(part, "__init__"))
    }
    return tuple(sorted(names))


def _agree(method: str, basis: AtomicBasis, plain: AtomicBasis) -> bool:
    try:
        pairs = list(zip(_SAMPLES[method](basis), _SAMPLES[method](plain), strict=True))
    except (InputError, NotImplementedError, TypeError):  # a subclass may use a name for something else
        return False
    for mine, theirs in pairs:
        # Stiff matrices span many decades, so each entry is judged against its own row and column.
        scale = np.sqrt(np.abs(np.atleast_2d(theirs)).max(axis=1))
        tolerance = 1e-8 * np.outer(scale, scale) + 1e-14 * (1 + scale.max() ** 2)
        if np.shape(mine) != theirs.shape or not np.all(np.abs(mine - theirs) <= tolerance):
            return False
    return True
