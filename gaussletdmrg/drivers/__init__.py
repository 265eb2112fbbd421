"""Objects that run a whole calculation. The plots are here too, since a release had them here."""

from gaussletdmrg.drivers.energy import (
    AtomEnergy,
    DifferenceResult,
    ElectronAffinity,
    EnergyPart,
    EnergyResult,
    IonizationEnergy,
)
from gaussletdmrg.drivers.ground_state import GroundState, GroundStateResult
from gaussletdmrg.drivers.loading import load_run
from gaussletdmrg.drivers.sequence import AngularSequence, SequenceResult
from gaussletdmrg.drivers.system import System
from gaussletdmrg.drivers.terms.lines import SpectralLine
from gaussletdmrg.drivers.terms.properties import AtomProperties
from gaussletdmrg.drivers.terms.properties_result import PropertiesResult, Property
from gaussletdmrg.drivers.terms.results import TermLevel
from gaussletdmrg.drivers.terms.spectrum import AtomSpectrum
from gaussletdmrg.drivers.terms.spectrum_result import SpectrumResult
from gaussletdmrg.drivers.trap import HarmonicTrap
from gaussletdmrg.io.runs.solved_state import SolvedState
from gaussletdmrg.plots import (
    plot_bond_scan,
    plot_convergence,
    plot_density,
    plot_entanglement,
    plot_extrapolation,
    plot_leakage,
    plot_variance,
)

__all__ = [
    "AngularSequence",
    "AtomEnergy",
    "AtomProperties",
    "AtomSpectrum",
    "DifferenceResult",
    "ElectronAffinity",
    "EnergyPart",
    "EnergyResult",
    "GroundState",
    "GroundStateResult",
    "HarmonicTrap",
    "IonizationEnergy",
    "PropertiesResult",
    "Property",
    "SequenceResult",
    "SolvedState",
    "SpectralLine",
    "SpectrumResult",
    "System",
    "TermLevel",
    "load_run",
    "plot_bond_scan",
    "plot_convergence",
    "plot_density",
    "plot_entanglement",
    "plot_extrapolation",
    "plot_leakage",
    "plot_variance",
]
