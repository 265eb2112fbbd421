"""The rule for how many states a bond keeps."""

from collections.abc import Mapping

import numpy as np

from gaussletdmrg.errors import checked_integer, checked_positive


def kept_counts(
    weights: Mapping[int, np.ndarray], maxdim: int | None = None, cutoff: float = 0.0, mindim: int = 1
) -> tuple[dict[int, int], float]:
    """Choose the leading `weights` (σ², falling within each charge) over all charges.

    `cutoff` bounds the discarded share of their sum, `mindim` overrides it, and `maxdim` overrides both.
    Returns the number kept for each charge that keeps any, and the discarded share.
    """
    cutoff = checked_positive("cutoff", cutoff, or_zero=True)
    pooled = np.concatenate(list(weights.values()))
    order = np.argsort(-pooled, kind="stable")
    tail = np.cumsum(pooled[order[::-1]])[::-1]
    count = max(int(np.count_nonzero(tail > cutoff * tail[0])), mindim)
    if maxdim is not None:
        count = min(count, checked_integer("maxdim", maxdim))
    owners = np.repeat(np.arange(len(weights)), [len(values) for values in weights.values()])
    counts = np.bincount(owners[order[:count]], minlength=len(weights)).tolist()
    discarded = float(tail[count] / tail[0]) if count < len(tail) and tail[0] > 0 else 0.0
    return {charge: kept for charge, kept in zip(weights, counts, strict=True) if kept}, discarded
