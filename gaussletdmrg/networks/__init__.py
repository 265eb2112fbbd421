"""States, operators, gates and measurements."""

from gaussletdmrg.networks.algebra import apply, inner
from gaussletdmrg.networks.givens import GivensCircuit
from gaussletdmrg.networks.measure import correlation_matrix, density_matrix, expect, expectation
from gaussletdmrg.networks.mps import MPS
from gaussletdmrg.networks.operators.mpo import MPO
from gaussletdmrg.networks.operators.opsum import OpSum
from gaussletdmrg.networks.operators.pair_mpo import DensityMPO, SplitHoppingMPO
from gaussletdmrg.networks.sampling import sample
from gaussletdmrg.networks.sites import op, siteinds

__all__ = [
    "sample",
    "GivensCircuit",
    "DensityMPO",
    "SplitHoppingMPO",
    "correlation_matrix",
    "density_matrix",
    "expect",
    "expectation",
    "MPO",
    "MPS",
    "OpSum",
    "apply",
    "inner",
    "op",
    "siteinds",
]
