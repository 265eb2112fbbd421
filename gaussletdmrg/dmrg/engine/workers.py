"""Who does the work of a run."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from gaussletdmrg.dmrg.engine.chain import Chain, ChainSetup
from gaussletdmrg.dmrg.engine.sizing import MemoryNeeds
from gaussletdmrg.dmrg.space import Space
from gaussletdmrg.hamiltonians import Hamiltonian
from gaussletdmrg.machine import return_freed_memory
from gaussletdmrg.networks import MPO, MPS
from gaussletdmrg.networks.operators.division import bare


class Workers:
    """This process alone. These methods are all that a subclass must replace to spread a run over several."""

    def given(
        self, ham: Hamiltonian, space: Space, mpos: list[MPO], measured: list[MPO]
    ) -> tuple["Workers", list[MPO]]:
        """The workers once they have `mpos` to sweep with, and what is then to be `measured`."""
        return self, measured

    def converted(self, convert: Callable[[MPO], MPO]) -> "Workers":
        """The workers once the MPOs that they were `given` have been put through `convert`."""
        return self

    def chain(
        self, mpos: Sequence[MPO], further: list[MPO], state: MPS, rng: np.random.Generator, setup: ChainSetup
    ) -> Chain:
        """The chain of `state` under the `mpos` that were `given`, with `further` terms."""
        return Chain(bare(*mpos, *further), state, rng, setup)

    def cache_allowance(self, needs: MemoryNeeds, maxdim: int | None, memory: float | None) -> float:
        """The bytes that each may spend on environments. Raises `ResourceError` beyond `memory` (GB)."""
        return needs.cache_allowance(maxdim, memory)

    def all_busy(self) -> AbstractContextManager[None]:
        """A block in which all of them need their cores."""
        return nullcontext()

    def free_memory(self) -> None:
        """Return to the system what the sweeps no longer need."""
        return_freed_memory()
