"""First ionisation energies, E(X⁺) - E(X), without relativity and nuclear motion. It takes some minutes."""

import math

from gaussletdmrg import AtomEnergy

EV_PER_HARTREE = 27.211386


def main(elements=("He", "Li", "Be"), **options):
    found = {}
    for element in elements:
        atom, ion = (AtomEnergy(element, charge=charge, **options).run() for charge in (0, 1))
        energy = (ion.energy - atom.energy) * EV_PER_HARTREE
        # The errors of the 1s² core partly cancel, so this overstates the uncertainty.
        uncertainty = math.hypot(ion.uncertainty, atom.uncertainty) * EV_PER_HARTREE
        verdict = "" if atom.converged and ion.converged else ", not converged"
        print(f"{element}: {energy:.4f} ± {uncertainty:.4f} eV{verdict}")
        found[element] = energy, uncertainty
    return found


if __name__ == "__main__":
    main()
