"""Objects that run a whole calculation, and their plots."""

from gaussletdmrg.drivers.ground_state import GroundState, GroundStateResult
from gaussletdmrg.drivers.loading import load_run
from gaussletdmrg.drivers.sequence import AngularSequence
from gaussletdmrg.drivers.sequence_plots import (
    plot_bond_scan,
    plot_extrapolation,
    plot_leakage,
    plot_variance,
)
from gaussletdmrg.drivers.sequence_result import SequenceResult
from gaussletdmrg.drivers.solved_state import SolvedState
from gaussletdmrg.drivers.state_plots import plot_convergence, plot_density, plot_entanglement

__all__ = [
    "AngularSequence",
    "GroundState",
    "GroundStateResult",
    "SequenceResult",
    "SolvedState",
    "load_run",
    "plot_bond_scan",
    "plot_convergence",
    "plot_density",
    "plot_entanglement",
    "plot_extrapolation",
    "plot_leakage",
    "plot_variance",
]
