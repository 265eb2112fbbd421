"""A ready choice of angular sizes by radius."""

from gaussletdmrg.basis.point_sets import checked_size
from gaussletdmrg.basis.radial import checked_charge

# No cap is below 10, so p stays exact on every shell. benchmarks/basis_profile.py measures the cost.
_CORE_STEPS = ((0.15, 10), (0.25, 18), (0.5, 32))  # (Z·r below which, functions)
_TAIL_STEPS = ((9.0, 10), (6.0, 18), (4.0, 32))  # (r in bohr beyond which, functions)


class ShellProfile:
    """`n_omega` angular functions where electrons meet, and fewer near the nucleus and in the tail.

    Pass it as the `n_omega` of an `AtomicBasis`. It costs the ground states of light atoms and ions up to
    about 2 µHa at n_omega = 32 and 6 µHa at 64, and changes nothing for n_omega ≤ 10. Diffuse excited
    states may need more functions in the tail.

    Parameters
    ----------
    Z : float or str
        Nuclear charge, or an element symbol; the inner radii shrink as 1/Z.
    n_omega : int
        The size of the largest shells.

    Examples
    --------
    >>> profile = ShellProfile("Be", 48)
    >>> [profile(r) for r in (0.01, 0.05, 0.1, 1.0, 5.0, 7.0, 20.0)]
    [10, 18, 32, 48, 32, 18, 10]
    """

    def __init__(self, Z: float | str, n_omega: int) -> None:
        self.Z = checked_charge(Z)
        self.n_omega = checked_size("n_omega", n_omega)

    def __repr__(self) -> str:
        return f"ShellProfile(Z={self.Z}, n_omega={self.n_omega})"

    def __call__(self, r: float) -> int:
        """The number of angular functions on a shell of radius `r` (bohr)."""
        caps = [size for limit, size in _CORE_STEPS if self.Z * r < limit]
        caps += [size for limit, size in _TAIL_STEPS if r > limit]
        return min([self.n_omega, *caps])
