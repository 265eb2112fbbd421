"""From small bases to the limit: transfer, sampling and fits."""

from gaussletdmrg.extrapolation.esve import bond_dimension_scan, embedded_point, ida_errors
from gaussletdmrg.extrapolation.fits import AngularFit, VarianceFit, extrapolate_angular, extrapolate_variance
from gaussletdmrg.extrapolation.points import EmbeddedPoint
from gaussletdmrg.extrapolation.sampling import LocalEnergySampler, Samples
from gaussletdmrg.extrapolation.transfer import AngularTransfer

__all__ = [
    "AngularFit",
    "AngularTransfer",
    "EmbeddedPoint",
    "LocalEnergySampler",
    "Samples",
    "VarianceFit",
    "bond_dimension_scan",
    "embedded_point",
    "extrapolate_angular",
    "extrapolate_variance",
    "ida_errors",
]
