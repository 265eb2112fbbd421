"""What is measured on a state."""

from gaussletdmrg.observables.basis_check import BasisCheck, BasisWarning, check_basis
from gaussletdmrg.observables.cusp import cusp_correction
from gaussletdmrg.observables.density_matrices import (
    spin_transition_density_matrices,
    spin_two_particle_density_matrices,
    two_particle_density_matrix,
)
from gaussletdmrg.observables.orbital_entanglement import OrbitalEntropies, orbital_entropies
from gaussletdmrg.observables.properties import (
    density_correlation,
    double_occupancy,
    entanglement_entropy,
    natural_orbitals,
    radial_density,
    radial_moment,
    schmidt_values,
    spin_density_matrices,
    spin_squared,
    transition_density_matrix,
)
from gaussletdmrg.observables.term_label import TermLabel, term_label

__all__ = [
    "OrbitalEntropies",
    "orbital_entropies",
    "spin_transition_density_matrices",
    "spin_two_particle_density_matrices",
    "two_particle_density_matrix",
    "BasisCheck",
    "BasisWarning",
    "TermLabel",
    "check_basis",
    "cusp_correction",
    "density_correlation",
    "double_occupancy",
    "entanglement_entropy",
    "natural_orbitals",
    "radial_density",
    "radial_moment",
    "schmidt_values",
    "spin_density_matrices",
    "spin_squared",
    "term_label",
    "transition_density_matrix",
]
