"""Amplitudes and integrals over spin orbitals, for a virtual space that is small enough to hold them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gaussletdmrg.pairs.excitations import Amplitudes, Excitations
from gaussletdmrg.pairs.reference_orbitals import SpinOrbitals


class SpinOrbitalForm:
    """Numbers the occupied spin orbitals, and likewise the virtual ones, with those of spin up first.

    `spins` has the orbitals of both spins even for a closed shell, and `occupied` and `virtual` their slices.
    """

    def __init__(self, excitations: Excitations, orbitals: list[SpinOrbitals]) -> None:
        self._excitations, self.spins = excitations, (orbitals[0], orbitals[-1])
        self.occupied = _slices(*(len(spin.occupied_levels) for spin in self.spins))
        self.virtual = _slices(*(len(spin.virtual_levels) for spin in self.spins))
        self._shape = (self.occupied[1].stop,) * 2 + (self.virtual[1].stop,) * 2

    def doubles(self, amplitudes: Amplitudes) -> np.ndarray:
        """t[i, j, a, b], antisymmetric in both pairs of indices."""
        t = np.zeros(self._shape, amplitudes.vector.dtype)
        for place, T in zip(self._places(), amplitudes.doubles, strict=True):
            t[place] = T
        (up, dn), (a, b) = self.occupied, self.virtual
        unlike = t[up, dn, a, b]
        if self._excitations.restricted:
            later, earlier = np.tril_indices(up.stop, -1)
            unlike[later, earlier] = unlike[earlier, later].mT
            t[up, up, a, a] = t[dn, dn, b, b] = (unlike - unlike.mT) / 2
        t[up, dn, b, a] = -unlike.mT
        return t - t.transpose(1, 0, 2, 3)

    def add_doubles(self, tensor: np.ndarray, amplitudes: Amplitudes) -> None:
        """Add the independent parts of an antisymmetric `tensor` to `amplitudes`."""
        for place, T in zip(self._places(), amplitudes.doubles, strict=True):
            T += tensor[place]

    def repulsion(self, V: np.ndarray) -> np.ndarray:
        """⟨ij|ab⟩ = (ia|jb), indexed as the doubles but not antisymmetrised."""
        integrals = np.zeros(self._shape)
        densities = [spin.occupied[:, :, None] * spin.virtual[:, None, :] for spin in self.spins]
        for second, j, b in zip(densities, self.occupied, self.virtual, strict=True):
            potentials = np.tensordot(V, second, 1)
            for first, i, a in zip(densities, self.occupied, self.virtual, strict=True):
                integrals[i, j, a, b] = np.tensordot(first, potentials, (0, 0)).transpose(0, 2, 1, 3)
        return integrals

    def _places(self) -> Iterator[tuple[int, int, slice, slice]]:
        for pair in self._excitations.pairs:
            left, right = (0, 1) if self._excitations.restricted else (pair.block.left, pair.block.right)
            i, j = self.occupied[left].start + pair.i, self.occupied[right].start + pair.j
            yield i, j, self.virtual[left], self.virtual[right]


def _slices(n_up: int, n_dn: int) -> tuple[slice, slice]:
    return slice(0, n_up), slice(n_up, n_up + n_dn)
