import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from gaussletdmrg.basis import PeriodicLineBasis
from gaussletdmrg.errors import InputError


@pytest.mark.parametrize(("beta", "expected"), [(1, 8700), (2, 5.9), (4, 1.1)])
def test_condition_numbers_of_the_paper(beta, expected):
    assert float(f"{PeriodicLineBasis(41, beta=beta).condition_number:.2g}") == expected


@pytest.mark.parametrize("n", [12, 15])
def test_the_papers_construction_on_a_grid(n):
    x, dx = np.linspace(0, n, 20 * n, endpoint=False, retstep=True)
    distances = (x[:, None] - np.arange(n) + n / 2) % n - n / 2
    gaussians = np.exp(-2 * distances**2)
    G = gaussians @ np.linalg.inv(scipy.linalg.sqrtm(dx * gaussians.T @ gaussians))
    assert_allclose(PeriodicLineBasis(n, inject=False).values(x), G, atol=1e-12)

    waves = [f(2 * np.pi * m * x / n) * np.sqrt(2 / n) for m in (1, 2) for f in (np.sin, np.cos)]
    y = np.column_stack([np.full_like(x, n**-0.5), *waves])
    C = dx * G.T @ y
    B = scipy.linalg.null_space(C.T)
    injected = (y @ C.T + G @ B @ B.T) @ np.linalg.inv(scipy.linalg.sqrtm(C @ C.T + B @ B.T))
    line = PeriodicLineBasis(n, m_inject=2)
    assert_allclose(line.values(x), injected, atol=1e-12)
    assert_allclose(line.weights, 1, atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"n": 0}, "at least 1"),
        ({"n": 5000}, "at most 1000"),
        ({"beta": 0.3}, "singular"),
        ({"m_inject": 20}, "too large"),
        ({"m_inject": 1, "inject": False}, "together"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(InputError, match=cause):
        PeriodicLineBasis(**{"n": 41, **arguments})
