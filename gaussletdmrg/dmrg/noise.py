"""Noise: states that the Hamiltonian could reach, offered to a link beside its Schmidt states."""

from collections.abc import Iterable

import numpy as np

from gaussletdmrg._kernels.site import SiteContraction
from gaussletdmrg.dmrg.half_chain import HalfChain
from gaussletdmrg.machine import thread_count
from gaussletdmrg.networks import MPO
from gaussletdmrg.networks.operators.mpo import DONE
from gaussletdmrg.tensors import Index, ITensor


class Noise:
    """Applies every MPO channel of a half chain to the state, and sums the results with random weights.

    A few such sums span what matters of White's density-matrix perturbation, at the cost of part of one
    product with H: the right environment is simply replaced by random numbers.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._pool = np.zeros(0)
        self._taken: dict[int, int] = {}
        self._strengths: dict[HalfChain, list[list[np.ndarray]]] = {}

    def most_states(self, n_kept: int) -> int:
        """How many states may join `n_kept` Schmidt states. Even small links need many, to converge fast."""
        return 60 + int(0.3 * n_kept)

    def columns_for(self, charge: int) -> int:
        """How many sums to make in a sector: what the last link took, and some to choose from."""
        return 4 + int(1.3 * self._taken.get(charge, 0))

    def note_taken(self, counts: Iterable[tuple[int, int]]) -> None:
        """Remember how many states a link took, as pairs (packed charge, count)."""
        self._taken = dict(sorted(counts))  # of two counts for one charge, the larger stays

    def sketch(self, half: HalfChain, center: ITensor, columns: Index) -> ITensor:
        """A tensor like `center`, the site after `half`, with the random sums along `columns`."""
        mpo, position = half.mpo, half.length
        terms = [term for term in mpo.terms[position] if term.target > DONE]
        sketch = ITensor._unfilled(*center.inds[:2], columns)
        if half not in self._strengths:
            self._strengths[half] = channel_strengths(mpo)
        channels, link = half.links[position + 1].dag(), center.inds[2]
        environment = half.environment()
        if self._pool.dtype != environment.data.dtype:
            self._pool = self._pool.astype(environment.data.dtype)
        contraction = SiteContraction(
            environment,
            terms,
            [mpo.is_halved(position, term) for term in terms],
            self._random(channels, link, columns.dag()),
            center,
            sketch,
            thread_count(),
            right_adjoint=self._random(channels, columns, link.dag()),
            scales=self._strengths[half][position + 1],
        )
        return sketch.with_data(contraction.apply(center.data))

    def _random(self, *inds: Index) -> ITensor:
        # Drawing so many numbers afresh would cost more than using them, so a window slides over a pool.
        layout = ITensor._unfilled(*inds)
        size = layout.data.size
        if len(self._pool) < 1.25 * size + 1000:
            self._pool = self._rng.standard_normal(2 * size + 2000, self._pool.dtype)
        start = self._rng.integers(len(self._pool) - size)
        return layout._like(inds, self._pool[start : start + size])


def channel_strengths(mpo: MPO) -> list[list[np.ndarray]]:
    """For each link, sector and channel, roughly the size of the operator that completes it on the right."""
    squares = [[np.zeros(max(size, 1)) for _, size in link] for link in mpo.channels]
    for position in reversed(range(len(mpo))):
        squares[position + 1][DONE][:] = 1
        for term in mpo.terms[position]:
            n_source, n_target = term.shape
            onward = squares[position + 1][term.target][term.target_start :][:n_target]
            if isinstance(term.weights, np.ndarray):
                onward = term.weights**2 @ onward
            squares[position][term.source][term.source_start :][:n_source] += (
                np.abs(term.operator).max() ** 2 * onward
            )
    return [[np.sqrt(sector) for sector in link] for link in squares]
