from itertools import product

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

from gaussletdmrg.networks.operators.orbital_mpo import orbital_mpo


def random_integrals(n, rng, filled=1.0, fourfold=False):
    eri = rng.standard_normal((n,) * 4) * (rng.random((n,) * 4) < filled)
    for order in ((1, 0, 3, 2), (2, 3, 0, 1), (0, 1, 2, 3) if fourfold else (1, 0, 2, 3)):
        eri = eri + eri.transpose(order)
    return dense.random_symmetric(n, rng), eri / 8


@pytest.mark.parametrize("fourfold", [False, True])
@pytest.mark.parametrize(("n", "filled"), [(1, 1), (2, 1), (3, 0), (4, 1), (5, 1), (5, 0.02)])
def test_equals_the_jordan_wigner_matrix(n, filled, fourfold):
    h, eri = random_integrals(n, np.random.default_rng(n), filled, fourfold)
    expected = dense.one_body(h - 0.5 * np.einsum("pqqs->ps", eri))
    for p, q in product(range(n), repeat=2):
        hop = sum(dense.annihilator(n, p, spin).T @ dense.annihilator(n, q, spin) for spin in (0, 1))
        expected = expected + 0.5 * hop @ dense.one_body(eri[p, q])
    assert_allclose(orbital_mpo(h, eri).to_dense(), expected.toarray(), atol=1e-12)


def test_channels_grow_as_the_square_and_terms_do_not_grow():
    for n in (8, 16):
        mpo = orbital_mpo(*random_integrals(n, np.random.default_rng(0)))
        assert mpo.maxlinkdim() <= 2 * n**2 + 3 * n + 2
        assert max(map(len, mpo.terms)) < 130
