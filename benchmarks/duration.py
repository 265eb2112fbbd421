"""The estimates by which a job warns that it is long, beside the clock. Name jobs to run only those."""

import sys
import time
from functools import partial

from harness import machine

import gaussletdmrg as g
from gaussletdmrg.drivers import duration
from gaussletdmrg.drivers.sweep_options import SweepOptions
from gaussletdmrg.drivers.system import System
from gaussletdmrg.machine import thread_count
from gaussletdmrg.pairs.beyond_dcsd import correlation_energies


def hamiltonian(name, n_omega, s=0.5, r_max=8.0):
    atom = System.described(name)
    return atom.hamiltonian(atom.basis(n_omega, s, r_max)), (atom.n_up, atom.n_dn)[: 2 if atom.spin else 1]


def dcsd(name, n_omega):
    ham, counts = hamiltonian(name, n_omega)
    solver = g.DCSD(ham, tolerance=6e-7 * (ham.n_up + ham.n_dn))
    return duration.dcsd_seconds(ham.n_sites, counts), solver.run


def triples(name, n_orbitals):
    ham, counts = hamiltonian(name, 18)
    run = partial(correlation_energies, g.HartreeFock(ham).run(), n_orbitals, 6e-7 * (ham.n_up + ham.n_dn))
    return duration.triples_seconds(ham.n_sites, counts, n_orbitals), run


def two_electrons(n_omega, n_states):
    ham, _ = hamiltonian("He", n_omega, r_max=30.0)
    return duration.two_electron_seconds(ham.n_sites, n_states), g.TwoElectronSolver(
        ham, n_states=n_states
    ).run


def dmrg(name, n_omega, maxdim):
    ham, _ = hamiltonian(name, n_omega)
    options = SweepOptions.checked(maxdim, None, None, None, 0, ())
    estimate = duration.dmrg_seconds(ham.n_sites, ham.qn, ham.channel_estimate(), options)
    return estimate, g.DMRGSweeper(ham, maxdim=maxdim).run


def esve(name, n_omega, target, maxdim):
    source, larger = (hamiltonian(name, size)[0] for size in (n_omega, target))
    found = g.DMRGSweeper(source, maxdim=maxdim, tolerance=1e-4).run()
    options = SweepOptions.checked(maxdim, None, None, None, 0, ())
    known = {"density_matrix": found.density_matrix, "energy": found.energy}
    run = partial(g.embedded_point, found.state, source, larger, n_samples=2000, **known)
    return duration.esve_seconds(larger.n_sites, source.qn, 2000, options), run


JOBS = {
    "dcsd-Ne": partial(dcsd, "Ne", 32),
    "dcsd-P": partial(dcsd, "P", 18),
    "dcsd-Kr": partial(dcsd, "Kr", 18),
    "triples-Ne": partial(triples, "Ne", 90),
    "triples-Ar": partial(triples, "Ar", 60),
    "triples-Kr": partial(triples, "Kr", 48),
    "ed-He": partial(two_electrons, 50, 3),
    "dmrg-Be": partial(dmrg, "Be", 10, 300),
    "dmrg-C": partial(dmrg, "C", 10, 500),
    "dmrg-Ne": partial(dmrg, "Ne", 10, 500),
    "esve-Li": partial(esve, "Li", 10, 24, 100),
    "esve-Be": partial(esve, "Be", 15, 48, 200),
}

if __name__ == "__main__":
    print(machine())
    clock = time.process_time if thread_count() == 1 else time.perf_counter  # other programs do not count
    for name in sys.argv[1:] or JOBS:
        estimate, run = JOBS[name]()
        start = clock()
        run()
        seconds = clock() - start
        print(
            f"{name:12} {seconds:7.1f} s, estimated {estimate:7.1f}, ratio {seconds / estimate:.2f}",
            flush=True,
        )
