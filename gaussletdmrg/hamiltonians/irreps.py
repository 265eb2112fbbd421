"""The irreps of orbitals in D2h or one of its subgroups, in Molpro's numbering or in PySCF's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gaussletdmrg.errors import InputError, checked_integer

_N_IRREPS = 8
_NOISE = 1e-7  # Ha; a forbidden integral this small is the rounding of the program that made it


@dataclass(frozen=True)
class OrbitalIrreps:
    """Each orbital's irrep in D2h or a subgroup.

    Parameters
    ----------
    labels : tuple of int
        One for each orbital.
    symmetric : int
        The label of the totally symmetric irrep: 1 in Molpro's numbering, 0 in PySCF's.
        The last digit of PySCF's labels for atoms and linear molecules is their irrep in D2h.

    Examples
    --------
    >>> irreps = OrbitalIrreps((1, 2, 3), symmetric=1)
    >>> irreps.label(irreps.codes[1] ^ irreps.codes[2])
    4
    """

    labels: tuple[int, ...]
    symmetric: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "labels", _checked_labels(self.labels))
        if checked_integer("symmetric", self.symmetric, minimum=0) > 1:
            raise InputError(f"symmetric must be 1 (Molpro) or 0 (PySCF), not {self.symmetric}")
        if not _fits(self.labels, self.symmetric):
            raise InputError(f"the labels {_shown(self.labels)} are not irreps in {self._numbering}")

    @classmethod
    def from_integrals(
        cls, orbsym: ArrayLike, h: np.ndarray, eri: np.ndarray | None = None, irrep: int | None = None
    ) -> Self:
        """The labels in the numbering that the integrals obey, or `InputError` with one that breaks them.

        If they obey both, it is Molpro's, unless the `irrep` to be asked for is 0.
        """
        labels = _checked_labels(orbsym)
        if len(labels) != len(h):
            raise InputError(f"orbsym has {len(labels)} labels for {len(h)} orbitals")
        candidates = [
            cls(labels, first) for first in ((0, 1) if irrep == 0 else (1, 0)) if _fits(labels, first)
        ]
        if not candidates:
            raise InputError(f"orbsym {_shown(labels)} is neither Molpro's numbering of irreps nor PySCF's")
        faults = []
        for candidate in candidates:
            faults.append(candidate._forbidden_integral(h, eri))
            if faults[-1] is None:
                return candidate
        raise InputError(f"the integrals contradict orbsym, which forbids {faults[0]}")

    @property
    def codes(self) -> np.ndarray:
        """The labels as numbers that multiply by XOR, with 0 for the totally symmetric irrep."""
        labels = np.array(self.labels)
        return labels - 1 if self.symmetric else labels % 10

    def code(self, label: int) -> int:
        """The code of a state's irrep. Raises `InputError` if `label` names none."""
        code = checked_integer("irrep", label, minimum=0) - self.symmetric
        if not 0 <= code < _N_IRREPS:
            raise InputError(f"irrep {label} is no irrep of D2h or its subgroups in {self._numbering}")
        return code

    def label(self, code: int) -> int:
        """The label of the irrep that has this `code`."""
        return int(code) + self.symmetric

    def checked_irrep(self, label: int, n_up: int, n_dn: int) -> int:
        """Return `label`, or raise `InputError` unless these electrons have a state of that irrep."""
        ups, downs = self._products(n_up), self._products(n_dn)
        possible = sorted({up ^ down for up in ups for down in downs})
        if self.code(label) not in possible:
            raise InputError(
                f"no state of {n_up} up and {n_dn} down electrons has irrep {label}; "
                f"these orbitals give only {', '.join(str(self.label(code)) for code in possible)}"
            )
        return int(label)

    def symmetrized(self, integrals: np.ndarray) -> np.ndarray:
        """A read-only copy of h or eri in which the forbidden entries are exactly zero."""
        allowed = np.where(self._forbidden(integrals.ndim), 0.0, integrals)
        allowed.flags.writeable = False
        return allowed

    @property
    def _numbering(self) -> str:
        return "Molpro's numbering (1 to 8)" if self.symmetric else "PySCF's numbering (0 to 7)"

    def _products(self, count: int) -> set[int]:
        """The codes of the determinants of `count` electrons of one spin."""
        by_count: list[set[int]] = [{0}, *(set() for _ in range(count))]
        for code in self.codes.tolist():
            for filled in range(count, 0, -1):
                by_count[filled] |= {product ^ code for product in by_count[filled - 1]}
        return by_count[count]

    def _forbidden(self, n_indices: int) -> np.ndarray:
        codes = self.codes.astype(np.int8)
        half = codes if n_indices == 2 else np.bitwise_xor.outer(codes, codes)
        return np.not_equal.outer(half, half)

    def _forbidden_integral(self, h: np.ndarray, eri: np.ndarray | None) -> str | None:
        for integrals in (h,) if eri is None else (h, eri):
            sizes = np.abs(integrals)
            largest = sizes.max()
            sizes *= self._forbidden(integrals.ndim)
            index = np.unravel_index(sizes.argmax(), sizes.shape)
            if sizes[index] > _NOISE * min(largest, 1.0) + 1e-13 * largest:
                orbitals = " ".join(str(i + 1) for i in index)
                return f"the integral {integrals[index]:.3g} of orbitals {orbitals} (counted from 1)"
        return None


def _fits(labels: tuple[int, ...], symmetric: int) -> bool:
    if symmetric:
        return all(1 <= label <= _N_IRREPS for label in labels)
    return all(label >= 0 and label % 10 < _N_IRREPS for label in labels)


def _checked_labels(orbsym: ArrayLike) -> tuple[int, ...]:
    labels = np.asarray(orbsym, dtype=object)
    if labels.ndim != 1 or not labels.size:
        raise InputError("orbsym must be a list of whole numbers, one for each orbital")
    return tuple(checked_integer("each label in orbsym", label, minimum=0) for label in labels)


def _shown(labels: tuple[int, ...]) -> str:
    distinct = sorted(set(labels))
    return f"({', '.join(map(str, distinct[:12]))}{', …' if len(distinct) > 12 else ''})"
