from collections.abc import Callable

import numpy as np

from gaussletdmrg._kernels.blocks import SiteBlocks
from gaussletdmrg._kernels.memory import Arena
from gaussletdmrg._kernels.stacks import Environment
from gaussletdmrg._kernels.terms import SiteTerms

def extend(
    old: Environment,
    terms: SiteTerms,
    bra: SiteBlocks,
    ket: SiteBlocks,
    arena: Arena,
    n_threads: int,
    *,
    energies: np.ndarray | None = ...,
    allocate: Callable[[int], np.ndarray] = ...,
    allocate_rounded: Callable[[int], np.ndarray] | None = ...,
) -> tuple[Environment, Environment]: ...
