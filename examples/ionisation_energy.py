"""First ionisation energies, E(X⁺) - E(X), without relativity and nuclear motion. It takes some minutes."""

from gaussletdmrg import IonizationEnergy


def main(elements=("He", "Li", "Be"), **options):
    found = {}
    for element in elements:
        # The atom and its ion share their bases, so that the errors of the 1s² core cancel.
        result = IonizationEnergy(element, **options).run()
        energy, uncertainty = found[element] = result.electron_volts
        print(
            f"{element}: {energy:.5f} ± {uncertainty:.5f} eV{'' if result.converged else ', not converged'}"
        )
    return found


if __name__ == "__main__":
    main()
