"""A sweeper that stops when an observable has settled, and not only the energy."""

import numpy as np

from gaussletdmrg import DMRGSweeper, IDAHamiltonian, double_occupancy


class SteadyDoubles(DMRGSweeper):
    """Sweeps on until no site's ⟨n↑n↓⟩ changes by more than `change` from one sweep to the next."""

    def __init__(self, ham, change=1e-6, **options):
        super().__init__(ham, **options)
        self.change, self.doubles = change, []

    def has_converged(self, status):
        state, _ = self.snapshot()
        self.doubles.append(double_occupancy(state))
        is_steady = len(self.doubles) > 1 and np.abs(self.doubles[-1] - self.doubles[-2]).max() < self.change
        return is_steady and super().has_converged(status)


def main(n_sites=20, U=4.0):
    hopping = -np.eye(n_sites, k=1) - np.eye(n_sites, k=-1)
    hubbard = IDAHamiltonian(hopping, U * np.eye(n_sites), n_up=3, n_dn=3)
    result = SteadyDoubles(hubbard).run()
    print(f"E = {result.energy:.8f}, {result.message}")
    print("double occupancies:", np.round(double_occupancy(result.state), 6))
    return result


if __name__ == "__main__":
    main()
