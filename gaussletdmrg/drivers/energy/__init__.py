"""An atom's exact energy: DMRG in small bases, and pair theory from there to the complete one."""

from gaussletdmrg.drivers.energy.difference import DifferenceResult
from gaussletdmrg.drivers.energy.driver import AtomEnergy
from gaussletdmrg.drivers.energy.ions import ElectronAffinity, IonizationEnergy
from gaussletdmrg.drivers.energy.result import EnergyPart, EnergyResult

__all__ = [
    "AtomEnergy",
    "DifferenceResult",
    "ElectronAffinity",
    "EnergyPart",
    "EnergyResult",
    "IonizationEnergy",
]
