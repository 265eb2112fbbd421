"""Exact, independent samples of configurations from an MPS."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np

from gaussletdmrg._kernels.sampling import ChainBlocks, draw
from gaussletdmrg.errors import InputError, checked_integer
from gaussletdmrg.machine import require_memory, serial_blas, thread_count
from gaussletdmrg.networks.states.mps import MPS, checked_state
from gaussletdmrg.networks.states.ordering import in_stored_order
from gaussletdmrg.tensors import ITensor

_BATCH = 128  # samples that move along the chain together


class ConfigurationSampler:
    """Draws configurations from |ψ|². The k-th depends only on the state, `seed` and k."""

    def __init__(self, state: MPS, seed: int | None) -> None:
        self.seed = np.random.SeedSequence().entropy if seed is None else checked_integer("seed", seed, 0)
        with serial_blas():
            tensors = list(checked_state(state).copy().orthogonalize(0).normalize())
        if not np.isfinite(tensors[0].data).all():
            raise InputError("cannot sample a state with non-finite entries")
        self.tensors, self.n_sites = tensors, len(tensors)
        self.chain = compiled_chain(tensors)

    def configurations(self, count: int, start: int = 0) -> np.ndarray:
        """Samples `start` to `start + count - 1`, as rows of site states."""
        count, start = checked_integer("the number of samples", count), checked_integer("start", start, 0)
        require_memory(2.0 * count * self.n_sites, f"drawing {count} samples of {self.n_sites} sites")
        return in_batches(self._draw, np.arange(start, start + count))

    def _draw(self, numbers: np.ndarray) -> np.ndarray:
        return draw(self.chain, _uniforms(self.seed, tuple(numbers.tolist()), self.n_sites))


@lru_cache(maxsize=4)  # on a short chain they cost more than the drawing, and the sweeper repeats its seed
def _uniforms(seed: int, numbers: tuple[int, ...], n_sites: int) -> np.ndarray:
    seeds = (np.random.SeedSequence(seed, spawn_key=(k,)) for k in numbers)
    return np.array([np.random.default_rng(own).random(n_sites) for own in seeds])


def compiled_chain(tensors: Sequence[ITensor]) -> ChainBlocks:
    """Neighbouring tensors of an MPS, as the sampling kernels read them."""
    links = [tensors[0].inds[0].dims, *(tensor.inds[2].dims for tensor in tensors)]
    return ChainBlocks([t.data for t in tensors], [np.ascontiguousarray(t.offsets) for t in tensors], links)


def occupied_modes(configurations: np.ndarray) -> np.ndarray:
    """The rising modes 2 · site + spin of each row's electrons. Spin 0 is up."""
    count = len(configurations)
    occupied = np.stack([configurations & 1, configurations >> 1], axis=-1).reshape(count, -1)
    return np.ascontiguousarray(np.nonzero(occupied)[1], np.int64).reshape(count, occupied[0].sum())


def in_batches(function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
    """`function` of all `rows`, a batch at a time, on all cores."""
    batches = (rows[start : start + _BATCH] for start in range(0, len(rows), _BATCH))
    with serial_blas(), ThreadPoolExecutor(thread_count()) as pool:
        return np.concatenate(list(pool.map(function, batches)))


def sample(state: MPS, n_samples: int | None = None, *, seed: int | None = None) -> np.ndarray:
    """Configurations drawn with probability |⟨x|ψ⟩|² / ⟨ψ|ψ⟩. The state is left as it is.

    Returns the number of each site's state (for electrons 0 empty, 1 up, 2 down, 3 both): one row for each
    of `n_samples`, or a single configuration if that is not given.

    Examples
    --------
    >>> sample(MPS.product(["Up", "Emp", "UpDn"])).tolist()
    [1, 0, 3]
    """
    (chain,), order = in_stored_order(checked_state(state))
    drawn = ConfigurationSampler(chain, seed).configurations(1 if n_samples is None else n_samples)
    drawn = drawn.take(np.argsort(order), axis=1)
    return drawn[0] if n_samples is None else drawn
