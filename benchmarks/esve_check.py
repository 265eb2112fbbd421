"""Compare ESVE with the energy found directly in the target basis.

By default the atom is He, the sources come from DMRG, and the direct energies from the two-electron solver.
`--matrices` does He without any MPS: a state is a matrix ψ, its transfer is P ψ Pᵀ, and each fit is repeated
for twelve seeds. Any other atom is compared with DMRG in the target: `Be --sources 10 15 24 --targets 32`.
`--run FILE` takes the sources and the targets from the levels of a finished sequence, and runs no DMRG.
"""

import argparse

import numpy as np

from gaussletdmrg.basis import AtomicBasis, electron_counts
from gaussletdmrg.dmrg import DMRGSweeper
from gaussletdmrg.drivers import load_run
from gaussletdmrg.extrapolation import (
    AngularTransfer,
    EmbeddedPoint,
    embedded_point,
    extrapolate_angular,
    extrapolate_variance,
)
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.pairs import TwoElectronSolver

SIZES = (10, 15, 24, 32, 36, 48, 64, 80)
HELIUM = -2.903724377
N_SEEDS, N_SAMPLES = 12, 2000


def matrix_points(psi: np.ndarray, source: IDAHamiltonian, target: IDAHamiltonian) -> list[EmbeddedPoint]:
    """One point for each seed, from the two-electron matrix `psi`."""
    moved = AngularTransfer(source.basis, target.basis).density_matrix(psi)
    hopped = target.h @ moved
    applied = hopped + hopped.T + target.V * moved
    sizes = source.basis.shell_sizes[0], target.basis.shell_sizes[0]
    drawn = np.random.default_rng(sizes).choice(moved.size, (N_SEEDS, N_SAMPLES), p=moved.ravel() ** 2)
    energy = float(np.sum(moved * applied))
    return [
        EmbeddedPoint(*sizes, energy, np.nan, 0, 0, 0, 0, 0, applied.flat[x] / moved.flat[x]) for x in drawn
    ]


def check_matrices(s: float) -> None:
    hams = {n: IDAHamiltonian.from_basis(AtomicBasis("He", n, s=s), 1, 1) for n in SIZES}
    exact = {n: TwoElectronSolver(ham).run() for n, ham in hams.items()}
    print("sources, target: error of the best source; ESVE's mean error, spread and uncertainty (µHa)")
    for sources in [(10, 15), (10, 15, 24), (15, 24, 32), (24, 32, 36), (32, 36, 48)]:
        for target in (n for n in (24, 32, 48, 64, 80) if n > sources[-1]):
            points = [matrix_points(exact[n].wavefunctions[0], hams[n], hams[target]) for n in sources]
            fits = [extrapolate_variance(family) for family in zip(*points, strict=True)]
            errors = np.array([fit.energy for fit in fits]) - exact[target].energy
            gap, stated = points[-1][0].energy - exact[target].energy, np.mean([f.uncertainty for f in fits])
            print(sources, target, *(f"{1e6 * x:7.0f}" for x in (gap, errors.mean(), errors.std(), stated)))
    print("largest size: the angular fit less the exact energy of He (µHa)")
    for count in range(3, len(SIZES) + 1):
        fit = extrapolate_angular(SIZES[:count], [exact[n].energy for n in SIZES[:count]])
        print(
            SIZES[count - 1],
            f"{1e6 * (fit.energy - HELIUM):.0f} ± {1e6 * fit.uncertainty:.0f}",
            *fit.warnings,
        )


def check_dmrg(args: argparse.Namespace) -> None:
    counts, hams, results, last = electron_counts(args.atom), {}, {}, None
    for n in sorted(args.sources) + sorted(args.targets):
        hams[n] = ham = IDAHamiltonian.from_basis(AtomicBasis(args.atom, n, s=args.s), *counts)
        if n in args.targets and counts == (1, 1):
            results[n] = TwoElectronSolver(ham).run()
            continue
        start = last and AngularTransfer(hams[last].basis, ham.basis).apply(
            results[last].state, results[last].maxdim
        )
        results[n] = DMRGSweeper(ham, args.maxdim, tolerance=args.tolerance, initial_state=start).run()
        # What bond dimension and MPO compression leave: a floor under all the points of this source.
        own = embedded_point(results[n].state, ham, density_matrix=results[n].density_matrix)
        print(f"DMRG {n}: {results[n].energy:.7f} Ha, own variance {own.variance().value:.1e}", flush=True)
        last = n
    compare(args, hams, results)


def check_run(args: argparse.Namespace) -> None:
    levels = {level.n_omega: level for level in load_run(args.run).levels}
    qn = levels[args.sources[0]].state.qn
    hams = {
        n: IDAHamiltonian.from_basis(levels[n].basis, qn.n_up, qn.n_dn) for n in args.sources + args.targets
    }
    compare(args, hams, levels)


def compare(args: argparse.Namespace, hams: dict, results: dict) -> None:
    for target in args.targets:
        points = []
        for n in args.sources:
            point = embedded_point(
                results[n].state, hams[n], hams[target], density_matrix=results[n].density_matrix
            )
            points.append(point)
            gap = 1e6 * (point.energy - results[target].energy)
            print(f"{n} -> {target}: {gap:.1f} µHa above, variance {point.variance().value:.2e}", flush=True)
        fit = extrapolate_variance(points)
        error = fit.energy - results[target].energy
        print(f"ESVE {target}: off by {1e6 * error:.0f} ± {1e6 * fit.uncertainty:.0f} µHa", *fit.warnings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("atom", nargs="?", default="He")
    parser.add_argument("--sources", type=int, nargs="+", default=[10, 15, 24])
    parser.add_argument("--targets", type=int, nargs="+", default=[32])
    parser.add_argument("--s", type=float, default=0.4)
    parser.add_argument("--maxdim", type=int)
    parser.add_argument("--tolerance", type=float, help="of DMRG; it also sets the compression of the MPOs")
    parser.add_argument("--matrices", action="store_true")
    parser.add_argument("--run")
    args = parser.parse_args()
    if args.matrices:
        check_matrices(args.s)
    elif args.run:
        check_run(args)
    else:
        check_dmrg(args)


if __name__ == "__main__":
    main()
