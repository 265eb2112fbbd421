"""Time 2,000 local energies at 1,968 sites (Be, N_Ω = 48) and bond dimension 300.

The state is random, with the block sizes of a Be ground state in mid-chain on every link. A real state
is cheaper, because its inner and outer shells need few states.
"""

import argparse
import time
from math import comb

import numpy as np

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.extrapolation import LocalEnergySampler
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.machine import serial_blas
from gaussletdmrg.networks import MPS, siteinds
from gaussletdmrg.tensors import QN, Index, ITensor

SHARES = np.array([[1, 24, 44], [24, 100, 31], [44, 31, 1]]) / 300  # by the (N↑, N↓) left of a link


def beryllium_like(maxdims: list[int], seed: int = 0) -> MPS:
    """A random state of 2 + 2 electrons with falling Schmidt values; one of `maxdims` for each link."""
    n, rng = len(maxdims) - 1, np.random.default_rng(seed)
    links = []
    for bond, maxdim in enumerate(maxdims):
        sectors = []
        for (up, dn), share in np.ndenumerate(SHARES):
            room = min(comb(bond, up) * comb(bond, dn), comb(n - bond, 2 - up) * comb(n - bond, 2 - dn))
            if room:
                sectors.append((QN(up, dn), min(room, max(round(share * maxdim), 1))))
        links.append(Index(sectors, "link"))
    tensors = []
    for position, site in enumerate(siteinds(n)):
        tensor = ITensor.random(links[position], site, links[position + 1].dag(), seed=rng)
        for (_, state, _), block in tensor.blocks.items():
            rows, columns = np.ogrid[: block.shape[0], : block.shape[2]]
            if state == 0:
                block[:, 0] = rows == columns
            else:
                block[:, 0] *= np.exp(-8 * (rows / len(rows) + columns / columns.size)) / n ** (
                    0.5 + state // 3
                )
        tensors.append(tensor)
    with serial_blas():
        return MPS(tensors).normalize()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-omega", type=int, default=48)
    parser.add_argument("--maxdim", type=int, default=300)
    parser.add_argument("--samples", type=int, default=2000)
    args = parser.parse_args()
    ham = IDAHamiltonian.from_basis(AtomicBasis("Be", args.n_omega), 2, 2)
    state = beryllium_like([args.maxdim] * (ham.n_sites + 1))
    started = time.perf_counter()
    samples = LocalEnergySampler(ham, state, seed=1).sample(args.samples)
    print(f"{len(samples.local_energies)} local energies of {state}: {time.perf_counter() - started:.1f} s")


if __name__ == "__main__":
    main()
