"""Chemical elements, and the electron counts of their atoms and ions."""

from numbers import Integral

from gaussletdmrg.errors import InputError, checked_integer

_SYMBOLS = (  # noqa: SIM905  (a table reads better than 118 quoted strings)
    "H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr "
    "Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb "
    "Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr "
    "Rf Db Sg Bh Hs Mt Ds Rg Cn Nh Fl Mc Lv Ts Og"
).split()

MAX_Z = len(_SYMBOLS)


def atomic_number(element: str | int) -> int:
    """The atomic number of an element given by its symbol, in any letter case, or by its number.

    >>> [atomic_number(name) for name in ("be", "Be", "4", 4)]
    [4, 4, 4, 4]
    """
    if isinstance(element, str):
        name = element.strip().capitalize()
        if name in _SYMBOLS:
            return _SYMBOLS.index(name) + 1
        if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= MAX_Z:
            return int(name)
    elif isinstance(element, Integral) and not isinstance(element, bool) and 1 <= element <= MAX_Z:
        return int(element)
    raise InputError(
        f"unknown element {element!r}: give a symbol such as Be, or an atomic number from 1 to {MAX_Z}"
    )


def element_symbol(Z: str | int) -> str:
    """The symbol of the element with atomic number `Z`."""
    return _SYMBOLS[atomic_number(Z) - 1]


def aufbau_subshells(n_electrons: int) -> list[tuple[int, int, int]]:
    """The subshells ``(n, l, count)`` that `n_electrons` fill, in the order of the Madelung rule.

    The rule's exceptions (Cr, Cu, transition-metal cations and others) are not applied.

    >>> aufbau_subshells(5)
    [(1, 0, 2), (2, 0, 2), (2, 1, 1)]
    """
    remaining = checked_integer("the number of electrons", n_electrons, 0)
    subshells = []
    n_plus_l = 0
    while remaining:
        n_plus_l += 1
        for ell in range((n_plus_l - 1) // 2, -1, -1):
            count = min(remaining, 2 * (2 * ell + 1))
            if count:
                subshells.append((n_plus_l - ell, ell, count))
                remaining -= count
    return subshells


def electron_counts(Z: str | int, charge: int = 0, spin: int | None = None) -> tuple[int, int]:
    """The numbers ``(n_up, n_dn)`` of electrons in an atom or ion.

    Parameters
    ----------
    Z : int or str
        Atomic number or element symbol.
    charge : int
        Net charge: +1 removes an electron.
    spin : int, optional
        2S = n_up - n_dn. The default is Hund's rule applied to `aufbau_subshells`.

    Examples
    --------
    >>> electron_counts("C"), electron_counts("Be", charge=1), electron_counts("He", spin=2)
    ((4, 2), (2, 1), (2, 0))
    """
    number = atomic_number(Z)
    symbol = element_symbol(number)
    n_electrons = number - checked_integer("charge", charge, -MAX_Z)
    if n_electrons < 1:
        raise InputError(f"impossible charge {charge:+d}: it leaves {symbol} with no electrons")
    if spin is None:
        _, ell, count = aufbau_subshells(n_electrons)[-1]
        spin = min(count, 2 * (2 * ell + 1) - count)
    spin = checked_integer("spin (2S)", spin, 0)
    if spin > n_electrons or (n_electrons - spin) % 2:
        parity = "odd" if n_electrons % 2 else "even"
        raise InputError(
            f"impossible spin 2S = {spin} for {n_electrons} electron{'s' * (n_electrons > 1)}: "
            f"2S must be {parity} and at most {n_electrons}"
        )
    return (n_electrons + spin) // 2, (n_electrons - spin) // 2
