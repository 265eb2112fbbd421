import numpy as np
import pytest
from pyscf_reference import fci_energy, mean_field, random_pair

from gaussletdmrg.basis import AtomicBasis, electron_counts
from gaussletdmrg.errors import ConvergenceWarning, InputError
from gaussletdmrg.hamiltonians import Hamiltonian, IDAHamiltonian
from gaussletdmrg.mean_field import HartreeFock
from gaussletdmrg.mean_field.determinant import Determinant


def atom(element, n_omega, charge=0, **options):
    return IDAHamiltonian.from_basis(
        AtomicBasis(element, n_omega, **options), *electron_counts(element, charge)
    )


def electrons_by_l(basis, orbitals):
    l_squared, modes = np.linalg.eigh(basis.angular_kinetic(0))
    weights = np.sum((modes.T @ orbitals.reshape(basis.n_shells, len(modes), -1)) ** 2, axis=(0, 2))
    return np.bincount(np.rint(np.sqrt(l_squared + 0.25) - 0.5).astype(int), weights)[:3]


@pytest.mark.parametrize(
    "n_up, n_dn, restricted", [(3, 3, True), (3, 3, False), (4, 2, False), (0, 3, False)]
)
def test_pyscf_finds_the_same_stationary_point(n_up, n_dn, restricted):
    ham = IDAHamiltonian(*random_pair(8, seed=n_up), n_up, n_dn, constant=-1.5)
    result = HartreeFock(ham, restricted=restricted, tolerance=1e-9).run()
    field = mean_field(ham, restricted=False)
    densities = np.array([c @ c.T for c in (result.orbitals_up, result.orbitals_dn)])
    assert result.converged
    assert result.energy == pytest.approx(field.energy_tot(densities), abs=1e-11)
    orbitals = result.all_orbitals_up, result.all_orbitals_dn
    levels = result.all_orbital_energies_up, result.all_orbital_energies_dn
    for fock, c, energies in zip(field.get_fock(dm=densities), orbitals, levels, strict=True):
        np.testing.assert_allclose(c.T @ fock @ c, np.diag(energies), atol=1e-8)
    expected = field.spin_square((result.orbitals_up, result.orbitals_dn), np.eye(8))[0]
    assert result.spin_squared == pytest.approx(expected)


@pytest.mark.parametrize("n", [1, 2, 4])
@pytest.mark.parametrize("strength", [0, 1, 100])
def test_every_sector_of_a_random_problem(n, strength):
    for n_up, n_dn in np.ndindex(n + 1, n + 1):
        ham = IDAHamiltonian(*random_pair(n, seed=n_up + 7 * n_dn, strength=strength), n_up, n_dn)
        result = HartreeFock(ham).run()
        assert result.converged and result.restricted == (n_up == n_dn)
        assert result.orbitals_up.shape == (n, n_up) and result.orbitals_dn.shape == (n, n_dn)
        for orbitals in (result.all_orbitals_up, result.all_orbitals_dn):
            np.testing.assert_allclose(orbitals.T @ orbitals, np.eye(n), atol=1e-12)
        exact = fci_energy(ham)
        assert exact - 1e-9 < result.energy < (exact + 1e-9 if strength == 0 else np.inf)


@pytest.mark.parametrize(
    "element, n_omega, expected",
    [
        # Published Hartree-Fock limits, and for Li and N an independent implementation of this basis.
        ("H", 1, -0.5),
        ("He", 1, -2.861679996),
        ("Be", 10, -14.573023168),
        ("Li", 10, -7.4327509),
        ("N", 32, -54.4045508),
    ],
)
def test_atoms_from_their_matrices_alone(element, n_omega, expected):
    ham = atom(element, n_omega)
    result = HartreeFock(IDAHamiltonian(ham.h, ham.V, ham.n_up, ham.n_dn)).run()
    assert result.converged
    assert result.energy == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    "element, charge, up, down",
    [
        ("F", -1, [2, 3, 0], [2, 3, 0]),
        ("K", 0, [4, 6, 0], [3, 6, 0]),
        ("Fe", 2, [3, 6, 5], [3, 6, 1]),
        ("U", 89, [2, 0, 0], [1, 0, 0]),
    ],
)
def test_configurations(element, charge, up, down):
    ham = atom(element, 18, charge, s=0.6, r_max=15)
    result = HartreeFock(ham).run()
    assert result.converged
    np.testing.assert_allclose(electrons_by_l(ham.basis, result.orbitals_up), up, atol=0.05)
    np.testing.assert_allclose(electrons_by_l(ham.basis, result.orbitals_dn), down, atol=0.05)


