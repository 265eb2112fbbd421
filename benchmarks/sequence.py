"""Time and memory of a short Be sequence. Targets on two cores: each level to 5e-5 Ha, 20 minutes and 8 GB.

Further arguments, such as ``--out be.h5``, go to the command.
"""

import sys

from harness import run_command

REFERENCES = {10: -14.664969, 15: -14.665835, 24: -14.666670}  # an independent two-site DMRG

result, seconds, peak = run_command(
    " ".join(["sequence Be --n-omega 10 15 24 --targets 32 48", *sys.argv[1:]])
)
for level in result["levels"]:
    difference = level["energy"] - REFERENCES[level["n_omega"]]
    print(f"N_Ω = {level['n_omega']}: {level['energy']:.7f} Ha, {difference:+.1e} from the reference")
for target in result["targets"]:
    print(f"N_Ω = {target['n_omega']} by ESVE: {target['energy']:.7f} ± {target['uncertainty']:.0e} Ha")
print(f"limit {result['energy']:.6f} ± {result['uncertainty']:.1e} Ha;", *result["warnings"])
print(
    f"{seconds:.0f} s, {peak:.2f} GB;",
    {stage: round(time) for stage, time in result["stage_seconds"].items()},
)
