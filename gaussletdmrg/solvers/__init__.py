"""Methods that solve a Hamiltonian, and the analysis of their results."""

from gaussletdmrg.solvers.cusp import cusp_correction
from gaussletdmrg.solvers.esve import EmbeddedPoint, bond_dimension_scan, embedded_point, ida_errors
from gaussletdmrg.solvers.extrapolation import (
    AngularFit,
    VarianceFit,
    extrapolate_angular,
    extrapolate_variance,
)
from gaussletdmrg.solvers.hartree_fock import HartreeFock, HartreeFockResult
from gaussletdmrg.solvers.mp2 import MP2, MP2Result
from gaussletdmrg.solvers.observables import (
    density_correlation,
    double_occupancy,
    entanglement_entropy,
    natural_orbitals,
    radial_density,
    radial_moment,
    schmidt_values,
    spin_density_matrices,
    spin_squared,
)
from gaussletdmrg.solvers.observers import Observer, SweepRecord, SweepStep
from gaussletdmrg.solvers.sampling import LocalEnergySampler, Samples
from gaussletdmrg.solvers.start import correlated_state, hartree_fock_state
from gaussletdmrg.solvers.sweeper import DMRGResult, DMRGSweeper
from gaussletdmrg.solvers.transfer import AngularTransfer
from gaussletdmrg.solvers.two_electron import TwoElectronResult, TwoElectronSolver

__all__ = [
    "DMRGResult",
    "DMRGSweeper",
    "Observer",
    "SweepRecord",
    "SweepStep",
    "AngularFit",
    "VarianceFit",
    "extrapolate_angular",
    "extrapolate_variance",
    "EmbeddedPoint",
    "bond_dimension_scan",
    "embedded_point",
    "ida_errors",
    "correlated_state",
    "hartree_fock_state",
    "AngularTransfer",
    "LocalEnergySampler",
    "Samples",
    "MP2",
    "HartreeFock",
    "HartreeFockResult",
    "MP2Result",
    "TwoElectronResult",
    "TwoElectronSolver",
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
]
