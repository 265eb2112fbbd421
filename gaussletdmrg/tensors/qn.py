"""The conserved charge."""

from __future__ import annotations

from dataclasses import dataclass

_SPAN = 1 << 24


@dataclass(frozen=True, order=True, slots=True)
class QN:
    """Numbers of up and down electrons. They add, subtract and negate.

    Examples
    --------
    >>> QN(2, 1) - QN(1, 1)
    QN(n_up=1, n_dn=0)
    """

    n_up: int = 0
    n_dn: int = 0

    def __add__(self, other: QN) -> QN:
        return QN(self.n_up + other.n_up, self.n_dn + other.n_dn)

    def __sub__(self, other: QN) -> QN:
        return QN(self.n_up - other.n_up, self.n_dn - other.n_dn)

    def __neg__(self) -> QN:
        return QN(-self.n_up, -self.n_dn)


def pack(qn: QN) -> int:
    """One integer that adds as `qn` does: the form in which the kernels see a charge."""
    return int(qn.n_up) * _SPAN + int(qn.n_dn)


def unpack(charge: int) -> QN:
    """The inverse of `pack`."""
    n_up, shifted = divmod(int(charge) + _SPAN // 2, _SPAN)
    return QN(n_up, shifted - _SPAN // 2)
