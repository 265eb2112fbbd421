"""PySCF as the independent reference for mean-field methods, integrals and files."""

import numpy as np
from pyscf import ao2mo, fci, gto, scf

from gaussletdmrg.hamiltonians import IDAHamiltonian


def random_pair(n, seed, strength=1.0):
    """Symmetric h and V with no structure."""
    h, V = np.random.default_rng(seed).standard_normal((2, n, n))
    return h + h.T, strength * (V + V.T)


def four_index(ham):
    if not isinstance(ham, IDAHamiltonian):
        return np.array(ham.eri)
    eye = np.eye(ham.n_sites)
    return np.einsum("ij,ik,kl->ijkl", eye, ham.V, eye)


def fci_energy(ham):
    """The ground state's energy, by dense diagonalisation of PySCF's FCI matrix."""
    h, eri, electrons = np.array(ham.h), four_index(ham), (ham.n_up, ham.n_dn)
    matrix = fci.direct_spin1.pspace(h, eri, ham.n_sites, electrons, np=10**6)[1]
    return np.linalg.eigvalsh(matrix)[0] + ham.constant


def mean_field(ham, restricted):
    """A PySCF mean-field object that holds the integrals of `ham`."""
    molecule = gto.M(verbose=0)
    molecule.nelec = (ham.n_up, ham.n_dn)
    molecule.incore_anyway = True
    field = scf.hf.RHF(molecule) if restricted else scf.uhf.UHF(molecule)
    field.get_hcore = lambda *_: np.array(ham.h)
    field.get_ovlp = lambda *_: np.eye(ham.n_sites)
    field.energy_nuc = lambda: ham.constant
    field._eri = ao2mo.restore(8, four_index(ham), ham.n_sites)
    field.conv_tol = 1e-13
    return field
