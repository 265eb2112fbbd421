"""Small CASCI and CASSCF calculations, and exact states of their active spaces."""

from functools import cache

import numpy as np
from pyscf import fci, gto, scf

from gaussletdmrg.pyscf import DMRGSolver

HYDROGEN = "H 0 0 0; H 0 0 0.9"
WATER = "O 0 0 0; H 0 0.79 0.6; H 0 -0.79 0.6"
METHYLENE = "C 0 0 0; H 0 0.98 0.45; H 0 -0.98 0.45"
NITROGEN = "N 0 0 0; N 0 0 1.2"


@cache
def field(atoms, symmetry=False, basis="6-31g", **others):
    mean_field = scf.RHF(gto.M(atom=atoms, basis=basis, symmetry=symmetry, verbose=0, **others))
    return mean_field.run(chkfile=None)


def with_dmrg(mc, **options):
    mc.fcisolver = DMRGSolver(mc.mol, **options)
    return mc


def exact_levels(mc, multiplicity=None, irrep=None):
    """(energy, vector) of each state, rising, by dense diagonalisation of PySCF's FCI matrix."""
    sizes, (h, core) = (mc.ncas, mc.nelecas), mc.get_h1eff()
    shape = [fci.cistring.num_strings(mc.ncas, count) for count in mc.nelecas]
    addresses, matrix = fci.direct_spin1.pspace(h, mc.get_h2eff(), *sizes, np=10**6)
    if irrep is not None:
        orbsym = np.asarray(mc.mo_coeff.orbsym[mc.ncore :][: mc.ncas]) % 10
        inside = np.isin(
            addresses, np.hstack(fci.direct_spin1_symm.sym_allowed_indices(mc.nelecas, orbsym, irrep))
        )
        addresses, matrix = addresses[inside], matrix[inside][:, inside]
    energies, columns = np.linalg.eigh(matrix)
    for energy, column in zip(energies, columns.T, strict=True):
        vector = np.zeros(shape)
        vector.flat[addresses] = column
        if multiplicity is None or abs(fci.spin_square(vector, *sizes)[1] - multiplicity) < 1e-6:
            yield energy + core, vector


def as_vector(solver, root):
    """The FCI vector with the coefficients that `large_ci` lists."""
    norb, nelec = solver.norb, solver.nelec
    vector = np.zeros([fci.cistring.num_strings(norb, count) for count in nelec])
    for coefficient, *strings in solver.large_ci(root, norb, nelec, tol=1e-12):
        where = (fci.cistring.str2addr(norb, n, string) for n, string in zip(nelec, strings, strict=True))
        vector[tuple(where)] = coefficient
    return vector
