"""He by exact diagonalisation: energies against an independent implementation, and times.

Usage: python benchmarks/helium_exact.py [N_OMEGA ...]
"""

import sys
import time

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.pairs import TwoElectronSolver

EXACT = -2.903724377
REFERENCE = {
    10: -2.902239271,
    15: -2.902842068,
    24: -2.903367414,
    32: -2.903515270,
    48: -2.903599332,
    64: -2.903644035,
}
ALLOWED_DIFFERENCE = 1e-7
TARGET_SECONDS = 20


def main() -> int:
    print("N_Ω  sites   energy (Ha)  difference  error (µHa)  with cusp  steps  seconds (with the basis)")
    passed = True
    for n_omega in [int(word) for word in sys.argv[1:]] or REFERENCE:
        start = time.perf_counter()
        ham = IDAHamiltonian.from_basis(AtomicBasis("He", n_omega), n_up=1, n_dn=1)
        result = TwoElectronSolver(ham).run()
        seconds = time.perf_counter() - start
        difference, error = result.energy - REFERENCE[n_omega], result.energy - EXACT
        passed &= result.converged and abs(difference) < ALLOWED_DIFFERENCE and seconds < TARGET_SECONDS
        print(
            f"{n_omega:3} {ham.n_sites:6} {result.energy:13.9f} {difference:11.1e} {1e6 * error:12.0f} "
            f"{1e6 * (error + result.cusp_correction()):10.0f} {result.iterations:6} {seconds:8.1f}"
        )
    print("every target is met" if passed else "a target is missed")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
