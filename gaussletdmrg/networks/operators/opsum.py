"""Operators written term by term."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache
from itertools import combinations, groupby
from numbers import Number
from typing import Any, Self

import numpy as np

from gaussletdmrg.errors import InputError, ResourceError, checked_integer, checked_positive, checked_real
from gaussletdmrg.machine import require_memory
from gaussletdmrg.networks.operators.compression import smallest
from gaussletdmrg.networks.operators.mpo import MPO
from gaussletdmrg.networks.operators.strings import OperatorStrings, strings_mpo
from gaussletdmrg.networks.sites import OPERATORS, is_fermionic, operator_charge, operator_matrix
from gaussletdmrg.overrides import same_class_copy
from gaussletdmrg.tensors.qn import pack, unpack

Factors = tuple[tuple[str, int], ...]
Term = tuple[float, Factors]
TermSource = Callable[[], Iterable[Term]]
Deferred = tuple[tuple[float, TermSource], ...]

MOST_SITES = 20_000
_BYTES_PER_TERM = 1000  # until the MPO is built
_ADJOINTS = {"Cup": "Cdagup", "Cdagup": "Cup", "Cdn": "Cdagdn", "Cdagdn": "Cdn", "S+": "S-", "S-": "S+"}
_DEGREES = {"Id": 0, "Cup": 1, "Cdagup": 1, "Cdn": 1, "Cdagdn": 1, "Nupdn": 4}  # 2 for all others


class OpSum:
    """A sum of products of site operators, from which `to_mpo` makes a compressed `MPO`.

    A term is a real coefficient (1 if left out) and pairs of an operator name and a site, counted from 0.
    The operators multiply in the order written, on any sites, and fermion signs are taken care of.
    Each term must conserve N↑ and N↓. Sums add, subtract and scale like the operators they stand for.

    The names are Cup, Cdn, Cdagup, Cdagdn, Nup, Ndn, Ntot, Nupdn, Sz, S+, S-, F (a site's parity) and Id.
    A sum may span 20,000 sites, and have as many terms as fit in memory at 1 kB each.

    Examples
    --------
    >>> terms = OpSum()
    >>> for i in range(9):
    ...     terms += -1.0, "Cdagup", i, "Cup", i + 1
    >>> terms += terms.adjoint()
    >>> terms.to_mpo(10)
    MPO(10 sites, maxlinkdim=4)
    """

    __array_ufunc__ = None  # so that a NumPy scalar times a sum comes to __rmul__

    _deferred: Deferred = ()  # multiples of Hermitian sums, too long to write out unless that is needed

    def __init__(self) -> None:
        self._terms: list[Term] = []

    def __iadd__(self, other: OpSum | tuple[Any, ...]) -> Self:
        added = _as_sum(other)
        self._terms += added._terms
        self._deferred += added._deferred
        return self

    def __isub__(self, other: OpSum | tuple[Any, ...]) -> Self:
        return OpSum.__iadd__(self, _as_sum(other)._scaled(-1.0))

    def __add__(self, other: OpSum | tuple[Any, ...]) -> Self:
        return OpSum.__iadd__(same_class_copy(self), other)

    def __sub__(self, other: OpSum | tuple[Any, ...]) -> Self:
        return OpSum.__isub__(same_class_copy(self), other)

    def __mul__(self, other: OpSum | float) -> Self:
        if not isinstance(other, OpSum):
            return self._scaled(checked_real("a factor", other))
        left, right = self._written_out(), other._written_out()
        require_memory(
            _BYTES_PER_TERM * len(left) * len(right), f"multiplying {len(left)} by {len(right)} terms"
        )
        return self._with_terms([(a * b, first + second) for a, first in left for b, second in right])

    def __rmul__(self, factor: float) -> Self:
        return self * factor

    def __neg__(self) -> Self:
        return self * -1.0

    def __len__(self) -> int:
        return len(self._terms) + sum(1 for _, source in self._deferred for _ in source())

    def __repr__(self) -> str:
        terms = self._written_out()
        shown = " ".join(f"{coefficient:+g} {_written(factors)}" for coefficient, factors in terms[:4])
        return f"{type(self).__name__}({shown}{f' ... {len(terms)} terms' if len(terms) > 4 else ''})"

    def adjoint(self) -> Self:
        """The Hermitian conjugate: ``terms += terms.adjoint()`` is the "+ h.c." of a formula."""
        terms = [
            (coefficient, tuple((_ADJOINTS.get(name, name), site) for name, site in reversed(factors)))
            for coefficient, factors in self._terms
        ]
        return self._with_terms(terms, self._deferred)

    def to_mpo(self, n_sites: int, *, hermitian: bool = False, tolerance: float = 0.0) -> MPO:
        """The compressed MPO of the sum on a chain of `n_sites`.

        Parameters
        ----------
        n_sites : int
        hermitian : bool
            Raise `InputError` unless the sum is Hermitian. Of two-site terms only one half is then stored.
        tolerance : float
            Drop the couplings across a link that are weaker than this, in the units of the coefficients.
            By default the MPO is exact to rounding.
        """
        _require_site(checked_integer("n_sites", n_sites) - 1)
        tolerance = checked_positive("tolerance", tolerance, or_zero=True)
        terms = self._written_out()
        require_memory(_BYTES_PER_TERM * len(terms), f"the MPO of {len(terms)} terms")
        for _, factors in terms:
            if max(site for _, site in factors) >= n_sites:
                raise InputError(f"the term {_written(factors)} lies outside the sites 0 to {n_sites - 1}")
        strings = _site_ordered(terms)
        if hermitian:
            _require_hermitian(strings, n_sites)
        if not hermitian or np.diff(strings.bounds).max(initial=0) > 2:
            return smallest(strings_mpo(strings, n_sites), tolerance)
        carried = strings.charges[strings.codes[strings.bounds[:-1]]]
        half = strings_mpo(strings.selected(carried > 0), n_sites, plus_adjoint=True)
        neutral = strings_mpo(strings.selected(carried == 0), n_sites)
        return smallest(half, tolerance) + smallest(neutral, tolerance)

    def _with_terms(self, terms: list[Term], deferred: Deferred = ()) -> Self:
        other = same_class_copy(self)
        other._terms, other._deferred = terms, deferred
        return other

    def _scaled(self, factor: float) -> Self:
        terms = [(factor * coefficient, factors) for coefficient, factors in self._terms]
        return self._with_terms(terms, tuple((factor * weight, source) for weight, source in self._deferred))

    def _written_out(self) -> list[Term]:
        deferred = [(weight * c, factors) for weight, source in self._deferred for c, factors in source()]
        return deferred + self._terms


def deferred_sum(source: TermSource) -> OpSum:
    """The Hermitian sum whose terms `source` gives. It is called only if they must be written out."""
    return OpSum()._with_terms([], ((1.0, source),))


def split_off(terms: OpSum, source: TermSource) -> tuple[float, OpSum]:
    """The multiple of ``deferred_sum(source)`` that `terms` holds, and the rest."""
    factor = sum(weight for weight, other in terms._deferred if other == source)
    others = tuple(pair for pair in terms._deferred if pair[1] != source)
    return factor, terms._with_terms(terms._terms, others)


def _written(factors: Factors) -> str:
    return " ".join(f"{name}({site})" for name, site in factors)


@cache
def _charge(name: str) -> int:
    return pack(operator_charge(operator_matrix(name)))


@cache
def _is_odd(name: str) -> bool:
    return is_fermionic(unpack(_charge(name)))


def _require_site(site: int) -> None:
    if site >= MOST_SITES:
        raise ResourceError(f"an OpSum may have up to {MOST_SITES} sites, but this one needs {site + 1}")


def _as_sum(given: object) -> OpSum:
    """A sum, or that of the one term that a tuple spells, checked."""
    if isinstance(given, OpSum):
        return given
    items = list(given) if isinstance(given, tuple | list) else []
    coefficient = (
        checked_real("a coefficient", items.pop(0)) if items and isinstance(items[0], Number) else 1.0
    )
    if not items or len(items) % 2 or not all(isinstance(name, str) for name in items[::2]):
        raise InputError(
            f"a term is a coefficient and pairs of operator and site, as in 0.5, 'Nup', 3, not {given!r}"
        )
    factors = tuple(
        (name.strip(), checked_integer(f"the site of {product}", site, 0))
        for product, site in zip(items[::2], items[1::2], strict=True)
        for name in product.split("*")
    )
    _require_site(max(site for _, site in factors))
    if charge := sum(_charge(name) for name, _ in factors):
        qn = unpack(charge)
        raise InputError(
            f"the term {_written(factors)} does not conserve charge: "
            f"it changes N↑ by {qn.n_up} and N↓ by {qn.n_dn}"
        )
    single = OpSum()
    single._terms.append((coefficient, factors))
    return single


def _site_ordered(terms: list[Term]) -> OperatorStrings:
    """Sort each term by site, with its sign, and multiply out the operators that share a site."""
    table = {tuple(OPERATORS["Id"].flat): 0}
    degrees = [1]

    @cache
    def scale_and_code(names: tuple[str, ...]) -> tuple[float, int]:
        matrix = operator_matrix("*".join(names))
        scale = matrix.flat[np.abs(matrix).argmax()]
        code = table.setdefault(tuple(matrix.flat / scale), len(table)) if scale else 0
        if code == len(degrees):
            degrees.append(sum(_DEGREES.get(name, 2) for name in names))
        return scale, code

    coefficients: list[float] = []
    rows: list[tuple[int, int, int]] = []
    for coefficient, factors in terms:
        odd_sites = [site for name, site in factors if _is_odd(name)]
        coefficient *= (-1) ** sum(first > second for first, second in combinations(odd_sites, 2))
        product = []
        for site, group in groupby(sorted(factors, key=lambda factor: factor[1]), lambda factor: factor[1]):
            scale, code = scale_and_code(tuple(name for name, _ in group))
            coefficient *= scale
            if code:
                product.append((len(coefficients), site, code))
        if coefficient:
            rows += product or [(len(coefficients), 0, 0)]
            coefficients.append(coefficient)
    owners, sites, codes = np.array(rows, np.int64).reshape(-1, 3).T
    operators = np.array(list(table)).reshape(-1, 4, 4)
    return OperatorStrings(operators, np.array(degrees), np.array(coefficients), owners, sites, codes)


def _require_hermitian(strings: OperatorStrings, n_sites: int) -> None:
    """Compare the sum with its adjoint under a random linear functional on each site.

    This sees through different ways of writing one operator, as a comparison of terms would not.
    """
    probes = np.random.default_rng(0).uniform(-1, 1, (n_sites, 4, 4))
    probes[:, 0, 0] += 1 - np.trace(probes, axis1=1, axis2=2)  # an identity must count as 1
    starts = strings.bounds[:-1]
    direct, adjoint = (
        strings.coefficients
        * np.multiply.reduceat(
            np.einsum(rule, probes, strings.operators)[strings.sites, strings.codes], starts
        )
        for rule in ("sab,cab->sc", "sab,cba->sc")
    )
    odd = np.array([is_fermionic(unpack(charge)) for charge in strings.charges], int)
    differences = direct - adjoint * (-1.0) ** (np.add.reduceat(odd[strings.codes], starts) // 2)
    if abs(differences.sum()) > 1e-12 * (np.abs(direct).sum() + np.abs(adjoint).sum()):
        by_sites: dict[str, float] = defaultdict(float)
        for sites, difference in zip(np.split(strings.sites, starts[1:]), differences, strict=True):
            by_sites[", ".join(map(str, sites))] += difference
        worst = max(by_sites, key=lambda sites: abs(by_sites[sites]))
        raise InputError(f"the OpSum is not Hermitian: a term on sites {worst} lacks its Hermitian conjugate")
