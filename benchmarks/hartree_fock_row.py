"""Hartree-Fock for He to Ne at N_Ω = 32: energies against an independent implementation, and times.

Usage: python benchmarks/hartree_fock_row.py [ELEMENT ...]
"""

import sys
import time

from gaussletdmrg.basis import AtomicBasis, electron_counts
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.mean_field import HartreeFock

REFERENCE = {
    "He": -2.8616800,
    "Li": -7.4327509,
    "Be": -14.5730232,
    "B": -24.5331585,
    "C": -37.6937409,
    "N": -54.4045508,
    "O": -74.8189814,
    "F": -99.4163078,
    "Ne": -128.5471027,
}
ALLOWED_DIFFERENCE = 1e-6
NEON_TARGET_SECONDS = 5


def main() -> int:
    print("atom  sites     energy (Ha)  difference  steps  seconds (with the basis)")
    passed = True
    for element in sys.argv[1:] or REFERENCE:
        start = time.perf_counter()
        ham = IDAHamiltonian.from_basis(AtomicBasis(element, 32), *electron_counts(element))
        result = HartreeFock(ham).run()
        seconds = time.perf_counter() - start
        difference = result.energy - REFERENCE[element]
        passed &= result.converged and abs(difference) < ALLOWED_DIFFERENCE
        passed &= element != "Ne" or seconds < NEON_TARGET_SECONDS
        print(
            f"{element:4} {ham.n_sites:6} {result.energy:15.8f} {difference:11.1e} "
            f"{result.iterations:6} {seconds:8.1f}"
        )
    print("every target is met" if passed else "a target is missed")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
