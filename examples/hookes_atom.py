"""Hooke's atom: two electrons in a harmonic well. At k = 1/4 the exact energy is 2 Ha.

A new potential is a subclass with one method.
"""

from gaussletdmrg import AtomicBasis, DMRGSweeper, IDAHamiltonian


class HookesAtom(IDAHamiltonian):
    k = 0.25  # the spring constant; from_basis(..., k=1.0) changes it

    def one_body(self, basis):
        return basis.kinetic() + basis.radial_potential(lambda r: self.k * r**2 / 2)


def main(sizes=(6, 10, 15), s=0.4):
    energies = []
    for n_omega in sizes:
        # There is no nucleus, so Z only sets the length scale of the radial grid.
        basis = AtomicBasis(Z=0.5, n_omega=n_omega, s=s, r_max=8.0)
        result = DMRGSweeper(HookesAtom.from_basis(basis, n_up=1, n_dn=1)).run()
        print(f"N_Ω = {n_omega:2}, {basis.n_sites} sites: E = {result.energy:.6f} Ha (exact: 2)")
        energies.append(result.energy)
    return energies


if __name__ == "__main__":
    main()
