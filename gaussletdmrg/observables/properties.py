"""Physical observables of an MPS. They are those of the normalised state, and leave the state as it is."""

from itertools import starmap
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.errors import InputError, checked_real
from gaussletdmrg.hamiltonians.matrices import checked_symmetric
from gaussletdmrg.networks import MPO, MPS, correlation_matrix, density_matrix, expect, expectation
from gaussletdmrg.networks.measurements.density_matrices import spin_excess, spin_summed
from gaussletdmrg.networks.operators.mpo import DONE, START, SiteTerm
from gaussletdmrg.networks.sites import Lattice, SiteSpace
from gaussletdmrg.networks.states.mps import checked_state, require_electrons
from gaussletdmrg.networks.states.multiplets import multiplets_of
from gaussletdmrg.networks.states.ordering import in_site_order, in_stored_order
from gaussletdmrg.tensors import svd
from gaussletdmrg.tensors.qn import unpack


class NaturalOrbitals(NamedTuple):
    """The eigenvalues of a density matrix, falling, and its eigenvectors as the columns of `orbitals`."""

    occupations: np.ndarray
    orbitals: np.ndarray


def spin_density_matrices(state: MPS) -> tuple[np.ndarray, np.ndarray]:
    """The one-particle density matrices ⟨c†_iσ c_jσ⟩ of the up and of the down electrons.

    Examples
    --------
    >>> up, down = spin_density_matrices(MPS.product(["UpDn", "Dn"]))
    >>> up.diagonal(), down.diagonal()
    (array([1., 0.]), array([1., 1.]))
    """
    require_electrons(state, "spin_density_matrices")
    (chain,), order = in_stored_order(state)
    if multiplets_of(chain):
        total, excess = density_matrix(state), in_site_order(spin_excess(chain), order)
        return (total + excess) / 2, (total - excess) / 2
    return correlation_matrix(state, "Cdagup", "Cup"), correlation_matrix(state, "Cdagdn", "Cdn")


def transition_density_matrix(bra: MPS, ket: MPS) -> np.ndarray:
    """The matrix T_ij = Σ_σ ⟨bra|c†_iσ c_jσ|ket⟩ between two normalised states with the same N↑ and N↓.

    The one-body operator with the matrix M has the element ``np.sum(M * T)`` between them.

    Examples
    --------
    >>> transition_density_matrix(MPS.product(["Up", "Emp"]), MPS.product(["Emp", "Up"]))
    array([[0., 1.],
           [0., 0.]])
    """
    for state in (bra, ket):
        require_electrons(state, "transition_density_matrix")
    if len(bra) != len(ket) or bra.qn != ket.qn:
        raise InputError(f"transition_density_matrix needs the same sites and charges, not {bra} and {ket}")
    chains, order = in_stored_order(bra, ket)
    return in_site_order(spin_summed(*chains), order)


def natural_orbitals(state: MPS | ArrayLike) -> NaturalOrbitals:
    """The occupations and orbitals that diagonalise the density matrix of `state`, or a given density matrix.

    Each orbital's largest entry is positive.

    Examples
    --------
    >>> natural_orbitals(MPS.product(["Up", "UpDn"])).occupations
    array([2., 1.])
    """
    occupations, orbitals = np.linalg.eigh(_density_matrix_of(state))
    orbitals *= np.sign(orbitals[np.abs(orbitals).argmax(axis=0), np.arange(len(orbitals))])
    return NaturalOrbitals(occupations[::-1].copy(), orbitals[:, ::-1].copy())


def density_correlation(state: MPS) -> np.ndarray:
    """The matrix ⟨n_i n_j⟩, with n = n↑ + n↓. Its diagonal is ⟨n_i²⟩.

    Examples
    --------
    >>> density_correlation(MPS.product(["UpDn", "Up"]))
    array([[4., 2.],
           [2., 1.]])
    """
    require_electrons(state, "density_correlation")
    return correlation_matrix(state, "Ntot", "Ntot")


def double_occupancy(state: MPS) -> np.ndarray:
    """⟨n_i↑ n_i↓⟩ on every site. `cusp_correction` turns it into an energy.

    Examples
    --------
    >>> double_occupancy(MPS.product(["UpDn", "Up"]))
    array([1., 0.])
    """
    require_electrons(state, "double_occupancy")
    return expect(state, "Nupdn")


def spin_squared(state: MPS) -> float:
    """The total spin ⟨S²⟩, which is S(S + 1) in a pure spin state: 0 for a singlet and 2 for a triplet.

    Examples
    --------
    >>> spin_squared(MPS.product(["Up", "Emp", "Up"]))
    2.0
    """
    (state,), _ = in_stored_order(checked_state(state))
    if not (lattice := Lattice.of(state.sites)).are_electrons:
        return _any_spin_squared(state, lattice)
    qn = state.qn
    if multiplets := multiplets_of(state):
        spin = (multiplets.qn.n_up - multiplets.qn.n_dn) / 2
        return spin * (spin + 1)
    s_z = abs(qn.n_up - qn.n_dn) / 2
    # S² = S⁻S⁺ + Sz(Sz + 1), spin-flipped for negative Sz, so that the sum is small and never cancels.
    ladder_pairs = _squared_sum(state, lattice, lattice.kinds, "S+" if qn.n_up >= qn.n_dn else "S-")
    return s_z * (s_z + 1) + max(ladder_pairs, 0.0)


