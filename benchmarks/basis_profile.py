"""What `ShellProfile` saves and costs against the same N_Ω on every shell.

Usage: python benchmarks/basis_profile.py [--n-omega N] [--s S] [PROBE ...]
"""

import argparse
import time

from gaussletdmrg.basis import AtomicBasis, ShellProfile, electron_counts
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.mean_field import HartreeFock
from gaussletdmrg.pairs import TwoElectronSolver

# name: (element, charge, solver). Two electrons probe correlation, Hartree-Fock the p shells.
PROBES = {
    "H-": ("H", -1, TwoElectronSolver),
    "He": ("He", 0, TwoElectronSolver),
    "Be2+": ("Be", 2, TwoElectronSolver),
    "Ne8+": ("Ne", 8, TwoElectronSolver),
    "Li": ("Li", 0, HartreeFock),
    "B": ("B", 0, HartreeFock),
    "N": ("N", 0, HartreeFock),
    "F-": ("F", -1, HartreeFock),
    "Ne": ("Ne", 0, HartreeFock),
    "Al": ("Al", 0, HartreeFock),
    "Ar": ("Ar", 0, HartreeFock),
}


def solve(probe: str, n_omega: int | ShellProfile, s: float) -> tuple[float, int, float]:
    """Energy, sites and processor seconds, the basis included."""
    element, charge, solver = PROBES[probe]
    start = time.process_time()
    ham = IDAHamiltonian.from_basis(AtomicBasis(element, n_omega, s), *electron_counts(element, charge))
    result = solver(ham).run()
    if not result.converged:
        raise SystemExit(f"{probe} did not converge with n_omega = {n_omega}")
    return result.energy, ham.n_sites, time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("probes", nargs="*", metavar="PROBE", help=f"any of {', '.join(PROBES)}")
    parser.add_argument("--n-omega", type=int, default=32)
    parser.add_argument("--s", type=float, default=0.2)
    arguments = parser.parse_args()
    if unknown := set(arguments.probes) - PROBES.keys():
        parser.error(f"unknown probe {unknown.pop()}")
    print("probe   solver             uniform (Ha)  change (µHa)      sites       CPU seconds")
    for probe in arguments.probes or PROBES:
        element, _, solver = PROBES[probe]
        energy, sites, seconds = solve(probe, arguments.n_omega, arguments.s)
        new_energy, new_sites, new_seconds = solve(
            probe, ShellProfile(element, arguments.n_omega), arguments.s
        )
        print(
            f"{probe:7} {solver.__name__:17} {energy:13.7f} {1e6 * (new_energy - energy):13.2f} "
            f"{sites:6} → {new_sites:4} {seconds:7.1f} → {new_seconds:.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
