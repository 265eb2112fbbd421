"""The paper's method as one calculation: DMRG at rising angular sizes, and the fit to the limit."""

from gaussletdmrg.drivers.sequence.driver import AngularSequence
from gaussletdmrg.drivers.sequence.result import SequenceResult
from gaussletdmrg.drivers.system import HamiltonianMaker

__all__ = ["AngularSequence", "HamiltonianMaker", "SequenceResult"]
