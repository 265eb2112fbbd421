"""The survey of a molecule's states, against every level of seeded Hamiltonians in eight or nine orbitals.

Where the survey believes itself, its candidates must include the lowest levels in every spin and irrep. With
--sweeps the default call finds them too, and each must lie within twice its stated error. Needs PySCF.
"""

import argparse
import warnings
from collections import Counter
from itertools import combinations, product

import numpy as np
import scipy.linalg
from pyscf import ao2mo, gto, mcscf, scf

from gaussletdmrg import GroundState, OrbitalHamiltonian
from gaussletdmrg._kernels.determinants import SlaterCondon
from gaussletdmrg.dmrg.engine import sectors, sizing
from gaussletdmrg.dmrg.space import Space
from gaussletdmrg.dmrg.starts.survey import survey
from gaussletdmrg.dmrg.total_spin import possible_multiplicities
from gaussletdmrg.networks.analysis.selected_ci import occupations
from gaussletdmrg.networks.sites.parities import Parities

N_LEVELS = 4
DIMERS = ("C C", "N N", "O O", "B B", "B N", "Be O", "Li F", "C O", "Be Be", "Si C")


def molecule(atoms: str, n_orbitals: int, n_electrons: int, group: str) -> OrbitalHamiltonian:
    field = scf.RHF(gto.M(atom=atoms, basis="6-31g", symmetry=group, verbose=0)).run(max_cycle=20)
    space = mcscf.CASCI(field, n_orbitals, n_electrons)
    eri, half = ao2mo.restore(1, space.get_h2eff(), n_orbitals), n_electrons // 2
    orbsym = field.get_orbsym()[space.ncore :][:n_orbitals]
    return OrbitalHamiltonian(space.get_h1eff()[0], eri, half, half, orbsym=orbsym)


def dimer(rng: np.random.Generator) -> OrbitalHamiltonian:
    first, second = rng.choice(DIMERS).split()
    atoms = f"{first} 0 0 0; {second} 0 0 {rng.uniform(1.1, 2.6)}"
    return molecule(atoms, *((9, 6, "D2h") if first == second else (8, 6, "C2v")))


def bent(rng: np.random.Generator) -> OrbitalHamiltonian:
    y, z = rng.uniform(0.6, 1.8), rng.uniform(0.0, 1.2)
    return molecule(f"{rng.choice(['O', 'C', 'Be', 'Si'])} 0 0 0; H 0 {y} {z}; H 0 {-y} {z}", 8, 6, "C2v")


def kanamori(U: float, J: float) -> np.ndarray:
    """Kanamori's interaction among the first five of eight orbitals."""
    eri = np.zeros((8,) * 4)
    for p, q in product(range(5), repeat=2):
        eri[p, q, p, q] = eri[p, q, q, p] = J
        eri[p, p, q, q] = U if p == q else U - 2 * J
    return eri


def impurity(rng: np.random.Generator) -> OrbitalHamiltonian:
    """Five orbitals in a crystal field and three of a bath, near the crossover from low spin to high."""
    U, J, codes = rng.uniform(0.3, 0.8), rng.uniform(0.01, 0.05), np.array([0, 0, 1, 2, 3, 0, 1, 2])
    h = rng.normal(0, rng.uniform(0.005, 0.05), (8, 8)) * np.equal.outer(codes, codes)
    levels = np.append(
        rng.uniform(0, 0.3, 5) - rng.uniform(3.5, 5.5) * (U - 2 * J), rng.uniform(-0.3, 0.3, 3)
    )
    h = h + h.T + np.diag(levels)
    return OrbitalHamiltonian(h, kanamori(U, J), 3, 3, orbsym=codes + 1)


