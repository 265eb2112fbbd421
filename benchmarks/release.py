"""Whole commands, beside an earlier version that is installed in an environment of its own.

Targets on two cores against commit 8adba0e, to the same energy or a lower one: Be 2.5 times as fast, Li 3
times, B and C 4 times in half the memory, and the paper's levels 2.5 times in 8 GB.
"""

import argparse

from harness import machine, run_json

from gaussletdmrg.drivers.tables import aligned

# For each job the command, and what only the earlier version or only this one needs to reach the energy.
JOBS = {
    "Be": ("dmrg Be --n-omega 10", "", "--tolerance 3e-6"),
    "Li": ("dmrg Li --n-omega 10", "", ""),
    "B": ("dmrg B --n-omega 10", "", ""),
    "C": ("dmrg C --n-omega 10 --s 0.3", "--maxdim 900", "--maxdim 1200"),
    "levels": (
        "sequence Be --n-omega 10 15 24 32 36 48 --maxdim 300 300 300 360 360 400",
        "--memory 15",
        "--memory 8",
    ),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("python", help="the earlier version's interpreter")
parser.add_argument("jobs", nargs="*", default=list(JOBS), help=" ".join(JOBS))
args = parser.parse_args()

print(machine(), end="\n\n")
for job in args.jobs:
    command, *extras = JOBS[job]
    runs = {
        name: run_json(["-P", "-m", "gaussletdmrg", *f"{command} {extra} --json --quiet".split()], python)
        for name, python, extra in zip(("earlier", "this"), (args.python, None), extras, strict=True)
    }
    rows = [
        {
            "version": name,
            "energy (Ha)": f"{report.get('levels', [report])[-1]['energy']:.7f}",
            "converged": "yes" if report["converged"] else "NO",
            "seconds": f"{seconds:.1f}",
            "over this": f"{seconds / runs['this'][1]:.2f}",
            "peak GB": f"{peak:.2f}",
        }
        for name, (report, seconds, peak) in runs.items()
    ]
    print(command, aligned(rows), sep="\n", end="\n\n", flush=True)
