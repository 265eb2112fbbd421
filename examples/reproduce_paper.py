"""Redraw every table and figure of White, Angular Gausslets, outside its section on beryllium.

Usage: python examples/reproduce_paper.py [--out DIRECTORY] [--quick]

The figures and the tables (tables.md) go to the directory, and the tables to the terminal too.
"""

import argparse
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from hartree_fock_limits import hartree_fock_limit
from matplotlib.figure import Figure

from gaussletdmrg.basis import AtomicBasis, PeriodicLineBasis, SphereBasis, SphereDiagnostics, electron_counts
from gaussletdmrg.extrapolation.fits import extrapolate_angular
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.mean_field import HartreeFock
from gaussletdmrg.pairs import TwoElectronSolver
from gaussletdmrg.plots import bases, energy_errors

SPHERIUM_EXACT = 0.852781065
HELIUM_EXACT = -2.903724377

# As printed in the paper.
PAPER_CONDITION_NUMBERS = {1: "8700", 2: "5.9", 4: "1.1"}
PAPER_MOMENTS = {
    15: ("1.293", "1.245", "1.0057 ± 0.0328", "3.90e-02", "1.06e-01"),
    32: ("1.012", "< 1e-05", "0.99997 ± 0.00213", "2.18e-03", "3.66e-03"),
    51: ("1.095", "0.845", "1.00003 ± 0.00207", "7.07e-03", "1.03e-02"),
}
PAPER_COULOMB_ERRORS = {  # (RMS, largest) for L0 = 0, 1, …
    15: [(1.0e-15, 1.0e-15), (1.8e-3, 4.9e-3)],
    32: [(2.6e-15, 2.6e-15), (6.0e-7, 3.9e-6), (2.6e-4, 3.0e-3), (6.7e-3, 9.8e-2)],
    51: [(7.8e-16, 7.8e-16), (5.5e-5, 1.9e-4), (1.7e-4, 1.5e-3), (9.2e-4, 2.3e-2), (4.3e-3, 5.9e-2)],
}


@dataclass(frozen=True)
class Sizes:
    s: float = 0.2
    spherium: tuple[int, ...] = (10, 15, 18, 24, 32, 48, 64, 80, 98)
    atoms: tuple[str, ...] = ("B", "C", "N", "O", "F", "Ne")
    hartree_fock: tuple[int, ...] = (10, 15, 18, 24, 32, 51, 72)
    limit_l_max: int = 7
    helium: tuple[int, ...] = (10, 15, 24, 32, 48, 64, 80, 98)
    helium_fit_from: int = 32


QUICK = Sizes(0.5, (10, 15, 32), ("B", "Ne"), (10, 15), 3, (8, 10, 15, 18), 8)


class Report:
    """Where the figures and tables go."""

    def __init__(self, directory: Path) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        self.directory = directory
        self.sections: list[str] = []

    def figure(self, name: str, figure: Figure) -> None:
        figure.savefig(self.directory / f"{name}.png", dpi=150)

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        cells = [list(header), *([str(cell) for cell in row] for row in rows)]
        widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        lines = ["| " + " | ".join(map(str.rjust, row, widths)) + " |" for row in cells]
        self.sections.append("\n".join([f"## {title}", "", *lines, ""]))
        print(self.sections[-1], flush=True)
        (self.directory / "tables.md").write_text("\n".join(self.sections), encoding="utf-8")


def periodic_line(report: Report) -> None:
    report.figure("line_locality", bases.plot_line_locality())
    report.figure("line_constant_fit", bases.plot_line_constant_fit())
    report.figure("line_injection", bases.plot_line_injection())
    rows = [
        (beta, paper, f"{PeriodicLineBasis(41, beta=beta).condition_number:.2f}")
        for beta, paper in PAPER_CONDITION_NUMBERS.items()
    ]
    report.table("Condition numbers on the periodic line", ("β", "paper", "ours"), rows)


def sphere(report: Report) -> None:
    spheres = {n: SphereBasis(n) for n in PAPER_MOMENTS}
    report.figure("great_circles", bases.plot_great_circles(list(spheres.values())))
    report.figure("kinetic_spectrum", bases.plot_kinetic_spectrum(spheres[32]))
    moments, coulomb = [], []
    for n, basis in spheres.items():
        found = SphereDiagnostics(basis)
        ours = [
            f"{found.weight_spread:.3f}",
            f"{found.delta_gamma.max():.4g}",
            f"{found.c1.mean():.5f} ± {found.c1.std(ddof=1):.5f}",
            *(f"{found.epsilon(ell).max():.2e}" for ell in (2, 3)),
        ]
        moments += [(n, basis.l_inject, "paper", *PAPER_MOMENTS[n]), ("", "", "ours", *ours)]
        for ell, (paper_rms, paper_largest) in enumerate(PAPER_COULOMB_ERRORS[n]):
            rms, largest = found.coulomb_errors(ell)
            coulomb.append((n, ell, *(f"{error:.1e}" for error in (paper_rms, rms, paper_largest, largest))))
    header = ("N", "L_inj", "", "w_max/w_min", "max δγ (°)", "c1", "max ε2", "max ε3")
    report.table("Locality and moments", header, moments)
    header = ("N", "L0", "RMS, paper", "RMS, ours", "largest, paper", "largest, ours")
    report.table("Errors of the two-index Coulomb interaction (Ha)", header, coulomb)


