"""The value of a charge."""

from __future__ import annotations

from functools import total_ordering
from typing import Any

from gaussletdmrg.errors import InputError
from gaussletdmrg.tensors.charge_group import ELECTRONS, ChargeGroup

_SPAN = 1 << int(ELECTRONS.widths[1])


@total_ordering
class QN:
    """A value for each conserved number. Charges add, subtract and negate, and cannot be changed.

    The constructor takes numbers of up and down electrons. Other charges come from the states, Hamiltonians
    and indices that conserve them. ``QN()`` is the zero of every kind.

    Attributes
    ----------
    values : dict
        The numbers by name.

    Examples
    --------
    >>> QN(2, 1) - QN(1, 1)
    QN(n_up=1, n_dn=0)
    >>> from gaussletdmrg import MPS, siteinds
    >>> MPS.product(["Up", "Up", "Dn"], siteinds("S=1/2", 3, conserve=["Sz"])).qn
    QN(Sz=0.5)
    """

    __slots__ = ("_group", "_packed")
    __match_args__ = ("n_up", "n_dn")

    def __init__(self, n_up: int = 0, n_dn: int = 0) -> None:
        self._packed, self._group = int(n_up) * _SPAN + int(n_dn), ELECTRONS

    @property
    def group(self) -> ChargeGroup:
        """The numbers that this charge gives values to."""
        return self._group

    @property
    def n_up(self) -> int:
        """The number of up electrons."""
        if self._group is ELECTRONS:
            return (self._packed + _SPAN // 2) // _SPAN
        if not self._group.counts_electrons:
            raise InputError(f"this needs electron sites with N and Sz conserved, but the charge is {self}")
        return self._group.digits_of(self._packed)[-2]

    @property
    def n_dn(self) -> int:
        """The number of down electrons."""
        n_up = self.n_up
        if self._group is ELECTRONS:
            return self._packed - n_up * _SPAN
        return self._group.digits_of(self._packed)[-1]

    @property
    def values(self) -> dict[str, float]:
        pairs = zip(self._group.conserved, self._group.digits_of(self._packed), strict=True)
        return {name: digit / per if digit % per else digit // per for (name, _, per), digit in pairs}

    def __add__(self, other: QN) -> QN:
        return unpack(self._packed + other._packed, self._group_with(other))

    def __sub__(self, other: QN) -> QN:
        return unpack(self._packed - other._packed, self._group_with(other))

    def __neg__(self) -> QN:
        return unpack(-self._packed, self._group)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, QN):
            return NotImplemented
        return self._packed == other._packed and (self._group is other._group or not self._packed)

    def __lt__(self, other: QN) -> bool:
        return self._packed < other._packed if isinstance(other, QN) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._packed)

    def __repr__(self) -> str:
        values = {"n_up": self.n_up, "n_dn": self.n_dn} if self._group is ELECTRONS else self.values
        return f"QN({', '.join(f'{name}={value}' for name, value in values.items())})"

    def __reduce__(self) -> tuple[Any, ...]:
        return unpack, (self._packed, self._group)

    def __setstate__(self, counts: list[int]) -> None:
        """Pickles of the releases hold the two numbers of electrons."""
        QN.__init__(self, *counts)

    def _group_with(self, other: QN) -> ChargeGroup:
        if self._group is other._group or (not other._packed and other._group is ELECTRONS):
            return self._group
        if self._packed and other._packed:
            raise InputError(f"cannot add {self} and {other}, which are different kinds of charge")
        return self._group if self._packed else other._group


def pack(qn: QN) -> int:
    """One integer that adds as `qn` does: the form in which the kernels see a charge."""
    return qn._packed


def unpack(charge: int, group: ChargeGroup = ELECTRONS) -> QN:
    """The inverse of `pack`, also for a sum or difference of packed charges."""
    qn = QN.__new__(QN)
    qn._packed, qn._group = group.rule.reduced(charge), group
    return qn
