from typing import Any

import numpy as np

class FlipBasis:
    def __init__(self, dims: np.ndarray, partners: np.ndarray, n_even: np.ndarray) -> None: ...

def symmetrize(
    tensor: Any, data: np.ndarray, near: FlipBasis, far: FlipBasis, signed: bool = ...
) -> None: ...
