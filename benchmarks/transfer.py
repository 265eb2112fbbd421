"""Time the transfer of a Be state between two angular sizes.

The state is random, with Be's block sizes. Like a real state it has the full bond dimension between
0.1 and 5 bohr, and a tenth of it elsewhere.
"""

import argparse
import time

from sampling import beryllium_like

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.extrapolation import AngularTransfer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", type=int, default=48)
    parser.add_argument("--target", type=int, default=80)
    parser.add_argument("--maxdim", type=int, default=400)
    args = parser.parse_args()
    source, target = AtomicBasis("Be", args.source), AtomicBasis("Be", args.target)
    state = beryllium_like(
        [args.maxdim if 0.1 < r < 5 else args.maxdim // 10 for r in [0, *source.site_radii]]
    )
    started = time.perf_counter()
    moved = AngularTransfer(source, target).apply(state, args.maxdim)
    print(f"{state} -> {moved}: {time.perf_counter() - started:.1f} s")


if __name__ == "__main__":
    main()
