"""The energy after three sweeps in each order of orbitals: ``orbital_order.py [MAXDIM]``. Needs PySCF."""

import sys
import time
import warnings

import numpy as np
from harness import machine
from pyscf import ao2mo, gto, lo, mcscf, scf

from gaussletdmrg import MPS, ConvergenceWarning, DMRGSweeper, OrbitalHamiltonian
from gaussletdmrg.mean_field.orbital_order import orbital_order


def canonical(atoms: str, group: str, n_orbitals: int, n_electrons: int) -> OrbitalHamiltonian:
    field = scf.RHF(gto.M(atom=atoms, basis="cc-pvdz", symmetry=group, verbose=0)).run()
    space = mcscf.CASCI(field, n_orbitals, n_electrons)
    (h, constant), eri = space.get_h1eff(), ao2mo.restore(1, space.get_h2eff(), n_orbitals)
    orbsym, half = field.get_orbsym()[space.ncore :][:n_orbitals], n_electrons // 2
    return OrbitalHamiltonian(h, eri, half, half, constant=constant, orbsym=orbsym)


def shuffled_chain(n: int) -> OrbitalHamiltonian:
    molecule = gto.M(atom=[("H", (0, 0, z)) for z in range(n)], basis="sto-6g", verbose=0)
    orbitals = lo.orth_ao(molecule, "lowdin", pre_orth_ao=None)[:, np.random.default_rng(0).permutation(n)]
    h = orbitals.T @ scf.hf.get_hcore(molecule) @ orbitals
    eri = ao2mo.restore(1, ao2mo.full(molecule, orbitals), n)
    return OrbitalHamiltonian(h, eri, n // 2, n // 2, constant=molecule.energy_nuc())


def fiedler_order(ham: OrbitalHamiltonian) -> np.ndarray:
    exchange = np.einsum("pqqp->pq", ham.eri)
    return np.argsort(np.linalg.eigh(np.diag(exchange.sum(axis=1)) - exchange)[1][:, 1])


def energy(ham: OrbitalHamiltonian, order: np.ndarray, maxdim: int) -> float:
    start = MPS.product(["UpDn"] * ham.n_up + ["Emp"] * (ham.n_sites - ham.n_up))
    sizes = [maxdim // 4, maxdim // 2, maxdim]
    options = {"nsweeps": 3, "tolerance": 1e-5, "multiplicity": 1, "initial_state": start}
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return DMRGSweeper(ham, sizes, order=order, **options).run().energy


if __name__ == "__main__":
    maxdim = int(sys.argv[1]) if sys.argv[1:] else 350
    print(f"bond dimension {maxdim}   ({machine()})")
    for name, ham in {
        "H2O, 24 orbitals": canonical("O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", "C2v", 24, 10),
        "N2, 26 orbitals": canonical("N 0 0 0; N 0 0 1.0977", "D2h", 26, 10),
        "H14, shuffled": shuffled_chain(14),
    }.items():
        clock = time.process_time()
        chosen, seconds = orbital_order(ham), time.process_time() - clock
        orders = {"given": np.arange(ham.n_sites), "Fiedler": fiedler_order(ham), "auto": chosen}
        found = ", ".join(f"{kind} {energy(ham, order, maxdim):.5f}" for kind, order in orders.items())
        print(f"{name}: {found}; the choice took {seconds:.2f} s", flush=True)
