"""Matrices over the sites of an atom, from their radial and angular factors."""

from collections.abc import Callable, Sequence
from itertools import accumulate, combinations_with_replacement, pairwise
from typing import Any

import numpy as np

from gaussletdmrg.basis.radial import RadialBasis
from gaussletdmrg.basis.sphere import SphereBasis
from gaussletdmrg.machine import serial_blas
from gaussletdmrg.overrides import overridden, override_error


def shells_by_sphere(spheres: Sequence[SphereBasis]) -> dict[SphereBasis, list[int]]:
    """The shells that have each distinct sphere."""
    groups: dict[SphereBasis, list[int]] = {}
    for shell, sphere in enumerate(spheres):
        groups.setdefault(sphere, []).append(shell)
    return groups


def slices_of(sizes: Sequence[int]) -> list[slice]:
    """The sites of each shell, from the shells' `sizes`."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


@serial_blas()
def assemble(
    spheres: Sequence[SphereBasis],
    radial: np.ndarray,
    angular: Callable[[SphereBasis, SphereBasis], np.ndarray],
    sign: int = 1,
) -> np.ndarray:
    """Σ_t radial[t, a, b] · angular(sphere a, sphere b)[t, μ, ν]; antisymmetric if `sign` = -1."""
    sites, groups = slices_of([sphere.n for sphere in spheres]), shells_by_sphere(spheres)
    matrix = np.empty((sites[-1].stop, sites[-1].stop))
    for left, right in combinations_with_replacement(groups, 2):
        terms = angular(left, right)
        for a in groups[left]:
            partners = [b for b in groups[right] if b >= a or right is not left]
            blocks = np.tensordot(radial[: len(terms), a, partners], terms, axes=(0, 0))
            for b, block in zip(partners, blocks, strict=True):
                if a == b:
                    block = (block + sign * block.T) / 2
                matrix[sites[a], sites[b]] = block
                matrix[sites[b], sites[a]] = sign * block.T
    return matrix


def require_same_functions(
    radial: RadialBasis,
    spheres: Sequence[SphereBasis],
    of_radial: Sequence[str] = (),
    of_spheres: Sequence[str] = (),
) -> None:
    """Refuse a part that overrides `values`, unless it overrides its matrices, and those named, to match.

    The matrices are not computed from `values`, so they would still be those of the plain functions.
    """
    _require_matching(radial, RadialBasis, radial.centers, "kinetic", "potential", *of_radial)
    for sphere in shells_by_sphere(spheres):
        _require_matching(sphere, SphereBasis, sphere.points, "overlap", "angular_kinetic", *of_spheres)


def _require_matching(part: Any, plain: Any, places: np.ndarray, *matrices: str) -> None:
    if not overridden(part, "values") or all(overridden(part, name) for name in (*matrices, "multipoles")):
        return
    if not np.allclose(part.values(places), plain.values(part, places), 1e-9, 1e-9):
        advice = f"override {', '.join(matrices)} and multipoles too"
        raise override_error(part, "values", "the matrices of an atom", advice)
