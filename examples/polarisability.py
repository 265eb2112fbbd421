"""The polarisability α of helium, from its energy E(F) = E(0) - α F²/2 in a weak field. It is 1.3832 a.u.

This shows how to add a field. ``AtomProperties("He")`` gives α in the complete basis, with an uncertainty.
"""

from gaussletdmrg import AtomicBasis, DMRGSweeper, IDAHamiltonian


class AtomInField(IDAHamiltonian):
    field = 0.0  # along z, in atomic units

    def one_body(self, basis):
        return basis.one_body() + self.field * basis.position("z")


def main(n_omega=15, s=0.4, field=0.01):
    # In a much larger box the field would pull an electron out to the wall.
    basis = AtomicBasis("He", n_omega, s=s, r_max=10.0)
    energies, state = [], None
    for strength in (-field, 0.0, field):
        ham = AtomInField.from_basis(basis, n_up=1, n_dn=1, field=strength)
        # The field shifts the energy by only 7e-5 Ha, hence the tight tolerance.
        result = DMRGSweeper(ham, tolerance=1e-9, initial_state=state).run()
        energies.append(result.energy)
        state = result.state
    alpha = -(energies[0] - 2 * energies[1] + energies[2]) / field**2
    print(f"α = {alpha:.4f} a.u. (exact: 1.3832)")
    return alpha


if __name__ == "__main__":
    main()
