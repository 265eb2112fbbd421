"""What the default threads cost beside busy processes, and what watching for those costs on an idle machine.

Busy: one spinning process for each core, and the default against OMP_NUM_THREADS=1. At most 1.3 is allowed.
Idle: the default against OMP_DYNAMIC=false, which always runs every thread, or against the built checkout
that --against names. At most 1.05 is allowed. The two sides take turns, and their medians are compared.

Usage: python benchmarks/busy_machine.py [--only busy|idle] [--repeats N] [--against FOLDER] [JOB ...]
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial

import numpy as np  # before the package, as in most scripts
from harness import in_turn, machine, run_json

from gaussletdmrg import DCSD, AtomicBasis, DMRGSweeper, HartreeFock, IDAHamiltonian, TwoElectronSolver

ALLOWED = {"busy": 1.3, "idle": 1.05}
COMMAND = "dmrg Be --n-omega 6 --s 0.5 --maxdim 100 --tolerance 1e-4 --quiet --json"


def hubbard_chain(n: int) -> IDAHamiltonian:
    return IDAHamiltonian(-np.eye(n, k=1) - np.eye(n, k=-1), 4 * np.eye(n), n // 2, n // 2)


def atom(element: str, n_omega: int, n_up: int, n_dn: int) -> IDAHamiltonian:
    return IDAHamiltonian.from_basis(AtomicBasis(element, n_omega, s=0.3), n_up, n_dn)


SOLVERS = {
    "hubbard": lambda: DMRGSweeper(hubbard_chain(28)),
    "hartree-fock": lambda: HartreeFock(atom("O", 50, 5, 3)),
    "dcsd": lambda: DCSD(atom("Be", 20, 2, 2)),
    "two-electron": lambda: TwoElectronSolver(atom("He", 40, 1, 1)),
}
JOBS = (*SOLVERS, "command")


def solve(job: str) -> None:
    """Print the job's energy, and its time from the basis on."""
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        energy = SOLVERS[job]().run().energy
    print(json.dumps({"energy": energy, "seconds": time.perf_counter() - start}))


def measured(job: str, settings: dict[str, str]) -> tuple[float, float]:
    """The seconds and the energy of `job` in a new process."""
    command = (
        ["-P", "-m", "gaussletdmrg", *COMMAND.split()] if job == "command" else [__file__, "--solve", job]
    )
    report, wall, _ = run_json(command, **settings)
    return wall if job == "command" else report["seconds"], report["energy"]


@contextmanager
def busy_processes() -> Iterator[None]:
    """One on each core. Left to roam, two may share one, which doubles a job's speed in some runs."""
    spin = f"import os\nwhile os.getppid() == {os.getpid()}: sum(range(10**6))"  # ends if we are killed
    can_pin = hasattr(os, "sched_getaffinity")
    with ExitStack() as stack:
        for core in os.sched_getaffinity(0) if can_pin else range(os.cpu_count() or 1):
            process = stack.enter_context(subprocess.Popen([sys.executable, "-c", spin]))
            stack.callback(process.kill)
            if can_pin:
                os.sched_setaffinity(process.pid, [core])
        yield


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    parser.add_argument("--only", choices=ALLOWED)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--against", metavar="FOLDER")
    parser.add_argument("--solve", choices=SOLVERS, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.solve:
        solve(options.solve)
        return 0
    if unknown := set(options.jobs) - set(JOBS):
        parser.error(f"no such job: {', '.join(unknown)}")
    if chosen := [name for name in os.environ if name.startswith("OMP_") or name.endswith("_NUM_THREADS")]:
        parser.error(f"this measures the defaults, so unset {', '.join(chosen)}")

    references = {
        "busy": {"OMP_NUM_THREADS": "1"},
        "idle": {"PYTHONPATH": options.against} if options.against else {"OMP_DYNAMIC": "false"},
    }
    print(f"{machine()}\njob           machine  default (s)  reference (s)  ratio  default's energies")
    passed = True
    for job in options.jobs or JOBS:
        for state in [options.only] if options.only else ALLOWED:
            with busy_processes() if state == "busy" else nullcontext():
                sides = {"default": {}, "reference": references[state]}
                runs = in_turn({side: partial(measured, job, sides[side]) for side in sides}, options.repeats)
            default, reference = (statistics.median(run[0] for run in own) for own in runs.values())
            energies = " ".join(sorted({repr(energy) for _, energy in runs["default"]}))
            passed &= (ratio := default / reference) <= ALLOWED[state]
            print(
                f"{job:13} {state:8} {default:11.2f} {reference:14.2f} {ratio:6.2f}  {energies}", flush=True
            )
    print("every target is met" if passed else "a target is missed")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
