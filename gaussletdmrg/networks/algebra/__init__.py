"""Operators applied to states, and overlaps of states."""

from gaussletdmrg.networks.algebra.application import apply
from gaussletdmrg.networks.algebra.one_body import one_body_product, pair_product
from gaussletdmrg.networks.measurements.overlap import inner

__all__ = ["apply", "inner", "one_body_product", "pair_product"]
