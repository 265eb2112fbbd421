"""Whether the last electron would leave, if the basis let it."""

import numpy as np

from gaussletdmrg.drivers.system import System

_COARSE = 0.7


def may_escape(system: System) -> bool:
    """Whether Hartree-Fock may hold an electron of `system` that the exact Hamiltonian does not bind."""
    return system.is_anion or (system.has_own_hamiltonian and system.wall is None)


def escape_energy(system: System, r_max: float) -> float:
    """The least energy (Ha) of an electron beyond `r_max`, in the field of the centre and of the others.

    It is zero for a plain atom, and large in a trap.
    """
    if system.is_coulomb:
        return 0.0
    reach = 8 if system.Z else 3  # without a nucleus, the shells do not thin out
    basis = system.basis(1, _COARSE, reach * max(r_max, system.default_r_max))
    ham, outside = system.hamiltonian(basis), np.flatnonzero(basis.site_radii > r_max)
    field = ham.h + (system.n_electrons - 1) * np.diag(ham.V[0])
    return float(np.linalg.eigvalsh(field[np.ix_(outside, outside)])[0])


def parents_of(system: System) -> list[System]:
    """What is left of `system`, with either spin, when an electron has gone."""
    counts = (system.n_up - 1, system.n_dn), (system.n_up, system.n_dn - 1)
    return [system.with_electrons(n_up, n_dn) for n_up, n_dn in counts if n_up >= n_dn >= 0]
