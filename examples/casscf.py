"""N₂ by PySCF's CASSCF, with DMRG in the active space. Needs the extra `pyscf`.

First the ground state, and then an average with the lowest triplet, whose gap is the vertical excitation.
"""

from pyscf import gto, mcscf, scf

from gaussletdmrg.pyscf import DMRGSolver

# The valence orbitals, and a second set of π orbitals.
ACTIVE = {"Ag": 2, "B1u": 2, "B2u": 2, "B3u": 2, "B2g": 2, "B3g": 2}


def main(basis="cc-pvdz", active=ACTIVE, maxdim=500):
    mol = gto.M(atom="N 0 0 0; N 0 0 1.098", basis=basis, symmetry="D2h", verbose=0)
    field = scf.RHF(mol).run()

    ground = mcscf.CASSCF(field, sum(active.values()), 10)
    ground.fcisolver = DMRGSolver(mol, maxdim=maxdim)
    ground.kernel(ground.sort_mo_by_irrep(active))
    print(f"X 1Σg+: E = {ground.e_tot:.6f} Ha, of which truncation costs {ground.ci.truncation_error:.0e}")

    solvers = [DMRGSolver(mol, maxdim, wfnsym="Ag"), DMRGSolver(mol, maxdim, wfnsym="B1u", spin=2)]
    average = mcscf.state_average_mix(mcscf.CASSCF(field, ground.ncas, 10), solvers, weights=(0.5, 0.5))
    average.kernel(ground.mo_coeff)
    singlet, triplet = average.e_states
    print(f"A 3Σu+ lies {27.211386 * (triplet - singlet):.3f} eV above it")
    return ground, average


if __name__ == "__main__":
    main()
