import numpy as np

from gaussletdmrg._kernels.blocks import SiteBlocks
from gaussletdmrg._kernels.memory import Arena
from gaussletdmrg._kernels.stacks import Environment
from gaussletdmrg._kernels.terms import SiteTerms

def pool_size(terms: SiteTerms, center: SiteBlocks, result: SiteBlocks, side: int) -> int: ...
def sketch(
    near: Environment,
    terms: SiteTerms,
    center: SiteBlocks,
    result: SiteBlocks,
    strengths: np.ndarray,
    pool: np.ndarray,
    seed: int,
    arena: Arena,
    n_threads: int,
) -> np.ndarray: ...
