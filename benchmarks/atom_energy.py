"""The command `energy` against exact energies, each of which should lie within twice the stated uncertainty.

Targets on two cores, as error / uncertainty / time: He 10 / 20 µHa / 1 minute; Li and Be 25 / 50 µHa /
5 minutes; B 0.1 / 0.2 mHa / 15 minutes; C 0.3 / 0.6 mHa / 1 hour; N to Ne 1.6 mHa in 30 minutes.
"""

import argparse

from harness import EXACT, run_command

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("atoms", nargs="*", default=list(EXACT), help=" ".join(EXACT))
parser.add_argument("--folder", help="keep the run files there, and resume from them")
args = parser.parse_args()

for atom in args.atoms:
    result, seconds, peak = run_command(
        f"energy {atom}" + f" --out {args.folder}/{atom}.h5" * bool(args.folder)
    )
    error, uncertainty = result["energy"] - EXACT[atom], result["uncertainty"]
    print(
        f"{atom}: {result['energy']:.7f} ± {uncertainty:.7f} Ha, {1e6 * error:+.0f} µHa from exact "
        f"({abs(error) / uncertainty:.1f} uncertainties); {seconds:.0f} s, {peak:.1f} GB",
        *result["failures"],
    )
    for name, part in result["parts"].items():
        print(
            f"  {name}: {part['energy']:.7f} ± {part['uncertainty']:.7f}; {part['description']}", flush=True
        )
