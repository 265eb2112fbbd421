"""Any MPO as a sum of narrower ones."""

from gaussletdmrg.networks.operators.compression import smallest
from gaussletdmrg.networks.operators.mpo import MPO, START


def bare(*mpos: MPO) -> MPO:
    """The sum of `mpos`, without what their classes keep beside channels and terms."""
    result = MPO.sum(mpos)
    result._summands = ()
    return result


def zero_mpo(n_sites: int) -> MPO:
    """The share of a rank for which nothing is left."""
    return MPO([[]] * (n_sites + 1), [[]] * n_sites)


def divided(mpo: MPO, n_parts: int, first: int = 0) -> list[MPO]:
    """MPOs whose sum is `mpo`. The sites take turns, from part `first`, with the products begun there."""
    is_compressible = len({flag for link in mpo.halved for flag in link[2:]}) == 1
    parts = [bare(mpo) for _ in range(n_parts)]
    for number, part in enumerate(parts):
        for position, terms in enumerate(part.terms):
            if (first + position) % n_parts != number:
                part.terms[position] = [term for term in terms if term.source != START]
    return [smallest(part) for part in parts] if is_compressible else parts