def ring(rng: np.random.Generator) -> OrbitalHamiltonian:
    """A Hubbard ring with second neighbours, in standing waves."""
    angles = 2 * np.pi / 8 * np.outer(np.arange(8), np.arange(5))
    waves = np.hstack([np.cos(angles), np.sin(angles[:, 1:4])])
    waves /= np.linalg.norm(waves, axis=0)
    h = -np.roll(np.eye(8), 1, 0) + rng.uniform(-0.6, 0.6) * np.roll(np.eye(8), 2, 0)
    eri = rng.uniform(-3, 6) * np.einsum("ia,ib,ic,id->abcd", *[waves] * 4)
    codes = np.array([0, 1, 0, 1, 0, 3, 2, 3])
    return OrbitalHamiltonian(waves.T @ (h + h.T) @ waves, eri, *rng.integers(2, 4, 2), orbsym=codes + 1)


FAMILIES = dimer, bent, impurity, ring


def exact_levels(ham: OrbitalHamiltonian, parities: Parities) -> list[tuple[float, int, tuple[int, ...]]]:
    """The energy, multiplicity and parities of the lowest levels."""
    strings = (map(sum, combinations([1 << p for p in range(ham.n_sites)], n)) for n in (ham.n_up, ham.n_dn))
    every, rules = np.array(list(product(*strings)), np.uint64), SlaterCondon(ham.h, ham.eri)
    values, along_z = parities.values([1, 2] @ occupations(every, ham.n_sites)), (ham.n_up - ham.n_dn) / 2
    levels = []
    for own in np.unique(values, axis=0):
        plain, split = (rules.matrix(every[(values == own).all(axis=1)], weight) for weight in (0.0, 1e-7))
        vectors = scipy.linalg.eigh(split, subset_by_index=(0, N_LEVELS - 1))[1]
        for vector in vectors.T:
            squared = vector @ (split - plain) @ vector / 1e-7 + along_z * (along_z + 1)
            levels.append((vector @ plain @ vector, round((1 + 4 * squared) ** 0.5), tuple(own.tolist())))
    return sorted(levels)


def check(seed: int, sweeps: bool) -> Counter:
    rng, counts = np.random.default_rng(seed), Counter()
    ham = FAMILIES[seed % len(FAMILIES)](rng)
    parities = sectors.irrep_sector(ham.irreps, ham.irreps.symmetric, ham.qn).parities
    levels = exact_levels(ham, parities)
    spaces = [Space(ham.n_sites, ham.qn, multiplicity) for multiplicity in possible_multiplicities(ham)]
    for count in (1, N_LEVELS):
        found = survey(sectors.integrals_of(ham), spaces, parities, (), count, ham.energy_unit(), rng)
        counts["declined" if found is None else "believed"] += 1
        offered = Counter(
            {(space.multiplicity, space.sector.values): len(roots) for space, roots in found or ()}
        )
        if found and (missed := Counter(level[1:] for level in levels[:count]) - offered):
            counts["missed"] += 1
            print(f"seed {seed}: of {count} levels the survey missed {dict(missed)}")
    if sweeps:
        states = GroundState(ham, n_states=N_LEVELS).run().states
        for state, (energy, *_) in zip(states, levels, strict=False):
            is_wrong = abs(state.energy - energy) > 2 * state.bond_error + 1e-7 * ham.energy_unit()
            counts["not converged" if not state.converged else "wrong" if is_wrong else "right"] += 1
            if is_wrong:
                print(f"seed {seed}: {state.energy} ± {state.bond_error:.0e} is not {energy}")
    return counts


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--cases", type=int, nargs=2, default=(0, 120), metavar=("FIRST", "END"))
parser.add_argument("--sweeps", action="store_true")
args = parser.parse_args()

warnings.simplefilter("ignore")
sizing.fits_whole = lambda *_: False  # or these would be diagonalised whole
totals = [Counter() for _ in FAMILIES]
for seed in range(*args.cases):
    totals[seed % len(FAMILIES)] += check(seed, args.sweeps)
for family, total in zip(FAMILIES, totals, strict=True):
    print(f"{family.__name__}: {dict(total)}")
