"""Hooke's atom: two electrons in a harmonic well. At k = 1/4 the exact energy is 2 Ha.

A new potential is a subclass with one method, and `AtomEnergy` takes it to the complete basis. This one is
also built in, as HarmonicTrap(2, omega=0.5).
"""

from gaussletdmrg import AtomEnergy, IDAHamiltonian, System


class HookesAtom(IDAHamiltonian):
    k = 1.0  # the spring constant, which `parameters` sets

    def one_body(self, basis):
        return basis.kinetic() + basis.radial_potential(lambda r: self.k * r**2 / 2)


def main(k=0.25, **options):
    # There is no nucleus, so the radial grid takes its scale from the oscillator's length.
    system = System(2, hamiltonian=HookesAtom, parameters={"k": k}, length=k**-0.25)
    result = AtomEnergy(system, **options).run()
    print(result.table())
    return result


if __name__ == "__main__":
    main()
