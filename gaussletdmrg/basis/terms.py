"""Term symbols: the total spin, angular momentum and parity of electrons round one centre."""

from __future__ import annotations

import re
from dataclasses import dataclass

from gaussletdmrg.errors import InputError, checked_integer

_LETTERS = "SPDFGHIKLMN"
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")
_SYMBOL = re.compile(rf"\^?([1-9][0-9]*)([{_LETTERS}])\^?([o°ᵒ*e]?)")


@dataclass(frozen=True)
class Term:
    """The symmetry of an atomic state, without spin-orbit coupling. ``str`` gives its name, such as "3Po".

    Attributes
    ----------
    multiplicity : int
        2S + 1.
    L : int
        The total orbital angular momentum.
    parity : int
        +1 or -1.

    Examples
    --------
    >>> term = Term.named("³P°")
    >>> print(term, term.L, term.parity, term.degeneracy)
    3Po 1 -1 9
    """

    multiplicity: int
    L: int
    parity: int

    def __post_init__(self) -> None:
        checked_integer("multiplicity", self.multiplicity)
        if checked_integer("L", self.L, 0) >= len(_LETTERS):
            raise InputError(f"L must be below {len(_LETTERS)}, not {self.L}")
        if self.parity not in (1, -1):
            raise InputError(f"parity must be +1 or -1, not {self.parity!r}")

    @classmethod
    def named(cls, name: str | Term) -> Term:
        """The term of a name: 2S + 1, the capital letter of L, and "o" if the parity is odd."""
        if isinstance(name, Term):
            return name
        if not isinstance(name, str) or not (
            found := _SYMBOL.fullmatch(name.strip().translate(_SUPERSCRIPTS))
        ):
            raise InputError(
                f"{name!r} is not a term: write 2S + 1, the capital letter of L, and o if the parity is odd, "
                "as in 1S, 3Po or 1D"
            )
        return cls(int(found[1]), _LETTERS.index(found[2]), 1 if found[3] in ("", "e") else -1)

    def __str__(self) -> str:
        return f"{self.multiplicity}{_LETTERS[self.L]}{'o' * (self.parity < 0)}"

    @property
    def spin(self) -> int:
        """2S."""
        return self.multiplicity - 1

    @property
    def degeneracy(self) -> int:
        """The number of states, (2S + 1)(2L + 1)."""
        return self.multiplicity * (2 * self.L + 1)

    @property
    def has_natural_parity(self) -> bool:
        """Whether the parity is that of a single electron with this L."""
        return self.parity == (-1) ** self.L

    def has_dipole_line_to(self, other: Term) -> bool:
        """Whether the selection rules allow an electric dipole transition between the two."""
        is_triangle = abs(self.L - other.L) <= 1 <= self.L + other.L
        return self.multiplicity == other.multiplicity and self.parity != other.parity and is_triangle

    def require_possible(self, n_electrons: int) -> None:
        """Raise `InputError` unless `n_electrons` can form this term in some configuration."""
        electrons = f"{n_electrons} electron{'s' * (n_electrons != 1)}"
        if self.spin > n_electrons or (n_electrons - self.spin) % 2:
            reason = f"2S + 1 must be {'even' if n_electrons % 2 else 'odd'} and at most {n_electrons + 1}"
        elif n_electrons == 1 and not self.has_natural_parity:
            reason = f"its parity is that of L, as in {Term(2, self.L, -self.parity)}"
        elif n_electrons == 2 and (self.L, self.parity) == (0, -1):
            reason = "L = 0 needs two equal l, whose parity is even"
        else:
            return
        raise InputError(f"{electrons} cannot form the term {self}: {reason}")
