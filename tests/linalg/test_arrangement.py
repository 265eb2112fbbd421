"""Linear arrangements, against trying every order."""

from itertools import combinations, permutations

import numpy as np
import pytest

from gaussletdmrg.linalg import arrangement
from gaussletdmrg.linalg.arrangement import arranged, stretch


def random_graph(n, seed):
    couplings = np.triu(np.random.default_rng(seed).random((n, n)) ** 4, 1)
    return couplings + couplings.T


@pytest.mark.parametrize("seed", range(4))
def test_a_small_graph_gets_its_best_order(seed):
    couplings, places = random_graph(7, seed), np.array(list(permutations(range(7))))
    costs = np.tensordot((places[:, :, None] - places[:, None]) ** 2, couplings) / 2
    assert stretch(couplings, arranged(couplings)) == pytest.approx(costs.min())


def test_each_kind_of_move_finds_its_best():
    couplings, row = random_graph(9, 0), list(range(9))
    laplacian, ends = np.diag(couplings.sum(axis=1)) - couplings, range(10)
    moves = {
        arrangement._best_swap: [[{i: j, j: i}.get(k, k) for k in row] for i, j in combinations(row, 2)],
        arrangement._best_reversal: [row[:i] + row[i:j][::-1] + row[j:] for i, j in combinations(ends, 2)],
        arrangement._best_exchange: [
            row[:i] + row[j:k] + row[i:j] + row[k:] for i, j, k in combinations(ends, 3)
        ],
    }
    for best, orders in moves.items():
        change, order = best(laplacian, laplacian @ np.arange(9.0))
        least = min(stretch(couplings, np.array(other)) for other in orders)
        assert stretch(couplings, order) == pytest.approx(least) == stretch(couplings, np.arange(9)) + change


def test_long_shuffled_chains_and_a_lone_node_are_sorted():
    bonds, shuffle = np.ones(119), np.random.default_rng(0).permutation(120)
    bonds[[0, 70]] = 0
    couplings = (np.diag(bonds, 1) + np.diag(bonds, -1))[np.ix_(shuffle, shuffle)]
    assert stretch(couplings, arranged(couplings)) == bonds.sum()
