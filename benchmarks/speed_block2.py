"""block2's side of `speed.py`: SU(2) sweeps until ⟨H⟩ is below a goal. The defaults are the best found.

It gets our sparse compressed MPO, with which it sweeps faster than with any of its own. Its clock stops while
that and the start are converted, and while ⟨H⟩ is measured with the whole matrices. Run it with `python -O`:
the converter's assertions do not allow for SU(2).
"""

import argparse
import json
import sys
import tempfile
import time
from collections import Counter

import numpy as np
from block2 import SU2, SZ
from pyblock2.algebra.core import MPO, MPS, SubTensor, Tensor
from pyblock2.algebra.io import MPOTools, MPSTools
from pyblock2.driver.core import DMRGDriver, MPOAlgorithmTypes, SymmetryTypes

SITE_STATES = [SZ(0, 0, 0), SZ(1, 1, 0), SZ(1, -1, 0), SZ(2, 0, 0)]
EMPTY, SINGLE, DOUBLE = MULTIPLETS = [SU2(0, 0, 0), SU2(1, 1, 0), SU2(2, 0, 0)]
# Reduced matrix elements by (bra, ket), in block2's convention.
CREATE = {(SINGLE, EMPTY): 1.0, (DOUBLE, SINGLE): -np.sqrt(2)}
DESTROY = {(EMPTY, SINGLE): np.sqrt(2), (SINGLE, DOUBLE): 1.0}
START_MULTIPLETS = 45  # our start has 80 states
PAIR = "((C+(C+D)0)1+D)0"  # on the sites (i, j, j, i): half of n_i n_j, or n_i↑ n_i↓ if i = j


def build_mpo(driver: DMRGDriver, h: np.ndarray, V: np.ndarray | None, algorithm: str, cutoff: float):
    builder = driver.expr_builder().add_sum_term("(C+D)0", np.sqrt(2) * h)
    if V is not None:
        i, j = np.indices(V.shape).reshape(2, -1)
        builder.add_term(PAIR, np.column_stack([i, j, j, i]).ravel().tolist(), V.ravel())
    return driver.get_mpo(builder.finalize(), algo_type=MPOAlgorithmTypes[algorithm], cutoff=cutoff)


def our_mpo(problem):
    """The neutral channels are: nothing yet, done, and those of the repulsion."""
    h, V, tensors = problem["h"], problem["V"], []
    for site in range(len(h)):
        hopping, repulsion, blocks = problem[f"hopping {site}"], problem[f"repulsion {site}"], {}
        n_left, n_right = np.add(repulsion.shape, 1)
        for n, state in enumerate(MULTIPLETS):
            neutral = blocks[EMPTY, state, state, EMPTY] = np.zeros((n_left, n_right))
            neutral[:2, :2] = [[1, n * h[site, site] + (n == 2) * V[site, site]], [0, 1]]
            neutral[0, 2:], neutral[2:, 1] = n * repulsion[0, :-1], n * repulsion[1:, -1]
            neutral[2:, 2:] = repulsion[1:, :-1]
        for charge, opener, closer in ((SINGLE, CREATE, DESTROY), (-SINGLE, DESTROY, CREATE)):
            blocks |= {(charge, state, state, charge): hopping[1:, :-1] for state in MULTIPLETS}
            for states, element in opener.items():
                blocks[EMPTY, *states, charge] = element * np.outer(np.eye(n_left)[0], hopping[0, :-1])
            for states, element in closer.items():
                blocks[charge, *states, EMPTY] = (
                    2**0.5 * element * np.outer(hopping[1:, -1], np.eye(n_right)[1])
                )
        tensors.append(Tensor([]))
        for labels, matrix in ((labels, matrix) for labels, matrix in blocks.items() if matrix.size):
            block = matrix[:, None, None, :]
            if site in (0, len(h) - 1):
                labels, block = (labels[1:], block[0]) if site == 0 else (labels[:3], block[..., 1])
            tensors[-1].blocks.append(SubTensor(labels, block))
    return MPOTools.to_block2(MPO(tensors, const_e=0.0), [Counter(MULTIPLETS)] * len(h))


