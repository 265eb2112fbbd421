"""Molecules in cc-pVDZ, beside block2 with SU(2), the point group and a good order of the orbitals.

Targets on two cores: water to 1 mHa by our default call, and N₂ in 26 orbitals to 0.5 mHa in no more memory,
each 4 times as fast; that state's two-particle density matrix as fast; CASSCF of N₂ in 16 orbitals twice as
fast. We get the orbitals in order of energy. The clocks run from the integrals, or from Hartree–Fock for
CASSCF. The memory is a process's peak, without block2's scratch files. Needs the extras
`block2` and `pyscf`.

    chemistry.py --only water --code block2 --set block2.maxdim=[40,40,100,160] block2.order=fiedler
"""

import argparse
import json
import tempfile
from contextlib import suppress
from pathlib import Path

from harness import block2_environment, machine, run_json

from gaussletdmrg.drivers.tables import aligned

JOBS = str(Path(__file__).with_name("chemistry_jobs.py"))
OURS, PEER = CODES = "gaussletdmrg", "block2"
# The published FCI energies in cc-pVDZ (water: Olsen and others, J. Chem. Phys. 104, 8007, 1996), and the
# accuracy to reach. CASSCF is compared with the lower of the two results.
GOALS = {"water": (-76.241860, 1e-3), "nitrogen": (-109.278339, 5e-4), "casscf": (None, 1e-4)}
# Ours are arguments of DMRGSweeper or DMRGSolver. block2's maxdim counts multiplets, for each half sweep.
SETTINGS = {
    "water": {
        OURS: {},
        PEER: {
            "order": "irreps",
            "maxdim": [40] * 4 + [100, 155, 155],
            "noise": [1e-3] * 3 + [1e-4, 1e-4, 0],
            "residual": [1e-5],
            "steps": 5,
        },
    },
    "nitrogen": {
        OURS: {"maxdim": 2000, "multiplicity": 1, "irrep": 0},
        PEER: {
            "order": "mirrored",
            "maxdim": [80] * 4 + [200, 400, 700, 700],
            "noise": [1e-3] * 3 + [1e-4] * 3 + [0],
            "residual": [1e-5],
            "steps": 5,
        },
    },
    "casscf": {
        OURS: {"maxdim": 600},
        PEER: {
            "order": "mirrored",
            "maxdim": [50] * 4 + [120, 200, 200, 200],
            "noise": [1e-3] * 3 + [1e-4] * 3 + [0],
            "residual": [1e-7],
            "steps": 5,
            "macro_sweeps": 2,  # half sweeps from the last state, in each macro- and micro-iteration
            "micro_sweeps": 1,
        },
    },
}


def changed(settings: dict, code: str, changes: list[str]) -> dict:
    """`settings` with those of the `changes`, such as block2.steps=4, that are for `code`."""
    settings = dict(settings)
    for change in changes:
        name, _, value = change.partition("=")
        if name.startswith(f"{code}."):
            with suppress(json.JSONDecodeError):
                value = json.loads(value)
            settings[name.partition(".")[2]] = value
    return settings


def rows_of(work: str, reports: dict[str, dict], is_published: bool) -> list[dict[str, str]]:
    reference, accuracy = GOALS[work]
    if reference is None or not is_published:
        reference = min(report["energy"] for report in reports.values())
    parts = {work: reports}
    if work == "nitrogen":
        parts["its 2-RDM"] = {code: report["density"] for code, report in reports.items()}
    return [
        {
            "work": name,
            "code": code,
            "energy": f"{report['energy']:.7f}",
            "error": f"{report['energy'] - reference:.1e}",
            "reached": "yes" if report["energy"] < reference + accuracy else "NO",
            "converged": {True: "yes", False: "NO", None: ""}[report.get("converged")],
            "iterations": str(report.get("iterations", "")),
            "GB": f"{report['memory']:.2f}",
            "seconds": f"{report['seconds']:.2f}",
            "over ours": f"{report['seconds'] / part[OURS]['seconds']:.1f}" if OURS in part else "",
        }
        for name, part in parts.items()
        for code, report in part.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--only", nargs="+", choices=SETTINGS, default=SETTINGS, help="nitrogen has the 2-RDM"
    )
    parser.add_argument("--code", nargs="+", choices=CODES, default=CODES)
    parser.add_argument("--set", nargs="+", default=[], metavar="CODE.NAME=JSON", help="change settings")
    parser.add_argument("--repeats", type=int, default=1, help="the run of median time counts")
    parser.add_argument("--basis", default="cc-pvdz", help="a smaller one, such as sto-3g, for a trial")
    args = parser.parse_args()
    if strays := [change for change in args.set if change.partition(".")[0] not in CODES]:
        parser.error(f"{strays[0]} must begin with one of {CODES}")
    print(machine(), end="\n\n")
    rows = []
    with tempfile.TemporaryDirectory() as folder, block2_environment() as for_block2:
        for work in args.only:
            source, reports = args.basis, {}
            if work != "casscf":  # so that PySCF counts in neither code's memory
                run_json([JOBS, "export", work, args.basis, source := str(Path(folder, f"{work}.npz"))])
            for code in args.code:
                job = [JOBS, code, work, source, json.dumps(changed(SETTINGS[work][code], code, args.set))]
                runs = [run_json(job, **(for_block2 if code == PEER else {}))[0] for _ in range(args.repeats)]
                reports[code] = sorted(runs, key=lambda report: report["seconds"])[len(runs) // 2]
            rows += rows_of(work, reports, is_published=args.basis == "cc-pvdz")
    print(aligned(rows))


if __name__ == "__main__":
    main()
