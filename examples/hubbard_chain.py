"""The half-filled Hubbard chain, written as an OpSum, beside the Bethe ansatz for the infinite chain."""

import numpy as np
from scipy.integrate import quad
from scipy.special import expit, j0, j1

from gaussletdmrg import DMRGSweeper, Hamiltonian, OpSum, double_occupancy


class HubbardChain(Hamiltonian):
    def __init__(self, n_sites, n_up, n_dn, t=1.0, U=4.0):
        super().__init__(n_sites, n_up, n_dn)
        self.t, self.U = t, U

    def opsum(self):
        terms = OpSum()
        for i in range(self.n_sites - 1):
            terms += -self.t, "Cdagup", i, "Cup", i + 1
            terms += -self.t, "Cdagdn", i, "Cdn", i + 1
        terms += terms.adjoint()
        for i in range(self.n_sites):
            terms += self.U, "Nupdn", i
        return terms


def bethe_ansatz(U):
    """Lieb and Wu's energy per site at half filling, for t = 1."""
    return -4 * quad(lambda x: j0(x) * j1(x) * expit(-U * x / 2) / x, 0, np.inf)[0]


def main(lengths=(16, 20), U=4.0):
    energies = []
    for n_sites in lengths:
        result = DMRGSweeper(HubbardChain(n_sites, n_sites // 2, n_sites // 2, U=U)).run()
        doubles = double_occupancy(result.state).mean()
        print(f"{n_sites} sites: E = {result.energy:.6f}, mean double occupancy {doubles:.4f}")
        energies.append(result.energy)
    # The two open ends cancel in the difference.
    per_site = (energies[1] - energies[0]) / (lengths[1] - lengths[0])
    print(f"energy per site: {per_site:.5f} (infinite chain: {bethe_ansatz(U):.5f})")
    return energies, per_site


if __name__ == "__main__":
    main()
