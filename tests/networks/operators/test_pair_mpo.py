import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

from gaussletdmrg.errors import InputError
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.networks import MPO, MPS, DensityMPO, SplitHoppingMPO, correlation_matrix, expectation


def off_diagonal(matrix):
    return matrix - np.diag(matrix.diagonal())


def random_weights(sizes, rng):
    return [np.eye(size) + 0.3 * rng.standard_normal((size, size)) for size in sizes]


@pytest.mark.parametrize("n", range(1, 6))
def test_mpos_equal_jordan_wigner_matrices(n):
    rng = np.random.default_rng(n)
    h, V = dense.random_symmetric(n, rng), dense.random_symmetric(n, rng)
    for name, spin in (("up", dense.UP), ("dn", dense.DN)):
        expected = dense.one_body(off_diagonal(h), [spin]).toarray()
        assert_allclose(SplitHoppingMPO(h, name).to_dense(), expected, atol=1e-12)
    assert_allclose(DensityMPO(V).to_dense(), dense.interaction(off_diagonal(V)).toarray(), atol=1e-12)
    total = MPO.sum(IDAHamiltonian(h, V, 1, 1).mpos())
    assert_allclose(total.to_dense(), dense.hamiltonian(h, V).toarray(), atol=1e-12)


@pytest.mark.parametrize("sizes", [None, [5], [1, 3, 1], [2, 3]])
def test_residual_is_exactly_what_truncation_left_out(sizes):
    rng = np.random.default_rng(0)
    h = dense.random_symmetric(5, rng)
    mpo = SplitHoppingMPO(h, "dn", threshold=1.5, weights=sizes and random_weights(sizes, rng))
    assert mpo.residual.any() == (sizes != [5])
    expected = dense.one_body(off_diagonal(h) - mpo.residual, [dense.DN]).toarray()
    assert_allclose(mpo.to_dense(), expected, atol=1e-12)


@pytest.mark.parametrize("sizes", [None, [7, 1, 10, 6, 16]])
def test_long_chunks_keep_the_operator(sizes):
    rng = np.random.default_rng(1)
    h, psi = dense.random_symmetric(40, rng), MPS.random(40, 2, 1, seed=rng)
    mpo = SplitHoppingMPO(h, "up", threshold=2.0, weights=sizes and random_weights(sizes, rng))
    gamma = correlation_matrix(psi, "Cdagup", "Cup")
    assert expectation(psi, mpo) == pytest.approx(np.sum(gamma * (off_diagonal(h) - mpo.residual)), abs=1e-11)


def test_exponential_decay_needs_one_channel():
    distance = np.abs(np.subtract.outer(np.arange(50), np.arange(50)))
    assert DensityMPO(0.8**distance, threshold=1e-12).maxlinkdim() == 3


def test_bad_input_names_the_cause():
    for action, cause in [
        (lambda: SplitHoppingMPO(np.eye(2), "left"), "spin"),
        (lambda: SplitHoppingMPO(np.eye(3), "up", weights=[np.eye(2)]), "cover 2 sites"),
        (lambda: DensityMPO(np.ones((2, 3))), "square"),
        (lambda: DensityMPO(np.eye(2)) + DensityMPO(np.eye(3)), "lengths"),
    ]:
        with pytest.raises(InputError, match=cause):
            action()
