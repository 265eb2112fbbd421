"""The check of a basis, against the same states in a basis that has room for them."""

import numpy as np
import pytest

import gaussletdmrg as g
from gaussletdmrg.drivers.energy.levels import determinant_density


def two_electrons(Z, r_max, s, n_states):
    basis = g.AtomicBasis(Z, 1, s, r_max)
    return basis, g.TwoElectronSolver(g.IDAHamiltonian.from_basis(basis, 1, 1), n_states=n_states).run()


def checked_determinant(name, n_omega, s=0.5, r_max=30.0, spin=None):
    basis = g.AtomicBasis(g.atomic_number(name), n_omega, s, r_max)
    ham = g.IDAHamiltonian.from_basis(basis, *g.electron_counts(name, spin=spin))
    return g.check_basis(determinant_density(g.HartreeFock(ham).run()), basis)


@pytest.mark.parametrize("s", [0.2, 0.5, 0.8])
@pytest.mark.parametrize(("Z", "r_max", "state"), [(1, 12, 0), (1, 20, 0), (2, 12, 1), (2, 30, 2)])
def test_the_wall_error_is_what_a_wider_basis_gains(Z, r_max, state, s):
    (basis, found), (_, wide) = (two_electrons(Z, r, s, state + 1) for r in (r_max, 90))
    check = g.check_basis(found.density_matrix(state), basis)
    assert 1 / 3 < check.wall_error / (found.energies[state] - wide.energies[state]) < 3
    assert not check.is_held


@pytest.mark.parametrize(
    ("name", "spin", "r_max"), [("He-", 1, 15), ("H-", 2, 12), ("H-", 2, 200), ("N-", 2, 30), ("O2-", 0, 30)]
)
def test_an_electron_that_is_not_bound_is_held_by_any_box(name, spin, r_max):
    check = checked_determinant(name, 8, r_max=r_max, spin=spin)
    assert check.is_held and f"held only by r_max = {r_max}" in check.faults[0]


@pytest.mark.parametrize("s", [0.4, 1.0])
@pytest.mark.parametrize("name", ["H", "H-", "Li-", "F-", "Be", "Na", "K", "Fe3+"])
def test_bound_states_raise_no_alarm(name, s):
    assert checked_determinant(name, 18 if name == "Fe3+" else 8, s).warnings == ()


def test_a_trap_that_holds_its_electron_is_not_taken_for_the_wall():
    basis = g.AtomicBasis(1, 1, 0.3, 12.0)
    for stiffness, is_held in ((0.1, False), (1e-6, True)):
        h = basis.kinetic() + basis.radial_potential(lambda r, k=stiffness: k * r**2)
        orbital = np.linalg.eigh(h)[1][:, 0]
        assert g.check_basis(np.outer(orbital, orbital), basis).is_held is is_held


@pytest.mark.parametrize(
    ("name", "n_omega", "spin", "ell", "user"),
    [
        ("Be", 4, 2, 1, "the state"),
        ("Zn2+", 10, 0, 2, "the state"),
        ("Sc2+", 10, 1, 2, "the ground conf"),
        ("B", 1, 1, 1, "the ground conf"),
    ],
)
def test_a_missing_ell_is_named(name, n_omega, spin, ell, user):
    check = checked_determinant(name, n_omega, r_max=12.0, spin=spin)
    assert check.missing_ell == ell and check.angular_warning.startswith(user)


def test_small_spheres_count_only_where_the_electron_is():
    for small, ell in ((lambda r: r < 0.2, None), (lambda r: r > 9, 2)):
        basis = g.AtomicBasis("H", lambda r, small=small: 10 if small(r) else 18, 0.6, 40.0)
        orbitals = np.linalg.eigh(basis.one_body())[1].T[5:14]  # n = 3
        checks = [g.check_basis(np.outer(orbital, orbital), basis) for orbital in orbitals]
        assert [check.missing_ell for check in checks if check.electrons_by_ell[2] > 0.5] == [ell] * 5


def test_a_state_stands_for_its_density_matrix():
    basis = g.AtomicBasis("H", 1, 1.0, 4.0)
    state = g.MPS.random(basis.n_sites, 1, 1, seed=1)
    assert g.check_basis(state, basis) == g.check_basis(g.density_matrix(state), basis)
    with pytest.raises(g.InputError, match="sites"):
        g.check_basis(np.eye(3), basis)
