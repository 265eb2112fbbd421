"""Slater and Condon's rules against the dense matrix of the same integrals."""

from itertools import combinations, product

import numpy as np
import pytest
from complex_orbitals import plane_waves
from numpy.testing import assert_allclose

from gaussletdmrg import OrbitalHamiltonian
from gaussletdmrg._kernels.determinants import SlaterCondon, excitation_count
from gaussletdmrg.networks.analysis.selected_ci import Root, occupations


def every_determinant(n, n_up, n_dn):
    strings = (map(sum, combinations([1 << p for p in range(n)], count)) for count in (n_up, n_dn))
    return np.array(list(product(*strings)), np.uint64)


def integrals(kind):
    if kind == "complex orbitals":
        return plane_waves(4)[:2]
    rng = np.random.default_rng(0)
    h, eri = rng.standard_normal((4, 4)), rng.standard_normal((4,) * 4)
    for order in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        eri = eri + eri.transpose(order)
    return h + h.T, eri


def columns(determinants):
    """Each determinant as a dense vector of the sites."""
    units = np.eye(len(determinants))
    return np.array([Root(determinants, unit, 0, 0, 0).state(4, 1).to_dense() for unit in units]).T


@pytest.mark.parametrize("kind", ["real orbitals", "complex orbitals"])
@pytest.mark.parametrize("electrons", [(2, 2), (3, 1), (2, 0)])
def test_matrices_and_products_are_the_dense_ones(kind, electrons):
    (h, eri), every = integrals(kind), every_determinant(4, *electrons)
    rules, basis = SlaterCondon(h, eri), columns(every)
    expected = basis.T @ OrbitalHamiltonian(h, eri, *electrons).mpos()[0].to_dense() @ basis
    assert_allclose(rules.matrix(every), expected, atol=1e-11)
    assert_allclose(rules.diagonal(every), expected.diagonal(), atol=1e-11)
    vectors = np.random.default_rng(1).standard_normal((3, 2))
    others, sums, is_cut = rules.neighbours(every[:3], vectors, 0.0, 1000)
    found = np.zeros((len(every), 2))
    found[[every.tolist().index(row) for row in others.tolist()]] = sums
    assert_allclose(found[3:], expected[3:, :3] @ vectors, atol=1e-11)
    assert not is_cut and not found[:3].any()
    assert len(rules.neighbours(every[:1], vectors[:1], 0.0, 1000)[0]) == excitation_count(4, *electrons)


def test_the_spin_term_counts_the_multiplets():
    rules = SlaterCondon(np.zeros((4, 4)), np.zeros((4,) * 4))
    values = np.linalg.eigvalsh(rules.matrix(every_determinant(4, 2, 2), 1.0))
    assert_allclose(values, [0] * 20 + [2] * 15 + [6], atol=1e-12)


def test_the_last_of_64_orbitals_is_reached():
    h = np.diag(np.arange(64.0)) + np.eye(64, k=63) + np.eye(64, k=-63)
    start = np.array([[0b11, 0]], np.uint64)
    others, sums, _ = SlaterCondon(h, np.zeros((64,) * 4)).neighbours(start, np.ones((1, 1)), 0.5, 10)
    assert np.flatnonzero(occupations(others, 64)[0, 0]).tolist() == [1, 63] and sums.tolist() == [[-1.0]]


def test_limits_and_misfits_are_reported():
    rules, every = SlaterCondon(*integrals("real orbitals")), every_determinant(4, 2, 2)
    assert rules.neighbours(every[:3], np.ones((3, 1)), 0.0, 2)[2]
    for rows in ([[3, 3], [1, 3]], [[16, 1]]):
        with pytest.raises(ValueError, match="determinants differ"):
            rules.diagonal(np.array(rows, np.uint64))
