"""How far an atom reaches and where its electrons meet, which fixes the shape of all its bases."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.drivers.energy.levels import bound_reference
from gaussletdmrg.drivers.system import System
from gaussletdmrg.errors import InputError

SMALLEST_SHELL = 10  # keeps p functions exact everywhere
_SURVEY_SPACING, _SURVEY_RADII = 0.4, (30.0, 60.0, 120.0, 240.0)
_ELECTRONS_OUTSIDE = 1e-8
_ANION_MARGIN = 1.5  # an anion's last electron may be bound more loosely than Hartree-Fock has it
_LIKE_SPINS = 0.05  # the weight of meetings between like spins, whose cusp is far milder
_FULL_SIZE_WEIGHT = 0.05


@dataclass(frozen=True)
class Extent:
    """The radial extent of an atom, and how many angular functions it needs at each radius.

    `weights` says how often electrons meet at each of `radii` (bohr), relative to where they meet most.
    """

    Z: int
    r_max: float
    radii: np.ndarray
    weights: np.ndarray

    def basis(self, n_omega: int, s: float, reach: float = 1.0) -> AtomicBasis:
        """A basis out to `reach` times `r_max`, with `n_omega` functions where the electrons meet."""
        return AtomicBasis(self.Z, lambda r: self._shell_size(n_omega, r), s, reach * self.r_max)

    def _shell_size(self, n_omega: int, r: float) -> int:
        # A shell of 2k² functions misses weight / k³, so k ∝ weight^(1/5) gives the least error per site.
        # Fixed caps would leave an error that no extrapolation in n_omega can see.
        share = (float(np.interp(r, self.radii, self.weights)) / _FULL_SIZE_WEIGHT) ** 0.2
        return min(n_omega, max(SMALLEST_SHELL, 2 * math.ceil(share * math.sqrt(n_omega / 2)) ** 2))


def surveyed_extent(atom: System) -> Extent:
    """The `Extent` of `atom`, from Hartree-Fock in a small basis that is wide enough.

    Raises `InputError` if the last electron is not bound.
    """
    for wall in _SURVEY_RADII:
        basis = AtomicBasis(atom.Z, SMALLEST_SHELL, _SURVEY_SPACING, wall)
        reference = bound_reference(atom, basis)
        radii = np.geomspace(0.01 / atom.Z, wall, 300)
        orbitals = reference.orbitals_up, reference.orbitals_dn
        up, dn = (radii * basis.radial_density(c @ c.T, radii) for c in orbitals)
        outside = np.cumsum((up + dn)[::-1])[::-1] * math.log(radii[1] / radii[0])
        if (r_max := float(radii[outside > _ELECTRONS_OUTSIDE][-1])) < 0.8 * wall:
            break
    else:
        raise InputError(f"the last electron of {atom} is so loosely bound that it passes {wall:g} bohr")
    weights = up * dn + _LIKE_SPINS * (up**2 + dn**2)
    # Each change of sphere costs a little, so the dip between core and valence is filled.
    weights = np.minimum(np.maximum.accumulate(weights), np.maximum.accumulate(weights[::-1])[::-1])
    return Extent(atom.Z, r_max * (_ANION_MARGIN if atom.charge < 0 else 1), radii, weights / weights.max())
