"""States, operators, gates and measurements."""

from gaussletdmrg.networks.mpo import MPO
from gaussletdmrg.networks.mps import MPS
from gaussletdmrg.networks.sites import op, siteinds

__all__ = ["MPO", "MPS", "op", "siteinds"]
