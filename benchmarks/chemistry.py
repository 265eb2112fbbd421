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
from functools import partial
from pathlib import Path

from harness import block2_environment, in_turn, machine, run_json

from gaussletdmrg.drivers.tables import aligned

JOBS = str(Path(__file__).with_name("chemistry_jobs.py"))
OURS, PEER = CODES = "gaussletdmrg", "block2"
# The reference and the accuracy to reach. Water's is FCI (Olsen and others, J. Chem. Phys. 104, 8007, 1996).
# N₂'s is FCI too; at maxdim=1900 we are 1.1e-4 above it. That of CASSCF is ours at maxdim=1000.
WATER = -76.241860
GOALS = {
    "water": (WATER, 1e-3),  # the whole default call, which goes further and measures its error
    "water-stopped": (WATER, 1e-3),  # the default call, until an observer sees the goal
    "water-level": (WATER, 3.3e-4),  # block2 goes as far as the default call does
    "nitrogen": (-109.278339, 5e-4),
    "casscf": (-109.195860, 1e-4),
}


def peer_settings(*maxdim: int, steps: int = 4, **others: object) -> dict:
    """block2's `maxdim` counts multiplets, for each half sweep. Its noise falls, and the last has none."""
    noise = [1e-3 if size < 60 else 1e-4 for size in maxdim[:-1]] + [0]
    return dict(order="mirrored", maxdim=maxdim, noise=noise, residual=[1e-5], steps=steps) | others


# Ours are arguments of DMRGSweeper or DMRGSolver. In CASSCF, block2 makes some half sweeps from the last
# state in each macro- and micro-iteration.
SETTINGS = {
    "water": {OURS: {}, PEER: peer_settings(40, 40, 60, 110, 166)},
    "water-stopped": {OURS: {"stop_at": sum(GOALS["water"])}, PEER: peer_settings(40, 40, 60, 110, 166)},
    "water-level": {OURS: {}, PEER: peer_settings(40, 40, 60, 110, 220, 360)},
    "nitrogen": {
        OURS: {"maxdim": [350, 700, 1150], "nsweeps": 3, "tolerance": 1e-5, "multiplicity": 1, "irrep": 0},
        PEER: peer_settings(50, 50, 50, 100, 200, 350, 535, steps=3),
    },
    "casscf": {
        OURS: {"maxdim": 310},
        PEER: peer_settings(50, 50, 80, 137, 137, residual=[1e-7], macro_sweeps=1, micro_sweeps=1),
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
    if not is_published:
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
    parser.add_argument("--repeats", type=int, default=1, help="the median good run counts")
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
                source = str(Path(folder, f"{work}.npz"))
                run_json([JOBS, "export", work.partition("-")[0], args.basis, source])
            ways = {}
            for code in args.code:
                job = [JOBS, code, work, source, json.dumps(changed(SETTINGS[work][code], code, args.set))]
                ways[code] = partial(run_json, job, **(for_block2 if code == PEER else {}))
            for code, runs in in_turn(ways, args.repeats).items():
                own = [run[0] for run in runs]
                good = [report for report in own if report["energy"] < sum(GOALS[work])] or own
                reports[code] = sorted(good, key=lambda report: report["seconds"])[len(good) // 2]
            rows += rows_of(work, reports, is_published=args.basis == "cc-pvdz")
    print(aligned(rows))


if __name__ == "__main__":
    main()
