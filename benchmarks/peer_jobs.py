"""Both sides of `peer.py`, which passes the settings. A job prints its result as JSON."""

import json
import sys
import tempfile
import time
import warnings

import numpy as np

HUBBARD_SITES, HUBBARD_U = 64, 4.0


def export_water(path: str) -> dict:
    """Canonical orbitals, grouped by irrep."""
    from pyscf import ao2mo, gto, scf

    half_angle, bond = np.radians(110.565 / 2), 1.84345
    y, z = bond * np.sin(half_angle), bond * np.cos(half_angle)
    atoms = f"O 0 0 0; H 0 {y} {z}; H 0 {-y} {z}"
    molecule = gto.M(atom=atoms, unit="bohr", basis="cc-pvdz", symmetry=True, verbose=0)
    field = scf.RHF(molecule).run()
    irreps = np.array(field.get_orbsym())
    order = np.argsort(np.array([1, 3, 0, 2])[irreps], kind="stable")
    orbitals = np.asarray(field.mo_coeff)[:, order]
    np.savez(
        path,
        h=orbitals.T @ field.get_hcore() @ orbitals,
        eri=ao2mo.restore(1, ao2mo.kernel(molecule, orbitals), len(order)),
        constant=molecule.energy_nuc(),
        orbsym=irreps[order],
        occupations=field.mo_occ[order],
    )
    return {}


def ours(system: str, path: str, settings: dict) -> dict:
    from gaussletdmrg import MPS, ConvergenceWarning, DMRGSweeper, IDAHamiltonian, OrbitalHamiltonian

    water = dict(np.load(path))
    clock, n = time.perf_counter(), HUBBARD_SITES
    if system == "hubbard":
        ham = IDAHamiltonian(-np.eye(n, k=1) - np.eye(n, k=-1), HUBBARD_U * np.eye(n), n // 2, n // 2)
        start = MPS.product(["UpDn", "Emp"] * (n // 2))
    else:
        ham = OrbitalHamiltonian(water["h"], water["eri"], 5, 5, constant=float(water["constant"]))
        start = MPS.product([3 * (count > 0) for count in water["occupations"].tolist()])
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = DMRGSweeper(ham, multiplicity=1, initial_state=start, **settings).run()
    return {"energy": result.energy, "seconds": time.perf_counter() - clock}


def block2(system: str, path: str, settings: dict) -> dict:
    """Two-site sweeps. Their own energy counts, though the state that they leave lies higher."""
    from pyblock2.driver.core import DMRGDriver, MPOAlgorithmTypes, SymmetryTypes

    water, n = dict(np.load(path)), HUBBARD_SITES
    with tempfile.TemporaryDirectory() as scratch:
        driver = DMRGDriver(4 << 30, scratch, n_threads=2, symm_type=SymmetryTypes.SU2)
        clock = time.perf_counter()
        if system == "hubbard":
            driver.initialize_system(n_sites=n, n_elec=n, spin=0)
            terms = driver.expr_builder()
            terms.add_term("(C+D)0", [j for i in range(n - 1) for j in (i, i + 1, i + 1, i)], -(2**0.5))
            terms.add_term("((C+(C+D)0)1+D)0", [i for i in range(n) for _ in range(4)], HUBBARD_U)
            mpo, occupations = driver.get_mpo(terms.finalize()), np.ones(n)
        else:
            driver.initialize_system(len(water["h"]), n_elec=10, spin=0, orb_sym=water["orbsym"].tolist())
            kind = MPOAlgorithmTypes.Conventional
            mpo = driver.get_qc_mpo(water["h"], water["eri"], float(water["constant"]), algo_type=kind)
            occupations = np.clip(water["occupations"], 0.5, 1.5)  # sharper ones trap it 20 mHa too high
        maxdims = settings["maxdim"]  # multiplets, for each half sweep
        state = driver.get_random_mps("KET", bond_dim=maxdims[0], occs=occupations)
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
    job, *arguments = sys.argv[1:]
    if job == "export":
        print(json.dumps(export_water(*arguments)))
    else:
        print(
            json.dumps(
                {"gaussletdmrg": ours, "block2": block2}[job](*arguments[:2], json.loads(arguments[2]))
            )
        )
