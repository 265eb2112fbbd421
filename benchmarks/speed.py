"""Our speed beside block2's, our arithmetic beside dgemm's, and how a sweep grows with its sizes.

Targets on two cores: 50 times as fast as block2 alone, and 6 times if it gets our start and MPO; at N_Ω = 24
and bond dimension 300, two threads 1.8 times as fast as one.
Needs the extra `block2`. Every job has a process of its own.
"""

import argparse
import tempfile
import time
from functools import partial
from operator import itemgetter
from pathlib import Path

import numpy as np
from harness import block2_environment, in_turn, machine, run_command, run_json

from gaussletdmrg.drivers.tables import aligned

HERE = Path(__file__).parent
REFERENCE, ACCURACY = -14.658021, 1e-4  # Be at N_Ω = 6, s = 0.4, by an independent two-site DMRG
PEER_SETTINGS = {
    "block2 with our start and MPO": "",
    "block2 alone": "--start hartree-fock --mpo bipartite --steps 10",
}
SWEEPS = [(10, 300), (15, 100), (15, 200), (15, 300), (15, 400), (24, 300)]
ROUNDS = 3  # of all those sweeps in turn; the median counts


def dgemm_rate(size: int = 3000) -> float:
    """GFLOP/s, the median of five products."""
    matrix, seconds = np.random.default_rng(0).standard_normal((size, size)), []
    other = matrix.copy()
    for _ in range(5):
        start = time.perf_counter()
        matrix @ other
        seconds.append(time.perf_counter() - start)
    return 2e-9 * size**3 / float(np.median(seconds))


def shares(phases: dict[str, float]) -> str:
    return ", ".join(
        f"{name} {100 * seconds / sum(phases.values()):.0f}%" for name, seconds in phases.items()
    )


def race(folder: Path) -> None:
    print(f"Be, N_Ω = 6, s = 0.4, from the matrices to within {ACCURACY:g} Ha of {REFERENCE}", flush=True)
    problem, goal = str(folder / "problem.npz"), str(REFERENCE + ACCURACY)
    run_json([str(HERE / "speed_jobs.py"), "export", problem])
    runs = {"gaussletdmrg": run_json([str(HERE / "speed_jobs.py"), "race"])}
    with block2_environment() as environment:
        for name, options in PEER_SETTINGS.items():
            command = ["-O", str(HERE / "speed_block2.py"), problem, goal, *options.split()]
            runs[name] = run_json(command, **environment)
    ours = runs["gaussletdmrg"][0]
    rows = [
        {
            "code": name,
            "error (Ha)": f"{report['energy'] - REFERENCE:.1e}",
            "reached": "yes" if report["energy"] < REFERENCE + ACCURACY else "NO",
            "half sweeps": str(report["half_sweeps"]),
            "seconds": f"{report['seconds']:.1f}",
            "over ours": f"{report['seconds'] / ours['seconds']:.1f}",
            "peak GB": f"{peak:.2f}",
        }
        for name, (report, _, peak) in runs.items()
    ]
    print(aligned(rows), f"our time: {shares(ours['phases'])}", sep="\n", end="\n\n", flush=True)


def sweep_report(run: str, n_omega: int, maxdim: int, threads: int) -> dict:
    job = [str(HERE / "speed_jobs.py"), "sweep", run, str(n_omega), str(maxdim)]
    report, _, peak = run_json(job, OMP_NUM_THREADS=str(threads))
    return report | {"peak": peak, "dgemm": dgemm_rate()}


def growth(run: str) -> None:
    print("One sweep of Be at s = 0.2, there and back with noise, from a converged state", flush=True)
    cases = [*((*sizes, 2) for sizes in SWEEPS), (*SWEEPS[-1], 1)]
    runs = in_turn({case: partial(sweep_report, run, *case) for case in cases}, ROUNDS)
    medians = {case: sorted(own, key=itemgetter("seconds"))[ROUNDS // 2] for case, own in runs.items()}
    rows, dgemm = [], float(np.median([report["dgemm"] for own in runs.values() for report in own]))
    for (n_omega, maxdim, threads), report in medians.items():
        rate = 1e-9 * report["flops"] / report["seconds"]
        rows.append(
            {
                "N_Ω": str(n_omega),
                "sites": str(report["n_sites"]),
                "bond": str(maxdim),
                "threads": str(threads),
                "seconds": f"{report['seconds']:.2f}",
                "peak GB": f"{report['peak']:.2f}",
                "GFLOP/s": f"{rate:.1f}",
                "of dgemm": f"{100 * rate / dgemm:.0f}% of {dgemm:.0f}" if threads > 1 else "",
                "phases": shares(report["phases"]),
            }
        )
    print(aligned(rows))
    one, two = (medians[*SWEEPS[-1], threads] for threads in (1, 2))
    gains = ", ".join(f"{name} {own / two['phases'][name]:.2f}" for name, own in one["phases"].items())
    print(f"two threads are {one['seconds'] / two['seconds']:.2f} times as fast as one: {gains}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--run", help="a run file with Be's levels 10, 15 and 24, to save making them")
    parser.add_argument("--only", choices=("race", "growth"))
    args = parser.parse_args()
    print(machine(), end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        if args.only != "growth":
            race(Path(folder))
        if args.only != "race":
            if args.run is None:
                args.run = str(Path(folder, "be.h5"))
                run_command(f"sequence Be --n-omega 10 15 24 --quiet --out {args.run}")
            growth(args.run)


if __name__ == "__main__":
    main()
