"""Whole commands on atoms, beside a release that is installed in an environment of its own.

Target on two cores: twice as fast as commit 9cf3f4f, to no higher an energy and no wider an uncertainty.
"""

import argparse
from functools import partial
from statistics import median

from harness import PAPER_SEQUENCE, in_turn, machine, run_json

from gaussletdmrg.drivers.tables import aligned

JOBS = {
    "Be": "energy Be",
    "B": "energy B",
    "C": "energy C",
    "dmrg": "dmrg Be --n-omega 24 --s 0.3 --profile",
    "sequence": PAPER_SEQUENCE,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("python", help="the release's interpreter")
parser.add_argument("jobs", nargs="*", default=list(JOBS), help=" ".join(JOBS))
parser.add_argument("--repeats", type=int, default=3)
args = parser.parse_args()

print(machine(), end="\n\n")
for job in args.jobs:
    command = ["-P", "-m", "gaussletdmrg", *JOBS[job].split(), "--json", "--quiet"]
    runs = in_turn(
        {python: partial(run_json, command, python) for python in (args.python, None)}, args.repeats
    )
    seconds = {python: median(run[1] for run in own) for python, own in runs.items()}
    rows = [
        {
            "version": "release" if python else "this",
            "energy (Ha)": f"{own[0][0]['energy']:.7f}",
            "uncertainty": f"{own[0][0].get('uncertainty') or own[0][0]['truncation_error']:.2e}",
            "converged": "yes" if own[0][0]["converged"] else "NO",
            "seconds": " ".join(f"{run[1]:.1f}" for run in own),
            "speed-up": f"{seconds[args.python] / seconds[python]:.2f}",
            "peak GB": f"{own[0][2]:.2f}",
        }
        for python, own in runs.items()
    ]
    print(JOBS[job], aligned(rows), sep="\n", end="\n\n", flush=True)
