import numpy as np
import pytest

from gaussletdmrg.linalg.congruence import _PANEL, congruence


@pytest.mark.parametrize("rows", [0, 1, 5, _PANEL, _PANEL + 1, 2 * _PANEL + 7])
@pytest.mark.parametrize("parity", [1, -1])
def test_half_the_product_gives_the_whole_with_its_exact_symmetry(rows, parity):
    rng = np.random.default_rng(0)
    basis, matrix = rng.standard_normal((rows, 9)), rng.standard_normal((9, 9))
    matrix, out = matrix + parity * matrix.T, np.full((rows, rows), np.nan)
    congruence(basis, matrix, basis, parity, out)
    np.testing.assert_allclose(out, basis @ matrix @ basis.T, rtol=0, atol=1e-12)
    np.testing.assert_array_equal(out, parity * out.T)


def test_without_parity_the_two_sides_may_differ():
    rng = np.random.default_rng(1)
    left, matrix, right = (rng.standard_normal(shape) for shape in [(3, 4), (4, 5), (6, 5)])
    congruence(left, matrix, right, 0, out := np.full((3, 6), np.nan))
    np.testing.assert_allclose(out, np.einsum("ia,ab,jb->ij", left, matrix, right), rtol=0, atol=1e-13)


@pytest.mark.parametrize("parity", [0, 1, -1])
def test_it_fills_one_slot_of_a_single_precision_array_and_no_other(parity):
    rng, n = np.random.default_rng(2), _PANEL + 3
    basis, matrix = rng.integers(-3, 4, (n, 4)), rng.integers(-3, 4, (4, 4))  # so that nothing is rounded
    basis, matrix = basis.astype(np.float32), (matrix + parity * matrix.T).astype(np.float32)
    slots = np.full((n, 3, n), 7, np.float32)
    congruence(basis, matrix, basis, parity, slots[:, 1])
    np.testing.assert_array_equal(slots[:, 1], basis @ matrix @ basis.T)
    assert (slots[:, ::2] == 7).all()
