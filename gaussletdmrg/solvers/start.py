"""Starting states for DMRG."""

import warnings
from collections.abc import Sequence

import numpy as np

from gaussletdmrg.errors import ConvergenceWarning, InputError, checked_integer
from gaussletdmrg.hamiltonians.ida import IDAHamiltonian
from gaussletdmrg.hamiltonians.orbital import OrbitalHamiltonian
from gaussletdmrg.networks.givens import GivensCircuit
from gaussletdmrg.networks.mps import MPS
from gaussletdmrg.solvers.hartree_fock import HartreeFock, HartreeFockResult
from gaussletdmrg.solvers.mp2 import MP2

_MOST_ELECTRONS_EXACT = 10  # a determinant of n electrons needs a bond dimension of up to 2^n
_CAPPED_MAXDIM = 64
_ORBITALS_PER_CHARGE = 4
_SMALL_MAXDIM = 64
_SMALL_SWEEPS = 4


def hartree_fock_state(ham: IDAHamiltonian, *, maxdim: int | None = None) -> MPS:
    """The Hartree-Fock determinant as an MPS.

    Without `maxdim` it is exact for up to ten electrons, and cut to a bond dimension of 64 for more.

    Examples
    --------
    >>> dimer = IDAHamiltonian([[0, -1], [-1, 0]], [[1, 0], [0, 1]], n_up=1, n_dn=1)
    >>> hartree_fock_state(dimer).linkdims()
    [4]
    """
    reference = _reference(ham)
    return determinant_state(reference.orbitals_up, reference.orbitals_dn, maxdim=maxdim)


def determinant_state(up: np.ndarray, dn: np.ndarray, *, maxdim: int | None = None) -> MPS:
    """The determinant of the orthonormal columns `up` and `dn`, up to its sign."""
    n_up, n_dn = up.shape[1], dn.shape[1]
    if n_up + n_dn == 0:
        return MPS.product(["Emp"] * len(up))
    if maxdim is None and n_up + n_dn > _MOST_ELECTRONS_EXACT:
        maxdim = _CAPPED_MAXDIM
    count = max(n_up, n_dn)
    # The spin with fewer electrons borrows orbitals, which stay empty, from the other.
    circuit = GivensCircuit(*(np.linalg.qr(np.hstack(pair))[0][:, :count] for pair in ((up, dn), (dn, up))))
    return circuit.apply(MPS.product([(i < n_up) + 2 * (i < n_dn) for i in range(count)]), maxdim=maxdim)


def correlated_state(ham: IDAHamiltonian, n_orbitals: int | None = None) -> MPS:
    """The ground state in the most occupied MP2 natural orbitals, as an MPS on the sites of `ham`.

    Parameters
    ----------
    ham : IDAHamiltonian
    n_orbitals : int, optional
        The size of the small space. By default four times the nuclear charge, or four times the number
        of electrons if that is larger or `ham` has no basis, and at most the number of sites.
    """
    from gaussletdmrg.solvers.sweeper import DMRGSweeper  # which starts from this module's states

    n_orbitals = _checked_space(ham, n_orbitals)
    reference = _reference(ham)
    orbitals = MP2(reference).run().natural_orbitals[:, :n_orbitals]
    small = OrbitalHamiltonian.from_orbitals(ham, orbitals)
    projected = (np.linalg.qr(orbitals.T @ c)[0] for c in (reference.orbitals_up, reference.orbitals_dn))
    start = determinant_state(*projected, maxdim=_SMALL_MAXDIM)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        state = DMRGSweeper(small, _SMALL_MAXDIM, nsweeps=_SMALL_SWEEPS, initial_state=start).run().state
    return GivensCircuit(orbitals).apply(state, cutoff=1e-20)


def default_state(ham: IDAHamiltonian, found: Sequence[MPS] = ()) -> MPS:
    """The sweeper's start for the lowest state that is orthogonal to those already `found`."""
    return hartree_fock_state(ham)


def _reference(ham: IDAHamiltonian) -> HartreeFockResult:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # any determinant will do as a start
        return HartreeFock(ham).run()


def _checked_space(ham: IDAHamiltonian, n_orbitals: int | None) -> int:
    if not isinstance(ham, IDAHamiltonian):
        raise InputError(f"the correlated start needs a two-index IDAHamiltonian, not {type(ham).__name__}")
    if n_orbitals is None:
        charge = max(ham.n_up + ham.n_dn, 1 if ham.basis is None else ham.basis.Z, 1)
        return min(round(_ORBITALS_PER_CHARGE * charge), ham.n_sites)
    if checked_integer("n_orbitals", n_orbitals, max(ham.n_up, ham.n_dn, 1)) > ham.n_sites:
        raise InputError(f"n_orbitals must be at most the {ham.n_sites} sites, not {n_orbitals}")
    return int(n_orbitals)
