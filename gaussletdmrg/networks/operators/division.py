"""Any MPO as a sum of narrower ones."""

from gaussletdmrg.networks.operators.compression import smallest
from gaussletdmrg.networks.operators.mpo import MPO, START


def bare(*mpos: MPO) -> MPO:
    """The sum of `mpos`, without what their classes keep beside channels and terms."""
    result = MPO.sum(mpos)
    result._summands = ()
    return result


def divided(mpo: MPO, n_parts: int, first: int = 0) -> list[MPO]:
    """MPOs whose sum is `mpo`. The sites take turns, from part `first`, with the products begun there."""
    parts = [bare(mpo) for _ in range(n_parts)]
    for number, part in enumerate(parts):
        for position, terms in enumerate(part.terms):
            if (first + position) % n_parts != number:
                part.terms[position] = [term for term in terms if term.source != START]
    return [smallest(part) for part in parts]
