"""One run on several MPI ranks of one thread each, all on this machine. Needs the extra `mpi`.

Targets: two ranks 1.5 times as fast as one in a DMRG run, where two threads are 1.8 times; 1.7 times where
they share out whole jobs; and each of four ranks with at most 40% of one rank's environments.
The projection replays a trace of each rank's work and messages as if every rank had a node of its own.
"""

import argparse
import math
import shutil
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from harness import in_turn, machine, run_json

from gaussletdmrg.drivers.tables import aligned
from gaussletdmrg.machine import thread_count

JOBS = str(Path(__file__).with_name("ranks_jobs.py"))
COMMAND = "dmrg B --n-omega 15 --s 0.3 --profile"
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
# Assumed, for each step of a tree: a 100 Gbit/s network, and our own Python around each message.
LATENCY, BANDWIDTH = 15e-6, 1e10


def on_ranks(n_ranks: int, *command: str) -> tuple[dict, float, float]:
    return run_json(["-n", str(n_ranks), sys.executable, *command], MPIEXEC, OMP_NUM_THREADS="1")


def compared(arguments: str, with_threads: bool = False) -> list[dict]:
    command = ["-m", "gaussletdmrg", *arguments.split(), "--json", "--quiet"]
    ways = {f"{n} of one thread": partial(on_ranks, n, *command, "--mpi") for n in (1, 2)}
    if with_threads:
        ways["1 of two threads"] = partial(run_json, command, OMP_NUM_THREADS="2")
    runs = in_turn(ways, options.repeats)
    seconds = {name: median(run[1] for run in own) for name, own in runs.items()}
    return [
        {
            "command": arguments,
            "ranks": name,
            "last energy (Ha)": f"{report.get('terms', [report])[-1]['energy']:.7f}",
            "seconds": " ".join(f"{run[1]:.1f}" for run in runs[name]),
            "speed-up": f"{seconds['1 of one thread'] / seconds[name]:.2f}",
        }
        for name, ((report, _, _), *_) in runs.items()
    ]


def speed() -> list[dict]:
    return compared(COMMAND, with_threads=True)


def energy() -> list[dict]:
    return compared("energy B")


def spectrum() -> list[dict]:
    return compared("spectrum Be")


def traces(atom: str, maxdim: int, sizes: tuple[int, ...]) -> dict[int, dict]:
    with tempfile.TemporaryDirectory() as folder:
        job = atom, str(maxdim), str(Path(folder, "state.h5"))
        run_json([JOBS, "prepare", *job])
        return {n_ranks: on_ranks(n_ranks, JOBS, "trace", *job)[0] for n_ranks in sizes}


def widest(found: dict[int, dict], n_ranks: int, key: str) -> float:
    """The most that one of the ranks has, over what a single rank has."""
    return max(rank[key] for rank in found[n_ranks]["ranks"]) / found[1]["ranks"][0][key]


def memory() -> list[dict]:
    found = traces("B", 300, (1, 4))
    return [
        {
            "ranks": str(n_ranks),
            "environments (MB)": " ".join(f"{rank['environment_bytes'] / 1e6:.0f}" for rank in run["ranks"]),
            "largest share": f"{widest(found, n_ranks, 'environment_bytes'):.0%}",
        }
        for n_ranks, run in found.items()
    ]


def replayed(ranks: list[dict]) -> Counter:
    """The seconds that the trace would take, and their parts.

    Between two sums, the time goes to the leader's work alone, to the mean rank's, and to waiting for the
    last.
    """
    clocks, steps, parts = np.zeros(len(ranks)), math.ceil(math.log2(len(ranks))), Counter()
    met, busy, serial = 0.0, np.zeros(len(ranks)), 0.0
    for messages in zip(*(rank["messages"] for rank in ranks), strict=False):
        kind, n_bytes, own_work, step = messages[0]
        work = [message[2] for message in messages]
        clocks, busy = clocks + work, busy + work
        cost = (1 + (kind == "all")) * steps * (LATENCY + n_bytes / BANDWIDTH)
        parts["network"], met = parts["network"] + cost, met + cost
        if kind == "from leader":
            serial += min(max(clocks[0] - clocks[1:].max(), 0.0), own_work)
            clocks = np.maximum(clocks, clocks[0]) + cost
            continue
        clocks[: 1 if kind == "to leader" else None] = clocks.max() + cost
        waits = clocks[0] - met - serial - busy.mean()
        parts.update({"serial": serial, step: busy.mean(), f"waits in {step}": waits})
        met, busy, serial = clocks[0], np.zeros(len(ranks)), 0.0
    return Counter(seconds=clocks.max(), **parts)


def projection() -> list[dict]:
    found = traces("C", options.maxdim, (1, 2, 4, 16))
    alone, size, columns = found[1]["seconds"], found[1]["ranks"][0]["environment_bytes"] / 1e9, {}
    print(f"half a sweep of C on {found[1]['n_sites']} sites takes one rank {alone:.1f} s and {size:.1f} GB")
    for n_ranks, run in list(found.items())[1:]:
        model, messages = replayed(run["ranks"]), run["ranks"][0]["messages"]
        parts = ("shares", "waits in shares", "links", "waits in links", "serial", "network")
        columns[str(n_ranks)] = {
            "most arithmetic": f"{widest(found, n_ranks, 'flops'):.0%}",
            "most environments": f"{widest(found, n_ranks, 'environment_bytes'):.0%}",
            "messages a site": f"{len(messages) / run['n_sites']:.0f}",
            "MB a site": f"{sum(message[1] for message in messages) / 1e6 / run['n_sites']:.1f}",
            **{f"{name} (s)": f"{model[name]:.1f}" for name in parts},
            "projected (s)": f"{model['seconds']:.1f}",
            "speed-up": f"{alone / model['seconds']:.2f}",
            "measured (s)": f"{run['seconds']:.1f}" if n_ranks <= thread_count() else "-",
        }
    return [{"ranks": row} | {name: column[row] for name, column in columns.items()} for row in columns["2"]]


PARTS = {part.__name__: part for part in (speed, energy, spectrum, memory, projection)}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", default=list(PARTS), help=" ".join(PARTS))
parser.add_argument("--maxdim", type=int, default=600, help="of the projection")
parser.add_argument("--repeats", type=int, default=3, help="of the whole commands, in turn")
options = parser.parse_args()

print(machine(), end="\n\n")
for name in options.parts:
    print(aligned(PARTS[name]()), end="\n\n", flush=True)
