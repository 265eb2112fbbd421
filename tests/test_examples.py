"""Each example at a small size, against a value that owes nothing to the sweeper."""

import runpy
from pathlib import Path

import dense
import numpy as np
import pytest
from dense_sites import DenseChain
from numpy.testing import assert_allclose
from pyscf import mcscf

from gaussletdmrg import (
    AtomicBasis,
    TwoElectronSolver,
    cusp_correction,
    double_occupancy,
    spin_squared,
)

pytestmark = pytest.mark.filterwarnings("error::gaussletdmrg.errors.ConvergenceWarning")
EXAMPLES = Path(__file__).parents[1] / "examples"


def example(name, member="main"):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))[member]


def chain(n_sites):
    return -np.eye(n_sites, k=1) - np.eye(n_sites, k=-1)


def exact(model, basis, **parameters):
    return TwoElectronSolver(model.from_basis(basis, 1, 1, **parameters), tolerance=1e-7).run().energy


def test_hookes_atom_approaches_two_hartree():
    result = example("hookes_atom")(n_omega=(18, 24, 32), s=0.6)
    assert result.converged and abs(result.energy - 2) < 2 * result.uncertainty < 2e-4


def test_polarisability_of_helium():
    def exact_alpha(n_omega, s):
        model, basis = example("polarisability", "AtomInField"), AtomicBasis("He", n_omega, s=s, r_max=10.0)
        return np.dot([-1, 2, -1], [exact(model, basis, field=field) for field in (-0.01, 0, 0.01)]) / 0.01**2

    assert example("polarisability")(n_omega=3, s=0.8) == pytest.approx(exact_alpha(3, 0.8), abs=1e-4)
    assert exact_alpha(24, 0.4) == pytest.approx(1.3832, abs=1e-3)


def test_hubbard_chain_equals_exact_diagonalisation_and_nears_the_bethe_ansatz():
    energies, per_site = example("hubbard_chain")(lengths=(8, 10))
    assert energies[0] == pytest.approx(dense.lowest_energies(chain(8), 4 * np.eye(8), 4, 4)[0], abs=1e-7)
    assert per_site == pytest.approx(-0.573729, abs=3e-3)  # the finite-size term falls as 1/N²


def test_spin_exchange_equals_exact_diagonalisation_and_the_ferromagnet():
    (energy, singlet), (polarised, largest) = example("spin_exchange")(n_sites=6, couplings=(1.0, -2.0))
    raising = [dense.annihilator(6, i, dense.UP).T @ dense.annihilator(6, i, dense.DN) for i in range(6)]
    s_z = [(dense.number(6, i, dense.UP) - dense.number(6, i, dense.DN)) / 2 for i in range(6)]
    matrix = dense.hamiltonian(chain(6), 8 * np.eye(6))
    for i in range(5):
        flip = raising[i] @ raising[i + 1].T
        matrix = matrix + s_z[i] @ s_z[i + 1] + (flip + flip.T) / 2
    sector = dense.sector(6, 3, 3)
    assert energy == pytest.approx(np.linalg.eigvalsh(matrix[sector][:, sector].toarray())[0], abs=1e-8)
    assert polarised == pytest.approx(-2.0 * 5 / 4, abs=1e-8)
    assert (singlet, largest) == pytest.approx((0, 3 * 4), abs=1e-5)


def test_spin_one_chain_equals_exact_diagonalisation():
    gap, spins = example("spin_one_chain")(n_sites=8)
    spin_chain = DenseChain(["one"] * 8)
    terms = [(1.0, name, i, name, i + 1) for i in range(7) for name in ("Sx", "Sy", "Sz")]
    sector = spin_chain.sector({"Sz": 1})
    levels, vectors = np.linalg.eigh(spin_chain.matrix(terms)[sector][:, sector].toarray())
    assert gap == pytest.approx(spin_chain.levels(terms, {"Sz": 2})[0] - levels[0], abs=1e-8)
    expected = [spin_chain.operator("Sz", i).diagonal()[sector] @ vectors[:, 0] ** 2 for i in range(8)]
    assert_allclose(spins, expected, atol=1e-5)


def test_ising_chain_equals_free_fermions():
    (*ordered, order), (*critical, _) = example("ising_chain")(n_sites=25, fields=(0.5, 1.0))
    assert_allclose(ordered, example("ising_chain", "free_fermions")(25, 0.5), rtol=0, atol=1e-7)
    assert order == pytest.approx((1 - 0.5**2) ** 0.25, abs=1e-3)  # the squared order of the infinite chain
    assert_allclose(critical, [1 - 1 / np.sin(np.pi / 102), 4 * np.sin(np.pi / 102)], rtol=0, atol=1e-7)


