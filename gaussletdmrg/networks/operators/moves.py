"""An operator that moves one particle, or a few that are bound together, any distance with a random sign."""

from collections.abc import Collection
from itertools import product

import numpy as np

from gaussletdmrg.networks.operators.mpo import DONE, MPO, START, SiteTerm
from gaussletdmrg.networks.sites import OPERATORS, is_fermionic, operator_charge, operator_matrix
from gaussletdmrg.tensors import QN

UP, DOWN, PAIR, FLIP = QN(1, 0), QN(0, 1), QN(1, 1), QN(1, -1)
_CREATORS = {operator_charge(m): m for m in map(operator_matrix, ("Cdagup", "Cdagdn", "Cdagup * Cdagdn"))}
_SPREAD = 0.5  # the amplitude with which a cluster skips a site
_GATHERING, _CARRYING, _REMOVING = range(3)


def random_moves(
    n_sites: int, carried: Collection[QN], amplitude: float, rng: np.random.Generator, *, spread: bool = False
) -> MPO:
    """`amplitude` Σ_A Σ_{i<j} ±A†_i ±A_j + h.c., with random signs, and an A of each charge.

    Every normalised orbital then has a coupling of about `amplitude` to every other, yet each of the charges
    that are `carried` takes one channel. An A acts on one site, or with `spread` on a few nearby ones.
    """
    largest = [max(counts) for counts in zip(*((qn.n_up, qn.n_dn) for qn in carried), strict=True)]
    smaller = [QN(*counts) for counts in product(*(range(n + 1) for n in largest))][1:-1] if spread else []
    stages = [*product([_CARRYING], carried), *product([_GATHERING, _REMOVING], smaller)]
    steps = _steps({stage: number for number, stage in enumerate(stages, DONE + 1)})
    terms: list[list[SiteTerm]] = []
    for position, signs in enumerate(rng.choice([-1.0, 1.0], (n_sites, len(steps)))):
        terms.append([])
        for (source, target, operator), sign in zip(steps, signs, strict=True):
            if (position > 0 or source == START) and (position < n_sites - 1 or target == DONE):
                factor = 1.0 if source == target else sign * amplitude if source == START else sign
                terms[-1].append(SiteTerm(source, target, factor * operator))
    return MPO([[], *[[(qn, 1) for _, qn in stages]] * (n_sites - 1), []], terms, plus_adjoint=True)


def _steps(channels: dict[tuple[int, QN], int]) -> list[tuple[int, int, np.ndarray]]:
    """What a site can do: a source channel, a target channel and the operator between them."""
    steps = []
    for (stage, charge), channel in channels.items():
        steps.append((channel, channel, _string(charge) * (1 if stage == _CARRYING else _SPREAD)))
        if charge == FLIP:
            steps += [(START, channel, OPERATORS["S+"]), (channel, DONE, OPERATORS["S-"])]
        for added, creator in _CREATORS.items():
            rest = charge - added
            before = channels.get((_GATHERING, rest)) if rest != QN() else START
            after = channels.get((_REMOVING, rest)) if rest != QN() else DONE
            if stage != _REMOVING and before is not None:
                steps.append((before, channel, creator @ _string(charge)))
            if stage != _GATHERING and after is not None:
                steps.append((channel, after, creator.T @ _string(rest)))
    return steps


def _string(charge: QN) -> np.ndarray:
    return OPERATORS["F" if is_fermionic(charge) else "Id"]
