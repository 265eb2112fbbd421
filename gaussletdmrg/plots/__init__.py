"""All of the package's plots. Each function returns a matplotlib `Figure`."""

from gaussletdmrg.plots.atom_energy import plot_energy
from gaussletdmrg.plots.levels import plot_levels
from gaussletdmrg.plots.orbitals import plot_mutual_information
from gaussletdmrg.plots.sequences import plot_bond_scan, plot_extrapolation, plot_leakage, plot_variance
from gaussletdmrg.plots.states import plot_convergence, plot_density, plot_entanglement

__all__ = [
    "plot_mutual_information",
    "plot_bond_scan",
    "plot_convergence",
    "plot_density",
    "plot_energy",
    "plot_entanglement",
    "plot_extrapolation",
    "plot_leakage",
    "plot_levels",
    "plot_variance",
]
