from collections.abc import Callable

import numpy as np

from gaussletdmrg._kernels.blocks import Link

class Environment:
    channels: Link
    bra: Link
    ket: Link
    side: int
    multiplets: bool
    data: np.ndarray
    energies: np.ndarray | None
    def __init__(
        self,
        channels: Link,
        bra: Link,
        ket: Link,
        side: int,
        multiplets: bool,
        energies: np.ndarray | None = ...,
        allocate: Callable[[int], np.ndarray] = ...,
    ) -> None: ...
    def astype(self, dtype: type) -> Environment: ...
    def blocks(self, sector: int) -> dict[tuple[int, int], np.ndarray]: ...
