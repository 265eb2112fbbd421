"""Seeded models of 50 to 200 sites in which sweeps get stuck, each with exact levels found without DMRG."""

import itertools
from collections import defaultdict
from typing import NamedTuple

import dense
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from gaussletdmrg import GroundState, Hamiltonian, IDAHamiltonian, OpSum

N_LEVELS = 3


class Model(Hamiltonian):
    def __init__(self, terms, n_sites, n_up, n_dn):
        super().__init__(n_sites, n_up, n_dn)
        self.terms = terms

    def opsum(self):
        return self.terms


class Case(NamedTuple):
    """A Hamiltonian, and as many of its lowest levels as are to be found."""

    name: str
    ham: Hamiltonian
    levels: np.ndarray


class Outcome(NamedTuple):
    """How far one state lies above its level, and what the run said of it."""

    error: float
    stated: float
    converged: bool
    is_wrong: bool


def bonds(n, reach=1):
    return np.eye(n, k=reach) + np.eye(n, k=-reach)


def symmetric(values, reach=1):
    return np.diag(values, reach) + np.diag(values, -reach)


def as_terms(h, V):
    terms = OpSum()
    for (i, j), spin in itertools.product(np.argwhere(h).tolist(), ("up", "dn")):
        terms += h[i, j], f"Cdag{spin}", i, f"C{spin}", j
    for i, j in np.argwhere(np.triu(V)).tolist():
        terms += (V[i, i], "Nupdn", i) if i == j else (V[i, j], "Ntot", i, "Ntot", j)
    return terms


def disordered_hopping(rng, n):
    """Random levels, random bonds, a quasi-periodic potential, or random wells with second neighbours."""
    match rng.integers(4):
        case 0:
            return np.diag(rng.normal(0, rng.uniform(0.8, 3), n)) - bonds(n)
        case 1:
            return symmetric(-np.exp(2 - 2 * np.diff(np.arange(n) + rng.uniform(-0.4, 0.4, n))))
        case 2:
            potential = np.cos(np.pi * (5**0.5 - 1) * np.arange(n) + rng.uniform(0, 7))
            return np.diag(rng.uniform(2.2, 4) * potential) - bonds(n)
    levels = rng.choice([-2.0, 2.0], n) + rng.uniform(-1, 1, n)
    return np.diag(levels) - bonds(n) + symmetric(rng.uniform(-0.3, 0.3, n - 2), 2)


def lowest_sums(*lists):
    return np.sort([sum(values) for values in itertools.product(*lists)])[:N_LEVELS]


def filled_levels(levels, count):
    """The lowest sums of `count` of the ascending `levels`."""
    core = max(count - N_LEVELS, 0)
    choices = itertools.combinations(levels[core : count + N_LEVELS], count - core)
    return levels[:core].sum() + np.sort([sum(choice) for choice in choices])[:N_LEVELS]


