"""A Hamiltonian's MPOs, dealt out so that each rank has few channels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.networks import MPO, DensityMPO, SplitHoppingMPO
from gaussletdmrg.networks.operators.division import bare, divided
from gaussletdmrg.networks.operators.mpo import summands
from gaussletdmrg.overrides import same_class_copy

_HOPPING_COST = 1.7  # of a channel, over one of the repulsion: its adjoint is applied too
_REPULSION_OVERHEAD = 0.12  # what each further rank adds to its channels


class Shares(NamedTuple):
    """The MPOs that each rank sweeps with, and those that `evaluate` is to be given for their sum."""

    of_ranks: list[list[MPO]]
    measured: list[MPO]


def any_shares(mpos: Sequence[MPO], n_ranks: int) -> list[list[MPO]]:
    """An exact division, for any kind of MPO."""
    parts = [divided(mpo, n_ranks, first) for first, mpo in enumerate(summands(mpos))]
    return [[part[rank] for part in parts] for rank in range(n_ranks)]


def two_index_shares(
    mpos: Sequence[MPO], h: np.ndarray, V: np.ndarray, basis: AtomicBasis | None, n_ranks: int
) -> Shares:
    """Cut h and V into a matrix for each rank, and compress those as `mpos` were.

    An angular mode needs about as many channels alone as it adds to the whole, so an atom is cut by modes.
    """
    hopping = [mpo for mpo in mpos if isinstance(mpo, SplitHoppingMPO)]
    repulsion = [mpo for mpo in mpos if isinstance(mpo, DensityMPO)]
    shares = Shares(any_shares([mpo for mpo in mpos if mpo not in (*hopping, *repulsion)], n_ranks), [*mpos])
    costs = _HOPPING_COST * sum(map(_mean_width, hopping)), sum(map(_mean_width, repulsion))
    # Every share of the hopping has a channel for each site between the nearer end of its shell and the link.
    shell_size = 0.0 if basis is None else np.average(basis.shell_sizes, weights=basis.shell_sizes)
    dealing = _fractions(*costs, min(_HOPPING_COST * len(hopping) * shell_size / 4, costs[0] / 2), n_ranks)
    modes = [(slice(i, i + 1), np.ones((1, 1))) for i in range(len(h))] if basis is None else _modes(h, basis)
    groups: list[Sequence[SplitHoppingMPO | DensityMPO]] = [hopping, repulsion]
    for group, matrix, fractions in zip(groups, (h, V), dealing, strict=True):
        if not group:
            continue
        owners, residual = _dealt(len(matrix), fractions), np.zeros_like(matrix)
        for rank in np.unique(owners[: len(h) if basis is None else max(basis.shell_sizes)]):
            masks = [owners[sites] if basis is None else owners[: len(u)] for sites, u in modes]
            piece = _piece(matrix, modes, [mask == rank for mask in masks])
            parts = [mpo._for_matrix(piece) for mpo in group]
            shares.of_ranks[rank].extend(map(bare, parts))
            residual += parts[0].residual
        for mpo in group:
            twin = shares.measured[shares.measured.index(mpo)] = same_class_copy(mpo)
            twin.residual = residual
    return shares


def _mean_width(mpo: MPO) -> float:
    return (1 + sum(size for link in mpo.channels for _, size in link[2:])) / len(mpo)


def _fractions(
    hopping: float, repulsion: float, undivided: float, n_ranks: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each rank's part of these two costs. The repulsion divides badly, so it goes to as few as will do.

    A rank that has any of the hopping pays all of what is `undivided` in it.
    """
    options, divided_cost = [], hopping - undivided
    for count in range(1, n_ranks + 1):
        has_repulsion = np.arange(n_ranks) >= n_ranks - count
        each = repulsion * (1 + _REPULSION_OVERHEAD * (count - 1)) / count
        room = (divided_cost + count * each) / n_ranks - each * has_repulsion
        parts = np.maximum(room, 0.0) / max(np.maximum(room, 0.0).sum(), 1e-300)
        loads = parts * divided_cost + undivided * (parts > 0) + each * has_repulsion
        options.append((loads.max(), count, parts, has_repulsion / count))
    return min(options, key=lambda option: option[:2])[2:]


def _dealt(count: int, fractions: np.ndarray) -> np.ndarray:
    """A rank for each of `count` things, so that even the first few are dealt in these `fractions`."""
    owners, lacking = np.zeros(count, int), np.zeros(len(fractions))
    for number in range(count):
        lacking += fractions
        owners[number] = np.argmax(lacking)
        lacking[owners[number]] -= 1
    return owners


def _modes(h: np.ndarray, basis: AtomicBasis) -> list[tuple[slice, np.ndarray]]:
    """Each shell's sites and its angular modes by rising ℓ, turned to match those that they hop to."""
    slices, largest = basis.shell_slices, int(np.argmax(basis.shell_sizes))
    modes = {largest: np.linalg.eigh(basis.spheres[largest].angular_kinetic())[1]}
    for shell in (*range(largest - 1, -1, -1), *range(largest + 1, len(slices))):
        known = shell + 1 if shell < largest else shell - 1
        reached = (h[slices[shell], slices[known]] @ modes[known])[:, : basis.shell_sizes[shell]]
        u, _, vt = np.linalg.svd(reached)
        modes[shell] = np.hstack([u[:, : len(vt)] @ vt, u[:, len(vt) :]])
    return [(sites, modes[shell]) for shell, sites in enumerate(slices)]


def _piece(
    matrix: np.ndarray, modes: Sequence[tuple[slice, np.ndarray]], masks: Sequence[np.ndarray]
) -> np.ndarray:
    """What joins the chosen modes of each shell to later shells, and as many of its rows within the shell."""
    upper = np.zeros_like(matrix)
    for (sites, u), mask in zip(modes, masks, strict=True):
        upper[sites, sites.stop :] = u[:, mask] @ (u[:, mask].T @ matrix[sites, sites.stop :])
        upper[sites, sites] = np.triu(matrix[sites, sites], 1) * mask[:, None]
    return upper + upper.T
