"""Jordan–Wigner matrices and exact diagonalisation, written without the package.

Vectors have 4^N entries with site 0 the slowest index and the site states empty, up, down, both.
"""

from functools import cache, reduce
from itertools import combinations

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import eigsh

UP, DN = 0, 1


@cache
def annihilator(n_sites, site, spin):
    """The sparse matrix of c(site, spin). Modes are ordered by site, up before down."""
    lower, sign, one = np.array([[0.0, 1.0], [0.0, 0.0]]), np.diag([1.0, -1.0]), np.eye(2)
    # Within a site the up mode is the faster bit.
    local = np.kron(one, lower) if spin == UP else np.kron(lower, sign)
    factors = [np.kron(sign, sign)] * site + [local] + [np.eye(4)] * (n_sites - site - 1)
    return reduce(lambda a, b: sparse.kron(a, b, "csr"), map(sparse.csr_array, factors))


def number(n_sites, site, spin=None):
    if spin is None:
        return number(n_sites, site, UP) + number(n_sites, site, DN)
    return annihilator(n_sites, site, spin).T @ annihilator(n_sites, site, spin)


def one_body(h, spins=(UP, DN)):
    n = len(h)
    return sum(
        h[i, j] * (annihilator(n, i, spin).T @ annihilator(n, j, spin))
        for spin in spins
        for i in range(n)
        for j in range(n)
    )


def interaction(V):
    n = len(V)
    onsite = sum(V[i, i] * (number(n, i, UP) @ number(n, i, DN)) for i in range(n))
    return onsite + sum(V[i, j] * (number(n, i) @ number(n, j)) for i, j in combinations(range(n), 2))


def hamiltonian(h, V):
    """The sparse matrix of the two-index Hamiltonian over all electron numbers."""
    return one_body(h) + interaction(V)


def sector(n_sites, n_up, n_dn):
    """The positions of the basis states with these electron numbers."""
    ups, downs = (sum(number(n_sites, i, spin).diagonal() for i in range(n_sites)) for spin in (UP, DN))
    return np.flatnonzero((ups == n_up) & (downs == n_dn))


def random_symmetric(n, rng):
    matrix = rng.standard_normal((n, n))
    return (matrix + matrix.T) / np.sqrt(2)


def _one_spin(h, count):
    """The hopping matrix among all determinants of `count` electrons of one spin, and their occupations."""
    n = len(h)
    determinants = list(combinations(range(n), count))
    position = {occupied: k for k, occupied in enumerate(determinants)}
    matrix, occupations = sparse.lil_array((len(determinants),) * 2), np.zeros((len(determinants), n))
    for column, occupied in enumerate(determinants):
        occupations[column, list(occupied)] = 1
        for removed, j in enumerate(occupied):
            rest = occupied[:removed] + occupied[removed + 1 :]
            for i in set(range(n)) - set(rest):
                target = tuple(sorted((*rest, i)))
                matrix[position[target], column] += (-1) ** (removed + target.index(i)) * h[i, j]
    return matrix.tocsr(), occupations


def lowest_energies(h, V, n_up, n_dn, count=1):
    """The lowest eigenvalues of the two-index Hamiltonian, in a basis of determinants."""
    (hop_up, up), (hop_dn, dn) = _one_spin(h, n_up), _one_spin(h, n_dn)
    same_up, same_dn = (0.5 * (((n @ V) * n).sum(axis=1) - n @ V.diagonal()) for n in (up, dn))
    repulsion = same_up[:, None] + same_dn[None, :] + up @ V @ dn.T
    matrix = sparse.kronsum(hop_dn, hop_up, "csr") + sparse.diags_array(repulsion.ravel())
    if matrix.shape[0] <= 500:
        return np.linalg.eigvalsh(matrix.toarray())[:count]
    start = np.random.default_rng(0).standard_normal(matrix.shape[0])
    return np.sort(eigsh(matrix, count, which="SA", v0=start, tol=1e-12, return_eigenvectors=False))
