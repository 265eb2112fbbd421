import numpy as np
import pytest
from numpy.testing import assert_allclose

from gaussletdmrg._kernels.blocks import Link
from gaussletdmrg._kernels.memory import Arena
from gaussletdmrg._kernels.stacks import Environment
from gaussletdmrg._kernels.traces import traces
from gaussletdmrg.networks.measurements.environment import LEFT, RIGHT, channel_link
from gaussletdmrg.tensors import QN, Index

CHARGES = [QN(0, 0), QN(1, 0), QN(1, 1), QN(2, 0), QN(2, 1)]
BRA, KET = (
    Link.of(Index(list(zip(CHARGES, dims, strict=True)))) for dims in ([1, 45, 3, 9, 4], [50, 7, 2, 5, 6])
)


def random_environment(side, sizes, multiplets):
    channels = channel_link(*zip([QN(1, 0), QN(1, -1)], sizes, strict=True))
    links, rng = (KET, BRA) if side else (BRA, KET), np.random.default_rng(side)
    return Environment(channels, *links, side, multiplets, allocate=rng.standard_normal)


@pytest.mark.parametrize("multiplets", [False, True])
@pytest.mark.parametrize("n_threads", [1, 3])
def test_traces_equal_those_of_numpy(multiplets, n_threads):
    left, right = (
        random_environment(LEFT, [200, 3], multiplets),
        random_environment(RIGHT, [11, 0], multiplets),
    )
    for near, far in ((left, right), (right, left)):
        pairs = [(0, 1), (2, 2), (3, 3)]
        for (one, other), found in zip(pairs, traces(near, far, pairs, Arena(), n_threads), strict=True):
            blocks, mirrors = near.blocks(one), far.blocks(other)
            expected = sum(
                np.einsum("aij,bji->ab", block, mirrors[key[::-1]]) for key, block in blocks.items()
            )
            assert_allclose(found, expected, atol=1e-11)


def test_environments_that_do_not_meet_are_refused():
    left, right = (random_environment(side, [1, 1], False) for side in (LEFT, RIGHT))
    for far in (left, Environment(right.channels, BRA, KET, RIGHT, False), right.astype(np.float32)):
        with pytest.raises(ValueError, match="environments"):
            traces(left, far, [(2, 2)], Arena(), 1)
    with pytest.raises(IndexError):
        traces(left, right, [(2, 4)], Arena(), 1)
