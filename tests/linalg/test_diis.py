import numpy as np
import pytest

from gaussletdmrg.linalg.diis import _CHUNK, DIIS


def linear_problem(size, largest):
    """The step b - Ax, where A's eigenvalues run from 0.5 to `largest`, and the solution."""
    rng = np.random.default_rng(0)
    axes, b = np.linalg.qr(rng.standard_normal((size, size)))[0], rng.standard_normal(size)
    matrix = axes * np.linspace(0.5, largest, size) @ axes.T
    return lambda x: b - matrix @ x, np.linalg.solve(matrix, b)


@pytest.mark.parametrize("depth", [3, 5, 12])
def test_a_divergent_iteration_converges_to_double_precision(depth):
    step, solution = linear_problem(20, largest=3)
    x, plain, diis = np.zeros(20), np.zeros(20), DIIS(20, depth)
    for _ in range(60):
        x += diis.move(step(x))
        plain += step(plain)
    assert np.abs(plain).max() > 1e6
    np.testing.assert_allclose(x, solution, rtol=0, atol=1e-12)


@pytest.mark.parametrize("size", [30, 2 * _CHUNK + 5])
@pytest.mark.parametrize("depth", [1, 2, 4])
@pytest.mark.parametrize("shortening", [1.0, 0.5])
def test_each_move_leads_to_pulays_mixture_of_the_last_iterates(size, depth, shortening):
    rng, diis = np.random.default_rng(1), DIIS(size, depth)
    iterates, steps = [np.zeros(size)], []
    for _ in range(2 * depth + 1):
        steps.append(rng.standard_normal(size))
        kept = np.array(steps[-depth:])
        weights = np.linalg.solve(kept @ kept.T, np.ones(len(kept)))
        mixture = weights / weights.sum() @ (np.array(iterates[-depth:]) + kept)
        move = diis.move(steps[-1])
        np.testing.assert_allclose(iterates[-1] + move, mixture, rtol=0, atol=1e-5)  # a float32 history
        move *= shortening
        iterates.append(iterates[-1] + move)


def test_a_restart_forgets_the_history():
    diis = DIIS(2, depth=3)
    diis.move(np.array([1.0, 0.0]))
    diis.restart()
    assert diis.move(np.array([0.0, 2.0])).tolist() == [0, 2]


def test_at_the_solution_it_stays():
    diis = DIIS(2, depth=3)
    diis.move(np.ones(2))
    assert diis.move(np.zeros(2)).tolist() == [0, 0]
    assert DIIS(0, depth=3).move(np.zeros(0)).size == 0


def test_steps_that_repeat_give_finite_moves():
    diis = DIIS(3, depth=4)
    assert np.abs([diis.move(np.ones(3)).copy() for _ in range(6)]).max() <= 1 + 1e-6
