"""CCSD(T) and DCSD in natural orbitals, against PySCF and against DCSD on the sites."""

import tracemalloc

import numpy as np
import pytest
from pyscf import cc, mp
from pyscf_reference import fci_energy, mean_field, random_pair

from gaussletdmrg import DCSD, AtomicBasis, HartreeFock, IDAHamiltonian
from gaussletdmrg.pairs import beyond_dcsd, dcsd_cost
from gaussletdmrg.pairs.beyond_dcsd import correlation_energies, peak_bytes

TIGHT = 1e-11


def determinant(n_up, n_dn, restricted=None, seed=3, n=9):
    ham = IDAHamiltonian(*random_pair(n, seed, strength=0.2), n_up, n_dn)
    return HartreeFock(ham, restricted=restricted).run()


def solved_field(reference):
    field = mean_field(reference.hamiltonian, reference.restricted)
    densities = np.array([c @ c.T for c in (reference.orbitals_up, reference.orbitals_dn)])
    field.kernel(densities.sum(axis=0) if reference.restricted else densities)
    return field


def assert_equals_pyscf(found, solver):
    solver.run(conv_tol=1e-12, conv_tol_normt=1e-9, max_cycle=200)
    assert solver.converged and not found.failure and abs(found.triples) > 1e-6
    assert found.ccsd == pytest.approx(solver.e_corr, abs=1e-8) and abs(found.ccsd - found.dcsd) > 1e-6
    assert found.triples == pytest.approx(solver.ccsd_t(), abs=1e-8)


@pytest.mark.parametrize(
    "n_up, n_dn, restricted, seed",
    [
        (2, 2, True, 3),
        (3, 3, True, 4),
        (3, 3, False, 4),
        (2, 1, False, 3),
        (4, 3, False, 5),
        (2, 4, False, 3),
    ],
)
def test_all_orbitals_give_the_full_methods(n_up, n_dn, restricted, seed):
    reference = determinant(n_up, n_dn, restricted, seed)
    found = correlation_energies(reference, 60, TIGHT)
    assert_equals_pyscf(found, cc.CCSD(solved_field(reference)))
    on_sites = DCSD(reference.hamiltonian, reference=reference, tolerance=TIGHT).run()
    assert found.n_orbitals == 9 and found.dcsd == pytest.approx(on_sites.correlation_energy, abs=1e-9)


def test_fewer_orbitals_give_frozen_natural_orbital_theory():
    reference = determinant(3, 3, n=11)
    field = solved_field(reference)
    frozen, orbitals = mp.MP2(field).run().make_fno(nvir_act=5)
    solver = cc.CCSD(field, frozen=frozen, mo_coeff=orbitals)
    assert_equals_pyscf(correlation_energies(reference, 8, TIGHT), solver)


@pytest.mark.parametrize("n_up, n_dn", [(3, 0), (0, 4)])
def test_a_fully_polarised_system_comes_close_to_fci(n_up, n_dn):
    reference = determinant(n_up, n_dn)
    found = correlation_energies(reference, 9, TIGHT)
    missing = fci_energy(reference.hamiltonian) - reference.energy - found.ccsd
    assert found.triples == pytest.approx(missing, rel=0.1) and missing < -1e-7


def test_equations_that_do_not_converge_give_no_triples(monkeypatch):
    monkeypatch.setattr(beyond_dcsd, "_MAX_ITERATIONS", 2)
    found = correlation_energies(determinant(2, 2), 9, TIGHT)
    assert "did not converge" in found.failure and np.isnan(found.triples)


@pytest.mark.parametrize("n_up, n_dn", [(2, 2), (3, 2)])
def test_the_memory_estimate_lies_above_the_peak(n_up, n_dn):
    basis = AtomicBasis(n_up + n_dn, 6, s=0.6, r_max=6)
    reference = HartreeFock(IDAHamiltonian.from_basis(basis, n_up, n_dn)).run()
    tracemalloc.start()
    correlation_energies(reference, 50, 1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    estimate = peak_bytes(basis.n_sites, (n_up,) if reference.restricted else (n_up, n_dn), 50)
    assert peak < estimate - dcsd_cost._INTERPRETER < 3 * peak
