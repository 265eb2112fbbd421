"""From the options that a user gives a sequence to a checked `Recipe`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, TypeVar

from gaussletdmrg.drivers.sequence.embedding import sources_of
from gaussletdmrg.drivers.sequence.recipe import Recipe
from gaussletdmrg.errors import InputError, checked_integer, checked_positive, warn_caller
from gaussletdmrg.extrapolation.radial import finer_spacing

T = TypeVar("T", int, float)
_FEWEST_SAMPLES = 20


def checked_recipe(base: Recipe, **options: Any) -> Recipe:
    """The recipe `base`, with its fields replaced by those of `options` that are not None, and checked."""
    options = {name: value for name, value in options.items() if value is not None}
    if base.radial_mp2 and "radial_mp2" not in options and {"radial_s", "radial_n_omega"} & set(options):
        base = replace(base, radial_mp2=False, radial_s=(finer_spacing(base.s),))  # these ask for DMRG
    given = replace(base, **options)
    recipe = replace(
        given,
        n_omega=_each("n_omega", given.n_omega, checked_integer),
        targets=tuple(sorted(set(_each("a target", given.targets, checked_integer)))),
        s=checked_positive("s", given.s),
        r_max=checked_positive("r_max", given.r_max),
        maxdim=_each("maxdim", given.maxdim, checked_integer),
        n_samples=checked_integer("n_samples", given.n_samples, _FEWEST_SAMPLES),
        kept=checked_positive("kept", given.kept),
        frozen=bool(given.frozen),
        radial_mp2=bool(given.radial_mp2),
        bond_correction=bool(given.bond_correction),
        radial_s=tuple(sorted(set(_each("radial_s", given.radial_s, checked_positive)) - {given.s})),
        scan=tuple(sorted(set(_each("a bond dimension of the scan", given.scan, checked_integer)))),
    )
    sizes = list(recipe.n_omega)
    if not sizes or sizes != sorted(set(sizes)):
        raise InputError(f"n_omega must be one or more rising sizes, not {sizes}")
    for target in recipe.targets:
        if target not in sizes and len(sources_of(recipe, target)) < 2:
            raise InputError(f"the target {target} needs at least two smaller sizes in n_omega, not {sizes}")
    if len(recipe.maxdim) > len(sizes):
        raise InputError(f"maxdim has {len(recipe.maxdim)} values, but there are only {len(sizes)} levels")
    if not 2 <= recipe.kept * recipe.n_samples <= recipe.n_samples:
        raise InputError(f"kept must be at most 1, and keep two samples or more, not {recipe.kept}")
    if recipe.terms is not None:
        if checked_integer("terms", recipe.terms) > 2:
            raise InputError(f"the final fit has one or two terms, not {recipe.terms}")
        if len({*sizes, *recipe.targets}) <= recipe.terms:
            raise InputError(f"a fit with {recipe.terms} term(s) needs at least {recipe.terms + 1} sizes")
    if recipe.radial_mp2 and recipe.radial_s:
        raise InputError("radial_mp2 and radial_s both correct for the radial grid; choose one")
    if recipe.radial_n_omega is not None and recipe.radial_n_omega not in sizes:
        raise InputError(f"radial_n_omega must be one of the sizes {sizes}, not {recipe.radial_n_omega!r}")
    if "radial_n_omega" in options and "radial_s" not in options and not recipe.radial_s:
        raise InputError("radial_n_omega needs radial_s, the spacings at which that level is solved again")
    return replace(recipe, radial_n_omega=int(recipe.radial_n_omega or sizes[0]))


def warn_of_idle_options(recipe: Recipe, **esve_options: object) -> None:
    """Warn of options for ESVE that were given although the recipe has no ESVE for them to act on."""
    idle = [name for name, value in esve_options.items() if value is not None]
    if idle and not recipe.targets:
        warn_caller(f"without targets nothing is sampled, so {', '.join(idle)} cannot act")


def _each(name: str, values: object, check: Callable[[str, object], T]) -> tuple[T, ...]:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(check(name, value) for value in (values if several else [values]))  # type: ignore[attr-defined]
