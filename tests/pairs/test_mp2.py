import numpy as np
import pytest
from pyscf import mp
from pyscf_reference import mean_field, random_pair

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.errors import InputError
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.mean_field import HartreeFock
from gaussletdmrg.pairs import MP2


def weight_outside(orbitals, space):
    return np.sum(orbitals**2) - np.sum((space.T @ orbitals) ** 2)


@pytest.mark.parametrize("n_up, n_dn", [(1, 1), (3, 3), (3, 2), (2, 4)])
def test_energy_and_density_matrix_equal_pyscf(n_up, n_dn):
    ham = IDAHamiltonian(*random_pair(9, seed=3, strength=0.2), n_up, n_dn, constant=0.7)
    hf = HartreeFock(ham, tolerance=1e-10).run()
    ours = MP2(hf).run()

    field = mean_field(ham, hf.restricted)
    densities = np.array([c @ c.T for c in (hf.orbitals_up, hf.orbitals_dn)])
    field.kernel(densities.sum(axis=0) if hf.restricted else densities)
    theirs = mp.MP2(field).run()
    density = np.reshape(theirs.make_rdm1(ao_repr=True), (-1, 9, 9)).sum(axis=0)

    assert not ours.damped
    assert ours.correlation_energy < -1e-3
    assert ours.energy == pytest.approx(theirs.e_tot, abs=1e-9)
    rebuilt = ours.natural_orbitals * ours.occupations @ ours.natural_orbitals.T
    np.testing.assert_allclose(rebuilt, density, atol=1e-8)
    assert (np.diff(ours.occupations) < 1e-9).all()


def test_leading_orbitals_of_lithium_hold_both_spins():
    hf = HartreeFock(IDAHamiltonian.from_basis(AtomicBasis(3, 10, s=0.5, r_max=15), 2, 1)).run()
    result = MP2(hf).run()
    np.testing.assert_allclose(result.occupations[:2], [2, 1], atol=0.01)
    assert weight_outside(np.hstack([hf.orbitals_up, hf.orbitals_dn]), result.natural_orbitals[:, :12]) < 1e-5


@pytest.mark.parametrize("repulsion", [1e-9, 4.0, 100.0, -4.0])
def test_vanishing_gaps_give_usable_orbitals(repulsion):
    ring = -np.roll(np.eye(8), 1, axis=0)  # half filled, its Fermi level is degenerate
    hf = HartreeFock(IDAHamiltonian(ring + ring.T, repulsion * np.eye(8), 4, 4)).run()
    result = MP2(hf).run()
    assert result.damped or repulsion < 1  # attraction opens a charge-density gap
    assert np.isfinite(result.energy) and result.correlation_energy <= 0
    assert result.occupations.sum() == pytest.approx(8)
    assert weight_outside(hf.orbitals_up, result.natural_orbitals[:, :4]) < 1e-10


@pytest.mark.parametrize("n, n_up, n_dn", [(1, 1, 1), (4, 0, 0), (4, 1, 0), (4, 4, 4), (4, 4, 0), (4, 4, 1)])
def test_sectors_with_nothing_to_correlate(n, n_up, n_dn):
    result = MP2(HartreeFock(IDAHamiltonian(*random_pair(n, seed=1), n_up, n_dn)).run()).run()
    assert result.correlation_energy == 0
    assert result.occupations.sum() == pytest.approx(n_up + n_dn, abs=1e-10)
    np.testing.assert_allclose(result.natural_orbitals.T @ result.natural_orbitals, np.eye(n), atol=1e-12)


def test_empty_orbitals_come_lowest_first():
    ham = IDAHamiltonian.from_basis(AtomicBasis(1, 1), 1, 0)
    leading = MP2(HartreeFock(ham).run()).run().natural_orbitals[:, :4]
    assert np.diag(leading.T @ ham.h @ leading).max() < 1


def test_a_hamiltonian_is_not_a_reference():
    with pytest.raises(InputError, match="HartreeFock.run"):
        MP2(IDAHamiltonian(*random_pair(2, seed=0), 1, 1))
