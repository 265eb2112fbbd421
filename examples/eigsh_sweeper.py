"""A sweeper whose local eigensolver is SciPy's `eigsh`, on free fermions, whose energy is known exactly."""

import numpy as np
from scipy.sparse.linalg import eigsh

from gaussletdmrg import MPS, DMRGSweeper, IDAHamiltonian


class LanczosSweeper(DMRGSweeper):
    def solve_site(self, operator):
        if operator.shape[0] < 20:  # ARPACK needs room for its Krylov vectors
            return np.linalg.eigh(operator @ np.eye(operator.shape[0]))[1][:, 0]
        return eigsh(operator, k=1, which="SA", v0=operator.guess, tol=1e-8)[1]


def main(n_sites=16, n_each_spin=3):
    hopping = -np.eye(n_sites, k=1) - np.eye(n_sites, k=-1)
    ham = IDAHamiltonian(hopping, np.zeros((n_sites, n_sites)), n_each_spin, n_each_spin)
    start = MPS.product(["UpDn"] * n_each_spin + ["Emp"] * (n_sites - n_each_spin))
    result = LanczosSweeper(ham, maxdim=100, initial_state=start).run()
    exact = 2 * np.linalg.eigvalsh(hopping)[:n_each_spin].sum()
    print(f"E = {result.energy:.10f}, {result.message}; exact: {exact:.10f}")
    return result


if __name__ == "__main__":
    main()
