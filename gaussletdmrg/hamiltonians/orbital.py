"""The Hamiltonian with a general four-index interaction."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gaussletdmrg.errors import InputError
from gaussletdmrg.hamiltonians.base import Evaluation, Hamiltonian
from gaussletdmrg.hamiltonians.ida import IDAHamiltonian
from gaussletdmrg.hamiltonians.matrices import checked_symmetric, real_array
from gaussletdmrg.machine import require_memory
from gaussletdmrg.networks import MPO, MPS, expectation
from gaussletdmrg.networks.orbital_mpo import orbital_mpo

_ERI_SYMMETRIES = ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1))
_FEW_INTEGRALS = 30_000


class OrbitalHamiltonian(Hamiltonian):
    """H = constant + Σ h_pq c†_pσ c_qσ + ½ Σ (pq|rs) c†_pσ c†_rτ c_sτ c_qσ, in real orthonormal orbitals.

    Parameters
    ----------
    h : array_like, shape (n, n)
        The one-electron integrals (Ha).
    eri : array_like, shape (n, n, n, n)
        The two-electron integrals (Ha) in chemists' order, ``eri[p, q, r, s]`` = (pq|rs),
        with their eightfold symmetry.
    n_up, n_dn : int
        The number of electrons of each spin.
    constant : float
        Added to every energy (Ha): a nuclear repulsion, or a frozen core.

    Examples
    --------
    >>> dimer = IDAHamiltonian([[0, -1], [-1, 0]], [[4, 0], [0, 4]], n_up=1, n_dn=1)
    >>> bonding = OrbitalHamiltonian.from_orbitals(dimer, [[0.5**0.5], [0.5**0.5]])
    >>> print(f"{bonding.h[0, 0]:.3f} {bonding.eri[0, 0, 0, 0]:.3f}")
    -1.000 2.000
    """

    def __init__(self, h: ArrayLike, eri: ArrayLike, n_up: int, n_dn: int, *, constant: float = 0.0) -> None:
        self.h = checked_symmetric("h", h)
        super().__init__(len(self.h), n_up, n_dn, constant)
        self.eri = _checked_eri(eri, self.n_sites)

    @classmethod
    def from_orbitals(cls, ham: IDAHamiltonian, orbitals: ArrayLike) -> Self:
        """Project `ham` on the orthonormal columns of `orbitals`, of shape (ham.n_sites, n)."""
        if not isinstance(ham, IDAHamiltonian):
            raise InputError(f"only a two-index IDAHamiltonian can be projected, not {type(ham).__name__}")
        columns = _checked_orbitals(orbitals, ham.n_sites)
        n = columns.shape[1]
        require_memory(8 * (3 * n**4 + ham.n_sites * n * (n + 1)), f"the Hamiltonian in {n} orbitals")
        p, q = np.triu_indices(n)
        pair = np.empty((n, n), dtype=int)
        pair[p, q] = pair[q, p] = np.arange(len(p))
        densities = columns[:, p] * columns[:, q]
        packed = densities.T @ (ham.V @ densities)
        h = columns.T @ (ham.h @ columns)
        return cls((h + h.T) / 2, packed[pair][:, :, pair], ham.n_up, ham.n_dn, constant=ham.constant)

    def mpos(self, tolerance: float = 0.0) -> list[MPO]:
        """One exact MPO, whatever the `tolerance`."""
        return [orbital_mpo(self.h, self.eri)]

    def evaluate(self, state: MPS, compressed: Sequence[MPO] = ()) -> Evaluation:
        """⟨H⟩ in `state`. The MPOs in `compressed` are exact here, which saves building them again."""
        self.checked_state(state)
        return Evaluation(expectation(state, MPO.sum(compressed or self.mpos())) + self.constant)

    def channel_estimate(self) -> int:
        """How many channels the MPO has in mid-chain. Sparse integrals need fewer, and are quick to count."""
        if np.count_nonzero(self.eri) < _FEW_INTEGRALS:
            return super().channel_estimate()
        return 2 * self.n_sites**2 + 3 * self.n_sites + 2


def _checked_orbitals(orbitals: ArrayLike, n_sites: int) -> np.ndarray:
    columns = np.asarray(orbitals)
    if columns.dtype.kind not in "iuf" or columns.ndim != 2 or len(columns) != n_sites or not columns.size:
        raise InputError(
            f"orbitals must be real columns of length {n_sites}, not {columns.dtype} of shape {columns.shape}"
        )
    error = np.abs(columns.T @ columns - np.eye(columns.shape[1])).max()
    if not error < 1e-8:
        raise InputError(f"the orbitals are not orthonormal: their overlap is off by {error:.1e}")
    return columns.astype(float, copy=False)


def _checked_eri(values: ArrayLike, n: int) -> np.ndarray:
    """A read-only, exactly symmetric float copy of `values`."""
    eri = real_array("eri", values)
    if eri.shape != (n,) * 4:
        raise InputError(f"eri must have shape {(n,) * 4} to match h, not {eri.shape}")
    if not np.isfinite(eri).all():
        raise InputError(f"eri has a non-finite entry at {np.argwhere(~np.isfinite(eri))[0].tolist()}")
    tolerance = 1e-9 * max(eri.max(), -eri.min())
    for order in _ERI_SYMMETRIES:
        difference = eri - eri.transpose(order)
        if difference.max() > tolerance:
            index = [int(i) for i in np.unravel_index(difference.argmax(), eri.shape)]
            raise InputError(
                f"eri lacks the symmetry of real integrals in chemists' order: eri{index} and "
                f"eri{[index[axis] for axis in order]} differ by {difference.max():.3g}"
            )
        difference *= -0.5
        difference += eri
        eri = difference
    eri.flags.writeable = False
    return eri
