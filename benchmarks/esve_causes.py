"""What ESVE makes of He's exact states, and of states that are spoiled in one way at a time.

A state is a matrix ψ and its transfer is P ψ Pᵀ; only the rows with a bond dimension use an MPS. Each row
gives the best source's own variance, its error in the target, and the errors of ESVE with the total variance,
as in the paper, and with the added variance. There are so many samples that what remains is mostly bias.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from gaussletdmrg.basis import AtomicBasis, ShellProfile
from gaussletdmrg.dmrg import DMRGResult, DMRGSweeper
from gaussletdmrg.extrapolation import (
    AngularTransfer,
    EmbeddedPoint,
    LocalEnergySampler,
    embedded_point,
    extrapolate_angular,
    extrapolate_variance,
)
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.networks import SplitHoppingMPO
from gaussletdmrg.pairs import TwoElectronSolver

HELIUM = -2.903724377
SPACING, N_SAMPLES = 0.4, 100_000
SIZES = (10, 15, 24, 32, 36, 48, 64, 80)


@cache
def hamiltonian(size: int, profile: bool = False) -> IDAHamiltonian:
    shells = ShellProfile("He", size) if profile else size
    return IDAHamiltonian.from_basis(AtomicBasis("He", shells, s=SPACING), 1, 1)


@cache
def solved(ham: IDAHamiltonian) -> tuple[float, np.ndarray]:
    result = TwoElectronSolver(ham).run()
    return result.energy, result.wavefunctions[0]


def applied(ham: IDAHamiltonian, psi: np.ndarray) -> np.ndarray:
    hopped = ham.h @ psi
    return hopped + hopped.T + ham.V * psi


@cache
def compressed(ham: IDAHamiltonian, tolerance: float) -> np.ndarray:
    """The exact state under the h that DMRG would use at this tolerance."""
    hopping = next(mpo for mpo in ham.mpos(tolerance) if isinstance(mpo, SplitHoppingMPO))
    return solved(IDAHamiltonian(ham.h - hopping.residual, ham.V, 1, 1, basis=ham.basis))[1]


def matrix_point(psi: np.ndarray, source: IDAHamiltonian, target: IDAHamiltonian) -> EmbeddedPoint:
    transfer = AngularTransfer(source.basis, target.basis).density_matrix
    moved = transfer(psi)
    new, old = applied(target, moved), applied(source, psi)
    sizes = max(source.basis.shell_sizes), max(target.basis.shell_sizes)
    drawn = np.random.default_rng(sizes).choice(moved.size, N_SAMPLES, p=moved.ravel() ** 2)
    return EmbeddedPoint(
        *sizes,
        one_body=2 * np.sum(moved * (target.h @ moved)),
        frozen_one_body=2 * np.sum(psi * (source.h @ psi)),
        interaction=np.sum(target.V * moved**2),
        constant=0.0,
        leakage=0.0,
        discarded=0.0,
        start=0,
        local_energies=new.flat[drawn] / moved.flat[drawn],
        differences=(new - transfer(old)).flat[drawn] / moved.flat[drawn],
        bond_error=max(np.sum(psi * old) - solved(source)[0], 0.0),
    )


def exact_point(source: IDAHamiltonian, target: IDAHamiltonian) -> EmbeddedPoint:
    return matrix_point(solved(source)[1], source, target)


def compressed_point(tolerance: float, source: IDAHamiltonian, target: IDAHamiltonian) -> EmbeddedPoint:
    return matrix_point(compressed(source, tolerance), source, target)


@cache
def swept(ham: IDAHamiltonian, maxdim: int) -> DMRGResult:
    """h is hardly compressed at this tolerance."""
    return DMRGSweeper(ham, maxdim, tolerance=2e-7).run()


def swept_point(maxdim: int, source: IDAHamiltonian, target: IDAHamiltonian) -> EmbeddedPoint:
    result = swept(source, maxdim)
    error = result.truncation_error + result.compression_error
    options = {"density_matrix": result.density_matrix, "energy": result.energy, "bond_error": error}
    return embedded_point(result.state, source, target, n_samples=N_SAMPLES // 5, **options)


def transferred_point(maxdim: int, source: IDAHamiltonian, target: IDAHamiltonian) -> EmbeddedPoint:
    """The total variance is that of the MPS after its transfer, with the truncations of the gates."""
    moved = AngularTransfer(source.basis, target.basis).apply(swept(source, maxdim).state)
    samples = LocalEnergySampler(target, moved, seed=0).sample(N_SAMPLES // 5)
    return replace(swept_point(maxdim, source, target), local_energies=samples.local_energies)


def row(
    name: str,
    sources: list[int],
    target: int,
    measure: Callable[[IDAHamiltonian, IDAHamiltonian], EmbeddedPoint] = exact_point,
    profile: bool = False,
    **options: float,
) -> None:
    hams, large = [hamiltonian(size, profile) for size in sources], hamiltonian(target, profile)
    points, own = [measure(ham, large) for ham in hams], measure(hams[-1], hams[-1]).variance().value
    total = extrapolate_variance([replace(point, differences=None) for point in points], **options)
    added = extrapolate_variance(points, **options)
    errors = 1e6 * (np.array([points[-1].energy, total.energy, added.energy]) - solved(large)[0])
    cells = f"{own:9.0e}", *(f"{error:+7.0f}" for error in errors), f"± {1e6 * added.uncertainty:.0f}"
    print(f"{name:28}", *cells, *added.warnings, flush=True)


def causes(sources: list[int], target: int) -> None:
    print(f"{sources} in {target}: own variance (Ha²); errors of the source, total, added (µHa)")
    row("exact", sources, target)
    for tolerance in (1e-6, 1e-5):
        row(f"h compressed for {tolerance:.0e}", sources, target, partial(compressed_point, tolerance))
    for maxdim in (150, 80, 50):
        row(f"bond dimension {maxdim}", sources, target, partial(swept_point, maxdim))
    row("150, after the transfer", sources, target, partial(transferred_point, 150))
    for kept in (0.7, 0.85, 0.95):
        row(f"kept {kept}", sources, target, kept=kept)
    row("frozen", sources, target, frozen=True)
    row("shell profile", sources, target, profile=True)


def exact_families() -> None:
    print("exact states: own variance (Ha²); errors of the source, total, added (µHa)")
    for first in range(len(SIZES) - 3):
        sources = list(SIZES[first : first + 3])
        for target in (size for size in SIZES if sources[-1] < size <= 2 * sources[-1]):
            row(f"{sources} in {target}", sources, target)
    print("largest size: the angular fit less the exact energy of He (µHa)")
    for count in range(3, len(SIZES) + 1):
        fit = extrapolate_angular(SIZES[:count], [solved(hamiltonian(n, False))[0] for n in SIZES[:count]])
        print(SIZES[count - 1], f"{1e6 * (fit.energy - HELIUM):.0f} ± {1e6 * fit.uncertainty:.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sources", type=int, nargs="+", default=[15, 24, 32])
    parser.add_argument("--target", type=int, default=48)
    parser.add_argument("--exact", action="store_true", help="try exact states of all sizes instead")
    args = parser.parse_args()
    if args.exact:
        exact_families()
    else:
        causes(args.sources, args.target)
