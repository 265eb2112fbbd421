"""A Hubbard chain with the spin exchange J Σ S_i·S_i+1, which no two-index interaction can express.

A strong ferromagnetic J turns the ground state from a singlet into one of the largest spin, in which no
electron can hop and the energy is exactly J (N - 1)/4.
"""

from gaussletdmrg import DMRGSweeper, Hamiltonian, OpSum, spin_squared


class ExchangeChain(Hamiltonian):
    def __init__(self, n_sites, J, t=1.0, U=8.0):
        super().__init__(n_sites, n_up=n_sites // 2, n_dn=n_sites // 2)
        self.J, self.t, self.U = J, t, U

    def opsum(self):
        terms = OpSum()
        for i in range(self.n_sites - 1):
            terms += -self.t, "Cdagup", i, "Cup", i + 1
            terms += -self.t, "Cdagdn", i, "Cdn", i + 1
            terms += self.J / 2, "S+", i, "S-", i + 1
        terms += terms.adjoint()
        for i in range(self.n_sites - 1):
            terms += self.J, "Sz", i, "Sz", i + 1
        for i in range(self.n_sites):
            terms += self.U, "Nupdn", i
        return terms


def main(n_sites=10, couplings=(1.0, 0.0, -2.0)):
    rows = []
    for J in couplings:
        result = DMRGSweeper(ExchangeChain(n_sites, J)).run()
        spin, polarised = spin_squared(result.state), J * (n_sites - 1) / 4
        print(f"J = {J:4}: E = {result.energy:.6f}, ⟨S²⟩ = {spin:.3f} (ferromagnet: E = {polarised})")
        rows.append((result.energy, spin))
    return rows


if __name__ == "__main__":
    main()
