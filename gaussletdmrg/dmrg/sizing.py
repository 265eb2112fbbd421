"""What a DMRG job needs, from its sizes alone: default accuracy, bond dimension and memory."""

import math
from typing import NamedTuple

from gaussletdmrg.dmrg.half_chain import checkpoint_stride
from gaussletdmrg.dmrg.space import Space
from gaussletdmrg.errors import ResourceError, checked_positive
from gaussletdmrg.machine import GB, require_memory, total_memory
from gaussletdmrg.networks.mps import link_charges
from gaussletdmrg.tensors import QN

_INTERPRETER = 0.2 * GB
_DEFAULT_CACHE_SHARE = 0.2
_MATRIX_COPIES = 10
_TIGHTEST_SINGLE = 5e-8


def _configuration_counts(n_sites: int, qn: QN, bond: int) -> list[tuple[int, int]]:
    """For each charge at a link, the numbers of configurations on its left and right."""

    def count(sites: int, charge: QN) -> int:
        return math.comb(sites, charge.n_up) * math.comb(sites, charge.n_dn)

    return [(count(bond, q), count(n_sites - bond, qn - q)) for q in link_charges(qn, bond, n_sites)]


def fits_whole(n_sites: int, qn: QN) -> bool:
    """Whether both halves of the chain are so small that the middle site can see the whole Hilbert space."""
    if n_sites > 100:
        return False
    middle = n_sites // 2
    sizes = [left for left, _ in _configuration_counts(n_sites, qn, middle)]
    sizes += [right for _, right in _configuration_counts(n_sites, qn, middle + 1)]
    return sum(size**3 for size in sizes) < 5e7


def default_maxdim(n_sites: int, qn: QN) -> int:
    """Enough for every state of a small system, else what suits an atom with so many electrons."""
    if fits_whole(n_sites, qn):
        return max(2 * Space(n_sites, qn).full_maxdim, 16)
    return 300 if qn.n_up + qn.n_dn <= 4 else 500


def default_tolerance(n_sites: int, qn: QN) -> float:
    """The energy to converge to: the cheaper the sweeps, the tighter."""
    if fits_whole(n_sites, qn):
        return 1e-10
    if n_sites <= 100:
        return 1e-8
    return 1e-7 if qn.n_up + qn.n_dn <= 2 else 1e-6 if qn.n_up + qn.n_dn == 3 else 4e-6


def default_cutoff(tolerance: float) -> float:
    """So small because states of little weight carry much kinetic energy: millions of times their weight."""
    return min(max(2e-8 * tolerance, 2e-14), 1e-13)


def default_loss(n_sites: int, qn: QN, tolerance: float) -> float:
    """The energy that one truncation may cost. Where no state is stiff, that allows more than the cutoff."""
    return 0.0 if fits_whole(n_sites, qn) else 0.1 * tolerance / n_sites


def allowed_rounding(tolerance: float, energy_scale: float) -> float:
    """The error that local energies may have, or 0 if the tolerance is too tight for single precision.

    Rounding acts as a small change in H, which costs the state its square over an excitation energy.
    """
    return math.sqrt(0.1 * tolerance * energy_scale) if tolerance >= _TIGHTEST_SINGLE * energy_scale else 0.0


def probe_maxdim(maxdim: int) -> int:
    """The bond dimension at which the error of `maxdim` is measured. Small links grow for almost nothing."""
    return maxdim + maxdim // 5 + 30


class Room(NamedTuple):
    """The bytes for environments in the sweeps, and at `probe_maxdim` (None if that does not fit)."""

    for_sweeps: float
    for_probe: float | None


class Job(NamedTuple):
    """What a run's memory depends on, besides `maxdim`. `channels` are counted without multiplets."""

    n_sites: int
    qn: QN
    channels: int
    multiplets: bool = False

    def room(self, maxdim: int, memory: float | None) -> Room:
        """What it may spend on environments. Raises `ResourceError` if its sweeps exceed `memory` (GB)."""
        for_sweeps = self.cache_allowance(maxdim, memory)
        try:
            return Room(for_sweeps, self.cache_allowance(probe_maxdim(maxdim), memory))
        except ResourceError:
            return Room(for_sweeps, None)

    def least_memory(self, maxdim: int) -> float:
        """The bytes that it needs if it recomputes all the environments that it can."""
        others, environment, measurement = self._sizes(maxdim)
        # The checkpoints, the stretch between two of them, and a few that are being worked on.
        return others + max((2 * checkpoint_stride(self.n_sites) + 8) * environment, measurement)

    def cache_allowance(self, maxdim: int | None, memory: float | None) -> float:
        """The bytes that it may spend on environments. Raises `ResourceError` if it exceeds `memory` (GB).

        Without `memory`, a job may need most of the machine's, but caches take only a fifth of it.
        """
        budget = None if memory is None else checked_positive("memory", memory) * GB
        maxdim = maxdim or default_maxdim(self.n_sites, self.qn)
        require_memory(
            self.least_memory(maxdim), f"DMRG on {self.n_sites} sites at bond dimension {maxdim}", budget
        )
        others, environment, _ = self._sizes(maxdim)
        if budget is None:
            return min(_DEFAULT_CACHE_SHARE * total_memory(), 0.8 * total_memory() - others)
        return 0.7 * (budget - others - 8 * environment)  # the rest is lost to fragmentation

    def _sizes(self, maxdim: int) -> tuple[float, float, float]:
        """The bytes of all but the environments, of the largest environment, and of the final measurement."""
        n_sites, qn = self.n_sites, self.qn
        if n_sites <= 100 or min(qn.n_up, qn.n_dn) <= 20:
            maxdim = min(maxdim, 2 * Space(n_sites, qn).full_maxdim)
        # The shares of m² that a channel, all copies of a tensor and a site's measurement take. Among
        # multiplets they fall as more electrons make more sectors.
        channel, tensors, measured = 0.12, 0.8, 0.36
        if self.multiplets:
            n_electrons = min(max(qn.n_up + qn.n_dn, 3), 10)
            channel, tensors, measured = 0.18 / n_electrons, max(0.5 / n_electrons, 0.1), 0.7 / n_electrons
        square = 8.0 * maxdim**2
        others = _INTERPRETER + tensors * square * n_sites + _MATRIX_COPIES * 8 * n_sites**2
        return others, channel * square * self.channels, measured * square * n_sites
