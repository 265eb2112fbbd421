"""Real integrals of complex orbitals, and an FCI that assumes no symmetry of them."""

from functools import cache
from itertools import product

import dense
import numpy as np
from pyscf import gto, scf


def four_index_matrix(h, eri, n_up, n_dn):
    """The dense Hamiltonian among determinants, and how many electrons each of them has in each orbital."""
    n = len(h)
    states = dense.sector(n, n_up, n_dn)
    ladders = [[dense.annihilator(n, p, spin) for spin in (0, 1)] for p in range(n)]
    hops = np.array(
        [
            sum(a.T @ b for a, b in zip(ladders[p], ladders[q], strict=True))[states][:, states].toarray()
            for p, q in product(range(n), repeat=2)
        ]
    )
    one_body = np.tensordot((h - np.einsum("pqqs->ps", eri) / 2).ravel(), hops, 1)
    two_body = (hops @ np.tensordot(eri.reshape(n * n, -1), hops, 1)).sum(axis=0) / 2
    return one_body + two_body, np.einsum("pii->ip", hops[:: n + 1]).round().astype(int)


def lowest_energy(ham):
    """The lowest energy of an `OrbitalHamiltonian`, in its irrep if it has one."""
    matrix, occupations = four_index_matrix(ham.h, ham.eri, ham.n_up, ham.n_dn)
    if ham.irrep is not None:
        codes = np.bitwise_xor.reduce(occupations % 2 * ham.irreps.codes, axis=1)
        chosen = codes == ham.irreps.code(ham.irrep)
        matrix = matrix[chosen][:, chosen]
    return np.linalg.eigvalsh(matrix)[0] + ham.constant


def transformed(h, eri, c):
    """The integrals in the columns of `c`, which must come out real."""
    h = c.conj().T @ h @ c
    eri = np.einsum("ijkl,ip,jq,kr,ls->pqrs", eri, c.conj(), c, c.conj(), c, optimize=True)
    assert max(np.abs(h.imag).max(), np.abs(eri.imag).max()) < 1e-10
    return tuple(np.where(np.abs(x) > 1e-10, x.real, 0.0) for x in (h, eri))


def plane_waves(*shape, reach=0.7):
    """h, eri and the momenta (n × axes) of a periodic lattice whose repulsion falls off with distance."""
    points = np.array(list(np.ndindex(shape)))
    steps = np.abs(points[:, None] - points)
    distance = np.minimum(steps, shape - steps).sum(axis=2)
    eye = np.eye(len(points))
    eri = np.einsum("ij,ik,kl->ijkl", eye, 4 * (reach / 2) ** distance, eye)
    waves = np.exp(2j * np.pi * (points / shape) @ points.T) / np.sqrt(len(points))
    return *transformed(-1.0 * (distance == 1), eri, waves), points


@cache
def atom(real=False):
    """h, eri and m of an s, p, d basis: in Y_lm, or in the cosines and sines that are made of them."""
    basis = [[0, [1.5, 1.0]], [0, [0.3, 1.0]], [1, [0.9, 1.0]], [1, [0.2, 1.0]], [2, [0.5, 1.0]]]
    molecule = gto.M(atom="Be", basis={"Be": basis}, verbose=0)
    values, vectors = np.linalg.eigh(molecule.intor("int1e_ovlp"))
    c = (vectors / np.sqrt(values) @ vectors.T).astype(complex)
    m = np.array([0, 0, 1, -1, 0, 1, -1, 0, -2, -1, 0, 1, 2])
    for cosine, sine in () if real else ((2, 3), (5, 6), (11, 9), (12, 8)):
        c[:, [cosine, sine]] = c[:, [cosine, sine]] @ np.array([[1, 1], [1j, -1j]]) / np.sqrt(2)
    return *transformed(scf.hf.get_hcore(molecule), molecule.intor("int2e"), c), m


def random_fourfold(n, seed):
    rng = np.random.default_rng(seed)
    eri = rng.standard_normal((n,) * 4)
    for order in ((1, 0, 3, 2), (2, 3, 0, 1)):
        eri = (eri + eri.transpose(order)) / 2
    return dense.random_symmetric(n, rng), eri
