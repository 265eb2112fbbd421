"""How many angular functions a shell needs, given how often electrons meet there."""

import math

import numpy as np

SMALLEST_SHELL = 10  # keeps p functions exact everywhere
_FULL_SIZE_WEIGHT = 0.05


def levelled(weights: np.ndarray, *, has_long_tail: bool = False) -> np.ndarray:
    """`weights` by rising radius, as shares of the largest and with no dip between core and valence.

    Each change of sphere costs a little. An outer electron also correlates with distant ones, which goes with
    the density and not its square. A free atom has little of that, but in a trap it is most of what parallel
    spins gain: `has_long_tail` allows for it.
    """
    filled = np.minimum(np.maximum.accumulate(weights), np.maximum.accumulate(weights[::-1])[::-1])
    filled, peak = filled / filled.max(), filled.argmax()
    if has_long_tail:
        filled[peak:] = np.sqrt(filled[peak:])
    return filled


def shell_size(n_omega: int, weight: float, smallest: int = SMALLEST_SHELL) -> int:
    """The size of a shell with a `levelled` weight, if the largest have `n_omega`."""
    # A shell of 2k² functions misses weight / k³, so k ∝ weight^(1/5) gives the least error per site.
    # Fixed caps would leave an error that no extrapolation in n_omega can see.
    share = (weight / _FULL_SIZE_WEIGHT) ** 0.2
    return min(n_omega, max(smallest, 2 * math.ceil(share * math.sqrt(n_omega / 2)) ** 2))
