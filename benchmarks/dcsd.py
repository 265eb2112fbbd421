"""DCSD's time, peak memory and share of the GEMM rate as the sites grow, and ebcc's DCSD beside it.

The seconds run from the Hartree-Fock determinant to the energy. GFLOP/s counts only the products of N × N
matrices, over the whole time of the iterations after the first. Every job has a process of its own.
The comparison needs ebcc, from the extra `test`.
"""

import argparse
import json
import time

import numpy as np
from harness import machine, run_json

from gaussletdmrg import DCSD, AtomicBasis, HartreeFock, HartreeFockResult, IDAHamiltonian
from gaussletdmrg.basis import electron_counts
from gaussletdmrg.drivers.tables import aligned
from gaussletdmrg.pairs.dcsd_cost import flops_per_iteration
from gaussletdmrg.pairs.excitations import Excitations

S, R_MAX, TOLERANCE = 0.4, 6.0, 1e-7
GROWTH = ["Be:10", "Be:24", "Be:48", "Be:80", "Ne:10", "Ne:24", "Ne:36"]
PEER = "Be:6"  # ebcc grows as n_sites⁴ or faster, in time and memory


def determinant(case: str) -> HartreeFockResult:
    element, n_omega = case.split(":")
    basis = AtomicBasis(element, int(n_omega), s=S, r_max=R_MAX)
    return HartreeFock(IDAHamiltonian.from_basis(basis, *electron_counts(element))).run()


def ours(reference: HartreeFockResult) -> dict:
    ham, stamps, start = reference.hamiltonian, [], time.perf_counter()
    result = DCSD(
        ham, reference=reference, tolerance=TOLERANCE, report=lambda _: stamps.append(time.perf_counter())
    ).run()
    counts = (ham.n_up,) if reference.restricted else (ham.n_up, ham.n_dn)
    flops = (len(stamps) - 1) * flops_per_iteration(Excitations(ham.n_sites, counts))
    return {
        "seconds": time.perf_counter() - start,
        "energy": result.energy,
        "converged": result.converged,
        "iterations": result.iterations,
        "rate": 1e-9 * flops / (stamps[-1] - stamps[0]) if flops else 0.0,
    }


def ebcc(reference: HartreeFockResult) -> dict:
    """From our orbitals and the four-index form of V, with ebcc's spin adaptation for a closed shell."""
    from ebcc import REBCC, UEBCC, NullLogger
    from pyscf import gto, scf

    ham, n = reference.hamiltonian, reference.hamiltonian.n_sites
    molecule = gto.M(verbose=0)
    molecule.nelec, molecule.incore_anyway = (ham.n_up, ham.n_dn), True
    field = scf.hf.RHF(molecule) if reference.restricted else scf.uhf.UHF(molecule)
    field.get_hcore, field.get_ovlp = lambda *_: np.array(ham.h), lambda *_: np.eye(n)
    # PySCF packs the lower triangle of each pair of sites, and then that of the pairs.
    sites, (i, j) = np.arange(n), np.tril_indices(n)
    pair, n_pairs = sites * (sites + 3) // 2, n * (n + 1) // 2
    field._eri = np.zeros(n_pairs * (n_pairs + 1) // 2)
    field._eri[pair[i] * (pair[i] + 1) // 2 + pair[j]] = ham.V[i, j]
    orbitals = np.array([reference.all_orbitals_up, reference.all_orbitals_dn])
    filled = np.array([sites < ham.n_up, sites < ham.n_dn], float)
    field.mo_coeff, field.mo_occ = (
        (orbitals[0], 2 * filled[0]) if reference.restricted else (orbitals, filled)
    )
    field.e_tot = reference.energy

    start, kind = time.perf_counter(), REBCC if reference.restricted else UEBCC
    # Like ours, it stops on the energy: its default for the amplitudes would take it much further.
    solver = kind(field, ansatz="DCSD", log=NullLogger(), e_tol=TOLERANCE, t_tol=TOLERANCE**0.5)
    solver.kernel()
    return {"seconds": time.perf_counter() - start, "energy": solver.e_tot, "converged": solver.converged}


JOBS = {"gaussletdmrg": ours, "ebcc": ebcc}


def gemm_rate(dtype: type, size: int) -> float:
    """GFLOP/s, the median of five products."""
    left, right = np.random.default_rng(0).standard_normal((2, size, size), dtype)
    out, seconds = np.empty_like(left), []
    for _ in range(5):
        start = time.perf_counter()
        np.matmul(left, right, out=out)
        seconds.append(time.perf_counter() - start)
    return 2e-9 * size**3 / float(np.median(seconds))


def measured(code: str, case: str) -> tuple[dict, dict[str, str]]:
    """The report of one job, and its cells in a table."""
    report, _, peak = run_json([__file__, "--job", code, case])
    element, n_omega = case.split(":")
    return report, {
        "atom": element,
        "N_Ω": n_omega,
        "sites": str(report["n_sites"]),
        "energy (Ha)": f"{report['energy']:.8f}",
        "converged": "yes" if report["converged"] else "NO",
        "seconds": f"{report['seconds']:.2f}",
        "peak GB": f"{peak:.2f}",
    }


def gemm_rates(size: int) -> np.ndarray:
    """Of dgemm and sgemm, in a process of their own: a job's peak memory starts at its parent's."""
    return np.array(run_json([__file__, "--job", "gemm", str(size)])[0]["rates"])


def growth(cases: list[str], gemm_size: int) -> None:
    before = gemm_rates(gemm_size)
    runs = [measured("gaussletdmrg", case) for case in cases]
    dgemm, sgemm = (before + gemm_rates(gemm_size)) / 2
    print(f"dgemm does {dgemm:.0f} GFLOP/s and sgemm {sgemm:.0f}, at size {gemm_size}")
    rows = [
        {
            **cells,
            "iterations": str(report["iterations"]),
            "GFLOP/s": f"{report['rate']:.1f}",
            "of dgemm": f"{100 * report['rate'] / dgemm:.0f}%",
            "of sgemm": f"{100 * report['rate'] / sgemm:.0f}%",
        }
        for report, cells in runs
    ]
    print(aligned(rows), end="\n\n", flush=True)


def race(case: str) -> None:
    runs = {code: measured(code, case) for code in JOBS}
    seconds = runs["gaussletdmrg"][0]["seconds"]
    rows = [
        {"code": code, **cells, "over ours": f"{report['seconds'] / seconds:.0f}"}
        for code, (report, cells) in runs.items()
    ]
    print(aligned(rows))


def job(name: str, argument: str) -> dict:
    if name == "gemm":
        return {"rates": [gemm_rate(dtype, int(argument)) for dtype in (np.float64, np.float32)]}
    reference = determinant(argument)
    return JOBS[name](reference) | {"n_sites": reference.hamiltonian.n_sites}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=GROWTH, metavar="ELEMENT:N_OMEGA")
    parser.add_argument("--peer", default=PEER, metavar="ELEMENT:N_OMEGA", help="the case that ebcc runs too")
    parser.add_argument("--gemm-size", type=int, default=2000)
    parser.add_argument("--only", choices=("growth", "race"))
    parser.add_argument("--job", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.job:
        print(json.dumps(job(*args.job)))
        return
    print(f"{machine()}; s = {S}, r_max = {R_MAX:g}, tolerance {TOLERANCE:g} Ha", end="\n\n", flush=True)
    if args.only != "race":
        growth(args.cases, args.gemm_size)
    if args.only != "growth":
        race(args.peer)


if __name__ == "__main__":
    main()
