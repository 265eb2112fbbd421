"""Unrestricted Hartree-Fock for B to Ne with radial gausslets and spherical harmonics.

No angular gausslet enters and the angular integrals are exact, so these energies are the limits that
`AtomicBasis` should approach as N_Ω grows. Each orbital has a definite m, and each density is axial.
"""

import numpy as np
from scipy.special import sph_legendre_p

from gaussletdmrg.basis import RadialBasis

# The m of the occupied 2p orbitals for spin up and spin down; 1s and 2s are full.
P_ORBITALS = {
    "B": ([0], []),
    "C": ([1, -1], []),
    "N": ([0, 1, -1], []),
    "O": ([0, 1, -1], [0]),
    "F": ([0, 1, -1], [1, -1]),
    "Ne": ([0, 1, -1], [0, 1, -1]),
}


def couplings(left: tuple[int, int], right: tuple[int, int], l_max: int) -> np.ndarray:
    """The Condon-Shortley c^L(l m, l' m') between two channels (m, lowest l), with the axes L, l, l'."""
    z, weights = np.polynomial.legendre.leggauss(2 * l_max + 1)

    def harmonics(degrees: np.ndarray, m: int) -> np.ndarray:
        return sph_legendre_p(degrees[:, None], m, np.arccos(z))[0]

    L = np.arange(2 * l_max + 1)
    kernel = np.sqrt(4 * np.pi / (2 * L + 1))[:, None] * harmonics(L, left[0] - right[0])
    rows, columns = (harmonics(np.arange(lowest, l_max + 1, 2), m) for m, lowest in (left, right))
    return 2 * np.pi * np.einsum("Lz,lz,kz,z->Llk", kernel, rows, columns, weights)


def hartree_fock_limit(element: str, s: float = 0.2, l_max: int = 7) -> float:
    """The energy (Ha) with the harmonics up to `l_max`."""
    radial = RadialBasis(element, s)
    kernels = radial.multipoles(2 * l_max)
    s_wave = radial.kinetic() + radial.potential(lambda r: -radial.Z / r)
    barrier = radial.potential(lambda r: 0.5 / r**2)
    # A block is a spin and a channel (m, lowest l); it holds this many orbitals.
    counts = {(spin, (0, 0)): 2 for spin in (0, 1)}
    counts |= {(spin, (m, 1)): 1 for spin in (0, 1) for m in P_ORBITALS[element][spin]}
    channels = {channel for _, channel in counts}
    c = {(a, b): couplings(a, b, l_max) for a in channels for b in channels}
    h = {}
    for block in counts:
        ell = np.arange(block[1][1], l_max + 1, 2)
        h[block] = np.kron(s_wave, np.eye(len(ell))) + np.kron(barrier, np.diag(ell * (ell + 1)))

    def mean_field(orbitals: dict) -> dict:
        moments = sum(
            np.einsum("ali,Llk,aki->La", psi, c[channel, channel], psi)
            for (_, channel), psi in orbitals.items()
        )
        hartree = np.einsum("Lab,Lb->La", kernels, moments)
        fields = {}
        for spin, channel in orbitals:
            field = np.einsum(
                "La,Llk,ab->albk", hartree, c[channel, channel], np.eye(radial.n), optimize=True
            )
            for (other_spin, other), psi in orbitals.items():
                if other_spin == spin:
                    pairs = np.einsum("Llk,aki->Lali", c[channel, other], psi)
                    pairs = pairs.reshape(len(kernels), -1, psi.shape[2])
                    products = (pairs @ pairs.transpose(0, 2, 1)).reshape(-1, *field.shape)
                    field = field - np.einsum("Lab,Lalbk->albk", kernels, products)
            fields[spin, channel] = field.reshape(h[spin, channel].shape)
        return fields

    fields = {block: np.zeros_like(matrix) for block, matrix in h.items()}
    previous = np.inf
    for _ in range(200):
        vectors = {b: np.linalg.eigh(h[b] + fields[b])[1][:, :count] for b, count in counts.items()}
        new = mean_field({b: v.reshape(radial.n, -1, counts[b]) for b, v in vectors.items()})
        energy = sum(np.vdot(v, (h[b] + new[b] / 2) @ v) for b, v in vectors.items())
        if abs(energy - previous) < 1e-10:
            return float(energy)
        fields, previous = {b: (fields[b] + new[b]) / 2 for b in counts}, energy
    raise RuntimeError(f"the self-consistent field of {element} did not converge")


if __name__ == "__main__":
    for symbol in P_ORBITALS:
        print(f"{symbol:2} {hartree_fock_limit(symbol):15.8f}")
