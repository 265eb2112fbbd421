"""Gausslet bases: they make matrices, and know nothing of tensors."""

from gaussletdmrg.basis.atomic import AtomicBasis
from gaussletdmrg.basis.diagnostics import SphereDiagnostics
from gaussletdmrg.basis.elements import atomic_number, electron_counts, element_symbol, ground_configuration
from gaussletdmrg.basis.line import PeriodicLineBasis
from gaussletdmrg.basis.point_sets import optimize_points, point_set_cost
from gaussletdmrg.basis.profile import ShellProfile
from gaussletdmrg.basis.radial import RadialBasis
from gaussletdmrg.basis.sphere import SphereBasis
from gaussletdmrg.basis.subshells import Configuration, aufbau_subshells
from gaussletdmrg.basis.terms import Term

__all__ = [
    "AtomicBasis",
    "Configuration",
    "PeriodicLineBasis",
    "RadialBasis",
    "ShellProfile",
    "SphereBasis",
    "SphereDiagnostics",
    "Term",
    "atomic_number",
    "aufbau_subshells",
    "electron_counts",
    "element_symbol",
    "ground_configuration",
    "optimize_points",
    "point_set_cost",
]
