"""The sweeper, and all that it is made of."""

from gaussletdmrg.dmrg.observers import Observer, SweepRecord, SweepStep
from gaussletdmrg.dmrg.start import correlated_state, hartree_fock_state
from gaussletdmrg.dmrg.sweeper import DMRGResult, DMRGSweeper

__all__ = [
    "DMRGResult",
    "DMRGSweeper",
    "Observer",
    "SweepRecord",
    "SweepStep",
    "correlated_state",
    "hartree_fock_state",
]
