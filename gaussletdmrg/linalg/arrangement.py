"""The nodes of a weighted graph in a row, with the strongly coupled ones close together."""

from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import connected_components

_N_STARTS, _MOST_NODES_RESTARTED = 8, 48
_N_MODES = 4  # of the Laplacian, which the further starts mix
_LEAST_GAIN = 1e-9  # of the cost


def stretch(couplings: np.ndarray, order: np.ndarray, power: int = 2) -> float:
    """Σ coupling × distance^`power` over the pairs of nodes, when place k has the node ``order[k]``."""
    places = np.argsort(order)
    return float(np.vdot(couplings, np.abs(places[:, None] - places) ** power)) / 2


def arranged(couplings: np.ndarray) -> np.ndarray:
    """An order of low `stretch` for symmetric `couplings` that are not negative. It is deterministic."""
    n_parts, labels = connected_components(couplings > 0, directed=False)
    parts = (np.flatnonzero(labels == part) for part in range(n_parts))
    return np.concatenate([nodes[_of_connected(couplings[np.ix_(nodes, nodes)])] for nodes in parts])


def _of_connected(couplings: np.ndarray) -> np.ndarray:
    """The best of the descents from the Fiedler vector's order, and from mixtures with the next modes."""
    if (n := len(couplings)) < 3:
        return np.arange(n)
    laplacian = np.diag(couplings.sum(axis=1)) - couplings
    modes = np.linalg.eigh(laplacian)[1][:, 1 : 1 + _N_MODES]
    mixtures = np.random.default_rng(0).standard_normal((_N_STARTS - 1, modes.shape[1]))
    starts = [modes[:, 0], *(mixtures @ modes.T if n <= _MOST_NODES_RESTARTED else ())]
    ends = (_descended(laplacian, np.argsort(start, kind="stable")) for start in starts)
    order = min(ends, key=lambda order: stretch(couplings, order))
    return order if order[0] < order[-1] else order[::-1]


def _descended(laplacian: np.ndarray, order: np.ndarray) -> np.ndarray:
    """`order`, moved for as long as that gains. The cheaper kinds of move are tried first.

    The stretch is xᵀLx for the places x, so a move by δ adds 2δᵀLx + δᵀLδ. Running sums give that for all
    moves at once.
    """
    places = np.arange(len(order), dtype=float)
    while True:
        matrix = laplacian[np.ix_(order, order)]
        forces = matrix @ places
        moves = (best(matrix, forces) for best in (_best_swap, _best_exchange, _best_reversal))
        least = _LEAST_GAIN * (places @ forces)
        if (moved := next((moved for change, moved in moves if change < -least), None)) is None:
            return order
        order = order[moved]


def _best_swap(matrix: np.ndarray, forces: np.ndarray) -> tuple[float, np.ndarray]:
    """The best swap of two nodes: what it adds, and the old places in their new order."""
    places, diagonal = np.arange(len(forces)), matrix.diagonal()
    step = places - places[:, None]
    changes = 2 * step * (forces[:, None] - forces) + step**2 * (diagonal[:, None] + diagonal - 2 * matrix)
    i, j = divmod(int(changes.argmin()), len(forces))
    places[[i, j]] = j, i
    return changes[i, j], places


def _best_reversal(matrix: np.ndarray, forces: np.ndarray) -> tuple[float, np.ndarray]:
    """The same for a run of nodes that turns round. From i to before j, place k moves by i + j − 1 − 2k."""
    places, ends = np.arange(len(forces)), np.arange(len(forces) + 1)
    pivot, weighted = ends[:, None] + ends - 1, matrix * places
    changes = 2 * pivot * _run_sums(forces) - 4 * _run_sums(forces * places) + pivot**2 * _block_sums(matrix)
    changes += 4 * _block_sums(places[:, None] * weighted) - 4 * pivot * _block_sums(weighted)
    changes *= ends[:, None] < ends
    i, j = divmod(int(changes.argmin()), len(ends))
    places[i:j] = places[i:j][::-1]
    return changes[i, j], places


def _best_exchange(matrix: np.ndarray, forces: np.ndarray) -> tuple[float, np.ndarray]:
    """The same for two adjacent runs that change places, one from i to before j and one on to before k."""
    (i, j, k), runs, blocks = _triples(len(forces) + 1), _run_sums(forces), _block_sums(matrix)
    forth, back = k - j, j - i
    changes = 2 * (forth * runs[i, j] - back * runs[j, k]) - forth * back * blocks[i, k]
    changes += (k - i) * (forth * blocks[i, j] + back * blocks[j, k])
    best, places = changes.argmin(), np.arange(len(forces))
    run = slice(i[best], k[best])
    places[run] = np.roll(places[run], forth[best])
    return changes[best], places


def _run_sums(vector: np.ndarray) -> np.ndarray:
    """``vector[i:j].sum()`` for all i ≤ j."""
    sums = np.append(0.0, vector.cumsum())
    return sums - sums[:, None]


def _block_sums(matrix: np.ndarray) -> np.ndarray:
    """``matrix[i:j, i:j].sum()`` for all i ≤ j."""
    sums = np.zeros((len(matrix) + 1,) * 2)
    sums[1:, 1:] = matrix.cumsum(axis=0).cumsum(axis=1)
    return sums.diagonal() + sums.diagonal()[:, None] - sums - sums.T


@lru_cache(maxsize=1)
def _triples(count: int) -> tuple[np.ndarray, ...]:
    """All i < j < k below `count`."""
    is_less = np.less.outer(np.arange(count), np.arange(count))
    return np.nonzero(is_less[:, :, None] & is_less)