@pytest.mark.parametrize("n_omega", [1, 2, 4])
def test_spheres_too_small_for_p_orbitals(n_omega):
    result = HartreeFock(atom("O", n_omega, s=0.5)).run()
    assert result.converged and -75.5 < result.energy < -65


def test_a_harmonic_well_fills_p_before_the_second_s():
    basis = AtomicBasis(2, 10, s=0.5, r_max=10)
    h = basis.kinetic() + basis.radial_potential(lambda r: r**2 / 2)
    result = HartreeFock(IDAHamiltonian(h, basis.interaction(), 4, 4)).run()
    np.testing.assert_allclose(electrons_by_l(basis, result.orbitals_up), [1, 3, 0], atol=0.01)


def test_unrestricted_breaks_spin_symmetry_where_that_is_lower():
    dimer = IDAHamiltonian([[0, -1], [-1, 0]], 8 * np.eye(2), 1, 1)
    assert HartreeFock(dimer).run().energy == pytest.approx(-2 + 8 / 2)
    assert HartreeFock(dimer, restricted=False).run().energy == pytest.approx(-2 / 8)


def test_an_unfinished_run_says_so_and_is_usable():
    with pytest.warns(ConvergenceWarning, match="gradient"):
        result = HartreeFock(IDAHamiltonian(*random_pair(8, seed=0), 3, 2), max_iterations=2).run()
    assert not result.converged and result.iterations == 2
    np.testing.assert_allclose(result.all_orbitals_up.T @ result.all_orbitals_up, np.eye(8), atol=1e-12)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"restricted": True}, "n_up == n_dn"),
        ({"restricted": "no"}, "True, False or None"),
        ({"tolerance": -1}, "tolerance"),
        ({"max_iterations": 0}, "max_iterations"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(InputError, match=cause):
        HartreeFock(IDAHamiltonian(*random_pair(3, seed=0), 2, 1), **options)


def test_other_hamiltonians_are_refused():
    with pytest.raises(InputError, match="two-index"):
        HartreeFock(Hamiltonian(2, 1, 1))


def test_boron_finds_its_lowest_orientation_from_any_start():
    ham = IDAHamiltonian.from_basis(AtomicBasis("B", 10, s=0.7, r_max=10.0), 3, 2)

    def energy(seed, **methods):
        def filled(self, model):
            core, p = np.hsplit(model.lowest(5), [2])
            direction = np.linalg.qr(np.random.default_rng(seed).standard_normal((3, 1)))[0]
            return Determinant(ham, [np.hstack([core, p @ direction]), core])

        return type("Turned", (HartreeFock,), {"_filled": filled, **methods})(ham).run().energy

    minima = [energy(seed, _other_orientations=lambda *_: ()) for seed in range(6)]
    assert np.ptp(minima) > 1e-4
    assert energy(int(np.argmax(minima))) == pytest.approx(min(minima), abs=1e-6)


@pytest.mark.parametrize(
    ("Z", "n_up", "n_dn", "restricted_limit"), [(5, 4, 2, -24.5192), (8, 5, 4, -74.7897)]
)
def test_an_anion_keeps_its_last_electron(Z, n_up, n_dn, restricted_limit):
    """The atom and an electron at the wall lie 9 and 20 mHa lower. Unrestricted orbitals gain less than 9."""
    result = HartreeFock(IDAHamiltonian.from_basis(AtomicBasis(Z, 18, s=0.4), n_up, n_dn)).run()
    assert result.converged and max(*result.orbital_energies_up, *result.orbital_energies_dn) < -0.02
    assert 0 < restricted_limit - result.energy < 9e-3
