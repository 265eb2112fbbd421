"""`AtomEnergy` on other Hamiltonians than a free atom's, and differences of energies, against known values.

Each should lie within twice the stated uncertainty. The models' target on two cores is 30 µHa in 5 minutes.
"""

import argparse
import time
from functools import partial

import numpy as np
from harness import EXACT

from gaussletdmrg import AtomEnergy, ElectronAffinity, HarmonicTrap, IDAHamiltonian, IonizationEnergy


class Screened(IDAHamiltonian):
    """exp(-μr)/r in place of 1/r, in the attraction and in the repulsion."""

    mu = 0.1

    def one_body(self, basis):
        return basis.kinetic() + basis.radial_potential(lambda r: -basis.Z * np.exp(-self.mu * r) / r)

    def interaction(self, basis):
        return basis.interaction(lambda r: np.exp(-self.mu * r) / r)


class Harmonium(IDAHamiltonian):
    """The trap of ω = 1/2, on the grid of an element whose nucleus it ignores."""

    def one_body(self, basis):
        return basis.kinetic() + basis.radial_potential(lambda r: r**2 / 8)


# The models' values are from Hylleraas and correlated-Gaussian calculations, good to 5e-7 Ha, and to 2e-6 for
# three electrons. Hooke's atom is a closed form, and the ions' energies are from the literature.
CASES = {
    "screened-0.1": (partial(AtomEnergy, "He", hamiltonian=Screened), -2.6148529),
    "screened-0.5": (partial(AtomEnergy, "He", hamiltonian=Screened, parameters={"mu": 0.5}), -1.6554013),
    "wall-1": (partial(AtomEnergy, "He", wall=1.0), 1.0157550),
    "wall-2": (partial(AtomEnergy, "He", wall=2.0), -2.6040383),
    "hooke": (partial(AtomEnergy, HarmonicTrap(2, 0.5)), 2.0),
    "trap-2Po": (partial(AtomEnergy, HarmonicTrap(3, 0.5)), 4.013219),
    "trap-4P": (partial(AtomEnergy, HarmonicTrap(3, 0.5, spin=3)), 4.310691),
    "trap-2Po-as-Li": (partial(AtomEnergy, "Li", hamiltonian=Harmonium), 4.013219),
    "ionization-He": (partial(IonizationEnergy, "He"), -2 - EXACT["He"]),
    "affinity-H": (partial(ElectronAffinity, "H"), 0.527751017 - 0.5),
    "ionization-Li": (partial(IonizationEnergy, "Li"), -7.279913413 - EXACT["Li"]),
    "affinity-Li": (partial(ElectronAffinity, "Li"), EXACT["Li"] + 7.500776),
    "ionization-Be": (partial(IonizationEnergy, "Be"), -14.324763177 - EXACT["Be"]),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("cases", nargs="*", default=list(CASES), help=" ".join(CASES))
parser.add_argument("--folder", help="keep the run files there, and resume from them")
args = parser.parse_args()

for name in args.cases:
    driver, exact = CASES[name]
    start, cpu = time.monotonic(), time.process_time()
    result = driver(file=args.folder and f"{args.folder}/{name}.h5").run()
    error = result.energy - exact
    print(
        f"{name}: {result.energy:.7f} ± {result.uncertainty:.7f} Ha, {1e6 * error:+.1f} µHa from exact "
        f"({abs(error) / result.uncertainty:.1f} uncertainties); {time.monotonic() - start:.0f} s, "
        f"{time.process_time() - cpu:.0f} s of CPU",
        *result.failures,
    )
    for label, part in result.parts.items():
        print(f"  {label}: {part.energy:.7f} ± {part.uncertainty:.7f}; {part.description}", flush=True)
