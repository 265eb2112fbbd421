"""What the benchmarks share: running a command of the package or a peer, and describing the machine."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import psutil

from gaussletdmrg.machine import GB, thread_count

# Non-relativistic energies (Ha) for an infinitely heavy nucleus, from the literature. Up to C they come from
# explicitly correlated calculations (C: Strasburger, arXiv:1903.06051). The others are estimates from
# experiment, good to some tenths of a mHa (Chakravorty and others, Phys. Rev. A 47, 3649, 1993).
EXACT = {"He": -2.903724377, "Li": -7.478060324, "Be": -14.6673565, "B": -24.653866, "C": -37.844906}
EXACT |= {"N": -54.5892, "O": -75.0673, "F": -99.7339, "Ne": -128.9376}
PAPER_SEQUENCE = (
    "sequence Be --n-omega 10 15 24 32 36 48 --targets 64 80 --maxdim 300 300 300 360 360 400 "
    "--scan 100 200 300 --bond-correction --memory 15"
)
Way, Found = TypeVar("Way"), TypeVar("Found")


def machine() -> str:
    name = platform.processor()
    if (cpuinfo := Path("/proc/cpuinfo")).exists():
        lines = (line for line in cpuinfo.read_text().splitlines() if line.startswith("model name"))
        name = next(lines, name).partition(":")[2].strip() or name
    return f"{name}, {thread_count()} threads"


def _stolen_seconds() -> float:
    return getattr(psutil.cpu_times(), "steal", 0.0)


def run_json(command: list[str], python: str | None = None, **environment: str) -> tuple[dict, float, float]:
    """The JSON that a Python `command` prints last, its wall time (s) and its peak memory (GB)."""
    start, stolen = time.perf_counter(), _stolen_seconds()
    with subprocess.Popen(
        [python or sys.executable, *command], stdout=subprocess.PIPE, env=os.environ | environment
    ) as child:
        output = child.stdout.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        sys.exit(f"{' '.join(command)} failed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / GB
    if (stolen := _stolen_seconds() - stolen) > max(1, 0.03 * (time.perf_counter() - start)):
        print(f"note: the host took {stolen:.0f} CPU seconds from this virtual machine during the run")
    text = output[output.rfind("\n{") + 1 :]
    return json.loads(text), time.perf_counter() - start, peak


def run_command(arguments: str) -> tuple[dict, float, float]:
    """As `run_json`, for ``gaussletdmrg ARGUMENTS --json``."""
    print(f"gaussletdmrg {arguments}   ({machine()})", flush=True)
    return run_json(["-m", "gaussletdmrg", *arguments.split(), "--json"])


def in_turn(ways: Mapping[Way, Callable[[], Found]], repeats: int) -> dict[Way, list[Found]]:
    """What each way gives in so many rounds. They run back and forth, since a machine's speed drifts."""
    found: dict[Way, list[Found]] = {way: [] for way in ways}
    for repeat in range(repeats):
        for way in list(ways)[:: (-1) ** repeat]:
            found[way].append(ways[way]())
    return found


@contextmanager
def block2_environment() -> Iterator[dict[str, str]]:
    """The variables under which block2 is fastest on Linux. Needs a C compiler.

    block2 writes files at every step, so its temporary folder is in memory. Its MKL takes a slow path on AMD,
    unless a preloaded library says that the processor is Intel's.
    """
    if sys.platform != "linux":
        yield {}
        return
    with tempfile.TemporaryDirectory() as folder:
        library = str(Path(folder, "fast_mkl.so"))
        source = b"int mkl_serv_intel_cpu_true(void) { return 1; }"
        subprocess.run(["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", library], input=source, check=True)
        yield {"LD_PRELOAD": library, "TMPDIR": "/dev/shm"}
