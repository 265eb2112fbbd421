"""The terms that a configuration forms, and their states as sums of determinants."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations, product

import numpy as np
import scipy.sparse

from gaussletdmrg.basis.subshells import Configuration, capacity
from gaussletdmrg.basis.terms import Term
from gaussletdmrg.central_field.angular import WAVE_DOWNS, WAVE_MS
from gaussletdmrg.central_field.determinants import SpinOrbitals, keys, one_body_images

Pattern = tuple[tuple[int, int], ...]  # the l and the number of electrons of each occupied subshell

LARGEST_L = 10  # that a term can name


def fillings(capacities: Sequence[int], n_electrons: int) -> Iterator[tuple[int, ...]]:
    """Every way to share `n_electrons` among subshells."""
    if not capacities or not n_electrons:
        yield from [(0,) * len(capacities)] * (n_electrons == 0)
        return
    for first in range(min(capacities[0], n_electrons), -1, -1):
        for rest in fillings(capacities[1:], n_electrons - first):
            yield first, *rest


def terms_of(configuration: Configuration) -> Counter[Term]:
    """How often each term occurs in `configuration`.

    >>> sorted(map(str, terms_of(Configuration(((2, 1, 2),)))))
    ['1D', '1S', '3P']
    """
    return term_counts(tuple(sorted((ell, electrons) for _, ell, electrons in configuration.subshells)))


@lru_cache(4096)
def term_counts(pattern: Pattern) -> Counter[Term]:
    """How often each term occurs in the configurations of `pattern`."""
    sizes = Counter({(0, 0): 1})
    for ell, electrons in pattern:
        own, before, sizes = (
            Counter(zip(*_projections(((ell, electrons),))[1:], strict=True)),
            sizes,
            Counter(),
        )
        for ((m1, s1), n1), ((m2, s2), n2) in product(before.items(), own.items()):
            sizes[int(m1 + m2), int(s1 + s2)] += n1 * n2
    parity = (-1) ** sum(ell * electrons for ell, electrons in pattern)
    counts = {
        Term(s + 1, m, parity): n - sizes[m + 1, s] - sizes[m, s + 2] + sizes[m + 1, s + 2]
        for (m, s), n in sizes.items()
        if 0 <= m <= LARGEST_L and s >= 0
    }
    return +Counter(counts)


@lru_cache(4096)
def coupled_states(pattern: Pattern, L: int, spin: int) -> tuple[np.ndarray, np.ndarray]:
    """The determinants with M_L = L and 2 M_S = `spin`, and as columns the states that cannot be raised."""
    rows, ms, spins = _projections(pattern)
    rows = rows[(ms == L) & (spins == spin)]
    squares = np.zeros((len(rows), len(rows)))
    for raising in _raising(tuple(ell for ell, _ in pattern)):
        images, sources, factors = one_body_images(rows, raising)
        found, targets = np.unique(keys(images), return_inverse=True)
        matrix = np.zeros((len(found), len(rows)))
        matrix[targets, sources] = factors
        squares += matrix.T @ matrix
    values, vectors = np.linalg.eigh(squares)
    return rows, vectors[:, values < 0.5]


@lru_cache(512)
def _raising(ells: tuple[int, ...]) -> list[scipy.sparse.csc_array]:
    return [SpinOrbitals(ells).lowering(of_spin).T.tocsc() for of_spin in (False, True)]


@lru_cache(512)
def _projections(pattern: Pattern) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All determinants of a configuration, with their M_L and 2 M_S."""
    orbitals, rows = SpinOrbitals([ell for ell, _ in pattern]), np.zeros((1, 0), np.int16)
    for start, (ell, electrons) in zip(orbitals.starts, pattern, strict=True):
        own = np.array(list(combinations(range(start, start + capacity(ell)), electrons)), np.int16)
        rows = np.hstack([np.repeat(rows, len(own), axis=0), np.tile(own, (len(rows), 1))])
    waves = orbitals.waves[rows]
    return rows, WAVE_MS[waves].sum(axis=1), (1 - 2 * WAVE_DOWNS[waves]).sum(axis=1)