def test_bose_hubbard_equals_exact_diagonalisation_and_the_ideal_condensate():
    ((energy, gap, _),) = example("bose_hubbard")(n_sites=7, repulsions=[3.0], dim=3)
    terms = [(-1.0, "Adag", i + k, "A", i + 1 - k) for i in range(6) for k in (0, 1)]
    terms += [term for i in range(7) for term in ((1.5, "N", i, "N", i), (-1.5, "N", i))]
    fewer, filled, more = (DenseChain(["boson"] * 7).levels(terms, {"N": n})[0] for n in (6, 7, 8))
    assert_allclose([energy, gap], [filled, more + fewer - 2 * filled], rtol=0, atol=1e-8)
    (ideal,) = example("bose_hubbard")(n_sites=4, repulsions=[0.0], dim=6)
    assert_allclose(ideal, [-8 * np.cos(np.pi / 5), 0, 1], rtol=0, atol=1e-8)


def test_own_site_equals_exact_diagonalisation_and_nears_the_infinite_potts_chain():
    levels, per_site = example("own_site")(lengths=(6, 14))
    terms = [(-1.0, "X†", i + k, "X", i + 1 - k) for i in range(5) for k in (0, 1)]
    terms += [(-3.0, "P0", i) for i in range(6)]  # Z + Z† = 3 P0 − 1
    expected = [DenseChain(["clock"] * 6).levels(terms, {"Q": charge})[0] + 6 for charge in range(3)]
    assert_allclose(levels, expected, rtol=0, atol=1e-8)
    assert per_site == pytest.approx(-4 / 3 - 2 * np.sqrt(3) / np.pi, abs=4e-3)  # the rest falls as 1/N²


def test_ionisation_energy_of_helium():
    energy, uncertainty = example("ionisation_energy")(["He"], n_omega=(18, 24, 36), s=0.5)["He"]
    assert abs(energy - 27.211386 * (2.903724377 - 2)) < 2 * uncertainty < 0.01


def test_excited_helium_equals_the_two_electron_solver(capsys):
    ham, results = example("excited_states")(n_omega=1, s=0.6)
    names = [line.split(":")[0] for line in capsys.readouterr().out.splitlines()]
    assert names == ["1s2 1S", "1s 2s 3S", "1s 2s 1S"]
    singlets, triplet = TwoElectronSolver(ham, spin=0, n_states=2).run(), TwoElectronSolver(ham, spin=2).run()
    expected = [singlets.energies[0], triplet.energy, singlets.energies[1]]
    assert_allclose([result.energy for result in results], expected, rtol=0, atol=1e-6)
    assert_allclose([spin_squared(result.state) for result in results], [0, 2, 0], atol=1e-4)
    assert cusp_correction(double_occupancy(results[0].state)) == pytest.approx(
        singlets.cusp_correction(), rel=1e-3
    )


def test_eigsh_as_the_local_solver_fills_the_lowest_standing_waves():
    result = example("eigsh_sweeper")(n_sites=12, n_each_spin=3)
    assert result.converged
    assert result.energy == pytest.approx(-4 * np.cos(np.pi * np.arange(1, 4) / 13).sum(), abs=1e-8)


def test_own_stopping_rule_ends_at_the_exact_energy():
    result = example("stopping_rule")(n_sites=13)
    assert result.converged and "has_converged" in result.message and len(result.history) >= 2
    assert result.energy == pytest.approx(dense.lowest_energies(chain(13), 4 * np.eye(13), 3, 3)[0], abs=1e-7)


@pytest.mark.slow
def test_casscf_equals_fci_in_its_own_orbitals():
    valence = {"Ag": 2, "B1u": 2, "B2u": 1, "B3u": 1, "B2g": 1, "B3g": 1}
    ground, average = example("casscf")(basis="sto-3g", active=valence)
    assert ground.converged and average.converged
    assert ground.e_tot == pytest.approx(mcscf.CASSCF(ground._scf, 8, 10).run().e_tot, abs=1e-7)
    triplet = mcscf.CASCI(ground._scf, 8, (6, 4)).run(average.mo_coeff, wfnsym="B1u")
    assert average.e_states[1] == pytest.approx(triplet.e_tot, abs=1e-7)
