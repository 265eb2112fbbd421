"""The default start of a Hubbard chain. Target: ten times the sites take at most 15 times as long."""

import sys
import time
from pathlib import Path

import numpy as np
from harness import machine

from gaussletdmrg import DMRGSweeper, IDAHamiltonian

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from gauntlet import Model, as_terms, bonds


def seconds(n: int, as_matrices: bool) -> float:
    h, V = -bonds(n), 4 * np.eye(n)
    ham = IDAHamiltonian(h, V, n // 2, n // 2) if as_matrices else Model(as_terms(h, V), n, n // 2, n // 2)
    clock = time.perf_counter()
    DMRGSweeper(ham).starting_state()
    return time.perf_counter() - clock


print(machine())
seconds(20, True)  # so that no timing includes what is done only once
for form in ("matrices", "terms"):
    short, long = (seconds(n, form == "matrices") for n in (100, 1000))
    print(f"as {form}: {short:.1f} s for 100 sites, {long:.1f} s for 1,000; ratio {long / short:.1f}")
