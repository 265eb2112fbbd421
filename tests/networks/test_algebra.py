import dense
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from gaussletdmrg.errors import InputError
from gaussletdmrg.networks import MPS, OpSum, apply, inner, op, siteinds
from gaussletdmrg.tensors import QN, ITensor

N = 5


def c(site, spin):
    return dense.annihilator(N, site, spin)


def hopping():
    h, terms = np.random.default_rng(0).standard_normal((N, N)), OpSum()
    for (i, j), value in np.ndenumerate(h):
        terms += value, "Cdagup", i, "Cup", j
        terms += value, "Cdagdn", i, "Cdn", j
    return terms, dense.one_body(h)


def test_inner_matches_sites_by_position():
    phi, psi = MPS.random(N, 2, 3, seed=1), MPS.random(N, 2, 3, seed=2).orthogonalize(3)
    psi[1] = 3.0 * psi[1]
    terms, matrix = hopping()
    bra, ket = phi.to_dense(), psi.to_dense()
    assert inner(phi, psi) == pytest.approx(bra @ ket, abs=1e-13)
    assert inner(psi, psi) == pytest.approx(9)
    assert inner(phi, terms, psi) == pytest.approx(bra @ matrix @ ket, abs=1e-12)
    halved = (terms + terms.adjoint()).to_mpo(N, hermitian=True)
    assert inner(phi, halved, psi) == pytest.approx(bra @ (matrix + matrix.T) @ ket, abs=1e-12)
    assert inner(phi, MPS.random(N, 3, 2, seed=3)) == 0


def test_apply_an_mpo_exactly_and_truncated():
    psi, (terms, matrix) = MPS.random(N, 2, 2, linkdim=6, seed=4), hopping()
    before = psi.to_dense()
    exact = apply(terms.to_mpo(N), psi)
    assert_allclose(exact.to_dense(), matrix @ before, atol=1e-12)
    assert exact.norm() == pytest.approx(np.linalg.norm(matrix @ before))
    cut = apply(terms, psi, maxdim=9)
    assert cut.maxlinkdim() == 9
    best = exact.copy().truncate(maxdim=9).normalize()
    assert inner(cut, best) == pytest.approx(cut.norm())
    assert_allclose(psi.to_dense(), before)
    assert apply(OpSum() + (3.0, "Nup", 0), MPS.product(["Up"])).norm() == pytest.approx(3)


@pytest.mark.parametrize("site", [0, 2, 4])
def test_one_site_operators_bring_their_strings(site):
    psi = MPS.random(N, 2, 3, seed=5)
    up, dn = c(site, dense.UP), c(site, dense.DN)
    for name, matrix in (("Cdn", dn), ("Cdagup", up.T), ("S+", up.T @ dn), ("Cup * Cdn", up @ dn)):
        result = apply(op(name, psi.sites[site]), psi)
        assert_allclose(result.to_dense(), matrix @ psi.to_dense(), atol=1e-13)
        assert result.norm() == pytest.approx(np.linalg.norm(matrix @ psi.to_dense()))
    chained = apply([op("Cup", psi.sites[site]), op("Cdagdn", psi.sites[1])], psi)
    assert chained.qn == QN(1, 4)
    assert_allclose(chained.to_dense(), c(1, dense.DN).T @ up @ psi.to_dense(), atol=1e-13)


@pytest.mark.parametrize(("i", "j"), [(1, 2), (0, 4), (1, 3)])
def test_two_site_gates_at_any_distance(i, j):
    psi = MPS.random(N, 3, 2, seed=6)
    a, b = psi.sites[i], psi.sites[j]
    local, whole = np.array([[0.3, 0.7], [0.7, -0.2]]), np.zeros((N, N))
    whole[np.ix_([i, j], [i, j])] = local
    matrix = scipy.linalg.expm(dense.one_body(local).toarray()).reshape(4, 4, 4, 4)
    gate = ITensor.from_dense(matrix, a.prime(), b.prime(), a.dag(), b.dag())
    expected = scipy.sparse.linalg.expm_multiply(dense.one_body(whole), psi.to_dense())
    assert_allclose(apply(gate, psi).to_dense(), expected, atol=1e-12)
    charged = apply(op("Nup * F", a) * op("Cdn", b), psi)
    expected = dense.number(N, i, dense.UP) @ c(j, dense.DN) @ psi.to_dense()
    assert_allclose(charged.to_dense(), expected, atol=1e-13)


def test_an_annihilated_state_has_zero_norm():
    psi = MPS.product(["Up", "Emp", "UpDn"])
    nothing = apply(op("Cup", psi.sites[1]), psi)
    assert (nothing.norm(), nothing.qn) == (0, QN(1, 1))
    assert apply(OpSum() + ("Nup", 1), psi).norm() == 0


def test_misuse_names_the_cause():
    psi = MPS.product(["Up", "Emp"])
    for action, cause in [
        (lambda: inner(psi, MPS.product(["Up"])), "2 and 1 sites"),
        (lambda: inner(psi, OpSum()), "two states"),
        (lambda: inner(psi, OpSum().to_mpo(3), psi), "3 sites"),
        (lambda: apply(OpSum().to_mpo(1), psi), "1 sites"),
        (lambda: apply(psi, OpSum()), "operator and then the state"),
        (lambda: apply(op("Nup", siteinds(1)[0]), psi), "sites of this state"),
        (lambda: apply(op("Cdn", psi.sites[0]), psi), "-1 down electrons"),
    ]:
        with pytest.raises(InputError, match=cause):
            action()
