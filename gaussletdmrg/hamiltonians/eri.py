"""The symmetries of two-electron integrals (pq|rs), and the check of those that users hand in."""

import numpy as np
from numpy.typing import ArrayLike

from gaussletdmrg.errors import InputError
from gaussletdmrg.hamiltonians.matrices import real_array

_Order = tuple[int, int, int, int]
_SWAP_FIRST_PAIR, _SWAP_SECOND_PAIR, _SWAP_ELECTRONS = (1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)
_CONJUGATE = (1, 0, 3, 2)


def is_eightfold(eri: np.ndarray, tolerance: float = 0.0) -> bool:
    """Whether (pq|rs) = (qp|rs), as for real orbitals."""
    return _is_symmetric(eri, _SWAP_FIRST_PAIR, tolerance)


def checked_eri(values: ArrayLike, n: int) -> np.ndarray:
    """A read-only float copy of `values`, with exact fourfold or eightfold symmetry."""
    eri = real_array("eri", values)
    if eri.shape != (n,) * 4:
        raise InputError(f"eri must have shape {(n,) * 4} to match h, not {eri.shape}")
    if not np.isfinite(eri).all():
        raise InputError(f"eri has a non-finite entry at {np.argwhere(~np.isfinite(eri))[0].tolist()}")
    tolerance = 1e-9 * max(eri.max(), -eri.min())
    eightfold = is_eightfold(eri, tolerance)
    for order in (*((_SWAP_FIRST_PAIR, _SWAP_SECOND_PAIR) if eightfold else (_CONJUGATE,)), _SWAP_ELECTRONS):
        difference = eri - eri.transpose(order)
        if difference.max() > tolerance:
            index = [int(i) for i in np.unravel_index(difference.argmax(), eri.shape)]
            raise InputError(
                f"eri lacks the symmetry of real integrals in chemists' order: eri{index} and "
                f"eri{[index[axis] for axis in order]} differ by {difference.max():.3g}"
            )
        difference *= -0.5
        difference += eri
        eri = difference
    if not eightfold and _in_physicists_order(eri, tolerance):
        raise InputError(
            "eri lacks the symmetry of real integrals in chemists' order, and looks like <pq|rs> in "
            "physicists' order: swap its second and third index"
        )
    eri.flags.writeable = False
    return eri


def _is_symmetric(eri: np.ndarray, order: _Order, tolerance: float) -> bool:
    return all(np.abs(a - b).max() <= tolerance for a, b in zip(eri, eri.transpose(order), strict=True))


def _in_physicists_order(eri: np.ndarray, tolerance: float) -> bool:
    """<pq|rs> has the fourfold symmetry too, but its Coulomb integrals stand at [p, q, p, q].

    In chemists' order that entry is at most the exchange integral [p, q, q, p], by Cauchy–Schwarz.
    """
    p, q = np.triu_indices(len(eri), 1)
    coulomb, exchange, pair_hopping = eri[p, q, p, q], np.abs(eri[p, q, q, p]), np.abs(eri[p, p, q, q])
    if _is_symmetric(eri, (2, 1, 0, 3), tolerance):  # real orbitals, or else a contact interaction
        return bool((coulomb > exchange + tolerance).any())
    self_repulsion = (eri[p, p, p, p] + eri[q, q, q, q]) / 2
    ranked = np.diff([np.maximum(pair_hopping, exchange), coulomb, self_repulsion], axis=0) >= -tolerance
    return bool(ranked.all() and (coulomb > pair_hopping + tolerance).any())
