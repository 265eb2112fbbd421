import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.networks import MPO, MPS, correlation_matrix, expect, expectation
from gaussletdmrg.networks.operators.mpo import DONE, START, SiteTerm
from gaussletdmrg.networks.sites import OPERATORS


def dense_operator(name, n, site):
    up, dn = dense.annihilator(n, site, dense.UP), dense.annihilator(n, site, dense.DN)
    table = {"Cup": up, "Cdagup": up.T, "Cdn": dn, "Cdagdn": dn.T, "S+": up.T @ dn, "S-": dn.T @ up}
    return (table | {"Nup": up.T @ up, "Ntot": dense.number(n, site)})[name]


def unnormalised_state(n):
    psi = MPS.random(n, (n + 1) // 2, n // 2, seed=n)
    vector = psi.to_dense()
    psi[n - 1] = 3 * psi[n - 1]
    return psi, vector


@pytest.mark.parametrize("n", [1, 2, 5, 6])
@pytest.mark.parametrize(
    "names", [("Cdagup", "Cup"), ("Cdn", "Cdagdn"), ("Nup", "Ntot"), ("S+", "S-"), ("Cdagup", "Cdn")]
)
def test_correlations_equal_dense_ones(n, names):
    psi, vector = unnormalised_state(n)
    first, second = ([dense_operator(name, n, site) for site in range(n)] for name in names)
    expected = [[vector @ (a @ (b @ vector)) for b in second] for a in first]
    assert_allclose(correlation_matrix(psi, *names), expected, atol=1e-12)
    assert_allclose(expect(psi, names[0]), [vector @ (a @ vector) for a in first], atol=1e-12)


@pytest.mark.parametrize("n", [1, 2, 6])
def test_energies_equal_dense_ones(n):
    rng = np.random.default_rng(n)
    psi, vector = unnormalised_state(n)
    h, V = dense.random_symmetric(n, rng), dense.random_symmetric(n, rng)
    ham = IDAHamiltonian(h, V, psi.qn.n_up, psi.qn.n_dn, constant=0.5)
    exact = vector @ (dense.hamiltonian(h, V) @ vector)
    assert expectation(psi, MPO.sum(ham.mpos())) == pytest.approx(exact, abs=1e-12)
    assert ham.energy(psi) == pytest.approx(exact + 0.5, abs=1e-12)
    assert ham.interaction_energy(psi) == pytest.approx(vector @ (dense.interaction(V) @ vector), abs=1e-12)


def test_correlations_do_not_depend_on_how_many_operators_are_carried_together(monkeypatch):
    state = MPS.random(15, 2, 3, linkdim=12, seed=4)
    whole = correlation_matrix(state, "Cdagup", "Cup")
    monkeypatch.setattr("gaussletdmrg.networks.measurements.contraction._STACK_HEIGHT", 3)
    np.testing.assert_allclose(correlation_matrix(state, "Cdagup", "Cup"), whole, atol=1e-14)


def test_a_term_that_is_listed_twice_counts_twice():
    number = SiteTerm(START, DONE, OPERATORS["Ntot"])
    assert expectation(MPS.product(["UpDn"]), MPO([[], []], [[number, number]])) == pytest.approx(4)
