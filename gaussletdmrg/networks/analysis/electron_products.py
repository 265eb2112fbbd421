"""The lowest product states of electrons: by annealing, and then by dynamic programming."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from gaussletdmrg._kernels.configurations import anneal, lowest_paths
from gaussletdmrg.networks.analysis.few_body import FewBodyPart
from gaussletdmrg.networks.sites import OCCUPATIONS
from gaussletdmrg.tensors import QN

_ANNEALINGS, _TEMPERATURES, _COOLING = 3, 150, 1e-3
_LONGEST_RANGE = 3  # sites, in the programme; each one multiplies its tables by four
_TABLE_ENTRIES, _MOST_SHIFTS = 3e7, 8  # of those tables, and of their window
_WIDEST_WINDOW = 32  # electrons of each spin, more or fewer than the best configuration has to the left
_DROPLET_SCALINGS = (0.25, 0.5, 0.75, 1.0, 1.5)  # of the interaction


def lowest_configurations(
    part: FewBodyPart, qn: QN, count: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """At least `count` distinct configurations if there are so many, lowest first.

    They are exactly the lowest if the repulsion reaches no further than three sites, and no lower ones shift
    dozens of electrons along the chain.
    """
    found = annealed_configurations(part, qn, rng)
    for _ in range(_MOST_SHIFTS):
        best = min(found, key=part.energy)
        found += _programmed(part, best, count)
        if part.energy(min(found, key=part.energy)) >= part.energy(best) - 1e-12 * abs(part.energy(best)):
            break
    # Among equals the annealed come first, since they spread their electrons evenly.
    distinct = {row.tobytes(): row for row in found}.values()
    return sorted(distinct, key=lambda row: np.float32(part.energy(row)))


def other_droplets(part: FewBodyPart, known: np.ndarray) -> list[np.ndarray]:
    """The lowest configurations near `known` if the interaction were weaker or stronger.

    Hopping changes the cost of a droplet's surface, and so which droplets are best.
    """
    scaled = (part._replace(pairs=factor * part.pairs) for factor in _DROPLET_SCALINGS)
    return list(np.unique([_programmed(other, known, 1)[0] for other in scaled], axis=0))


def _best_paths(
    steps: list[np.ndarray], energies: list[np.ndarray], charges: np.ndarray, n_nodes: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """`lowest_paths` near the `charges` (stage, spin) that a known path has after each stage."""
    entries = _TABLE_ENTRIES / (len(steps) * n_nodes * count)
    reach = min(int(entries**0.5) // 2 + 1, _WIDEST_WINDOW)
    most = np.cumsum([[0, 0], *(rows[:, 2:].max(axis=0) for rows in steps)], axis=0)
    middle, total = np.vstack([[0, 0], charges]), charges[-1]
    lower = np.maximum(np.maximum(middle - reach, 0), total - (most[-1] - most))
    upper = np.minimum(np.minimum(middle + reach, total), most)
    return lowest_paths(steps, energies, np.stack([lower, upper], axis=-1), n_nodes, count)


def annealed_configurations(part: FewBodyPart, qn: QN, rng: np.random.Generator) -> list[np.ndarray]:
    """Where a few annealings from random configurations end."""
    places = np.arange(part.levels.shape[1])
    sizes = np.abs(part.levels - np.median(part.levels)) + np.abs(part.pairs[0]).max(axis=2).sum(axis=0)
    hottest = np.median(sizes) or np.ptp(part.levels) or 1.0
    temperatures = hottest * np.geomspace(1, _COOLING, _TEMPERATURES)
    found = []
    for _ in range(_ANNEALINGS):
        start = rng.permuted(places < qn.n_up) + 2 * rng.permuted(places < qn.n_dn)
        found.append(anneal(part.levels, part.pairs, start, temperatures, int(rng.integers(2**63))))
    return found


def _programmed(part: FewBodyPart, known: np.ndarray, count: int) -> Sequence[np.ndarray]:
    """A node holds the last few sites' states. The repulsion from further sites is taken from `known`."""
    n_sites, filled = len(known), OCCUPATIONS[known].T
    reach = max((k for k in range(_LONGEST_RANGE + 1) if part.pairs.diagonal(k, 2, 3).any()), default=0)
    rows = np.array(list(product(range(4), repeat=reach + 1)))  # the last is the site's own state
    nodes = [rows[:, part] @ 4 ** np.arange(reach) for part in (slice(-1), slice(1, None))]
    steps = np.column_stack([*nodes, OCCUPATIONS[rows[:, -1]]])
    last = steps * [1, 0, 1, 1]
    energies = []
    for site in range(n_sites):
        is_far = np.abs(np.arange(n_sites) - site) > reach
        fields = part.levels[:, site] + np.einsum("stj,tj->s", part.pairs[:, :, site], filled * is_far)
        for distance in range(1, min(reach, site) + 1):
            fields = fields + OCCUPATIONS[rows[:, -1 - distance]] @ part.pairs[:, :, site - distance, site]
        energies.append(
            np.sum(fields * steps[:, 2:], axis=1) + part.pairs[0, 1, site, site] * (rows[:, -1] == 3)
        )
    _, paths = _best_paths([*[steps] * (n_sites - 1), last], energies, filled.T.cumsum(0), 4**reach, count)
    return list(rows[paths, -1])
