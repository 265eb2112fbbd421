"""The double-occupancy estimate of the energy that a finite basis misses at the electron-electron cusp."""

import numpy as np
from numpy.typing import ArrayLike

from gaussletdmrg.errors import InputError, checked_positive, checked_real

_ROUNDING = 1e-8


def cusp_correction(double_occupancies: ArrayLike, *, e0: float = -0.005078, alpha: float = 0.79) -> float:
    """The correction e0 Σ_i ⟨n_i↑ n_i↓⟩^alpha (Ha), to be added to a correlated energy.

    It is empirical: report it beside the raw energy, never in its place. The default parameters are
    those of Qiu and White, as quoted in White, *Angular Gausslets*.

    Parameters
    ----------
    double_occupancies : array_like, shape (n_sites,)
        ⟨n_i↑ n_i↓⟩ on each gausslet.
    e0 : float
        The prefactor (Ha).
    alpha : float
        The exponent.

    Examples
    --------
    >>> round(cusp_correction([0.01, 0.02, 0.0]), 7)
    -0.0003645
    """
    e0, alpha = checked_real("e0", e0), checked_positive("alpha", alpha)
    values = np.asarray(double_occupancies)
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise InputError(
            f"double occupancies must be one real number per site, not {values.dtype} of shape {values.shape}"
        )
    outside = ~((values >= -_ROUNDING) & (values <= 1 + _ROUNDING))
    if outside.any():
        site = int(outside.argmax())
        raise InputError(f"double occupancies lie between 0 and 1, but site {site} has {values[site]}")
    return e0 * float(np.sum(np.maximum(values, 0.0) ** alpha))
