"""Both sides of `peer.py`, which passes the settings. A job prints its result as JSON."""

import json
import sys
import tempfile
import time
import warnings

import numpy as np

HUBBARD_SITES, HUBBARD_U = 64, 4.0


def ours(settings: dict) -> dict:
    from gaussletdmrg import MPS, ConvergenceWarning, DMRGSweeper, IDAHamiltonian

    clock, n = time.perf_counter(), HUBBARD_SITES
    ham = IDAHamiltonian(-np.eye(n, k=1) - np.eye(n, k=-1), HUBBARD_U * np.eye(n), n // 2, n // 2)
    start = MPS.product(["UpDn", "Emp"] * (n // 2))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = DMRGSweeper(ham, multiplicity=1, initial_state=start, **settings).run()
    return {"energy": result.energy, "seconds": time.perf_counter() - clock}


def block2(settings: dict) -> dict:
    """Two-site sweeps. Their own energy counts, though the state that they leave lies higher."""
    from pyblock2.driver.core import DMRGDriver, SymmetryTypes

    with tempfile.TemporaryDirectory() as scratch:
        driver = DMRGDriver(4 << 30, scratch, n_threads=2, symm_type=SymmetryTypes.SU2)
        clock, n = time.perf_counter(), HUBBARD_SITES
        driver.initialize_system(n_sites=n, n_elec=n, spin=0)
        terms = driver.expr_builder()
        terms.add_term("(C+D)0", [j for i in range(n - 1) for j in (i, i + 1, i + 1, i)], -(2**0.5))
        terms.add_term("((C+(C+D)0)1+D)0", [i for i in range(n) for _ in range(4)], HUBBARD_U)
        mpo = driver.get_mpo(terms.finalize())
        maxdims = settings["maxdim"]  # multiplets, for each half sweep
        state = driver.get_random_mps("KET", bond_dim=maxdims[0], occs=np.ones(n))
        energy = driver.dmrg(
            mpo,
            state,
            n_sweeps=len(maxdims),
            tol=0,
            bond_dims=maxdims,
            noises=settings["noise"],
            thrds=settings["residual"],
            dav_max_iter=settings["steps"],
        )
        return {"energy": energy, "seconds": time.perf_counter() - clock}


if __name__ == "__main__":
    code, settings = sys.argv[1:]
    print(json.dumps({"gaussletdmrg": ours, "block2": block2}[code](json.loads(settings))))
