from typing import Any

import numpy as np

class Link:
    charges: np.ndarray
    dims: np.ndarray
    def __init__(self, charges: np.ndarray, dims: np.ndarray) -> None: ...
    @staticmethod
    def of(index: Any) -> Link: ...

class SiteBlocks:
    left: Link
    right: Link
    size: int
    data: np.ndarray
    def __init__(self, left: Link, right: Link, data: np.ndarray | None = ...) -> None: ...
    def with_data(self, data: np.ndarray) -> SiteBlocks: ...
