import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from spin_states import multiplet_member

from gaussletdmrg import MPS, density_matrix, spin_density_matrices, transition_density_matrix
from gaussletdmrg.errors import InputError
from gaussletdmrg.networks.states.multiplets import multiplets_of


def dense_matrix(bra, ket, spins=(dense.UP, dense.DN)):
    n, vectors = len(ket), [state.to_dense() / state.norm() for state in (bra, ket)]
    total = 0
    for spin in spins:
        left, right = (np.array([dense.annihilator(n, i, spin) @ v for i in range(n)]) for v in vectors)
        total = total + left @ right.T
    return total


@pytest.mark.parametrize(("n", "n_up", "n_dn"), [(1, 1, 0), (2, 1, 1), (5, 3, 2), (6, 1, 2)])
def test_a_transition_density_matrix_equals_the_dense_one(n, n_up, n_dn):
    bra, ket = (s * MPS.random(n, n_up, n_dn, linkdim=3 * s, seed=s) for s in (2, 5))
    assert_allclose(transition_density_matrix(bra, ket), dense_matrix(bra, ket), atol=1e-13)


@pytest.mark.parametrize(
    ("n_up", "n_dn", "multiplicity"), [(2, 2, 1), (2, 2, 3), (3, 2, 2), (1, 2, 4), (4, 1, 4)]
)
def test_states_in_multiplets_give_the_dense_matrices_and_stay_so(n_up, n_dn, multiplicity, monkeypatch):
    monkeypatch.setattr("gaussletdmrg.networks.measurements.products._SHORTEST_STRETCH", 2)
    bra, ket = (s * multiplet_member(6, n_up, n_dn, multiplicity, 8 * s, seed=s) for s in (2, 5))
    assert_allclose(transition_density_matrix(bra, ket), dense_matrix(bra, ket), atol=1e-13)
    assert_allclose(density_matrix(ket), dense_matrix(ket, ket), atol=1e-13)
    for found, spin in zip(spin_density_matrices(ket), (dense.UP, dense.DN), strict=True):
        assert_allclose(found, dense_matrix(ket, ket, [spin]), atol=1e-13)
    plain = MPS.random(6, n_up, n_dn, seed=1)
    assert_allclose(transition_density_matrix(plain, ket), dense_matrix(plain, ket), atol=1e-13)
    assert all(multiplets_of(state) and state._expansion is None for state in (bra, ket))


def test_no_transition_joins_two_spins():
    singlet, triplet = (multiplet_member(4, 2, 2, multiplicity) for multiplicity in (1, 3))
    assert_allclose(transition_density_matrix(singlet, triplet), dense_matrix(singlet, triplet), atol=1e-14)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (["Up", "Dn", "Emp"], "same sites and charges"),
        (["Up", "Up"], "same sites and charges"),
        (None, "norm"),
    ],
)
def test_states_that_have_no_transition_are_refused(other, cause):
    state = MPS.product(["Up", "Dn"])
    with pytest.raises(InputError, match=cause):
        transition_density_matrix(state, MPS.product(other) if other else 0 * state)
