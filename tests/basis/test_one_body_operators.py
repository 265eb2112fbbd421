"""The gradient, the angular momentum, the parity and the contact matrix, on the states of hydrogen."""

import numpy as np
import pytest
from overriding import helium, overriding

from gaussletdmrg import AtomicBasis, InputError, SphereBasis
from gaussletdmrg.basis.harmonics import sphere_quadrature
from gaussletdmrg.basis.partial_waves import partial_waves

BASIS = AtomicBasis("H", lambda r: 18 if r < 2 else 21, 0.3, 60.0)


def orbitals(n, ell):
    """Hydrogen's orbitals, one column for each m; those of p are y, z and x."""
    h = BASIS.radial.kinetic() + BASIS.radial.potential(lambda r: ell * (ell + 1) / (2 * r**2) - 1 / r)
    return partial_waves(BASIS, np.linalg.eigh(h)[1][:, [n - ell - 1]], ell)[:, 0]


@pytest.mark.parametrize(("axis", "m"), [("x", 2), ("y", 0), ("z", 1)])
def test_the_velocity_form_equals_the_length_form(axis, m):
    gradient, position = BASIS.gradient(axis), BASIS.position(axis)
    assert np.array_equal(gradient, -gradient.T)
    s, p, d = orbitals(1, 0), orbitals(2, 1), orbitals(3, 2)
    assert np.abs(s.T @ gradient @ p)[0] == pytest.approx(np.eye(3)[m] * 16 * 2**0.5 / 81, abs=1e-6)
    for lower, upper, gap in [(s, p, 3 / 8), (p, d, 5 / 72)]:
        assert np.abs(lower.T @ (gradient - gap * position) @ upper).max() < 1e-5


@pytest.mark.parametrize("ell", [0, 1, 2])
def test_angular_momentum_and_parity_on_exact_partial_waves(ell):
    waves = orbitals(3, ell)
    x, y, z = (BASIS.angular_momentum(axis) for axis in "xyz")
    assert np.abs(x @ (y @ waves) - y @ (x @ waves) + z @ waves).max() < 1e-10
    assert np.abs(sum(A @ (A @ waves) for A in (x, y, z)) + ell * (ell + 1) * waves).max() < 1e-10
    assert np.abs(BASIS.parity() @ waves - (-1) ** ell * waves).max() < 1e-10


def test_the_angular_factors_beyond_the_exact_harmonics():
    small, large = SphereBasis(7), SphereBasis(12)
    nodes, weights = sphere_quadrature(50)
    bra, step = small.values(nodes).T * weights, 1e-5
    assert np.abs(small.parity() - bra @ small.values(-nodes)).max() < 1e-9
    for axis, unit in enumerate(np.eye(3)):
        along = nodes[:, [axis]] * large.values(nodes)
        assert np.abs(small.direction(axis, large) - bra @ along).max() < 1e-9
        slope = (large.values(nodes + step * unit) - large.values(nodes - step * unit)) / (2 * step)
        assert np.abs(small.gradient(axis, large) - bra @ (slope - along)).max() < 1e-8
        turn = step * np.cross(unit, nodes)
        turned = (small.values(nodes + turn) - small.values(nodes - turn)) / (2 * step)
        assert np.abs(small.angular_momentum(axis) - bra @ turned).max() < 1e-8


def test_the_density_at_the_nucleus():
    contact = BASIS.contact()
    for n in (1, 2, 3):
        assert (orbitals(n, 0).T @ contact @ orbitals(n, 0)).item() == pytest.approx(1 / (np.pi * n**3), 1e-4)
    assert np.abs(orbitals(2, 1).T @ contact @ orbitals(2, 1)).max() < 1e-12


MATRICES = {
    "gradient": lambda basis: basis.gradient("x"),
    "angular_momentum": lambda basis: basis.angular_momentum("x"),
    "parity": lambda basis: basis.parity(),
    "contact": lambda basis: basis.contact(),
}


@pytest.mark.parametrize("name", MATRICES)
def test_overrides_are_honoured_or_refused(name):
    matrix, plain = MATRICES[name], helium([4, 6] * 5)
    expected = matrix(plain)
    harmless = helium([4, overriding(SphereBasis, name)(6)] * 5)
    assert np.abs(matrix(harmless) - expected).max() < 1e-10 * np.abs(expected).max()
    changed = helium(overriding(SphereBasis, name, np.negative)(6))
    assert not np.allclose(matrix(changed), matrix(helium(6)))
    with pytest.raises(InputError, match=f"{name} needs the override"):
        matrix(AtomicBasis.from_arrays(changed.to_arrays()))
    with pytest.raises(InputError, match=f"overrides values.*{name}"):
        matrix(helium(overriding(SphereBasis, "values", np.negative)(6)))
