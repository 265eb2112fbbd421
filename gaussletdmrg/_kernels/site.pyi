from typing import Protocol

import numpy as np

from gaussletdmrg._kernels.blocks import SiteBlocks
from gaussletdmrg._kernels.memory import Arena
from gaussletdmrg._kernels.stacks import Environment
from gaussletdmrg._kernels.terms import SiteTerms

class _Others(Protocol):
    def begin(self, vector: np.ndarray | None, halved: bool) -> None: ...
    def add_to(self, result: np.ndarray) -> None: ...

class SiteContraction:
    size: int
    def __init__(
        self,
        left: Environment,
        terms: SiteTerms,
        right: Environment,
        bra: SiteBlocks,
        ket: SiteBlocks,
        arena: Arena,
        n_threads: int,
        with_levels: bool = True,
    ) -> None: ...
    def avoid(self, vectors: np.ndarray, penalty: float) -> None: ...
    def add_shares(self, others: _Others) -> None: ...
    def apply(self, vector: np.ndarray, halved: bool = False) -> np.ndarray: ...
    def expectation(self, vector: np.ndarray) -> float: ...
    def diagonal(self) -> np.ndarray: ...
