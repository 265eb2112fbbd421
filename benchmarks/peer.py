"""A Hubbard chain, beside block2. Both codes use SU(2) and the fastest settings that we found.

Target on two cores: twice as fast. The clocks run from the integrals. Needs the extra `block2`.
"""

import json
from pathlib import Path

from harness import block2_environment, machine, run_json

from gaussletdmrg.drivers.tables import aligned

JOBS = str(Path(__file__).with_name("peer_jobs.py"))
REFERENCE, ACCURACY = -36.3518326, 1e-6  # the energy is ours, at a tolerance of 2e-7
SETTINGS = {
    "gaussletdmrg": {"maxdim": 350, "tolerance": 2e-6},
    "block2": {"maxdim": [20] * 4 + [50, 50, 105, 105], "noise": [0], "residual": [1e-9], "steps": 6},
}

print(machine(), end="\n\n")
rows, seconds = [], {}
with block2_environment() as for_block2:
    for code, settings in SETTINGS.items():
        job = [JOBS, code, json.dumps(settings)]
        reports = [run_json(job, **(for_block2 if code == "block2" else {}))[0] for _ in range(3)]
        report = sorted(reports, key=lambda report: report["seconds"])[1]
        seconds[code] = report["seconds"]
        rows.append(
            {
                "code": code,
                "error": f"{report['energy'] - REFERENCE:.1e}",
                "reached": "yes" if report["energy"] < REFERENCE + ACCURACY else "NO",
                "seconds (median of 3)": f"{report['seconds']:.2f}",
                "over ours": f"{report['seconds'] / seconds['gaussletdmrg']:.1f}",
            }
        )
print(aligned(rows))
