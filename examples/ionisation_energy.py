"""The ionisation energy of lithium, E(Li⁺) - E(Li). Without relativity and nuclear motion it is 5.392 eV."""

from gaussletdmrg import AtomicBasis, DMRGSweeper, IDAHamiltonian

EV_PER_HARTREE = 27.211386


def main(n_omega=10, s=0.4):
    # With one basis for both, its error in the 1s² core cancels.
    basis = AtomicBasis("Li", n_omega, s=s, r_max=20.0)
    atom = DMRGSweeper(IDAHamiltonian.from_basis(basis, n_up=2, n_dn=1)).run()
    ion = DMRGSweeper(IDAHamiltonian.from_basis(basis, n_up=1, n_dn=1)).run()
    ionisation = (ion.energy - atom.energy) * EV_PER_HARTREE
    print(f"Li {atom.energy:.6f} Ha, Li⁺ {ion.energy:.6f} Ha: {ionisation:.3f} eV (exact: 5.392)")
    return ionisation


if __name__ == "__main__":
    main()
