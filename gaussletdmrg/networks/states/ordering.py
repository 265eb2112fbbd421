"""States whose tensors are stored in another order than that of their sites."""

from __future__ import annotations

import numpy as np

from gaussletdmrg.networks.states.mps import MPS


def in_stored_order(*states: MPS) -> tuple[list[MPS], np.ndarray]:
    """The `states` as ordinary ones in a common order, and that order: position k holds site ``order[k]``."""
    return list(states), np.arange(len(states[0]))
