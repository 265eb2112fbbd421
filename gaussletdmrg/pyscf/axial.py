"""The angular momentum about a linear molecule's axis, which tells apart states of one irrep of D2h."""

import numpy as np
from pyscf.symm.basis import linearmole_irrep2momentum

from gaussletdmrg.errors import InputError
from gaussletdmrg.hamiltonians import OrbitalHamiltonian

_SPARE_PROBES = 20


def axial_momentum(irrep: int) -> int:
    """|L_z| of an irrep of Dooh or Coov, by PySCF's number."""
    return abs(int(linearmole_irrep2momentum(irrep)))


def rotation_generator(ham: OrbitalHamiltonian, orbsym: tuple[int, ...]) -> np.ndarray:
    """The real antisymmetric matrix A of L_z = ±i Σ A_pq c†_p c_q.

    The labels say which orbitals are of the kinds x and y, but not how they pair up, nor with which signs.
    So A is found as the rotation between them that leaves the integrals as they are.
    """
    labels, n = np.array(orbsym), ham.n_sites
    generator, blocks = np.zeros((n, n)), []
    for label in sorted({label & ~1 for label in orbsym if axial_momentum(label)}):
        xs, ys = np.flatnonzero(labels == label), np.flatnonzero(labels == label + 1)
        if len(xs) != len(ys):
            raise InputError(
                "the active space has only one orbital of a degenerate pair, so its states have no L_z; "
                "add the other, or build the molecule with the symmetry D2h or C2v"
            )
        blocks.append(np.ix_(xs, ys))
        generator[blocks[-1]] = 1
    if not blocks:
        return generator
    rows, columns = np.nonzero(generator)
    generator[rows, columns] = np.linalg.svd(_changes(ham, rows, columns), full_matrices=False)[2][-1]
    for block in blocks:
        left, _, right = np.linalg.svd(generator[block])
        generator[block] = axial_momentum(labels[block[0].flat[0]]) * left @ right
    return generator - generator.T


def _changes(ham: OrbitalHamiltonian, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """How (uu|vv) + ⟨u|h|u⟩ changes, for random u and v, as each of `rows` turns into its column."""
    n, count = ham.n_sites, 2 * len(rows) + _SPARE_PROBES
    vectors = np.random.default_rng(0).standard_normal((2, count, n)) / np.sqrt(n)
    densities = np.einsum("wkp,wkq->wkpq", vectors, vectors).reshape(2, count, -1)
    fields = (densities[::-1] @ ham.eri.reshape(n * n, -1)).reshape(2, count, n, n)
    fields[0] += ham.h
    slopes = np.einsum("wkpq,wkq->wkp", fields, vectors)
    return (slopes[..., rows] * vectors[..., columns] - slopes[..., columns] * vectors[..., rows]).sum(axis=0)


def squared_momentum(generator: np.ndarray, one_body: np.ndarray, two_body: np.ndarray) -> float:
    """⟨L_z²⟩ of a state with these spin-free density matrices."""
    pairs = np.vdot(generator, np.tensordot(two_body, generator))
    return -float(pairs + np.vdot(generator @ generator, one_body))
