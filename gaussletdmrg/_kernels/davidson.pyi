import numpy as np

from gaussletdmrg._kernels.site import SiteContraction

def improve(
    hamiltonian: SiteContraction,
    start: np.ndarray,
    iterations: int,
    residual_norm: float,
    shift: float,
    rounding: float,
) -> tuple[np.ndarray, float, float]: ...
