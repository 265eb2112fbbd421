"""Gausslet bases: they make matrices, and know nothing of tensors."""

from gaussletdmrg.basis.atomic import AtomicBasis
from gaussletdmrg.basis.elements import atomic_number, aufbau_subshells, electron_counts, element_symbol
from gaussletdmrg.basis.point_sets import optimize_points, point_set_cost
from gaussletdmrg.basis.radial import RadialBasis
from gaussletdmrg.basis.sphere import SphereBasis

__all__ = [
    "AtomicBasis",
    "RadialBasis",
    "SphereBasis",
    "atomic_number",
    "aufbau_subshells",
    "electron_counts",
    "element_symbol",
    "optimize_points",
    "point_set_cost",
]
