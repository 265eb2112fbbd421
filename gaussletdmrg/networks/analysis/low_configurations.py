"""The configurations of lowest energy in each symmetry sector: far better starts than random states."""

from collections.abc import Sequence

import numpy as np

from gaussletdmrg.networks.analysis.configurations import diagonal_energies, diagonal_part
from gaussletdmrg.networks.operators.mpo import MPO
from gaussletdmrg.networks.sites.parities import Parities, Symmetry
from gaussletdmrg.tensors import QN

_BRED_PER_SECTOR, _BRED_PER_GENERATION = 24, 1000
_CALM_GENERATIONS, _MOST_GENERATIONS = 4, 60


def low_configurations(
    mpo: MPO,
    qn: QN,
    symmetries: Sequence[Symmetry],
    rng: np.random.Generator,
    known: Sequence[np.ndarray] = (),
) -> dict[tuple[int, ...], np.ndarray]:
    """Some of the lowest configurations for each set of values of `symmetries` that was met, lowest first.

    They are bred from random and `known` ones: in each generation, one or two electrons move in copies of the
    best so far.
    """
    n_trials, n_kept = _BRED_PER_GENERATION, _BRED_PER_SECTOR
    diagonal, filled = diagonal_part(mpo), np.tile(np.arange(len(mpo)), (n_trials, 1))
    ups, downs = (rng.permuted(filled < count, axis=1) for count in (qn.n_up, qn.n_dn))
    pool, calm = np.vstack([ups + 2 * downs, *known]), 0
    best: dict[tuple[int, ...], np.ndarray] = {}
    for _ in range(_MOST_GENERATIONS):
        pool = np.unique(pool, axis=0)
        pool = pool[np.argsort(diagonal_energies(diagonal, pool), kind="stable")]
        values = Parities(symmetries).values(pool)
        earlier = best
        best = {tuple(v): pool[(values == v).all(1)][:n_kept] for v in np.unique(values, axis=0).tolist()}
        is_same = all(np.array_equal(rows[:4], earlier.get(key, rows[:0])[:4]) for key, rows in best.items())
        if (calm := calm + 1 if is_same else 0) == _CALM_GENERATIONS:
            break
        parents = np.vstack(list(best.values()))
        odds = np.concatenate([1 / np.arange(1, len(rows) + 1) for rows in best.values()])
        children = _moved(parents[rng.choice(len(parents), n_trials, p=odds / odds.sum())], rng)
        pool = np.vstack([parents, children, _moved(children[: n_trials // 2], rng)])
    return best


def _moved(configurations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each with one electron on another site, unless the spin drawn has none that can move."""
    spins, rows = rng.integers(1, 3, len(configurations)), np.arange(len(configurations))
    ranks = (configurations & spins[:, None] > 0) + rng.random(configurations.shape)
    source, target = ranks.argmax(axis=1), ranks.argmin(axis=1)
    moved_spins = spins * ((ranks[rows, source] >= 1) & (ranks[rows, target] < 1))
    moved = configurations.copy()
    moved[rows, source] ^= moved_spins
    moved[rows, target] ^= moved_spins
    return moved
