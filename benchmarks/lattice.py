"""A spin-1 chain, a Bose–Hubbard chain and a Heisenberg cylinder, beside TeNPy and block2.

All codes conserve S_z or N, and race from a product state to the same energy, with the fastest settings that
we found, on one thread or all, whichever is faster. Our default call is timed too. `lattice_jobs.py` has the
models and the settings.
Target on two cores: five times as fast as TeNPy, and twice as fast as block2.
Needs the extras `block2` and `tenpy`. Every job has a process of its own.
"""

import argparse
from functools import partial
from pathlib import Path

from harness import block2_environment, in_turn, machine, run_json
from lattice_jobs import CODES, MODELS

from gaussletdmrg.drivers.tables import aligned
from gaussletdmrg.machine import thread_count

JOBS = str(Path(__file__).with_name("lattice_jobs.py"))


def fastest_reports(name: str, codes: list[str], repeats: int, for_block2: dict[str, str]) -> dict[str, dict]:
    """Each code's median run at its better thread count."""
    most = thread_count()
    entries = [(code, threads) for code in codes for threads in ({most} if code == "default" else {1, most})]

    def measured(code: str, threads: int) -> dict:
        environment = {"OMP_NUM_THREADS": str(threads), **(for_block2 if code == "block2" else {})}
        return run_json([JOBS, name, code], **environment)[0] | {"threads": threads}

    def rank(report: dict) -> tuple[bool, float]:
        return report["energy"] >= MODELS[name].goal, report["seconds"]

    runs = in_turn({entry: partial(measured, *entry) for entry in entries}, repeats)
    medians = {entry: sorted(reports, key=rank)[repeats // 2] for entry, reports in runs.items()}
    return {code: min((medians[entry] for entry in medians if entry[0] == code), key=rank) for code in codes}


def race(name: str, codes: list[str], repeats: int, for_block2: dict[str, str]) -> None:
    model = MODELS[name]
    print(
        f"{name}: {model.n_sites} sites, to {model.accuracy:g} per site above {model.reference}", flush=True
    )
    reports = fastest_reports(name, codes, repeats, for_block2)
    rows = [
        {
            "code": f"ours, {code}" if code in ("tuned", "default") else code,
            "energy": f"{report['energy']:.9f}",
            "error per site": f"{(report['energy'] - model.reference) / model.n_sites:.1e}",
            "reached": "yes" if report["energy"] < model.goal else "NO",
            "threads": str(report["threads"]),
            f"seconds (median of {repeats})": f"{report['seconds']:.2f}",
            **{
                f"over {ours}": f"{report['seconds'] / reports[ours]['seconds']:.1f}"
                for ours in ("tuned", "default")
                if ours in reports
            },
        }
        for code, report in reports.items()
    ]
    print(aligned(rows), end="\n\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=MODELS)
    parser.add_argument("--codes", choices=CODES, nargs="+", default=list(CODES))
    parser.add_argument("--repeats", type=int, choices=(1, 3, 5), default=3)
    args = parser.parse_args()
    print(machine(), end="\n\n")
    with block2_environment() as for_block2:
        for name in [args.only] if args.only else MODELS:
            race(name, args.codes, args.repeats, for_block2)


if __name__ == "__main__":
    main()