def spherium(report: Report, sizes: Sizes) -> None:
    rows, errors = [], []
    for n in sizes.spherium:
        energy = converged(TwoElectronSolver(IDAHamiltonian(*SphereBasis(n).spherium(1.0), 1, 1))).energy
        errors.append(energy - SPHERIUM_EXACT)
        rows.append((n, f"{energy:.9f}", f"{1e3 * errors[-1]:.3f}"))
    report.figure("spherium", energy_errors.plot_spherium_errors(sizes.spherium, errors))
    report.table("Spherium at R = 1", ("N", "energy (Ha)", "error (mHa)"), rows)


def hartree_fock(report: Report, sizes: Sizes) -> None:
    rows, errors = [], {}
    for atom in sizes.atoms:
        limit = hartree_fock_limit(atom, sizes.s, sizes.limit_l_max)
        errors[atom] = np.empty(len(sizes.hartree_fock))
        for k, n in enumerate(sizes.hartree_fock):
            ham = IDAHamiltonian.from_basis(AtomicBasis(atom, n, sizes.s), *electron_counts(atom))
            errors[atom][k] = converged(HartreeFock(ham, tolerance=1e-5)).energy - limit
        rows.append((atom, f"{limit:.8f}", *(f"{1e6 * error:.2f}" for error in errors[atom])))
        print(f"Hartree-Fock for {atom} is done", flush=True)
    report.figure("hartree_fock", energy_errors.plot_hartree_fock_errors(sizes.hartree_fock, errors))
    header = ("atom", "E_ref (Ha)", *(f"{n}" for n in sizes.hartree_fock))
    report.table("Hartree-Fock: E - E_ref (µHa) by N_Ω", header, rows)


def helium(report: Report, sizes: Sizes) -> None:
    rows, raw, corrected = [], [], []
    for n in sizes.helium:
        ham = IDAHamiltonian.from_basis(AtomicBasis("He", n, sizes.s), 1, 1)
        result = converged(TwoElectronSolver(ham))
        raw.append(result.energy - HELIUM_EXACT)
        corrected.append(raw[-1] + result.cusp_correction())
        rows.append(
            (n, ham.n_sites, f"{result.energy:.9f}", f"{1e6 * raw[-1]:.1f}", f"{1e6 * corrected[-1]:.1f}")
        )
    report.table("Helium", ("N_Ω", "sites", "energy (Ha)", "error (µHa)", "with cusp correction"), rows)

    first = sizes.helium.index(sizes.helium_fit_from)
    one, two = (extrapolate_angular(sizes.helium[first:], raw[first:], terms=terms) for terms in (1, 2))
    fits = {"$c + aN^{-3/2}$": one, "$c + aN^{-3/2} + bN^{-2}$": two}
    figure = energy_errors.plot_two_electron_errors(
        sizes.helium, raw, corrected, fits=fits, fit_from=sizes.helium_fit_from, title="Helium"
    )
    report.figure("helium", figure)
    limits = [
        (
            len(fit.coefficients),
            " ".join(map(str, fit.n_omega)),
            f"{1e6 * fit.energy:.0f} ± {1e6 * fit.uncertainty:.0f}",
        )
        for fit in (one, two)
    ]
    report.table("Helium: fits of the raw error", ("terms", "N_Ω fitted", "error of the limit (µHa)"), limits)


def converged(solver):
    result = solver.run()
    if not result.converged:
        raise SystemExit(f"{type(solver).__name__} did not converge on {solver.hamiltonian.n_sites} sites")
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("figures"), help="directory (default: figures)")
    parser.add_argument("--quick", action="store_true", help="small, coarse atoms: seconds, for a check")
    arguments = parser.parse_args()
    start = time.perf_counter()
    try:
        report = Report(arguments.out)
    except OSError as error:
        parser.error(f"cannot make the directory {arguments.out}: {error.strerror}")
    sizes = QUICK if arguments.quick else Sizes()
    periodic_line(report)
    sphere(report)
    spherium(report, sizes)
    helium(report, sizes)
    hartree_fock(report, sizes)
    print(f"Wrote the figures and tables.md to {arguments.out} in {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()
