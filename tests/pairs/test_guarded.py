import numpy as np
import pytest

from gaussletdmrg import IDAHamiltonian
from gaussletdmrg.pairs.guarded import guarded_state


def random_symmetric(rng, n):
    matrix = rng.standard_normal((n, n))
    return matrix + matrix.T


@pytest.mark.parametrize(("counts", "sign"), [((1, 0), 0), ((1, 1), 1), ((2, 0), -1)])
def test_it_is_the_lowest_state_of_the_dense_matrix_with_its_penalties(counts, sign):
    rng, n = np.random.default_rng(3), 7
    ham = IDAHamiltonian(random_symmetric(rng, n), random_symmetric(rng, n), *counts, constant=1.5)

    def random_state():
        state = rng.standard_normal((n, n) if sign else n)
        state = state + sign * state.T
        return state / np.linalg.norm(state)

    penalties = [(random_state(), weight) for weight in (30.0, 8.0, -3.0)]
    dense = ham.h
    if sign:
        dense = np.kron(ham.h, np.eye(n)) + np.kron(np.eye(n), ham.h) + np.diag(ham.V.ravel())
        swap = np.eye(n * n).reshape(n, n, -1).swapaxes(0, 1).reshape(n * n, -1)
        dense = dense + 100 * (np.eye(n * n) - sign * swap)
    total = dense + sum(weight * np.outer(state, state) for state, weight in penalties)
    exact = np.linalg.eigh(total)[1][:, 0]
    found = guarded_state(ham, random_state(), penalties)
    assert found.converged
    assert abs(found.amplitudes.ravel() @ exact) == pytest.approx(1, abs=1e-9)
    assert found.energy == pytest.approx(exact @ dense @ exact + 1.5, abs=1e-5)
