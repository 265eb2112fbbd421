import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from spin_states import multiplet_member

from gaussletdmrg import (
    MPS,
    AtomicBasis,
    DMRGSweeper,
    IDAHamiltonian,
    InputError,
    ResourceError,
    TwoElectronSolver,
    one_body_product,
    pair_product,
    siteinds,
    transition_density_matrix,
)
from gaussletdmrg.machine import memory_budget
from gaussletdmrg.networks.states.multiplets import multiplets_of

STATES = {
    "one site": MPS.product(["UpDn"]),
    "product": MPS.product(["Up", "Emp", "UpDn", "Emp", "Dn"]),
    "random": 3 * MPS.random(6, 2, 2, linkdim=3, seed=1),
    "singlet": multiplet_member(6, 2, 2, 1, 6),
    "quartet": 2 * multiplet_member(7, 2, 3, 4, 6),
}


@pytest.mark.parametrize("name", STATES)
def test_products_equal_dense_ones(name):
    state = STATES[name]
    before, matrix = state.to_dense(), np.random.default_rng(0).standard_normal((len(state),) * 2)
    vector = before / state.norm()
    product, norm = one_body_product(matrix, state, tolerance=1e-20)
    assert_allclose(norm * product.to_dense(), dense.one_body(matrix) @ vector, atol=1e-9)
    assert product.norm() == pytest.approx(1) and product.sites == state.sites
    assert (multiplets_of(product) is None) == (multiplets_of(state) is None)
    for m in (matrix + matrix.T, matrix - matrix.T):
        exact = vector @ (dense.one_body(m) @ (dense.one_body(m) @ vector) - dense.one_body(m @ m) @ vector)
        assert pair_product(state, m, tolerance=1e-12) == pytest.approx(exact, abs=1e-9)
    assert np.array_equal(state.to_dense(), before)


@pytest.mark.parametrize("name", ["random", "quartet"])
def test_a_limited_product_is_near_the_truncation_of_the_exact_one(name):
    state = STATES[name]
    matrix = dense.random_symmetric(len(state), np.random.default_rng(1))
    exact, whole = one_body_product(matrix, state, tolerance=1e-20)
    product, norm = one_body_product(matrix, state, 20)
    cut = exact.copy().truncate(maxdim=20 if name == "random" else 12)  # whole multiplets take more room
    assert product.maxlinkdim() <= 20 < exact.maxlinkdim()
    assert whole * product.to_dense() @ exact.to_dense() == pytest.approx(norm)
    assert 1 - norm / whole < 1.3 * (1 - cut.to_dense() @ exact.to_dense())


def test_an_atom_has_the_pair_products_of_its_two_electron_wave_function():
    basis = AtomicBasis("He", 4, s=0.9, r_max=4.0)
    ham = IDAHamiltonian.from_basis(basis, 1, 1)
    state = DMRGSweeper(ham, maxdim=120, tolerance=1e-9).run().state
    pair = TwoElectronSolver(ham).run().wavefunctions[0]
    for matrix in (basis.position("z"), basis.gradient("x")):
        moved = matrix @ pair + pair @ matrix.T
        one_body = 2 * np.sum((matrix @ pair) ** 2)
        exact = 2 * np.sum(pair * (matrix @ pair @ matrix.T))
        assert pair_product(state, matrix) == pytest.approx(exact, abs=1e-5 * one_body)
        product, norm = one_body_product(matrix, state)
        assert norm == pytest.approx(np.linalg.norm(moved), rel=1e-4)
        whole = one_body_product(matrix, state, tolerance=1e-16).norm
        shared = np.sum(matrix * transition_density_matrix(product, state))
        assert -1e-7 < whole**2 - 2 * norm * shared + norm**2 < 1e-6 * one_body  # the squared error


def test_a_product_may_vanish():
    full, hop = MPS.product(["UpDn", "UpDn"]), [[0, 1], [1, 0]]
    for matrix in (hop, np.zeros((2, 2))):
        product, norm = one_body_product(matrix, full)
        assert norm == product.norm() == 0
    assert pair_product(full, hop) == pytest.approx(-4)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda s: one_body_product(np.eye(3), s), "6×6"),
        (lambda s: one_body_product(1j * np.eye(6), s), "real"),
        (lambda s: one_body_product(np.eye(6), s, 0), "maxdim"),
        (lambda s: pair_product(s, np.eye(6, k=1)), "antisymmetric"),
        (lambda s: pair_product(s, np.eye(6), gamma=np.eye(2)), "gamma"),
        (lambda s: pair_product(0 * s, np.eye(6)), "norm"),
        (lambda s: pair_product(MPS.product([0, 1], siteinds("S=1/2", 2)), np.eye(2)), "electron"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call(STATES["random"])


def test_a_product_beyond_the_memory_is_refused():
    with memory_budget(1e-7), pytest.raises(ResourceError, match="one-body operator"):
        one_body_product(np.ones((6, 6)), STATES["random"])
