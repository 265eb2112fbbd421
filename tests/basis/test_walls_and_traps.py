"""Hard walls and bases without a nucleus, against closed forms."""

from pathlib import Path

import numpy as np
import pytest

from gaussletdmrg import (
    AtomicBasis,
    HartreeFock,
    IDAHamiltonian,
    InputError,
    RadialBasis,
    TwoElectronSolver,
    check_basis,
    read_hamiltonian,
    write_hamiltonian,
)


def lowest(h, shift=1.0):
    """Levels and orbitals from the inverse, which the stiffness of h does not spoil."""
    inverses, orbitals = np.linalg.eigh(np.linalg.inv(h + shift * np.eye(len(h))))
    return 1 / inverses[::-1] - shift, orbitals[:, ::-1]


@pytest.mark.parametrize(("wall", "energy"), [(2.0, -0.125), (60.0, -0.5)])
def test_confined_hydrogen(wall, energy):
    basis = AtomicBasis("H", 1, 0.3, wall=wall)
    assert basis.r_max == basis.wall == wall
    assert lowest(basis.one_body())[0][0] == pytest.approx(energy, abs=1e-8)


@pytest.mark.parametrize("wall", [0.01, 0.5, 60.0])
def test_a_free_particle_in_a_sphere(wall):
    radial = RadialBasis("He", 0.3, wall=wall)
    assert np.abs(radial.potential(lambda r: 1) - np.eye(radial.n)).max() < 1e-8
    assert np.abs(radial.values(wall * (1 - 1e-12))).max() < 1e-8
    assert not radial.values([wall, 2 * wall]).any()
    for ell, zero in [(0, np.pi), (1, 4.493409457909064)]:
        h = radial.kinetic() + ell * radial.potential(lambda r: 1 / r**2)
        assert lowest(h, 0)[0][0] == pytest.approx((zero / wall) ** 2 / 2, rel=2e-7)


def test_the_diagonal_approximation_holds_up_to_the_wall():
    radial = RadialBasis("He", 0.4, wall=1.0)
    density = lowest(radial.kinetic())[1][:, 0] ** 2
    x, weights = np.polynomial.legendre.leggauss(40)
    r = (x + 1) / 2
    enclosed = r - np.sin(2 * np.pi * r) / (2 * np.pi)
    exact = weights @ (2 * np.sin(np.pi * r) ** 2 * enclosed / r)
    assert density @ radial.multipoles(0)[0] @ density == pytest.approx(exact, abs=2e-7)


def test_the_radial_error_of_confined_helium_follows_the_cube_of_the_spacing():
    spacings = np.array([0.25, 0.3, 0.35, 0.4])
    hamiltonians = (IDAHamiltonian.from_basis(AtomicBasis("He", 4, s, wall=2.0), 1, 1) for s in spacings)
    energies = np.array([TwoElectronSolver(ham).run().energy for ham in hamiltonians])
    assert 0 < energies[-1] - energies[0] < 1e-6
    assert np.abs(np.polyval(np.polyfit(spacings**3, energies, 1), spacings**3) - energies).max() < 5e-8


@pytest.mark.parametrize("omega", [1e-4, 0.5, 100.0])
def test_a_harmonic_trap_of_any_width(omega):
    basis = AtomicBasis(0, 1, 0.3, 6 / omega**0.5, length=omega**-0.5)
    assert (basis.Z, basis.wall, basis.n_shells) == (0, None, 26)
    assert np.array_equal(basis.one_body(), basis.kinetic())
    levels = lowest(basis.one_body() + basis.radial_potential(lambda r: (omega * r) ** 2 / 2), 0)[0]
    assert levels[:2] / omega == pytest.approx([1.5, 3.5], abs=1e-6)


def test_electrons_pressed_against_a_wall_are_no_fault():
    basis = AtomicBasis(0, 1, 0.5, wall=3.0, length=2.0)
    ham = IDAHamiltonian.from_basis(basis, 1, 1)
    exact = TwoElectronSolver(ham).run()
    assert check_basis(exact.density_matrix(), basis).warnings == ()
    mean_field = HartreeFock(ham).run()
    assert mean_field.converged and 0 < mean_field.energy - exact.energy < 0.01


@pytest.mark.parametrize(
    ("Z", "options"), [(2, {"wall": 2.0}), (2, {"length": 0.4}), (0, {"length": 1.0, "wall": 2.0})]
)
def test_a_stored_basis_keeps_its_wall_and_length(Z, options, tmp_path):
    basis, plain = AtomicBasis(Z, 1, 0.5, 2.0, **options), AtomicBasis(2, 1, 0.5, 2.0)
    assert (basis.to_arrays()["format_version"], plain.to_arrays()["format_version"]) == (2, 1)
    write_hamiltonian(IDAHamiltonian.from_basis(basis, 1, 1), tmp_path / "ham.h5")
    stored = read_hamiltonian(tmp_path / "ham.h5").basis
    assert np.array_equal(stored.one_body(), basis.one_body())
    assert stored.radial.same_as(basis.radial) and not stored.radial.same_as(plain.radial)
    assert all(f"{name}={value}" in repr(stored) for name, value in options.items())


def test_a_file_of_format_2_opens():
    with np.load(Path(__file__).parents[1] / "data" / "basis_v2.npz") as arrays:
        basis = AtomicBasis.from_arrays(arrays)
    assert (basis.Z, basis.wall, basis.length, basis.n_sites) == (0, 2.0, 1.5, 68)
    assert lowest(basis.one_body())[0][0] == pytest.approx(np.pi**2 / 8, abs=1e-5)


@pytest.mark.parametrize(
    ("Z", "options", "cause"),
    [
        (0, {}, "length"),
        (0, {"length": -1.0}, "length"),
        (1, {"wall": 0}, "wall"),
        (1, {"wall": np.inf}, "wall"),
        (1, {"wall": 1e5}, "wall = 100000.0 need"),
    ],
)
def test_bad_walls_and_lengths(Z, options, cause):
    with pytest.raises(InputError, match=cause):
        AtomicBasis(Z, 1, **options)
