"""Products of operators on electron sites, spelled as words of spherical tensors in the order of the chain.

A product P(x₀, x₁, …) with a free site for each operator is the sum, over all orders of its operators and
with their fermion signs, of words whose sites never fall from left to right. Where k letters share a site,
the word has the weight 1/k!, and those that add more electrons stand first. So a product of c† and c is
normal-ordered. Spins, ranks and their components are doubled, to be integers.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np

from gaussletdmrg._kernels.recoupling import clebsch_gordan
from gaussletdmrg.networks.sites import OPERATORS, operator_charge
from gaussletdmrg.networks.sites.electrons import ELECTRON

Observable = Sequence[Sequence[np.ndarray]]
"""A sum of products of site operators. Each operator has a definite charge, and each product has none."""

_ROUNDING = 1e-13


class Word(NamedTuple):
    """Tensors by their number, and N↑ − N↓ of the channel before, between and after them.

    Among multiplets that is the rank to which the letters so far are coupled. Otherwise its steps are the
    tensors' components.
    """

    letters: tuple[int, ...]
    spins: tuple[int, ...]

    def part(self, first: int, last: int) -> "Word":
        """The letters `first` to `last` − 1."""
        return Word(self.letters[first:last], self.spins[first : last + 1])


class Use(NamedTuple):
    """A word adds `factor` times its values to an `observable`, whose axis `axes[k]` belongs to letter k."""

    observable: int
    axes: tuple[int, ...]
    factor: float


class Members(NamedTuple):
    """The total spins of a bra and a ket in multiplets, and the component that both have along z."""

    bra: int
    ket: int
    along_z: int


class _Tensor(NamedTuple):
    rank: int
    n_added: int
    components: dict[int, np.ndarray]


def _tensor(highest: np.ndarray) -> _Tensor:
    charge, lowering = operator_charge(highest), OPERATORS["S-"]
    rank = charge.n_up - charge.n_dn
    components = {rank: highest}
    for m in range(rank, -rank, -2):
        commutator = lowering @ components[m] - components[m] @ lowering
        components[m - 2] = 2 * commutator / math.sqrt((rank + m) * (rank - m + 2))
    return _Tensor(rank, charge.n_up + charge.n_dn, components)


# Their 16 components are an orthogonal basis of a site's operators.
_NAMES = ("Cdagup", "Cdn", "Cdagup * F", "Cdn * F", "Cdagup * Cdagdn", "Cdn * Cup", "S+", "Id", "F")
_TENSORS = [*map(_tensor, map(ELECTRON.operator, _NAMES)), _tensor(OPERATORS["Ntot"] - OPERATORS["Id"])]


def spelled(
    observables: Sequence[Observable], members: Members | None, is_symmetric: bool
) -> dict[Word, list[Use]]:
    """The words that make up `observables`, between plain states or these `members` of two multiplets.

    If the bra is the ket, `is_symmetric` lets one word stand for its adjoint too.
    """
    factors: dict[tuple[Word, int, tuple[int, ...]], float] = defaultdict(float)
    for number, observable in enumerate(observables):
        for operators in observable:
            for axes, factor, components in _arrangements(operators, is_symmetric):
                letters = tuple(letter for letter, _ in components)
                for coupling, spins in _couplings(components, members):
                    factors[Word(letters, spins), number, axes] += factor * coupling
    uses = defaultdict(list)
    for (word, number, axes), factor in factors.items():
        if abs(factor) > _ROUNDING:
            uses[word].append(Use(number, axes, factor))
    return dict(uses)


@cache
def site_operator(piece: Word, in_multiplets: bool) -> tuple[float, bytes]:
    """The operator of a `SiteTerm` that has all letters of `piece`, as a factor and the bytes of a matrix.

    Pieces whose operators are proportional have the same bytes. The factor may be 0.
    """
    tensors = [_TENSORS[letter] for letter in piece.letters]
    order = sorted(range(len(tensors)), key=lambda k: -tensors[k].n_added)
    total = np.zeros((4, 4))
    for components in product(*(tensor.components for tensor in tensors)):
        m, factor = piece.spins[0], 1.0
        for k, (tensor, own) in enumerate(zip(tensors, components, strict=True)):
            before, after = piece.spins[k : k + 2]
            factor *= (
                clebsch_gordan(before, m, tensor.rank, own, after) if in_multiplets else m + own == after
            )
            m += own
        if m == piece.spins[-1]:
            matrix = ELECTRON.string(m % 2 == 1)
            for k in reversed(order):
                matrix = tensors[k].components[components[k]] @ matrix
            total += factor * matrix
    if not (entries := total[np.abs(total) > _ROUNDING]).size:
        return 0.0, b""
    weight = _sign([tensor.n_added for tensor in tensors], order) / math.factorial(len(tensors))
    return weight * entries[0], ((total / entries[0]).round(15) * (np.abs(total) > _ROUNDING) + 0.0).tobytes()


def _arrangements(
    operators: Sequence[np.ndarray], is_symmetric: bool
) -> Iterator[tuple[tuple[int, ...], float, list[tuple[int, int]]]]:
    """Each order of `operators`, as a sum of products of components: (order, factor, [(letter, m), …])."""
    n_added = [charge.n_up + charge.n_dn for charge in map(operator_charge, operators)]
    own, adjoint = ([_components(o.T if transposed else o) for o in operators] for transposed in (0, 1))
    for order in permutations(range(len(operators))):
        sign, parts = _sign(n_added, order), own
        if is_symmetric and next((n_added[k] for k in order if n_added[k]), 0) < 0:
            sign, parts = _sign(n_added, order[::-1]), adjoint
        for choice in product(*(parts[k].items() for k in order)):
            yield order, sign * math.prod(factor for _, factor in choice), [key for key, _ in choice]


def _components(operator: np.ndarray) -> dict[tuple[int, int], float]:
    """The factors of the components (letter, m) that sum to `operator`."""
    return {
        (letter, m): float(overlap / np.vdot(matrix, matrix))
        for letter, tensor in enumerate(_TENSORS)
        for m, matrix in tensor.components.items()
        if abs(overlap := np.vdot(matrix, operator)) > _ROUNDING
    }


def _couplings(
    components: Sequence[tuple[int, int]], members: Members | None
) -> list[tuple[float, tuple[int, ...]]]:
    """The `spins` of the words in a product of `components`, with their factors."""
    paths: list[tuple[float, tuple[int, ...]]] = [(1.0, (0,))]
    m = 0
    for letter, own in components:
        rank = _TENSORS[letter].rank
        if members is None:
            paths = [(1.0, (*paths[0][1], m + own))]
        else:
            paths = [
                (factor * coupling, (*spins, after))
                for factor, spins in paths
                for after in range(abs(spins[-1] - rank), spins[-1] + rank + 1, 2)
                if (coupling := clebsch_gordan(spins[-1], m, rank, own, after))
            ]
        m += own
    if members is None:
        return paths
    # The Wigner–Eckart theorem.
    return [(f * clebsch_gordan(members.ket, members.along_z, s[-1], 0, members.bra), s) for f, s in paths]


def _sign(n_added: Sequence[int], order: Sequence[int]) -> int:
    """The sign of putting operators that add these numbers of electrons into `order`."""
    return (-1) ** sum(n_added[a] * n_added[b] % 2 for a, b in combinations(order, 2) if a > b)
