from itertools import pairwise

import numpy as np
import pytest

from gaussletdmrg.pairs.excitations import Excitations

N = 6
COUNTS = [(1,), (3,), (1, 0), (1, 1), (3, 0), (3, 2), (2, 4), (6, 2)]


def random_amplitudes(excitations, seed):
    amplitudes = excitations.view(np.random.default_rng(seed).standard_normal(excitations.size))
    for pair, T in zip(excitations.pairs, amplitudes.doubles, strict=True):
        T += pair.parity * T.T if pair.parity else 0
    return amplitudes


def in_spin_orbitals(excitations, amplitudes):
    """t[i, a] and the antisymmetric T[i, j, a, b], with the up orbitals first."""
    counts = excitations.counts * excitations.occupancy
    first = [0, counts[0]]
    virtual = [slice(*ends) for ends in pairwise([0, N - counts[0], 2 * N - sum(counts)])]
    t = np.zeros((sum(counts), 2 * N - sum(counts)))
    T = np.zeros((len(t), len(t), t.shape[1], t.shape[1]))
    for spin, singles in enumerate(amplitudes.singles * excitations.occupancy):
        t[first[spin] : first[spin] + counts[spin], virtual[spin]] = singles.T

    def put(left, right, i, j, matrix):
        i, j, a, b = first[left] + i, first[right] + j, virtual[left], virtual[right]
        T[i, j, a, b], T[j, i, a, b] = matrix, -matrix
        T[i, j, b, a], T[j, i, b, a] = -matrix.T, matrix.T

    for pair, matrix in zip(excitations.pairs, amplitudes.doubles, strict=True):
        if excitations.restricted:
            put(0, 1, pair.i, pair.j, matrix)
            put(0, 1, pair.j, pair.i, matrix.T)
            for spin in (0, 1):
                put(spin, spin, pair.i, pair.j, matrix - matrix.T)
        else:
            put(pair.block.left, pair.block.right, pair.i, pair.j, matrix)
    return t, T


@pytest.mark.parametrize(
    "counts, parities",
    [((0,), []), ((2,), [0, 1, 1]), ((1, 0), []), ((2, 1), [-1, 0, 0]), ((2, 2), [-1, -1, 0, 0, 0, 0])],
)
def test_each_independent_pair_is_stored_once(counts, parities):
    assert sorted(pair.parity for pair in Excitations(N, counts).pairs) == parities


@pytest.mark.parametrize("counts", COUNTS)
def test_the_matrices_are_views_that_tile_the_vector(counts):
    excitations = Excitations(N, counts)
    amplitudes = excitations.view(np.zeros(excitations.size))
    for matrix in amplitudes.matrices:
        matrix += 1
    assert (amplitudes.vector == 1).all()
    assert [t.shape for t in amplitudes.singles] == [(N - count, count) for count in counts]


def test_like_spins_share_a_slot_with_opposite_signs():
    (block,) = Excitations(N, (3, 0)).blocks
    assert block.slot.tolist() == [[0, 0, 1], [0, 0, 2], [1, 2, 0]]
    assert block.sign.tolist() == [[0, 1, 1], [-1, 0, 1], [-1, -1, 0]]


@pytest.mark.parametrize("counts", COUNTS)
def test_the_overlap_is_that_in_spin_orbitals(counts):
    excitations = Excitations(N, counts)
    bra, ket = (random_amplitudes(excitations, seed) for seed in (0, 1))
    (s, S), (t, T) = (in_spin_orbitals(excitations, amplitudes) for amplitudes in (bra, ket))
    assert excitations.overlap(bra, ket) == pytest.approx(np.vdot(s, t) + np.vdot(S, T) / 4, abs=1e-11)


@pytest.mark.parametrize("counts", COUNTS)
def test_the_largest_excitation_is_that_in_spin_orbitals(counts):
    excitations = Excitations(N, counts)
    amplitudes = random_amplitudes(excitations, seed=2)
    t, T = in_spin_orbitals(excitations, amplitudes)
    by_hole = np.hstack([t, T.reshape(len(t), -1) / np.sqrt(2)])
    assert excitations.largest_excitation(amplitudes) == pytest.approx(np.linalg.norm(by_hole, 2), abs=1e-12)
