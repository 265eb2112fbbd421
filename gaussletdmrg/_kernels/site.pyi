import numpy as np

from gaussletdmrg._kernels.blocks import SiteBlocks
from gaussletdmrg._kernels.memory import Arena
from gaussletdmrg._kernels.stacks import Environment
from gaussletdmrg._kernels.terms import SiteTerms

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
    ) -> None: ...
    def avoid(self, vectors: np.ndarray, penalty: float) -> None: ...
    def apply(self, vector: np.ndarray) -> np.ndarray: ...
    def expectation(self, vector: np.ndarray) -> float: ...
    def diagonal(self) -> np.ndarray: ...
