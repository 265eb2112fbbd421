"""Operators on renumbered sites, for a state that is stored in another order: site k is ``order[k]``.

An MPO's channels belong to its own order. So it is multiplied out into words of creators and annihilators,
which are few if it is a few-body operator, and built anew from those.
"""

from collections import defaultdict
from functools import cache
from itertools import combinations, compress, product
from typing import NamedTuple

import numpy as np

from gaussletdmrg.networks.operators.mpo import DONE, MPO, START
from gaussletdmrg.networks.operators.opsum import OpSum
from gaussletdmrg.networks.operators.strings import OperatorStrings, strings_mpo
from gaussletdmrg.networks.sites import Lattice
from gaussletdmrg.networks.sites.electrons import ELECTRON
from gaussletdmrg.overrides import overridden
from gaussletdmrg.tensors import QN

_N_WORDS = 16  # on one site
_ROUNDING = 1e-14  # of the largest entry in a channel, or in a site's operator


class _Beginnings(NamedTuple):
    """The `numbers` of words on the sites so far, and their `weights` in each channel of one sector."""

    numbers: np.ndarray
    weights: np.ndarray


def renumbered_terms(terms: OpSum, order: np.ndarray) -> OpSum | None:
    """`terms` on the renumbered sites, or None if they make their own MPO or lie outside the chain."""
    positions, written = np.argsort(order).tolist(), terms._written_out()
    if overridden(terms, "to_mpo") or any(i >= len(order) for _, factors in written for _, i in factors):
        return None
    return terms._with_terms([(c, tuple((name, positions[i]) for name, i in own)) for c, own in written])


def renumbered_mpo(mpo: MPO, order: np.ndarray) -> MPO | None:
    """`mpo` on the renumbered sites, or None unless they are electrons and it has few enough words."""
    if not mpo._site_lattice.are_electrons or (words := _multiplied_out(mpo.expanded())) is None:
        return None
    coefficients, sites, codes = words
    operators, degrees = _site_words()
    positions, odd = np.argsort(order)[sites], np.array(list(map(ELECTRON.is_odd, operators)))[codes]
    for i, j in combinations(range(codes.shape[1]), 2):
        coefficients[odd[:, i] & odd[:, j] & (positions[:, i] > positions[:, j])] *= -1
    rising = np.argsort(positions, axis=1, kind="stable")
    positions, codes = (np.take_along_axis(values, rising, axis=1) for values in (positions, codes))
    is_factor = codes != 0
    is_factor[:, 0] |= ~is_factor.any(axis=1)  # a constant is the identity on some site
    factors = np.nonzero(is_factor)[0], positions[is_factor], codes[is_factor]
    strings = OperatorStrings.of_electrons(operators, degrees, coefficients, *factors)
    lattice = Lattice(mpo._site_lattice[site] for site in order)
    return strings_mpo(strings, lattice, flux=mpo._flux, is_odd=_is_odd(mpo._flux))


def _multiplied_out(mpo: MPO) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The coefficient of each word, and rows of its factors' sites and codes, padded with identities."""
    # Word 0 is empty. Any other is an earlier word, followed by one more factor: (word, site, code).
    tree, n_words, most_words = [np.zeros((1, 3), int)], 1, 4 * len(mpo) ** 4
    open_words, finished = {START: _Beginnings(np.zeros(1, int), np.ones((1, 1)))}, []
    for position in range(len(mpo)):
        longer = _across_site(mpo, position, open_words)
        keys = np.concatenate([np.zeros(0, int), *(own.numbers for own in longer.values())])
        new = np.unique(keys[keys % _N_WORDS > 0])
        tree.append(np.column_stack([new // _N_WORDS, np.full_like(new, position), new % _N_WORDS]))
        open_words = {
            sector: _Beginnings(
                np.where(numbers % _N_WORDS, n_words + new.searchsorted(numbers), numbers // _N_WORDS),
                weights,
            )
            for sector, (numbers, weights) in longer.items()
        }
        if (n_words := n_words + len(new)) > most_words:
            return None
        if DONE in open_words:
            finished.append(open_words.pop(DONE))
    nodes = np.concatenate(tree)
    numbers = np.concatenate([np.zeros(0, int), *(own.numbers for own in finished)])
    factors = [nodes[numbers]]
    while (earlier := factors[-1][:, 0]).any():
        factors.append(nodes[earlier])
    _, sites, codes = np.array(factors[::-1]).T
    return np.concatenate([np.zeros(0), *(own.weights[:, 0] for own in finished)]), sites, codes


def _across_site(mpo: MPO, position: int, words: dict[int, _Beginnings]) -> dict[int, _Beginnings]:
    """Each sector's `words` one site further. Word w followed by a code has the number 16w + code."""
    link, routes = mpo.channels[position + 1], {}
    for term in (mpo._passing(position)[START], *mpo.terms[position]):
        if term.source not in words:
            continue
        moved = words[term.source].weights[:, term.source_start :][:, : term.shape[0]]
        moved = moved @ term.weights if isinstance(term.weights, np.ndarray) else moved
        charge, size = link[term.target]
        parts = _projectors(_is_odd(mpo._flux - charge)) @ term.operator.ravel()
        for code in np.flatnonzero(np.abs(parts) > _ROUNDING * np.abs(parts).max()).tolist():
            if (route := (term.source, code, term.target)) not in routes:
                routes[route] = np.zeros((len(moved), size))
            routes[route][:, term.target_start :][:, : term.shape[1]] += parts[code] * moved
    arrivals = defaultdict(list)
    for (source, code, target), weights in routes.items():
        is_used = weights.any(axis=1)
        arrivals[target].append((_N_WORDS * words[source].numbers[is_used] + code, weights[is_used]))
    return {target: _merged(own) for target, own in arrivals.items()}


def _merged(arrivals: list[tuple[np.ndarray, np.ndarray]]) -> _Beginnings:
    """The sum of the `arrivals`, without the words that are only rounding noise in every channel."""
    numbers = np.unique(np.concatenate([own for own, _ in arrivals]))
    total = np.zeros((len(numbers), arrivals[0][1].shape[1]))
    for own, weights in arrivals:
        total[numbers.searchsorted(own)] += weights
    sizes = np.abs(total)
    is_kept = (sizes > _ROUNDING * sizes.max(axis=0, initial=0.0)).any(axis=1)
    return _Beginnings(numbers[is_kept], total[is_kept])


@cache
def _site_words() -> tuple[list[np.ndarray], np.ndarray]:
    """The words on one site, which span its operators and begin with the identity, and their degrees."""
    letters = "Cdagup", "Cup", "Cdagdn", "Cdn"
    words = [list(compress(letters, chosen)) for chosen in product((False, True), repeat=len(letters))]
    operators = [ELECTRON.operator("*".join(["Id", *word])) for word in words]
    return operators, np.array([max(len(word), 1) for word in words])


@cache
def _projectors(has_string: bool) -> np.ndarray:
    """The matrix that gives a site operator's share of each word, if it includes a Jordan–Wigner factor."""
    words = np.array(_site_words()[0]) @ ELECTRON.string(has_string)
    return np.linalg.inv(words.reshape(_N_WORDS, -1).T).round()


def _is_odd(charge: QN) -> bool:
    return (charge.n_up + charge.n_dn) % 2 == 1
