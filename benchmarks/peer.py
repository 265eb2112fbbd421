"""Hubbard models by our default call, with all its checks, beside block2 at the fastest settings found.

Targets on two cores, to no higher an energy: faster on the chain, and three times as fast on the cylinder.
The clocks run from the integrals. Needs the extra `block2`.
"""

import argparse
import json
from functools import partial
from pathlib import Path
from statistics import median

from harness import block2_environment, in_turn, machine, run_json

from gaussletdmrg.drivers.tables import aligned

JOBS = str(Path(__file__).with_name("peer_jobs.py"))
# block2 counts multiplets, for each half sweep. On the chain it aims at 1e-6 above the exact energy, and
# then at the energy of our default call.
SETTINGS = {
    "chain": {
        "gaussletdmrg": {},
        "block2": {"maxdim": [20] * 4 + [50, 50, 105, 105], "noise": [0], "residual": [1e-9], "steps": 6},
        "block2 to our energy": {
            "maxdim": [20] * 4 + [50, 50, 105, 175],
            "noise": [0],
            "residual": [1e-11],
            "steps": 8,
        },
    },
    "cylinder": {
        "gaussletdmrg": {"maxdim": 2000},
        "block2": {
            "maxdim": [50] * 6 + [100] * 4 + [200] * 3 + [350, 350, 550, 800, 800, 800],
            "noise": [0],
            "residual": [1e-5],
            "steps": 6,
            "one_site_from": 16,
        },
    },
}


def report(model: str, code: str, for_block2: dict[str, str]) -> dict:
    program = code.split()[0]
    job = [JOBS, program, model, json.dumps(SETTINGS[model][code])]
    return run_json(job, **(for_block2 if program == "block2" else {}))[0]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("models", nargs="*", default=list(SETTINGS), help=" ".join(SETTINGS))
parser.add_argument("--repeats", type=int, default=3)
args = parser.parse_args()

print(machine(), end="\n\n")
with block2_environment() as for_block2:
    for model in args.models:
        reports = in_turn(
            {code: partial(report, model, code, for_block2) for code in SETTINGS[model]}, args.repeats
        )
        seconds = {code: median(run["seconds"] for run in runs) for code, runs in reports.items()}
        rows = [
            {
                "code": code,
                "energy": f"{median(run['energy'] for run in runs):.8f}",
                "seconds": " ".join(f"{run['seconds']:.2f}" for run in runs),
                "median over ours": f"{seconds[code] / seconds['gaussletdmrg']:.2f}",
            }
            for code, runs in reports.items()
        ]
        print(model, aligned(rows), reports["gaussletdmrg"][0]["phases"], sep="\n", end="\n\n", flush=True)
