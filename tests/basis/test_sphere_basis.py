import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import lebedev_rule
from scipy.spatial.transform import Rotation

from gaussletdmrg.basis import SphereBasis, SphereDiagnostics
from gaussletdmrg.basis.harmonics import degrees, real_harmonics
from gaussletdmrg.basis.sphere import fiedler_order
from gaussletdmrg.errors import InputError
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.pairs import TwoElectronSolver

NODES, WEIGHTS = lebedev_rule(59)
NODES = NODES.T

# Two electrons on the unit sphere, from an independent implementation.
SPHERIUM = {
    10: 0.861375030,
    15: 0.858543794,
    24: 0.855687774,
    32: 0.854776796,
    48: 0.854120648,
    64: 0.853756481,
    80: 0.853524057,
}
# From the appendix of White, Angular Gausslets. Weight spread, δγ, mean and deviation of c1, ε2, ε3:
MOMENTS = {
    15: (1.293, 1.245, 1.0057, 0.0328, 3.90e-2, 1.06e-1),
    32: (1.012, 0.0, 0.99997, 0.00213, 2.18e-3, 3.66e-3),
    51: (1.095, 0.845, 1.00003, 0.00207, 7.07e-3, 1.03e-2),
}
# RMS Coulomb errors for L0 = 1, 2, …:
COULOMB = {15: [1.8e-3], 32: [6.0e-7, 2.6e-4, 6.7e-3], 51: [5.5e-5, 1.7e-4, 9.2e-4, 4.3e-3]}


def spherium_energy(n, radius=1.0):
    return TwoElectronSolver(IDAHamiltonian(*SphereBasis(n).spherium(radius), 1, 1)).run().energy


def test_harmonics_are_orthonormal_and_the_first_three_are_y_z_x():
    Y = real_harmonics(12, NODES)
    assert_allclose((Y * WEIGHTS) @ Y.T, np.eye(169), atol=1e-12)
    assert_allclose(Y[1:4], np.sqrt(3 / (4 * np.pi)) * NODES.T[[1, 2, 0]], atol=1e-14)


@pytest.mark.parametrize("options", [{}, {"inject": False}, {"beta": 1.4, "l_inject": 0}])
@pytest.mark.parametrize("n", [1, 2, 3, 4, 6, 15, 32])
def test_matrices_equal_quadrature_of_the_values(n, options):
    sphere, other = SphereBasis(n, **options), SphereBasis(10)
    weighted = sphere.values(NODES).T * WEIGHTS
    assert_allclose(weighted @ sphere.values(NODES), np.eye(n), atol=1e-11)
    assert_allclose(weighted.sum(axis=1), sphere.weights, atol=1e-11)
    assert_allclose(weighted @ other.values(NODES), sphere.overlap(other), atol=1e-11)
    assert_allclose(weighted @ (NODES[:, :1] * other.values(NODES)), sphere.direction("x", other), atol=1e-11)
    # The values do not depend on the length of the vector, so on the sphere their Laplacian is -L².
    steps = 2e-4 * np.vstack([np.eye(3), -np.eye(3)])
    laplacian = (other.values(NODES[:, None] + steps).sum(axis=1) - 6 * other.values(NODES)) / 4e-8
    assert_allclose(-weighted @ laplacian, sphere.angular_kinetic(other), atol=1e-5)


def test_every_shipped_size_gives_local_functions_and_the_exact_low_spectrum():
    for n in range(1, 101):
        sphere = SphereBasis(n)
        ell = degrees(sphere.l_inject)
        assert len(ell) <= max(n / 2, 1) < (sphere.l_inject + 2) ** 2
        assert_allclose(
            SphereDiagnostics(sphere).kinetic_spectrum()[: len(ell)], ell * (ell + 1) / 2, atol=1e-11
        )
        assert_array_equal(sphere.values(sphere.points).argmax(axis=0), np.arange(n))


def test_without_injection_the_p_level_is_too_high():
    assert SphereDiagnostics(SphereBasis(32, inject=False)).kinetic_spectrum()[1] > 1 + 1e-4


@pytest.mark.parametrize("n", SPHERIUM)
def test_spherium(n):
    assert spherium_energy(n) == pytest.approx(SPHERIUM[n], abs=1e-8)


