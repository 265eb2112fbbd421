"""What is conserved: a few numbers that add, plainly or modulo n, and their packing into one integer."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gaussletdmrg._kernels.charges import ChargeRule
from gaussletdmrg.errors import InputError

_BITS, _WIDEST_DIGIT, _NARROWEST_DIGIT = 62, 24, 6
_SPARE_BITS = 3  # so that a few cyclic digits can be added or subtracted before they are reduced


class Conserved(NamedTuple):
    """A conserved number. It adds modulo `modulus` if that is not 0, and is a multiple of 1 / `per_unit`."""

    name: str
    modulus: int = 0
    per_unit: int = 1


_BY_SPIN = Conserved("Nup"), Conserved("Ndn")


class ChargeGroup:
    """The charges that are made of the numbers `conserved`. Get one from `charge_group`.

    A charge's *digits* are those numbers, each times its `per_unit`. Tensors and kernels hold it *packed*, as
    one integer that adds like the digits. After a sum, `rule` brings the cyclic digits back into range.
    """

    def __init__(self, conserved: tuple[Conserved, ...]) -> None:
        self.conserved, self.names = conserved, tuple(number.name for number in conserved)
        self.counts_electrons = conserved[-2:] == _BY_SPIN  # perhaps after some parities
        self.moduli = np.array([number.modulus for number in conserved], np.int64)
        widths = [number.modulus and number.modulus.bit_length() + _SPARE_BITS for number in conserved]
        plain = min(_WIDEST_DIGIT, (_BITS - sum(widths)) // max(widths.count(0), 1))
        if plain < (_NARROWEST_DIGIT if 0 in widths else 0):
            raise InputError(f"too many charges to conserve at once: {', '.join(self.names)}")
        self.widths = np.array([width or plain for width in widths], np.int64)
        self._shifts = self.widths[::-1].cumsum()[::-1] - self.widths
        self._bias = int(np.sum(1 << self._shifts + self.widths - 1))
        self._places = list(zip(self._shifts.tolist(), self.widths.tolist(), strict=True))
        self.rule = ChargeRule(
            (*place, number.modulus) for place, number in zip(self._places, conserved, strict=True)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return charge_group, (self.conserved,)

    def __repr__(self) -> str:
        return ", ".join(self.names) or "nothing"

    def packed(self, digits: ArrayLike) -> np.ndarray:
        """The packed charge of each row of `digits`."""
        rows = np.asarray(digits, np.int64)
        return np.where(self.moduli, rows % np.maximum(self.moduli, 1), rows) @ (1 << self._shifts)

    def digits(self, packed: ArrayLike) -> np.ndarray:
        """The inverse of `packed`."""
        biased = np.asarray(packed, np.int64)[..., None] + self._bias
        return (biased >> self._shifts & (1 << self.widths) - 1) - (1 << self.widths - 1)

    def digits_of(self, packed: int) -> Sequence[int]:
        """The digits of one packed charge, which Python finds sooner than NumPy."""
        biased = packed + self._bias
        return [(biased >> shift & (1 << width) - 1) - (1 << width - 1) for shift, width in self._places]


@cache
def charge_group(conserved: tuple[Conserved, ...]) -> ChargeGroup:
    """The one group of these numbers, so that groups can be compared by identity."""
    return ChargeGroup(conserved)


ELECTRONS = charge_group(_BY_SPIN)
NOTHING = charge_group(())
