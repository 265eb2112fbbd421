"""Time to make the basis and its matrices h and V for Be, from nothing.

Usage: python benchmarks/basis_matrices.py [N_OMEGA ...]
"""

import sys
import time

from gaussletdmrg.basis import AtomicBasis

TARGET_N_OMEGA, TARGET_SECONDS = 80, 5


def main() -> int:
    print("N_Ω  sites  seconds: basis      h      V  total")
    passed = True
    for n_omega in [int(word) for word in sys.argv[1:]] or (TARGET_N_OMEGA, 32, 10):
        start = time.perf_counter()
        basis = AtomicBasis("Be", n_omega)
        made = time.perf_counter()
        basis.one_body()
        one_body = time.perf_counter()
        basis.interaction()
        end = time.perf_counter()
        passed &= n_omega > TARGET_N_OMEGA or end - start < TARGET_SECONDS
        print(
            f"{n_omega:3} {basis.n_sites:6} {made - start:15.2f} {one_body - made:6.2f} "
            f"{end - one_body:6.2f} {end - start:6.2f}"
        )
    print("every target is met" if passed else "a target is missed")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
