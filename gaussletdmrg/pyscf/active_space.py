"""What PySCF asks for, in this package's terms: a Hamiltonian, and the kind of state that is wanted of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pyscf import ao2mo, symm

from gaussletdmrg.errors import InputError, checked_integer
from gaussletdmrg.hamiltonians import OrbitalHamiltonian
from gaussletdmrg.hamiltonians.irreps import OrbitalIrreps
from gaussletdmrg.pyscf.axial import axial_momentum, rotation_generator

LINEAR_GROUPS = ("Dooh", "Coov")
_ASYMMETRY = 1e-4  # Ha; PySCF finds a point group in a geometry that has it only to about 1e-5 bohr


class Kind(NamedTuple):
    """The orbitals, charges and symmetry of the states that are wanted. Irreps have PySCF's numbers."""

    norb: int
    nelec: tuple[int, int]
    multiplicity: int | None
    orbsym: tuple[int, ...] | None = None
    wfnsym: int | None = None
    momentum: int | None = None  # |L_z|, for a linear molecule


@dataclass(frozen=True, eq=False)
class ActiveSpace:
    """The integrals of one solve, and the `kind` of its states."""

    h: np.ndarray
    eri: np.ndarray
    constant: float
    kind: Kind

    @cached_property
    def ham(self) -> OrbitalHamiltonian:
        """The Hamiltonian, in the irrep of D2h that holds the states."""
        kind = self.kind
        if kind.orbsym is None or kind.wfnsym is None:
            return OrbitalHamiltonian(self.h, self.eri, *kind.nelec, constant=self.constant)
        irreps = _in_d2h(kind.orbsym)
        h, eri = irreps.symmetrized(self.h), irreps.symmetrized(self.eri)
        return OrbitalHamiltonian(
            h, eri, *kind.nelec, constant=self.constant, orbsym=irreps.labels, irrep=kind.wfnsym % 10
        )

    @cached_property
    def generator(self) -> np.ndarray:
        """The matrix of rotations about a linear molecule's axis."""
        assert self.kind.orbsym is not None
        return rotation_generator(self.ham, self.kind.orbsym)

    def energy(self, one_body: np.ndarray, two_body: np.ndarray) -> float:
        """⟨H⟩ of a state with these spin-free density matrices."""
        return self.constant + float(np.vdot(self.h, one_body) + np.vdot(self.eri, two_body) / 2)

    def distance(self, other: "ActiveSpace") -> float:
        """The most that an integral differs from that of `other`."""
        return float(max(np.abs(self.h - other.h).max(), np.abs(self.eri - other.eri).max()))


def unpacked_integrals(h1e: Any, eri: Any, norb: int) -> tuple[np.ndarray, np.ndarray]:
    """Copies of the integrals with all their indices, from any of PySCF's packed forms."""
    if np.shape(h1e) == (2, norb, norb):
        raise InputError("DMRGSolver needs the same orbitals for both spins, so not UCASCI or UCASSCF")
    if np.iscomplexobj(h1e) or np.iscomplexobj(eri):
        raise InputError("DMRGSolver needs real integrals")
    n_pairs = norb * (norb + 1) // 2
    if np.shape(h1e) != (norb, norb) or np.size(eri) not in (
        norb**4,
        n_pairs**2,
        n_pairs * (n_pairs + 1) // 2,
    ):
        raise InputError(
            f"integrals of shapes {np.shape(h1e)} and {np.shape(eri)} do not fit {norb} orbitals"
        )
    return np.array(h1e, float), np.array(ao2mo.restore(1, np.ascontiguousarray(eri, float), norb))


def spin_counts(nelec: Any, spin: int | None) -> tuple[int, int]:
    """N↑ and N↓, from their sum or from both. A given `spin` is their difference."""
    counts = [checked_integer("nelec", count, 0) for count in np.ravel(nelec)]
    if spin is None and len(counts) == 2:
        return counts[0], counts[1]
    total = sum(counts)
    spin = total % 2 if spin is None else checked_integer("spin", spin, -total)
    if (total - spin) % 2 or spin > total:
        raise InputError(f"spin = {spin} is impossible for {total} active electrons; it is N↑ − N↓, or 2S")
    return (total + spin) // 2, (total - spin) // 2


def fitting_labels(candidates: list[Any], h: np.ndarray, eri: np.ndarray) -> tuple[int, ...]:
    """The first of the `candidates` for `orbsym` that the integrals obey."""
    for orbsym in candidates:
        if orbsym is not None and len(orbsym) == len(h):
            labels = tuple(checked_integer("each label in orbsym", label, 0) for label in orbsym)
            irreps = _in_d2h(labels)
            if all(np.abs(irreps.symmetrized(part) - part).max() < _ASYMMETRY for part in (h, eri)):
                return labels
    raise InputError(
        f"the integrals of these {len(h)} orbitals contradict orbsym = {np.ravel(candidates[0]).tolist()}; "
        "set the solver's orbsym to None, and PySCF labels the orbitals anew"
    )


def irrep_number(wfnsym: str | int, group: str | None) -> int:
    """PySCF's number for the irrep `wfnsym` of the point `group`."""
    if isinstance(wfnsym, str):
        try:
            number = int(symm.irrep_name2id(group, wfnsym))
        except (KeyError, ValueError, RuntimeError, AttributeError, TypeError):
            raise InputError(
                f"wfnsym {wfnsym!r} is no irrep of the molecule's point group, {group}"
            ) from None
    else:
        number = checked_integer("wfnsym", wfnsym, 0)
    if group == "SO3" and (isinstance(wfnsym, str) or number > 7):
        raise InputError(
            f"wfnsym {wfnsym!r} asks for an atom's L, which DMRGSolver cannot hold; "
            "build the atom with symmetry='D2h', and name an irrep of that"
        )
    if (number % 10 if group in LINEAR_GROUPS else number) > 7:
        raise InputError(f"wfnsym {wfnsym} is no irrep of the molecule's point group, {group}")
    return number


def determinant_irrep(unpaired: list[int], group: str | None) -> int:
    """The irrep of a determinant whose singly occupied orbitals have the labels `unpaired`."""
    code = int(np.bitwise_xor.reduce([0, *(label % 10 for label in unpaired)]))
    if group not in LINEAR_GROUPS:
        return code
    # The two orbitals of a pair have the labels 2k and 2k + 1, and together no momentum.
    lone = [label for label in set(unpaired) if unpaired.count(label) > unpaired.count(label ^ 1)]
    return code + 10 * (sum(map(axial_momentum, lone)) // 2)


def _in_d2h(orbsym: tuple[int, ...]) -> OrbitalIrreps:
    """The last digit is the irrep in D2h. With a ten before it, no label can be read as Molpro's."""
    return OrbitalIrreps(tuple(10 + label % 10 for label in orbsym), symmetric=0)