def test_spherium_at_the_radius_where_the_energy_is_one_hartree():
    # ψ = 1 + r12 solves R = √3/2 exactly, with E = 1.
    assert 1 < spherium_energy(80, np.sqrt(3) / 2) < spherium_energy(32, np.sqrt(3) / 2) < 1.0025


@pytest.mark.parametrize("n", MOMENTS)
def test_the_appendix_tables(n):
    found = SphereDiagnostics(SphereBasis(n))
    spread, shift, c1, c1_deviation, epsilon2, epsilon3 = MOMENTS[n]
    assert found.weight_spread == pytest.approx(spread, abs=5e-4)
    assert found.delta_gamma.max() == pytest.approx(shift, abs=5e-4 if shift else 1e-5)
    assert (found.c1.mean(), found.c1.std(ddof=1)) == pytest.approx((c1, c1_deviation), abs=1e-4)
    assert [float(f"{found.epsilon(ell).max():.2e}") for ell in (2, 3)] == [epsilon2, epsilon3]
    assert max(found.coulomb_errors(0)) < 1e-13
    rms = [found.coulomb_errors(ell)[0] for ell in range(1, found.sphere.l_inject + 1)]
    assert [float(f"{value:.1e}") for value in rms] == COULOMB[n]
    with pytest.raises(InputError, match="beyond the injected"):
        found.coulomb_errors(found.sphere.l_inject + 1)


def test_rotating_the_points_rotates_the_functions():
    sphere, rotation = SphereBasis(15), Rotation.from_rotvec([0.3, -1.0, 0.7])
    rotated = SphereBasis(15, points=rotation.apply(sphere.points.copy()))
    assert_allclose(rotated.values(rotation.apply(NODES)), sphere.values(NODES), atol=1e-11)


def test_fiedler_order_recovers_a_shuffled_chain():
    shuffle = np.random.default_rng(0).permutation(10)
    chain = -(np.eye(10, k=1) + np.eye(10, k=-1))[shuffle][:, shuffle]
    assert abs(np.diff(shuffle[fiedler_order(chain, SphereBasis(10).points)])).tolist() == [1] * 9


def test_site_order_depends_on_neither_rounding_nor_the_order_given():
    rng = np.random.default_rng(1)
    for n in range(3, 101):
        sphere, shuffle = SphereBasis(n), rng.permutation(n)
        noise = 1e-12 * rng.standard_normal((n, n))
        couplings = (sphere.angular_kinetic() + noise + noise.T)[shuffle][:, shuffle]
        order = shuffle[fiedler_order(couplings, sphere.points[shuffle])]
        assert_array_equal(order, fiedler_order(sphere.angular_kinetic(), sphere.points))


def crowded(separation):
    points = SphereBasis(10).points.copy()
    points[1] = points[0] + separation * (points[1] - points[0])
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def scattered():
    points = np.random.default_rng(4).standard_normal((10, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def ring(n):
    angles = 2 * np.pi * np.arange(n) / n
    return np.column_stack([np.cos(angles), np.sin(angles), np.zeros(n)])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"n": 0}, "at least 1"),
        ({"n": 2.5}, "whole number"),
        ({"n": 401}, "at most 400"),
        ({"beta": 0}, "positive"),
        ({"beta": 0.2}, "singular"),
        ({"beta": 1e-200}, "singular"),
        ({"beta": 1e200}, "too narrow"),
        ({"beta": 1.0, "points": scattered()}, "non-positive weight"),
        ({"l_inject": 3}, "too large"),
        ({"l_inject": -1}, "at least 0"),
        ({"l_inject": 1, "inject": False}, "together"),
        ({"points": ring(10)}, "too large for these 10 Gaussians"),
        ({"points": crowded(0)}, "0 and 1 are duplicates"),
        ({"points": crowded(1e-3)}, "too narrow"),
        ({"points": 1.01 * ring(10)}, "unit vectors"),
        ({"points": ring(9)}, r"shape \(10, 3\)"),
        ({"points": np.nan * ring(10)}, "finite"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(InputError, match=cause):
        SphereBasis(**{"n": 10, **arguments})


def test_bad_directions_and_radius():
    sphere = SphereBasis(4)
    for directions in ([0, 0, 0], [1, 0], 1.0):
        with pytest.raises(InputError, match="non-zero vectors"):
            sphere.values(directions)
    with pytest.raises(InputError, match="radius"):
        sphere.spherium(0)
