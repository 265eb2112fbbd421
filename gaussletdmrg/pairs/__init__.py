"""Methods whose unknowns are pair functions."""

from gaussletdmrg.pairs.dcsd import DCSD, DCSDResult
from gaussletdmrg.pairs.mp2 import MP2, MP2Result
from gaussletdmrg.pairs.two_electron import TwoElectronResult, TwoElectronSolver

__all__ = ["DCSD", "MP2", "DCSDResult", "MP2Result", "TwoElectronResult", "TwoElectronSolver"]
