from collections.abc import Iterable
from typing import Any

import numpy as np

def extend(
    environment: Any, terms: Iterable[Any], tensor: Any, extended: Any, orthonormal: bool, n_threads: int
) -> None: ...
def enlarged_block(
    environment: Any,
    terms: Iterable[Any],
    charges: np.ndarray,
    starts: np.ndarray,
    matrices: dict[int, np.ndarray],
) -> None: ...
