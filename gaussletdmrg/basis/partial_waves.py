"""Orbitals of definite angular momentum, on the sites of an atomic basis."""

import numpy as np

from gaussletdmrg.basis.atomic import AtomicBasis


def partial_waves(basis: AtomicBasis, radial: np.ndarray, ell: int) -> np.ndarray:
    """The parts in `basis` of the orbitals P(r)/r · Y_lm, with indices (site, orbital, m).

    The columns of `radial` are the functions P over the shells. The real harmonics run from m = -l to l. An
    orbital is whole only on the shells whose spheres hold its l exactly.
    """
    waves = np.zeros((basis.n_sites, radial.shape[1], 2 * ell + 1))
    for sites, sphere, values in zip(basis.shell_slices, basis.spheres, radial, strict=True):
        if ell <= sphere.l_max:
            waves[sites] = sphere.moments[ell**2 : (ell + 1) ** 2].T[:, None, :] * values[:, None]
    return waves
