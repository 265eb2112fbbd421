"""The rule for how many states a bond keeps."""

import sys
from collections.abc import Mapping

import numpy as np

from gaussletdmrg._kernels import truncation as kernel
from gaussletdmrg.errors import checked_integer, checked_positive


def kept_counts(
    weights: Mapping[int, np.ndarray],
    maxdim: int | None = None,
    cutoff: float = 0.0,
    mindim: int = 1,
    sizes: Mapping[int, int] | None = None,
) -> tuple[dict[int, int], float]:
    """Choose the leading `weights` (σ², falling within each charge) over all charges.

    `cutoff` bounds the discarded share of their sum, `mindim` overrides it, and `maxdim` overrides both.
    With `sizes`, each weight belongs to a multiplet of that many states.
    Returns the number kept for each charge that keeps any, and the discarded share.
    """
    counts, discarded = kernel.kept_counts(
        list(weights.values()),
        [sizes[charge] if sizes else 1 for charge in weights],
        sys.maxsize if maxdim is None else min(checked_integer("maxdim", maxdim), sys.maxsize),
        checked_positive("cutoff", cutoff, or_zero=True),
        min(mindim, sum(map(len, weights.values()))),
    )
    return {charge: kept for charge, kept in zip(weights, counts, strict=True) if kept}, discarded
