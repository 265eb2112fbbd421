"""Two-particle density matrices, and density matrices by spin between two states."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from gaussletdmrg.errors import InputError, ResourceError
from gaussletdmrg.machine import require_memory
from gaussletdmrg.networks import MPS
from gaussletdmrg.networks.measurements.density_matrices import DOWN_HOP, UP_HOP
from gaussletdmrg.networks.measurements.products import product_values
from gaussletdmrg.networks.measurements.words import Observable
from gaussletdmrg.networks.orbitals.givens import checked_isometry
from gaussletdmrg.networks.states.mps import require_electrons

_FEW_SITES_PER_ORBITAL = 2  # up to which it is faster to measure on all sites, and then transform


def two_particle_density_matrix(
    state: MPS, ket: MPS | None = None, *, orbitals: ArrayLike | None = None
) -> np.ndarray:
    """The spin-free two-particle density matrix Γ[p, q, r, s] = Σ_στ ⟨c†_pσ c†_rτ c_sτ c_qσ⟩, as in PySCF.

    The repulsion (pq|rs) has the value ``np.sum(eri * Γ) / 2``.

    Parameters
    ----------
    state : MPS
    ket : MPS, optional
        With it the result is the transition matrix ⟨state|…|ket⟩. Both are normalised first, and need the
        same N↑ and N↓. Their total spins and irreps may differ.
    orbitals : array_like, shape (n_sites, n_orbitals), optional
        Orthonormal columns on the sites, to which the indices then refer. Electrons in other orbitals are
        traced over. An atom has too many sites to do without.

    Examples
    --------
    >>> two_particle_density_matrix(MPS.product(["UpDn", "Up"])).reshape(4, 4)
    array([[ 2.,  0.,  0.,  2.],
           [ 0.,  0., -1.,  0.],
           [ 0., -1.,  0.,  0.],
           [ 2.,  0.,  0.,  0.]])
    """
    spin_free = [(*first, *second) for first, second in product((UP_HOP, DOWN_HOP), repeat=2)]
    return _two_particle_values("two_particle_density_matrix", state, ket, [spin_free], orbitals)[0]


def spin_two_particle_density_matrices(
    state: MPS, ket: MPS | None = None, *, orbitals: ArrayLike | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrices Γ_στ[p, q, r, s] = ⟨c†_pσ c†_rτ c_sτ c_qσ⟩ for στ = ↑↑, ↑↓ and ↓↓, as in PySCF.

    Γ_↓↑ is ``Γ_↑↓.transpose(2, 3, 0, 1)``. The arguments are those of `two_particle_density_matrix`.

    Examples
    --------
    >>> aa, ab, bb = spin_two_particle_density_matrices(MPS.product(["UpDn", "Up"]))
    >>> print(aa[0, 0, 1, 1], ab[0, 0, 1, 1], ab[1, 1, 0, 0])
    1.0 0.0 1.0
    """
    by_spin = [[(*UP_HOP, *UP_HOP)], [(*UP_HOP, *DOWN_HOP)], [(*DOWN_HOP, *DOWN_HOP)]]
    aa, ab, bb = _two_particle_values("spin_two_particle_density_matrices", state, ket, by_spin, orbitals)
    return aa, ab, bb


def spin_transition_density_matrices(bra: MPS, ket: MPS) -> tuple[np.ndarray, np.ndarray]:
    """The matrices ⟨bra|c†_iσ c_jσ|ket⟩ of the up and of the down electrons, between two normalised states.

    They need the same N↑ and N↓. Their total spins and irreps may differ.

    Examples
    --------
    >>> up, down = spin_transition_density_matrices(MPS.product(["Up", "Dn"]), MPS.product(["Emp", "UpDn"]))
    >>> print(up[0, 1], down[0, 1])
    1.0 0.0
    """
    _require_alike("spin_transition_density_matrices", bra, ket)
    up, down = product_values(bra, ket, [[UP_HOP], [DOWN_HOP]])
    return up, down


def _two_particle_values(
    user: str, bra: MPS, ket: MPS | None, observables: Sequence[Observable], orbitals: ArrayLike | None
) -> list[np.ndarray]:
    ket = bra if ket is None else ket
    _require_alike(user, bra, ket)
    if orbitals is None:
        try:
            return product_values(
                bra, ket, observables, f"the two-particle density matrix of {len(ket)} sites"
            )
        except ResourceError as error:
            raise ResourceError(f"{error}; take it in a few orbitals, with orbitals=") from None
    columns = checked_isometry(orbitals)
    n_sites, n_orbitals = columns.shape
    if n_sites != len(ket):
        raise InputError(f"orbitals over {n_sites} sites do not fit a state of {len(ket)} sites")
    job = f"the two-particle density matrix of {n_orbitals} orbitals"
    if n_sites > _FEW_SITES_PER_ORBITAL * n_orbitals:
        return product_values(bra, ket, observables, job, columns)
    require_memory(8.0 * (len(observables) + 2) * n_sites**4, job)
    values = product_values(bra, ket, observables, job)
    for k, _ in product(range(len(values)), range(4)):
        values[k] = np.tensordot(values[k], columns, (0, 0))
    return values


def _require_alike(user: str, bra: MPS, ket: MPS) -> None:
    for state in (bra, ket):
        require_electrons(state, user)
    if len(bra) != len(ket) or bra.qn != ket.qn:
        raise InputError(f"{user} needs the same sites and charges, not {bra} and {ket}")
