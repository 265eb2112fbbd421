import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gaussletdmrg.errors import InputError
from gaussletdmrg.tensors import IN, QN, Index, ITensor, contract, eigh, qr, svd
from gaussletdmrg.tensors.qn import pack, unpack


def random_index(rng):
    """Sectors in any order, some with the same charge."""
    charges = [QN(0, 0), QN(1, 0), QN(0, 1), QN(1, 1), QN(1, 0)]
    return Index([(charges[k], int(rng.integers(1, 4))) for k in rng.permutation(5)])


@pytest.fixture(params=range(4))
def rng(request):
    return np.random.default_rng(request.param)


def test_packed_charges_add_like_qns():
    a, b = QN(3, -2), QN(-5, 1)
    assert unpack(pack(a) + pack(b)) == a + b == QN(-2, -1)
    assert unpack(-pack(a)) == -a


def test_indices_match_by_identity_and_prime_level():
    i = Index(3, "a")
    assert i == i.dag() == i.prime().noprime() == pickle.loads(pickle.dumps(i))
    assert i not in (Index(3, "a"), i.sim(), i.prime())


def test_blocks_are_exactly_those_that_charge_allows(rng):
    i, j, k = (random_index(rng) for _ in range(3))
    dense = ITensor.random(i, j, k.dag(), flux=QN(1, 0), seed=rng).to_dense()
    qi, qj, qk = ([qn for qn, dim in index.sectors for _ in range(dim)] for index in (i, j, k))
    allowed = [[[a + b - c == QN(1, 0) for c in qk] for b in qj] for a in qi]
    assert np.array_equal(dense != 0, allowed)
    assert ITensor.from_dense(dense, i, j, k.dag()).flux == QN(1, 0)


def test_contraction_equals_einsum(rng):
    i, j, k, m, n = (random_index(rng) for _ in range(5))
    A = ITensor.random(i, j.dag(), k, m.dag(), flux=QN(1, 0), seed=rng)
    B = ITensor.random(m, n.dag(), j, flux=QN(0, 1), seed=rng)
    assert_allclose(
        (A * B).to_dense(n, i, k), np.einsum("ijkm,mnj->nik", A.to_dense(), B.to_dense()), atol=1e-12
    )
    assert (A * A.dag()).scalar() == pytest.approx(A.norm() ** 2)
    assert_allclose((B * B.prime()).to_dense(), np.multiply.outer(B.to_dense(), B.to_dense()))


def test_network_equals_einsum(rng):
    i, j, k, m = (random_index(rng) for _ in range(4))
    tensors = [ITensor.random(*inds, seed=rng) for inds in ((i, j.dag()), (k, i.dag(), m), (j, k.dag()))]
    expected = np.einsum("ij,kim,jk->m", *(tensor.to_dense() for tensor in tensors))
    assert_allclose(contract(*tensors).to_dense(), expected, atol=1e-12)


def test_arithmetic_aligns_indices(rng):
    i, j, k = (random_index(rng) for _ in range(3))
    A, B = ITensor.random(i, j, k.dag(), seed=rng), ITensor.random(k.dag(), i, j, seed=rng)
    assert_allclose((np.float64(2) * A - B / 4).to_dense(), 2 * A.to_dense() - B.to_dense(i, j, k) / 4)


def test_svd_truncates_over_all_blocks(rng):
    i, j, k = (random_index(rng) for _ in range(3))
    A = ITensor.random(i, j.dag(), k, flux=QN(0, 1), seed=rng)
    exact = np.linalg.svd(A.to_dense(k, i, j).reshape(-1, j.dim), compute_uv=False)
    shares = np.cumsum(exact[::-1] ** 2)[::-1] / A.norm() ** 2
    U, S, V, values, discarded = svd(A, [k, i], cutoff=shares[4] * 1.0001)
    assert_allclose(values, exact[:4])
    assert discarded == pytest.approx(shares[4]) == (U * S * V - A).norm() ** 2 / A.norm() ** 2
    assert len(svd(A, [k, i], cutoff=0.0, maxdim=2).values) == 2
    assert len(svd(A, [k, i], cutoff=0.99, mindim=3).values) == 3


def test_svd_falls_back_when_the_fast_driver_fails(rng, monkeypatch):
    def fail(*args, **kwargs):
        raise np.linalg.LinAlgError("SVD did not converge")

    i, j = random_index(rng), random_index(rng)
    A = ITensor.random(i, j.dag(), seed=rng)
    monkeypatch.setattr(np.linalg, "svd", fail)
    U, S, V, _, _ = svd(A, i)
    assert (U * S * V - A).norm() < 1e-12


@pytest.mark.parametrize("direction", [IN, -IN])
def test_qr_gives_an_isometry(rng, direction):
    i, j, k = (random_index(rng) for _ in range(3))
    A = ITensor.random(i, j.dag(), k, flux=QN(1, 0), seed=rng)
    Q, R = qr(A, [i, k], direction=direction)
    link = Q.inds[-1]
    assert (Q * R - A).norm() < 1e-12
    assert_allclose((Q * Q.dag().prime(link)).to_dense(), np.eye(link.dim), atol=1e-12)


def test_eigh_equals_numpy(rng):
    i, j = random_index(rng), random_index(rng)
    raw = ITensor.random(i.prime(), j.prime(), i.dag(), j.dag(), seed=rng).to_dense()
    dense = raw + raw.transpose(2, 3, 0, 1)
    A = ITensor.from_dense(dense, i.prime(), j.prime(), i.dag(), j.dag())
    D, U, values, _ = eigh(A)
    assert_allclose(values[::-1], np.linalg.eigvalsh(dense.reshape(i.dim * j.dim, -1)), atol=1e-12)
    assert (U.prime() * D * U.dag() - A).norm() < 1e-11
    assert_allclose(np.sort(np.abs(eigh(A, maxdim=3).values)), np.sort(np.abs(values))[-3:])


def test_misuse_names_the_cause():
    i = Index([(QN(0, 0), 1), (QN(1, 0), 1)])
    A = ITensor.random(i, i.prime().dag(), seed=0)
    for action, cause in [
        (lambda: A * A, "arrows"),
        (lambda: ITensor(i, i.dag()), "twice"),
        (lambda: ITensor.from_dense(np.ones((2, 2)), *A.inds), "conserve"),
        (lambda: A.scalar(), "not a scalar"),
        (lambda: svd(A, Index(2)), "lacks"),
        (lambda: svd(A, i, maxdim=0), "maxdim"),
        (lambda: A + A.prime(), "not those"),
        (lambda: Index(0), "dimension"),
        (lambda: contract(A, A.dag(), A), "only two"),
    ]:
        with pytest.raises(InputError, match=cause):
            action()