def free_fermions(rng, n):
    h = disordered_hopping(rng, n)
    n_up = int(rng.integers(2, n // 2))
    n_dn = int(rng.choice([0, n_up, rng.integers(n_up)]))
    levels = np.linalg.eigvalsh(h)
    return (h, 0 * h, n_up, n_dn), lowest_sums(filled_levels(levels, n_up), filled_levels(levels, n_dn))


def _interacting(rng, n):
    h = np.diag(rng.normal(0, rng.choice([0.0, 0.3, 1.0]), n)) - bonds(n)
    return h, rng.uniform(-6, 6) * np.eye(n) + rng.uniform(-4, 2) * bonds(n)


def pair_levels(h, V, sign):
    """The lowest singlets, or with `sign` -1 triplets. Dense up to 70 sites, else by inverse iteration."""
    n = len(h)
    i, j = np.tril_indices(n, min(sign, 0))
    sizes, columns = np.where(i == j, 0.5, 0.5**0.5), np.arange(len(i))
    entries = np.r_[sizes, sign * sizes], (np.r_[n * i + j, n * j + i], np.r_[columns, columns])
    pairs = sparse.csr_array(entries, shape=(n * n, len(i)))
    matrix = pairs.T @ (sparse.kronsum(h, h) + sparse.diags_array(V.ravel())) @ pairs
    if n <= 70:
        return np.linalg.eigvalsh(matrix.toarray())[:N_LEVELS]
    start = np.random.default_rng(0).standard_normal(len(i))
    below = eigsh(matrix, 1, which="SA", v0=start, tol=1e-8)[0][0] - 1e-3
    return np.sort(eigsh(matrix.tocsc(), 3 * N_LEVELS, sigma=below, v0=start)[0])[:N_LEVELS]


def two_electrons(rng, n):
    h, V = _interacting(rng, n)
    electrons = (1, 1) if rng.random() < 0.8 else (2, 0)
    triplets = pair_levels(h, V, -1)
    levels = np.sort([*pair_levels(h, V, 1), *triplets]) if electrons == (1, 1) else triplets
    return (h, V, *electrons), levels[:N_LEVELS]


def three_electrons(rng, n):
    h, V = _interacting(rng, n := 50 + n % 10)
    matrices = h + np.diag(rng.normal(0, 0.3, n)), V, 2, 1
    return matrices, dense.lowest_energies(*matrices, 2 * N_LEVELS)[:N_LEVELS]


def classical(rng, n):
    """No hopping. The levels come from a table of the lowest energies for each charge and last two sites."""
    h = np.diag(rng.normal(0, rng.choice([0.1, 1.0]), n))
    V = np.diag(rng.uniform(-4, 4) + rng.normal(0, 1, n)) + symmetric(
        rng.uniform(-2, 2) + rng.normal(0, 0.5, n - 1)
    )
    V += rng.integers(2) * symmetric(rng.normal(0, 0.5, n - 2), 2)
    n_up = int(rng.integers(n // 8, n // 2))
    n_dn = int(rng.choice([0, n_up]))
    table = np.full((3, 3, n_up + 1, n_dn + 1, N_LEVELS), np.inf)
    table[0, 0, 0, 0, 0] = 0
    for i in range(n):
        reached = defaultdict(list)
        for before, last, up, dn in itertools.product(range(3), range(3), range(2), range(2)):
            field = h[i, i] + (i > 0) * V[i, i - 1] * last + (i > 1) * V[i, i - 2] * before
            shifted = np.pad(table[before, last], ((up, 0), (dn, 0), (0, 0)), constant_values=np.inf)
            reached[last, up + dn].append(
                shifted[: n_up + 1, : n_dn + 1] + field * (up + dn) + V[i, i] * up * dn
            )
        for key, energies in reached.items():
            table[key] = np.sort(np.concatenate(energies, axis=-1))[..., :N_LEVELS]
    return (h, V, n_up, n_dn), np.sort(table[:, :, n_up, n_dn].ravel())[:N_LEVELS]


def clusters(rng, n):
    """Uncoupled runs of two to six interacting sites, which share the electrons as is best."""
    h, V = np.zeros((2, n, n))
    n_up = int(rng.integers(n // 6, n // 2))
    n_dn, on_site, between = n_up - int(rng.integers(2)), rng.uniform(-4, 8), rng.uniform(-1.5, 1.5)
    table = np.full((n_up + 1, n_dn + 1, N_LEVELS), np.inf)
    table[0, 0, 0] = first = 0
    while first < n:
        size = min(int(rng.integers(2, 7)), n - first)
        part = (slice(first, first + size),) * 2
        h[part] = np.diag(rng.normal(0, 0.7, size)) - symmetric(rng.uniform(0.5, 1.5, size - 1))
        V[part] = on_site * np.eye(size) + between * bonds(size)
        options = []
        for up, dn in itertools.product(range(size + 1), repeat=2):
            shifted = np.pad(table, ((up, 0), (dn, 0), (0, 0)), constant_values=np.inf)[
                : n_up + 1, : n_dn + 1
            ]
            options += [
                shifted + level for level in dense.lowest_energies(h[part], V[part], up, dn, N_LEVELS)
            ]
        table, first = np.sort(np.concatenate(options, axis=-1))[..., :N_LEVELS], first + size
    return (h, V, n_up, n_dn), table[n_up, n_dn]


def hard_core(rng, n):
    """Spins, or electron pairs, that hop in disorder. They are free fermions that no mean field can see."""
    levels, hops = rng.normal(0, rng.uniform(0.5, 2), n), -rng.uniform(0.5, 1.5, n - 1)
    count, terms, are_spins = int(rng.integers(n // 5, n // 2)), OpSum(), rng.random() < 0.5
    for i, hop in enumerate(hops):
        if are_spins:
            terms += hop, "S+", i, "S-", i + 1
        else:
            terms += hop, "Cdagup * Cdagdn", i, "Cdn * Cup", i + 1
    terms += terms.adjoint()
    for i, level in enumerate(
        levels
    ):  # an empty or double site costs spins 10, and a single one costs pairs 10
        terms += level, "Nup", i
        terms += -10.0 if are_spins else 10.0, "Ntot", i
        terms += 20.0 if are_spins else -20.0, "Nupdn", i
    exact = filled_levels(np.linalg.eigvalsh(np.diag(levels) + symmetric(hops)), count)
    return Model(terms, n, count, n - count if are_spins else count), exact - 10 * n * are_spins


FAMILIES = [free_fermions, two_electrons, classical, clusters, three_electrons, hard_core]


def case(number):
    """The families take turns, as matrices and as terms. A third of the cases have three levels."""
    rng, family = np.random.default_rng(number), FAMILIES[number % len(FAMILIES)]
    ham, levels = family(
        rng, int(rng.choice([50, 60, 70, 100, 140, 200], p=[0.3, 0.2, 0.15, 0.15, 0.1, 0.1]))
    )
    turn = number // len(FAMILIES)
    if not isinstance(ham, Hamiltonian):
        h, V, *electrons = ham
        ham = Model(as_terms(h, V), len(h), *electrons) if turn % 2 else IDAHamiltonian(*ham)
    form = "terms" if isinstance(ham, Model) else "matrices"
    name = f"{family.__name__} {number}: {ham.n_up} + {ham.n_dn} on {ham.n_sites} sites, as {form}"
    return Case(name, ham, levels[: N_LEVELS if turn % 3 == 2 else 1])


def outcomes(case, **options):
    """A state is wrong if it lies further from its level than twice the stated error and ten tolerances."""
    states = GroundState(case.ham, n_states=len(case.levels), **options).run().states
    slack, found = 10 * (1e-8 if case.ham.n_sites <= 100 else 4e-6), []
    for state, level in zip(states, case.levels, strict=True):
        error, stated = state.energy - level, state.bond_error
        found.append(Outcome(error, stated, state.converged, abs(error) > 2 * stated + slack))
    return found