def _any_spin_squared(state: MPS, lattice: Lattice) -> float:
    """⟨S⁻S⁺ + Sz² + Sz⟩ of the sum of the spins, over the sites that have one."""
    kinds = [site for site in lattice.kinds if {"S+", "Sz"} <= site.operators.keys()]
    if not kinds:
        raise InputError(f"spin_squared needs sites with a spin, not {lattice}")
    along_z = expect(state, "Sz", sites=[i for i, site in enumerate(lattice) if site in kinds]).sum()
    return float(along_z) + sum(_squared_sum(state, lattice, kinds, name) for name in ("S+", "Sz"))


def _squared_sum(state: MPS, lattice: Lattice, kinds: list[SiteSpace], name: str) -> float:
    """⟨O†O⟩, where O is the sum of the operator `name` over the sites of these `kinds`."""
    parts = {site: site.parts(site.operator(name)) if site in kinds else {} for site in lattice.kinds}
    channels = {part: DONE + 1 + k for k, part in enumerate(sorted(set().union(*parts.values())))}
    terms = {site: [SiteTerm(k, k, site.string(False)) for k in channels.values()] for site in parts}
    for site, own in parts.items():
        for part, matrix in own.items():
            ends = (
                (START, DONE, matrix.T @ matrix),
                (START, channels[part], matrix),
                (channels[part], DONE, matrix.T),
            )
            terms[site] += starmap(SiteTerm, ends)
    link = [(unpack(part.charge, lattice.group), 1) for part in channels]
    pairs = MPO(
        [link] * (len(lattice) + 1), [terms[site] for site in lattice], plus_adjoint=True, sites=lattice
    )
    return expectation(state, pairs)


def schmidt_values(state: MPS) -> list[np.ndarray]:
    """The Schmidt values σ, falling and with Σσ² = 1, on each link. Link i joins the sites i and i + 1.

    For the links that were swept, pass the state's `stored_chain`.

    Examples
    --------
    >>> schmidt_values(MPS.product(["Up", "Dn"]))
    [array([1.])]
    """
    canonical = checked_state(state).copy().orthogonalize(0).normalize()
    center, spectra = canonical[0], []
    for tensor in list(canonical)[1:]:
        _, S, V, values, _ = svd(center, center.inds[:2])
        center = S * V * tensor
        spectra.append(values)
    return spectra


def entanglement_entropy(state: MPS) -> np.ndarray:
    """The von Neumann entropy -Σ σ² ln σ² on each link. Link i joins the sites i and i + 1.

    For the links that were swept, pass the state's `stored_chain`.

    Examples
    --------
    >>> entanglement_entropy(MPS.random(4, 2, 2, seed=1)).shape
    (3,)
    """
    return np.array([max(0.0, entr(values**2).sum()) for values in schmidt_values(state)])


def radial_density(state: MPS | ArrayLike, basis: AtomicBasis, r: ArrayLike) -> np.ndarray:
    """Electrons per bohr, r² ∫ n(r, Ω) dΩ, at the radii `r` (bohr), from a state or its density matrix.

    Examples
    --------
    >>> basis = AtomicBasis("H", n_omega=1)
    >>> orbital = np.linalg.eigh(basis.one_body())[1][:, 0]
    >>> print(radial_density(np.outer(orbital, orbital), basis, [1.0]).round(4))  # 4/e²
    [0.5413]
    """
    gamma = density_matrix_in(basis, state)
    return basis.radial_density(gamma, r)


def radial_moment(state: MPS | ArrayLike, basis: AtomicBasis, n: float) -> float:
    """⟨Σ_electrons rⁿ⟩ (bohrⁿ) for n ≥ -2, from a state or its density matrix. n = 0 counts the electrons.

    Examples
    --------
    >>> basis = AtomicBasis("H", n_omega=1)
    >>> orbital = np.linalg.eigh(basis.one_body())[1][:, 0]
    >>> round(radial_moment(np.outer(orbital, orbital), basis, 2), 5)
    3.0
    """
    power = checked_real("n", n)
    if power < -2:
        raise InputError(f"⟨rⁿ⟩ is available for n ≥ -2 (it diverges at n = -3), not for n = {n}")
    return float(np.sum(density_matrix_in(basis, state) * basis.radial_potential(lambda r: r**power)))


def _density_matrix_of(state: MPS | ArrayLike) -> np.ndarray:
    if isinstance(state, np.ndarray | list | tuple):
        return checked_symmetric("the density matrix", state)
    return density_matrix(checked_state(state))


def density_matrix_in(basis: AtomicBasis, state: MPS | ArrayLike) -> np.ndarray:
    if not isinstance(basis, AtomicBasis):
        raise InputError(f"radial observables need an AtomicBasis, not {type(basis).__name__}")
    gamma = _density_matrix_of(state)
    if len(gamma) != basis.n_sites:
        raise InputError(f"the state has {len(gamma)} sites, but the basis has {basis.n_sites}")
    return gamma
