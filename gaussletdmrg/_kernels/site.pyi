from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

class SiteContraction:
    def __init__(
        self,
        left: Any,
        terms: Iterable[Any],
        halved: Iterable[bool],
        right: Any,
        tensor: Any,
        result: Any,
        n_threads: int,
        *,
        flips: tuple[Any, Any] | None = ...,
        right_adjoint: Any = ...,
        scales: Sequence[np.ndarray] | None = ...,
    ) -> None: ...
    def apply(self, vector: np.ndarray) -> np.ndarray: ...
    def expectation(self, vector: np.ndarray) -> float: ...
    def diagonal(self) -> np.ndarray: ...
