"""DMRG on four-index Hamiltonians against PySCF's FCI, with FCIDUMP files going both ways."""

import numpy as np
import pytest
from pyscf import fci, gto, scf
from pyscf.tools import fcidump
from pyscf_reference import fci_energy, random_pair

from gaussletdmrg.dmrg import DMRGSweeper
from gaussletdmrg.hamiltonians import IDAHamiltonian, OrbitalHamiltonian
from gaussletdmrg.io import read_hamiltonian, write_hamiltonian

WATER, LITHIUM_HYDRIDE = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", "Li 0 0 0; H 0 0 1.595"


@pytest.mark.parametrize(
    ("atoms", "basis"), [(WATER, "sto-3g"), (LITHIUM_HYDRIDE, "6-31g")], ids=["H2O", "LiH"]
)
def test_a_molecule_from_pyscf_equals_its_fci(atoms, basis, tmp_path):
    field = scf.RHF(gto.M(atom=atoms, basis=basis, verbose=0)).run()
    fcidump.from_scf(field, str(tmp_path / "FCIDUMP"))
    result = DMRGSweeper(read_hamiltonian(tmp_path / "FCIDUMP")).run()
    assert result.converged
    assert result.energy == pytest.approx(fci.FCI(field).kernel()[0], abs=1e-7)


@pytest.mark.parametrize(("n_up", "n_dn"), [(2, 2), (3, 1), (2, 0)])
def test_pyscf_solves_our_file_to_our_energy(n_up, n_dn, tmp_path):
    whole = IDAHamiltonian(*random_pair(12, seed=n_up), n_up, n_dn, constant=0.7)
    ham = OrbitalHamiltonian.from_orbitals(whole, np.linalg.eigh(whole.h)[1][:, :7])
    write_hamiltonian(ham, tmp_path / "small.fcidump")
    read = fcidump.read(str(tmp_path / "small.fcidump"), verbose=False)
    electrons = ((read["NELEC"] + read["MS2"]) // 2, (read["NELEC"] - read["MS2"]) // 2)
    exact = fci.direct_spin1.kernel(
        read["H1"], read["H2"], read["NORB"], electrons, ecore=read["ECORE"], tol=1e-12
    )[0]
    assert DMRGSweeper(ham).run().energy == pytest.approx(exact, abs=1e-7)


def test_a_rotated_two_index_hamiltonian_keeps_its_energy():
    ham = IDAHamiltonian(*random_pair(6, seed=1), n_up=3, n_dn=2, constant=-1.0)
    rotated = OrbitalHamiltonian.from_orbitals(ham, np.linalg.eigh(ham.V)[1])
    result = DMRGSweeper(rotated).run()
    assert result.energy == pytest.approx(fci_energy(ham), abs=1e-8)
    assert rotated.energy(result.state) == pytest.approx(result.energy, abs=1e-12)
