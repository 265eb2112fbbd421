from collections.abc import Sequence

import numpy as np

from gaussletdmrg._kernels.memory import Arena
from gaussletdmrg._kernels.stacks import Environment

def traces(
    near: Environment, far: Environment, pairs: Sequence[tuple[int, int]], arena: Arena, n_threads: int
) -> list[np.ndarray]: ...
