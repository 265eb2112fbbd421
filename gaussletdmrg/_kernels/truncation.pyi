import numpy as np

def kept_counts(
    weights: list[np.ndarray], sizes: list[int], maxdim: int, cutoff: float, mindim: int
) -> tuple[list[int], float]: ...
