"""The default recipe against exact energies. Targets: each within twice its stated uncertainty, and Be
within 0.1 mHa in 30 minutes on two cores.
"""

import argparse

from harness import EXACT, run_command

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("atoms", nargs="*", default=["He", "Li", "Be"], help=" ".join(EXACT))
parser.add_argument("--folder", help="keep the run files there, and resume from them")
args = parser.parse_args()

for atom in args.atoms:
    result, seconds, peak = run_command(
        f"sequence {atom}" + f" --out {args.folder}/{atom}.h5" * bool(args.folder)
    )
    error = result["energy"] - EXACT[atom]
    print(
        f"{atom}: {result['energy']:.7f} ± {result['uncertainty']:.7f} Ha, {1e6 * error:+.0f} µHa from exact "
        f"({abs(error) / result['uncertainty']:.1f} uncertainties); {seconds:.0f} s, {peak:.1f} GB",
        *result["warnings"],
    )
