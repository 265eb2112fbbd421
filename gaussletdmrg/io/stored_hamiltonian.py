"""What a Hamiltonian file holds, and how its electron counts and its irrep combine with the caller's."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.basis.elements import MAX_Z, configuration_around
from gaussletdmrg.errors import InputError, checked_integer
from gaussletdmrg.hamiltonians import IDAHamiltonian, OrbitalHamiltonian
from gaussletdmrg.hamiltonians.irreps import OrbitalIrreps
from gaussletdmrg.hamiltonians.matrices import checked_symmetric
from gaussletdmrg.machine import require_memory

MatrixHamiltonian = IDAHamiltonian | OrbitalHamiltonian


@dataclass(frozen=True)
class ElectronRequest:
    """The caller's word on the electrons. What is None is left to the file."""

    n_up: int | None = None
    n_dn: int | None = None
    n_electrons: int | None = None
    charge: int | None = None
    spin: int | None = None

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None]
        for name in given:
            checked_integer(name, getattr(self, name), minimum=-MAX_Z if name == "charge" else 0)
        if ("n_up" in given or "n_dn" in given) and given != ["n_up", "n_dn"]:
            raise InputError(f"give both n_up and n_dn and no other count, not {', '.join(given)}")
        if "n_electrons" in given and "charge" in given:
            raise InputError("give either n_electrons or charge, not both")


@dataclass(frozen=True, eq=False)
class StoredHamiltonian:
    """The contents of a file. `interaction` is V if it has two indices, and (pq|rs) if it has four."""

    h: np.ndarray
    interaction: np.ndarray
    constant: float = 0.0
    n_electrons: int | None = None
    spin: int | None = None  # n_up - n_dn
    nuclear_charges: tuple[float, ...] = ()
    basis: AtomicBasis | None = None
    orbsym: tuple[int, ...] | None = None
    irrep: int | None = None
    expects_symmetric: bool = False

    def build(
        self, request: ElectronRequest, irrep: int | None, warn: Callable[[str], None]
    ) -> MatrixHamiltonian:
        """The Hamiltonian, with the file's electrons and irrep unless `request` and `irrep` say otherwise."""
        n_up, n_dn = self._electrons(request)
        wanted = self.irrep if irrep is None else irrep
        if wanted is None or (self.interaction.ndim == 2 and set(self.orbsym or ()) == {wanted} <= {0, 1}):
            return self._in_any_irrep(n_up, n_dn, warn)
        if self.orbsym is None:
            raise InputError(f"irrep {wanted} is asked for, but the file has no irrep labels (ORBSYM)")
        ham = OrbitalHamiltonian(
            self.h, self._four_index(), n_up, n_dn, constant=self.constant, orbsym=self.orbsym, irrep=wanted
        )
        if irrep is None and self.n_electrons not in (None, n_up + n_dn):
            warn(
                f"its irrep {wanted}, meant for {self.n_electrons} electrons, is kept for {n_up + n_dn}; "
                "give irrep to choose another"
            )
        if irrep and self.irrep is None and min(self.orbsym) > 1 and _fits_both_numberings(self.orbsym, ham):
            warn(
                "no orbital is totally symmetric, so ORBSYM may count from 0 or from 1; it is read from 1, "
                "as in Molpro: if it is PySCF's, add 1 to each label and to irrep"
            )
        return ham

    def _in_any_irrep(self, n_up: int, n_dn: int, warn: Callable[[str], None]) -> MatrixHamiltonian:
        """No result rests on the labels here, so wrong ones are only dropped."""
        ham: MatrixHamiltonian
        if self.interaction.ndim == 4:
            ham = OrbitalHamiltonian(self.h, self.interaction, n_up, n_dn, constant=self.constant)
        else:
            ham = IDAHamiltonian(
                self.h, self.interaction, n_up, n_dn, constant=self.constant, basis=self.basis
            )
        if self.orbsym is None or set(self.orbsym) in ({0}, {1}):
            return ham
        eri = ham.eri if isinstance(ham, OrbitalHamiltonian) else None
        try:
            ham.irreps = OrbitalIrreps.from_integrals(self.orbsym, ham.h, eri)
        except InputError as error:
            warn(f"{error}; the labels are ignored")
            return ham
        ham.expects_symmetric = self.expects_symmetric
        if isinstance(ham, OrbitalHamiltonian):
            ham.h, ham.eri = ham.irreps.symmetrized(ham.h), ham.irreps.symmetrized(ham.eri)
        return ham

    def _four_index(self) -> np.ndarray:
        if self.interaction.ndim == 4:
            return self.interaction
        V = checked_symmetric("V", self.interaction)
        require_memory(8 * 8 * len(V) ** 4, f"solving {len(V)} orbitals in one irrep")
        eri = np.zeros((len(V),) * 4)
        np.einsum("ppqq->pq", eri)[...] = V
        return eri

    def _electrons(self, request: ElectronRequest) -> tuple[int, int]:
        if request.n_up is not None and request.n_dn is not None:
            return request.n_up, request.n_dn
        total = self._total(request)
        spin = request.spin
        if spin is None and total == self.n_electrons:
            spin = self.spin
        if spin is None and len(self.nuclear_charges) == 1:
            # A nucleus that is no element's counts as that of the neutral atom.
            known = configuration_around(self.nuclear_charges[0], total) or configuration_around(total, total)
            spin = known.spin if known else None
        if spin is None:
            spin = total % 2
        if abs(spin) > total or (total - spin) % 2:
            raise InputError(f"impossible spin 2S = {spin} for {total} electrons")
        return (total + spin) // 2, (total - spin) // 2

    def _total(self, request: ElectronRequest) -> int:
        if request.n_electrons is not None:
            return request.n_electrons
        if request.charge is None:
            if self.n_electrons is None:
                others = "the number of electrons" + (", or the charge" if self.nuclear_charges else "")
                raise InputError(f"the file has no electron counts: give n_up and n_dn, or {others}")
            return self.n_electrons
        protons = float(sum(self.nuclear_charges))
        if not self.nuclear_charges or not protons.is_integer():
            raise InputError("charge needs whole nuclear charges, which the file lacks: give n_up and n_dn")
        if request.charge > protons:
            raise InputError(f"impossible charge {request.charge:+d}: the nuclei have only {protons:g}")
        return int(protons) - request.charge


def _fits_both_numberings(orbsym: tuple[int, ...], ham: OrbitalHamiltonian) -> bool:
    return ham.irreps != OrbitalIrreps.from_integrals(orbsym, ham.h, ham.eri, irrep=0)


def total_and_spin(n_up: int | None, n_dn: int | None) -> tuple[int | None, int | None]:
    """A file's counts of each spin as `n_electrons` and `spin`."""
    if n_up is None and n_dn is None:
        return None, None
    if n_up is None or n_dn is None:
        raise InputError("it counts the electrons of one spin only")
    return n_up + n_dn, n_up - n_dn


def checked_storable(ham: object) -> MatrixHamiltonian:
    """Return `ham`, or raise `InputError` unless matrices describe it."""
    if not isinstance(ham, MatrixHamiltonian):
        raise InputError(
            f"only an IDAHamiltonian or an OrbitalHamiltonian can be written, not {type(ham).__name__}"
        )
    ham.require_matrices("a Hamiltonian file")
    return ham
