"""States, operators, gates and measurements."""

from gaussletdmrg.networks.algebra import apply, inner, one_body_product, pair_product
from gaussletdmrg.networks.measurements.measure import correlation_matrix, density_matrix, expect, expectation
from gaussletdmrg.networks.measurements.sampling import sample
from gaussletdmrg.networks.operators.mpo import MPO
from gaussletdmrg.networks.operators.opsum import OpSum
from gaussletdmrg.networks.operators.pair_mpo import DensityMPO, SplitHoppingMPO
from gaussletdmrg.networks.orbitals.givens import GivensCircuit
from gaussletdmrg.networks.sites import (
    BosonSite,
    ElectronSite,
    FermionSite,
    Site,
    SpinSite,
    TJSite,
    op,
    siteinds,
)
from gaussletdmrg.networks.states.mps import MPS

__all__ = [
    "MPO",
    "MPS",
    "BosonSite",
    "DensityMPO",
    "ElectronSite",
    "FermionSite",
    "GivensCircuit",
    "OpSum",
    "Site",
    "SpinSite",
    "SplitHoppingMPO",
    "TJSite",
    "apply",
    "correlation_matrix",
    "density_matrix",
    "expect",
    "expectation",
    "inner",
    "one_body_product",
    "op",
    "pair_product",
    "sample",
    "siteinds",
]
