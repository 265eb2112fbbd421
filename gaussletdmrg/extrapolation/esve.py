"""The points of a variance extrapolation: energy and sampled variance, in a state's own or a larger basis.

The functions here are pure, and their arguments and results can be pickled, so any executor can run them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from gaussletdmrg.errors import InputError, checked_integer
from gaussletdmrg.extrapolation.sampling import Estimate, LocalEnergySampler, bounded_variance
from gaussletdmrg.extrapolation.transfer import AngularTransfer
from gaussletdmrg.hamiltonians.base import Hamiltonian
from gaussletdmrg.hamiltonians.ida import IDAHamiltonian
from gaussletdmrg.machine import serial_blas
from gaussletdmrg.networks import measure
from gaussletdmrg.networks.mps import MPS

_REPULSION_THRESHOLD = 1e-3  # Ha; ten times as much leaves errors of several µHa in ⟨V⟩


@dataclass(frozen=True, eq=False)
class EmbeddedPoint:
    """A source state, measured under the Hamiltonian of a target basis. Energies are in Ha.

    Attributes
    ----------
    n_source, n_target : int
        The largest shell of each basis; 0 for a Hamiltonian without a basis.
    one_body, frozen_one_body : float
        ⟨H₁⟩ in the target, and in the source.
    interaction : float
        ⟨V⟩ in the target; nan in a batch that does not start at sample 0.
    constant : float
        The target Hamiltonian's constant.
    leakage : float
        The share ξ of the electrons that lies outside the target basis.
    discarded : float
        The weight that the transfer's truncations discarded, in all.
    start : int
        The number of the first sample.
    local_energies : ndarray
    """

    n_source: int
    n_target: int
    one_body: float
    frozen_one_body: float
    interaction: float
    constant: float
    leakage: float
    discarded: float
    start: int
    local_energies: np.ndarray = field(repr=False)

    @property
    def energy(self) -> float:
        """⟨H⟩ in the target."""
        return self.constant + self.one_body + self.interaction

    @property
    def frozen_energy(self) -> float:
        """⟨H⟩ with the source's ⟨H₁⟩ in place of the target's."""
        return self.constant + self.frozen_one_body + self.interaction

    def variance(self, kept: float = 0.9) -> Estimate:
        """The variance (Ha²) of the central share `kept` of the local energies, with a bootstrap error."""
        return bounded_variance(self.local_energies, kept)

    @classmethod
    def merged(cls, batches: Iterable[EmbeddedPoint]) -> EmbeddedPoint:
        """One point from batches of the same source and target, whose samples follow on from sample 0."""
        ordered = sorted(batches, key=lambda batch: batch.start)
        if len({(batch.n_source, batch.n_target) for batch in ordered}) != 1:
            raise InputError("only batches of one source and one target can be merged")
        expected = 0
        for batch in ordered:
            if batch.start != expected:
                raise InputError(f"a batch starts at sample {batch.start}, but the next sample is {expected}")
            expected += len(batch.local_energies)
        return replace(ordered[0], local_energies=np.concatenate([batch.local_energies for batch in ordered]))


def embedded_point(
    state: MPS,
    source_ham: IDAHamiltonian,
    target_ham: IDAHamiltonian | None = None,
    *,
    density_matrix: np.ndarray | None = None,
    seed: int = 0,
    n_samples: int = 2000,
    start: int = 0,
    maxdim: int | None = None,
) -> EmbeddedPoint:
    """Transfer `state` to the basis of `target_ham`, and measure its energy and local energies there.

    Parameters
    ----------
    state : MPS
        A state of `source_ham`. It is not changed.
    source_ham, target_ham : IDAHamiltonian
        Without a target, or with one in the same basis, nothing is transferred: a point for plain SVE.
    density_matrix : ndarray, optional
        The spin-summed density matrix of `state`, to save measuring it.
    seed, n_samples, start : int
        Samples `start` to `start + n_samples - 1` of this seed are drawn.
    maxdim : int, optional
        The bond dimension of the state in the target, as in `AngularTransfer.apply`.
    """
    target_ham = source_ham if target_ham is None else target_ham
    transfer = _transfer(source_ham, target_ham)
    if target_ham.qn != source_ham.qn:
        raise InputError("the source and target Hamiltonians have different numbers of electrons")
    source_ham.checked_state(state)
    checked_integer("n_samples", n_samples)
    checked_integer("seed", seed, 0)
    checked_integer("start", start, 0)
    gamma = measure.density_matrix(state) if density_matrix is None else np.asarray(density_matrix)
    if gamma.shape != source_ham.h.shape:
        raise InputError(f"the density matrix must have shape {source_ham.h.shape}, not {gamma.shape}")

    frozen_one_body, leakage, discarded = float(np.sum(source_ham.h * gamma)), 0.0, 0.0
    if transfer is not None:
        leakage, gamma = transfer.leakage(gamma), transfer.density_matrix(gamma)
        state, discarded = transfer.rotate(state, maxdim)
    elif maxdim is not None and checked_integer("maxdim", maxdim) < state.maxlinkdim():
        with serial_blas():
            state = state.copy().truncate(maxdim=maxdim)
        gamma = measure.density_matrix(state)
    interaction = math.nan
    if start == 0:
        interaction = target_ham.interaction_energy(state, threshold=_REPULSION_THRESHOLD, gamma=gamma)
    return EmbeddedPoint(
        n_source=_size(source_ham),
        n_target=_size(target_ham),
        one_body=float(np.sum(target_ham.h * gamma)),
        frozen_one_body=frozen_one_body,
        interaction=interaction,
        constant=target_ham.constant,
        leakage=leakage,
        discarded=discarded,
        start=start,
        local_energies=LocalEnergySampler(target_ham, state, seed)
        .sample(n_samples, start=start)
        .local_energies,
    )


def ida_errors(points: Iterable[EmbeddedPoint]) -> dict[int, float]:
    """For each source, ⟨V⟩ in its own basis less ⟨V⟩ in the largest target (Ha).

    This estimates the error of the diagonal approximation. Sources that lack either point are left out.
    """
    values = {(p.n_source, p.n_target): p.interaction for p in points if p.start == 0}
    largest = max((target for _, target in values), default=0)
    return {
        source: values[source, source] - values[source, largest]
        for source, target in sorted(values)
        if source == target < largest and (source, largest) in values
    }


def bond_dimension_scan(ham: Hamiltonian, state: MPS, maxdims: Iterable[int]) -> list[tuple[int, float]]:
    """The energy (Ha) of `state` when it is truncated to each of `maxdims`. The state is not changed."""
    sizes = [checked_integer("maxdim", maxdim) for maxdim in maxdims]
    with serial_blas():
        swept = ham.checked_state(state).copy().orthogonalize(len(state) - 1)
        return [(maxdim, ham.energy(swept.copy().truncate(maxdim=maxdim))) for maxdim in sizes]


def _size(ham: IDAHamiltonian) -> int:
    return 0 if ham.basis is None else max(ham.basis.shell_sizes)


def _transfer(source_ham: IDAHamiltonian, target_ham: IDAHamiltonian) -> AngularTransfer | None:
    """None if the two have the same sites."""
    for ham in (source_ham, target_ham):
        if not isinstance(ham, IDAHamiltonian):
            raise InputError(f"local energies need a two-index IDAHamiltonian, not {type(ham).__name__}")
        ham.require_matrices("the variance extrapolation")
    if source_ham is target_ham:
        return None
    if source_ham.basis is None or target_ham.basis is None:
        raise InputError("a transfer needs Hamiltonians that were made from a basis")
    transfer = AngularTransfer(source_ham.basis, target_ham.basis)
    same = (
        p.shape[0] == p.shape[1] and np.abs(p - np.eye(len(p))).max() < 1e-12 for p in transfer.isometries
    )
    return None if all(same) else transfer