def our_start(driver: DMRGDriver, problem):
    n_sites = driver.n_sites
    tensors = [Tensor([]) for _ in range(n_sites)]
    for name in (name for name in problem if name.startswith("block")):
        site, up, dn, occupation = map(int, name.split()[1:])
        left, block = SZ(up + dn, up - dn, 0), problem[name]
        labels = [left, SITE_STATES[occupation], left + SITE_STATES[occupation]]
        if site in (0, n_sites - 1):  # the ends have no outer link
            labels, block = (labels[1:], block[0]) if site == 0 else (labels[:2], block[..., 0])
        tensors[site].blocks.append(SubTensor(labels, block))
    adapted = MPSTools.trans_sz_to_su2(
        MPS(tensors), [Counter(SITE_STATES)] * n_sites, SZ(4, 0, 0), cutoff=1e-8
    )
    adapted.compress(k=START_MULTIPLETS, cutoff=1e-7)
    return MPSTools.to_block2(adapted, [Counter(MULTIPLETS)] * n_sites)


def hartree_fock_start(driver: DMRGDriver, occupied: np.ndarray):
    """The determinant, as the ground state of minus its projector, which is not stiff as h is."""
    projector = occupied @ occupied.T
    state = driver.get_random_mps("KET", bond_dim=16, occs=np.clip(2 * projector.diagonal(), 1e-3, 2))
    mpo = build_mpo(driver, -projector, None, "FastBlockedSVD", 1e-14)
    driver.dmrg(mpo, state, n_sweeps=6, tol=0, bond_dims=[16], noises=[1e-4] * 4 + [0], thrds=[1e-14])
    return state


def main(args: argparse.Namespace, scratch: str) -> dict:
    problem = np.load(args.problem)
    driver = DMRGDriver(4 << 30, scratch, n_threads=args.threads, symm_type=SymmetryTypes.SU2)
    driver.initialize_system(n_sites=len(problem["h"]), n_elec=4, spin=0)
    whole = build_mpo(driver, problem["h"], problem["V"], "FastBipartite", 0.0)
    mpo = our_mpo(problem) if args.mpo == "ours" else whole
    state = our_start(driver, problem) if args.start == "ours" else None

    clock = time.perf_counter() - (0 if state is None else float(problem["start_seconds"]))
    if state is None:
        state = hartree_fock_start(driver, problem["occupied"])
    state = driver.adjust_mps(state, dot=args.sites)[0]
    settings = {"bond_dims": args.maxdim, "noises": args.noise, "thrds": [args.residual]}
    driver.dmrg(mpo, state, n_sweeps=-1, dav_max_iter=args.steps, cutoff=args.cutoff, **settings)
    solver, forward = driver._dmrg, state.center == 0
    solver.me.init_environments(False)
    print(f"set-up {time.perf_counter() - clock:.1f} s", file=sys.stderr)

    previous, shift, energy = np.inf, None, np.inf
    for count in range(1, args.half_sweeps + 1):
        swept = solver.solve(count, forward, 0.0, count - 1)
        forward, seconds = not forward, time.perf_counter() - clock
        # One early measurement shows how far the compressed energy is from ⟨H⟩, and so when to measure again.
        due = previous - swept < 4e-4 if shift is None else swept + shift < args.goal + 1e-5
        if due or count == args.half_sweeps:
            energy = driver.expectation(state, whole, state)
            shift, clock = energy - swept, time.perf_counter() - seconds
        previous = swept
        print(f"half sweep {count}: {swept:.7f} at {seconds:.1f} s; last ⟨H⟩ {energy:.7f}", file=sys.stderr)
        if energy < args.goal:
            break
    return {"energy": energy, "seconds": seconds, "half_sweeps": count}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem", help="the file from `speed_jobs.py export`")
    parser.add_argument("goal", type=float)
    parser.add_argument("--start", choices=("ours", "hartree-fock"), default="ours")
    parser.add_argument("--maxdim", type=int, nargs="+", default=[70], help="multiplets, for each half sweep")
    parser.add_argument("--noise", type=float, nargs="+", default=[0.0])
    parser.add_argument("--sites", type=int, choices=(1, 2), default=2)
    parser.add_argument("--steps", type=int, default=5, help="of Davidson's method, at most")
    parser.add_argument("--residual", type=float, default=1e-8, help="its squared norm")
    parser.add_argument("--cutoff", type=float, default=1e-14)
    parser.add_argument("--mpo", choices=("ours", "bipartite"), default="ours")
    parser.add_argument("--half-sweeps", type=int, default=60)
    parser.add_argument("--threads", type=int, default=2)
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps(main(parser.parse_args(), folder)))
