"""Time and memory of the default Be run at 410 sites. Targets on two cores: 2e-5 Ha, 90 s and 4 GB."""

from harness import run_command

REFERENCE = -14.664969  # an independent two-site DMRG at bond dimension 400

result, seconds, peak = run_command("dmrg Be --n-omega 10")
print(
    f"energy {result['energy']:.7f} Ha, {result['energy'] - REFERENCE:+.1e} from the reference, "
    f"converged: {result['converged']}; {seconds:.0f} s, {peak:.2f} GB"
)
