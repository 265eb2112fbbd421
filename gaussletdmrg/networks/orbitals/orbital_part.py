"""The part of a state that lies in a few chosen orbitals, as amplitudes of their determinants."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from math import comb

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gaussletdmrg.errors import InputError
from gaussletdmrg.machine import require_memory, serial_blas
from gaussletdmrg.networks.orbitals.givens import checked_isometry, without_each
from gaussletdmrg.networks.orbitals.site_groups import SiteGroup, subsets
from gaussletdmrg.networks.states.mps import MPS, regular_tensors, require_electrons
from gaussletdmrg.tensors import QN
from gaussletdmrg.tensors.qn import pack

_DENSE_ENTRIES = 4000  # up to which a dense matrix is faster than a sparse one


@dataclass(frozen=True, eq=False)
class OrbitalPart:
    """Σ amplitudes[I, J] · (up creators of the string I)(down creators of the string J)|0⟩, not normalised.

    A string lists occupied orbitals in rising order, and `strings` lists those of one spin.
    """

    n_orbitals: int
    n_up: int
    n_dn: int
    amplitudes: np.ndarray

    @property
    def weight(self) -> float:
        """The squared norm."""
        return float(np.sum(self.amplitudes**2))

    def strings(self) -> tuple[np.ndarray, np.ndarray]:
        """The up and the down strings, as rows."""
        return subsets(self.n_orbitals, 0, self.n_up), subsets(self.n_orbitals, 0, self.n_dn)

    def with_amplitudes(self, amplitudes: np.ndarray) -> OrbitalPart:
        """Another state of the same electrons in the same orbitals."""
        return replace(self, amplitudes=amplitudes)

    def within_first(self, n_orbitals: int) -> OrbitalPart:
        """The part that leaves all later orbitals empty."""
        # Strings are ordered by their last orbital, so those that avoid the later ones come first.
        kept = self.amplitudes[: comb(n_orbitals, self.n_up), : comb(n_orbitals, self.n_dn)]
        return OrbitalPart(n_orbitals, self.n_up, self.n_dn, kept)

    def one_body(self, matrix: np.ndarray) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Σ matrix[p, q] c†_p c_q on the up and on the down strings."""
        up, dn = (_one_body(matrix, count) for count in (self.n_up, self.n_dn))
        return up, dn

    def spin_raising(self) -> sparse.csr_array:
        """S⁺, up to its sign, as a matrix on the flattened amplitudes."""
        if self.n_dn == 0 or self.n_up == self.n_orbitals:
            return sparse.csr_array((1, self.amplitudes.size))
        terms = [
            sparse.kron(_creator(orbital, self.n_up), _creator(orbital, self.n_dn - 1).T, "csr")
            for orbital in np.eye(self.n_orbitals)
        ]
        return sparse.csr_array(sum(terms[1:], terms[0]))


def part_in_orbitals(state: MPS, orbitals: ArrayLike) -> OrbitalPart:
    """The part of `state` that has every electron in `orbitals`, orthonormal columns over its sites.

    This undoes the embedding by a `GivensCircuit`. Nothing is truncated, and the time grows as the number of
    sites times that of the determinants.

    Examples
    --------
    >>> part_in_orbitals(MPS.product(["Up", "Dn"]), [[0.6], [0.8]]).amplitudes
    array([[0.48]])
    """
    require_electrons(state, "part_in_orbitals")
    columns, total = checked_isometry(orbitals), state.qn
    if len(columns) != len(state):
        raise InputError(f"orbitals over {len(columns)} sites do not fit a state of {len(state)} sites")
    n = columns.shape[1]
    if n < max(total.n_up, total.n_dn):
        raise InputError(f"{n} orbitals cannot hold {total.n_up} up and {total.n_dn} down electrons")
    most = comb(n, min(total.n_up, n // 2)) * comb(n, min(total.n_dn, n // 2))
    require_memory(16.0 * most * min(state.maxlinkdim(), 32), f"the determinants of {n} orbitals")
    # For each number of electrons passed: (up string, down string, link).
    carried = {(0, 0): np.ones((1, 1, 1))}
    with serial_blas():
        for tensor, coefficients in zip(regular_tensors(state), columns, strict=True):
            carried = _across(carried, SiteGroup.from_tensor(tensor), coefficients)
    empty = np.zeros((comb(n, total.n_up), comb(n, total.n_dn), 1))
    return OrbitalPart(n, total.n_up, total.n_dn, carried.get((total.n_up, total.n_dn), empty)[:, :, 0])


def _across(
    carried: dict[tuple[int, int], np.ndarray], site: SiteGroup, coefficients: np.ndarray
) -> dict[tuple[int, int], np.ndarray]:
    """`carried` beyond one more site, whose creator has these `coefficients` on the orbitals."""
    creator = cache(lambda count: _creator(coefficients, count))
    result: dict[tuple[int, int], np.ndarray] = {}
    for (n_up, n_dn), before in carried.items():
        charge, flat = pack(QN(n_up, n_dn)), before.reshape(-1, before.shape[2])
        for up, dn in ((0, 0), (1, 0), (0, 1), (1, 1)) if coefficients.any() else ((0, 0),):
            if (block := site.blocks.get((charge, up, dn))) is None:
                continue
            matrix = block[:, 0, 0] * (-1) ** (up * n_dn)  # a new up electron passes the down ones
            term = (flat @ matrix).reshape(*before.shape[:2], -1)
            if up:
                term = _on_first_axis(creator(n_up), term)
            if dn:
                term = _on_first_axis(creator(n_dn), term.swapaxes(0, 1)).swapaxes(0, 1)
            key = n_up + up, n_dn + dn
            result[key] = result[key] + term if key in result else term
    return result


def _on_first_axis(matrix: np.ndarray | sparse.csr_array, array: np.ndarray) -> np.ndarray:
    return (matrix @ array.reshape(len(array), -1)).reshape(-1, *array.shape[1:])


def _creator(coefficients: np.ndarray, count: int) -> np.ndarray | sparse.csr_array:
    """The matrix that appends Σ coefficients[p] c†_p to the strings of `count` electrons."""
    n = len(coefficients)
    strings, shorter = subsets(n, 0, count + 1), without_each(n, 0, count + 1)
    values = coefficients[strings] * (-1.0) ** np.arange(count, -1, -1)
    shape = len(strings), comb(n, count)
    if shape[0] * shape[1] > _DENSE_ENTRIES:
        starts = np.arange(0, values.size + 1, count + 1)
        return sparse.csr_array((values.ravel(), shorter.ravel(), starts), shape)
    matrix = np.zeros(shape)
    np.put_along_axis(matrix, shorter, values, axis=1)
    return matrix


def _one_body(matrix: np.ndarray, count: int) -> sparse.csr_array:
    if count == 0:
        return sparse.csr_array((1, 1))
    n = len(matrix)
    strings, shorter = subsets(n, 0, count), without_each(n, 0, count)
    signs = np.tile((-1.0) ** np.arange(count), len(strings))
    # Each string loses one electron: to the shorter string and the orbital that it left.
    places = (shorter * n + strings).ravel(), np.repeat(np.arange(len(strings)), count)
    removal = sparse.csr_array((signs, places), (comb(n, count - 1) * n, len(strings)))
    moved = sparse.kron(sparse.eye_array(comb(n, count - 1)), sparse.csr_array(matrix), "csr")
    return sparse.csr_array(removal.T @ moved @ removal)
