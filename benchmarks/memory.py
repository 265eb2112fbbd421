"""The memory estimate beside the measured peak. Target: it lies above the peak, and within twice it.

Each job gets the least budget in which it can also measure its truncation error.
"""

import argparse

from harness import run_command

from gaussletdmrg.dmrg.engine import sizing
from gaussletdmrg.drivers.system import System
from gaussletdmrg.hamiltonians.compression import shell_channels
from gaussletdmrg.machine import GB
from gaussletdmrg.tensors import QN

SPACING = 0.3

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "cases",
    nargs="*",
    default=["Li:10:300", "Be:24:300", "B:10:500", "C:10:900"],
    metavar="ATOM:N_OMEGA:MAXDIM",
)
for case in parser.parse_args().cases:
    element, n_omega, maxdim = case.split(":")
    atom = System.described(element)
    job = sizing.MemoryNeeds(
        atom.basis(int(n_omega), SPACING).n_sites,
        QN(atom.n_up, atom.n_dn),
        shell_channels(int(n_omega)),
        True,
    )
    estimate = 1.001 * job.least_memory(sizing.probe_maxdim(int(maxdim))) / GB
    options = f"--n-omega {n_omega} --s {SPACING} --maxdim {maxdim} --memory {estimate:.4f}"
    _, seconds, peak = run_command(f"dmrg {element} {options} --quiet")
    print(
        f"  estimate {estimate:.2f} GB, peak {peak:.2f} GB, ratio {estimate / peak:.2f}; {seconds:.0f} s",
        flush=True,
    )
