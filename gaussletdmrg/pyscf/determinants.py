"""Between an MPS and PySCF's determinants, in which all up electrons stand before the down ones."""

from typing import NamedTuple

import numpy as np
from pyscf.fci import cistring

from gaussletdmrg.errors import InputError
from gaussletdmrg.networks import MPS
from gaussletdmrg.networks.analysis.configurations import superposition
from gaussletdmrg.networks.sites import OCCUPATIONS
from gaussletdmrg.networks.states.ordering import in_stored_order

KEPT_OF_A_VECTOR, _NEGLIGIBLE = 100, 1e-6  # determinants, and the share of the largest coefficient


class Determinant(NamedTuple):
    """A coefficient, and the orbitals of the up and of the down electrons."""

    coefficient: float
    up: np.ndarray
    down: np.ndarray


def leading_determinants(state: MPS, threshold: float) -> list[Determinant]:
    """Those whose coefficient exceeds `threshold`, largest first. If there is none, then a large one."""
    (chain,), order = in_stored_order(state)
    rows, vectors = np.zeros((1, 0), int), np.ones((1, 1))
    # To the right of the centre a vector's norm bounds every coefficient that can grow from it.
    for tensor in chain.copy().orthogonalize(0):
        vectors = np.tensordot(vectors, tensor.to_dense(), 1).reshape(4 * len(rows), -1)
        norms = np.linalg.norm(vectors, axis=1)
        kept = np.flatnonzero((norms > threshold) | (np.arange(len(norms)) == norms.argmax()))
        rows, vectors = np.column_stack([rows[kept // 4], kept % 4]), vectors[kept]
    found = [
        Determinant(float(value), *(np.sort(order[filled > 0]) for filled in OCCUPATIONS[row].T))
        for row, value in zip(rows, vectors[:, 0] * _signs(rows, order), strict=True)
    ]
    return sorted(found, key=lambda determinant: -abs(determinant.coefficient))


def leading_part(vector: np.ndarray, norb: int, nelec: tuple[int, int]) -> MPS:
    """The largest determinants of one of PySCF's FCI vectors, as a state to start from."""
    shape = tuple(cistring.num_strings(norb, count) for count in nelec)
    if vector.size != shape[0] * shape[1] or vector.dtype.kind not in "iuf" or not vector.any():
        raise InputError(f"ci0 is no FCI vector of {nelec} electrons in {norb} orbitals, of shape {shape}")
    sizes = np.abs(vector).ravel()
    largest = np.argsort(-sizes)[:KEPT_OF_A_VECTOR]
    largest = largest[sizes[largest] > _NEGLIGIBLE * sizes.max()]
    up, down = (
        cistring.addrs2str(norb, count, addresses)[:, None] >> np.arange(norb) & 1
        for count, addresses in zip(nelec, np.unravel_index(largest, shape), strict=True)
    )
    rows = up + 2 * down
    return superposition(rows, np.asarray(vector).ravel()[largest] * _signs(rows, np.arange(norb)))


def _signs(rows: np.ndarray, order: np.ndarray) -> np.ndarray:
    """What each configuration gains when its electrons go from the chain's `order` into PySCF's."""
    places = np.add.outer(order, [0, len(order)]).ravel()
    crossings, filled = np.triu(np.greater.outer(places, places)), OCCUPATIONS[rows].reshape(len(rows), -1)
    return 1 - 2 * (np.einsum("ki,ij,kj->k", filled, crossings.astype(int), filled) % 2)
