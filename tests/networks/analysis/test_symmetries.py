import numpy as np
import pytest
from complex_orbitals import plane_waves

from gaussletdmrg.hamiltonians import IDAHamiltonian, OrbitalHamiltonian
from gaussletdmrg.networks import MPO, OpSum
from gaussletdmrg.networks.analysis.configurations import diagonal_energies, diagonal_part, superposition
from gaussletdmrg.networks.analysis.low_configurations import low_configurations
from gaussletdmrg.networks.analysis.symmetries import IntegralTerms, MPOTerms, find_symmetries, is_conserved
from gaussletdmrg.networks.sites.parities import Parities, Symmetry
from gaussletdmrg.tensors import QN


def every_configuration(n_sites, n_up=None, n_dn=None):
    rows = np.array(list(np.ndindex((4,) * n_sites)))
    if n_up is None:
        return rows
    return rows[((rows % 2).sum(axis=1) == n_up) & ((rows // 2).sum(axis=1) == n_dn)]


def numbers(symmetry, rows):
    return ((rows % 2) @ symmetry.weights[:, 0] + (rows // 2) @ symmetry.weights[:, 1]) % symmetry.order


def adapted_orbitals(codes, n_up, n_dn, seed=0, noise=0.0):
    rng, n = np.random.default_rng(seed), len(codes)
    pairs = np.bitwise_xor.outer(codes, codes)
    h, eri = rng.standard_normal((n, n)), rng.standard_normal((n,) * 4)
    h, eri = h * np.where(pairs, noise, 1), eri * np.where(np.not_equal.outer(pairs, pairs), noise, 1)
    for order in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        eri = eri + eri.transpose(order)
    return OrbitalHamiltonian(h + h.T, eri / 8, n_up, n_dn)


def found_in(ham):
    found = find_symmetries(MPOTerms(MPO.sum(ham.mpos()), 1e-5), ham.qn)
    if isinstance(ham, OrbitalHamiltonian):
        listed = find_symmetries(IntegralTerms(ham.h, ham.eri, 1e-5), ham.qn)
        assert Parities(listed) == Parities(found)
    return found


def same_partition(first, second):
    pairs = np.column_stack([first, second])
    return len({len(np.unique(labels, axis=0)) for labels in (first, second, pairs)}) == 1


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("n_sites", [1, 4])
def test_a_symmetry_counts_electrons(order, n_sites):
    symmetry = Symmetry(order, np.random.default_rng(order).integers(order, size=(n_sites, 2)))
    rows = every_configuration(n_sites)
    np.testing.assert_array_equal(symmetry.values(rows), numbers(symmetry, rows))


@pytest.mark.parametrize("noise", [0.0, 1e-9])
@pytest.mark.parametrize("seed", range(3))
def test_a_point_group_is_found_without_its_labels(seed, noise):
    codes = np.random.default_rng(seed).permutation([0, 0, 1, 2, 3, 4, 6])
    symmetries, rows = found_in(adapted_orbitals(codes, 2, 2, seed, noise)), every_configuration(7, 2, 2)
    irreps = np.bitwise_xor.reduce(np.isin(rows, (1, 2)) * codes, axis=1)
    assert [symmetry.order for symmetry in symmetries] == [2, 2, 2]
    assert same_partition(irreps, np.column_stack([numbers(symmetry, rows) for symmetry in symmetries]))


def test_the_momentum_of_a_ring_is_found():
    h, eri, momenta = plane_waves(6)
    symmetries, rows = found_in(OrbitalHamiltonian(h, eri, 3, 2)), every_configuration(6, 3, 2)
    total = (rows % 2 + rows // 2) @ momenta[:, 0] % 6
    assert same_partition(total, np.column_stack([numbers(symmetry, rows) for symmetry in symmetries]))


def test_one_weak_link_ends_a_symmetry():
    for link, orders in ((0.0, [2, 2, 3, 3]), (1e-3, [])):
        hops = np.where(np.arange(59) == 23, link, 1.0)
        ham = IDAHamiltonian(-np.diag(hops, 1) - np.diag(hops, -1), np.eye(60), 30, 30)
        assert [symmetry.order for symmetry in found_in(ham)] == orders


def test_a_spin_without_electrons_has_no_symmetries():
    assert found_in(IDAHamiltonian(-np.eye(6, k=1) - np.eye(6, k=-1), np.eye(6), 3, 0)) == []


def test_a_hop_that_needs_a_third_electron_counts():
    terms = OpSum() + (0.1, "Cdagup", 0, "Nupdn", 1, "Cup", 2)
    mpo, on_first = (terms + terms.adjoint()).to_mpo(3), np.array([[1, 0], [0, 0], [0, 0]])
    assert not is_conserved([Symmetry(2, on_first)], MPOTerms(mpo, 1e-5))
    assert is_conserved([Symmetry(2, on_first + on_first[::-1])], MPOTerms(mpo, 1e-5))


def test_diagonal_energies_and_superpositions_equal_dense_ones():
    mpo, rows = adapted_orbitals(np.zeros(4, int), 2, 1).mpos()[0], every_configuration(4, 2, 1)
    places = rows @ 4 ** np.arange(3, -1, -1)
    np.testing.assert_allclose(diagonal_energies(diagonal_part(mpo), rows), mpo.to_dense().diagonal()[places])
    amplitudes, expected = np.random.default_rng(0).standard_normal(len(rows)), np.zeros(4**4)
    expected[places] = amplitudes / np.linalg.norm(amplitudes)
    np.testing.assert_allclose(superposition(rows, amplitudes).to_dense(), expected, atol=1e-13)


def test_breeding_finds_the_lowest_configuration_of_each_sector():
    ham = adapted_orbitals(np.array([0, 1, 2, 3, 0, 1, 2, 0]), 4, 3)
    mpo, symmetries, rows = ham.mpos()[0], found_in(ham), every_configuration(8, 4, 3)
    energies = diagonal_energies(diagonal_part(mpo), rows)
    values = np.column_stack([numbers(symmetry, rows) for symmetry in symmetries])
    found = low_configurations(mpo, QN(4, 3), symmetries, np.random.default_rng(0))
    assert len(found) == 4
    for sector, low in found.items():
        lowest = energies[(values == sector).all(axis=1)].min()
        assert diagonal_energies(mpo, low[:1])[0] == pytest.approx(lowest)
