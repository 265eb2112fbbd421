"""The orbitals that pair theory expands around, and the excitation energies that guide its steps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gaussletdmrg.mean_field.determinant import Determinant
from gaussletdmrg.mean_field.hartree_fock import HartreeFockResult
from gaussletdmrg.pairs.excitations import Excitations


@dataclass(frozen=True)
class SpinOrbitals:
    """The canonical orbitals of one spin, as columns on the sites, and their energies (Ha).

    `coupling` is the part of F l that lies in the virtual space: zero if Hartree-Fock has fully converged.
    `repulsion` is that of two electrons in the highest occupied orbital, the scale of the correlation.
    """

    occupied: np.ndarray
    occupied_levels: np.ndarray
    virtual: np.ndarray
    virtual_levels: np.ndarray
    coupling: np.ndarray
    repulsion: float

    @property
    def gaps(self) -> np.ndarray:
        """The energies of the single excitations, as a matrix (virtual, occupied)."""
        return self.virtual_levels[:, None] - self.occupied_levels


def spin_orbitals(reference: HartreeFockResult, restricted: bool) -> list[SpinOrbitals]:
    """The orbitals of each spin, or those of both as one entry if `restricted`."""
    ham = reference.hamiltonian
    spins = [(reference.orbitals_up, reference.orbital_energies_up)]
    if not restricted:
        spins.append((reference.orbitals_dn, reference.orbital_energies_dn))
    state = Determinant(ham, [occupied for occupied, _ in spins])
    couplings = state.split(state.gradient / (2 * state.occupancy))
    result = []
    for spin, (occupied, levels) in enumerate(spins):
        virtual_levels, virtual = state.virtual_orbitals(spin)
        density = occupied[:, -1:] ** 2
        repulsion = abs(float(np.vdot(density, ham.V @ density)))
        result.append(SpinOrbitals(occupied, levels, virtual, virtual_levels, couplings[spin], repulsion))
    return result


def excitation_energies(
    excitations: Excitations, orbitals: list[SpinOrbitals], dtype: np.dtype
) -> Iterator[np.ndarray]:
    """The differences of orbital energies for the singles of each spin, then for each pair; new arrays."""
    gaps = [spin.gaps.astype(dtype) for spin in orbitals]
    yield from (matrix.copy() for matrix in gaps)
    for pair in excitations.pairs:
        yield gaps[pair.block.left][:, pair.i, None] + gaps[pair.block.right][:, pair.j]
