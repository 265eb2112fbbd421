"""From products of site operators to an exact MPO.

Each product has one pivot site, which holds its coefficient. Left of the pivot it travels in a channel
named by the operators that have acted, and right of it in one named by those still to come. Products share
channels, which pass through the other sites unchanged. For a four-index Hamiltonian these are the normal and
complementary operators of quantum-chemical DMRG.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from hashlib import blake2b

import numpy as np

from gaussletdmrg.networks.operators.mpo import DONE, MPO, START, SiteTerm
from gaussletdmrg.networks.sites import Lattice, Sites, SiteSpace, operator_charge
from gaussletdmrg.networks.sites.electrons import ELECTRON
from gaussletdmrg.tensors import QN
from gaussletdmrg.tensors.charge_group import ChargeGroup
from gaussletdmrg.tensors.itensor import NEUTRAL
from gaussletdmrg.tensors.qn import pack, unpack


@dataclass(frozen=True)
class OperatorStrings:
    """A sum of products. Each has one or more factors, on rising sites.

    `operators` are matrices without Jordan–Wigner strings. The first stands for the identity of any site.
    Each adds one of the packed `charges`, is fermionic if it is `odd`, and has as many creators and
    annihilators as its entry in `degrees` (at least 1). Factor f is ``operators[codes[f]]`` on ``sites[f]``,
    and belongs to the product ``owners[f]``; the factors of a product are adjacent.
    """

    operators: Sequence[np.ndarray]
    charges: np.ndarray
    odd: np.ndarray
    degrees: np.ndarray
    coefficients: np.ndarray
    owners: np.ndarray
    sites: np.ndarray
    codes: np.ndarray

    @classmethod
    def of_electrons(cls, operators: Sequence[np.ndarray], *others: np.ndarray) -> "OperatorStrings":
        """The strings of electron `operators`, given the fields from `degrees` on."""
        charges = np.array([pack(operator_charge(matrix)) for matrix in operators])
        return cls(operators, charges, np.array(list(map(ELECTRON.is_odd, operators))), *others)

    @property
    def bounds(self) -> np.ndarray:
        """Where the factors of each product start, and where the last ones end."""
        return np.concatenate([[0], np.bincount(self.owners, minlength=len(self.coefficients)).cumsum()])

    def selected(self, wanted: np.ndarray) -> "OperatorStrings":
        """The products for which the mask `wanted` is true."""
        factors = wanted[self.owners]
        return replace(
            self,
            coefficients=self.coefficients[wanted],
            owners=(wanted.cumsum() - 1)[self.owners[factors]],
            sites=self.sites[factors],
            codes=self.codes[factors],
        )


class _Tree:
    """The distinct beginnings of the products, read from one end of the chain up to their pivots.

    `step` is 1 from the left end, and -1 from the right. Node 0 is the empty beginning. Any other is its
    `parent` followed by the operator `code` on `site`, and is a channel of `charge` as far as the site
    `reach`. It is `odd` if the operators to its right are fermionic. `leaves` has the node in which each
    product meets its pivot, and `order` sorts the channels. `root` is the charge and parity of node 0.
    """

    def __init__(
        self,
        strings: OperatorStrings,
        pivots: np.ndarray,
        lattice: Lattice,
        step: int,
        root: tuple[int, bool],
    ) -> None:
        self._n_sites, self._step, self._origin = len(lattice), step, 0 if step > 0 else len(lattice) - 1
        self._added_charges, self._added_odd, self._rule = (
            step * strings.charges,
            strings.odd,
            lattice.group.rule,
        )
        self._plant_root(len(pivots), *root)
        for products, factors in self._factors_before_pivots(strings, pivots):
            self._branch(products, strings.sites[factors], strings.codes[factors])
        self.reach = self._last_sites_needed(pivots)
        self.order = self._channel_order()

    def _plant_root(self, n_products: int, charge: int, is_odd: bool) -> None:
        """Start every product in the empty beginning."""
        self.site = np.array([self._origin])
        self.code, self.parent = np.zeros((2, 1), np.int64)
        self.charge, self.odd = np.array([charge], np.int64), np.array([is_odd])
        self.leaves = np.zeros(n_products, np.int64)

    def _factors_before_pivots(
        self, strings: OperatorStrings, pivots: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The products whose first factor lies before the pivot, and those factors; then the second, etc."""
        products = np.arange(len(pivots))
        factors = strings.bounds[:-1] if self._step > 0 else strings.bounds[1:] - 1
        # No pivot lies beyond its product's last factor, so none is read past its end.
        while (before := self._step * (pivots[products] - strings.sites[factors]) > 0).any():
            products, factors = products[before], factors[before]
            yield products, factors
            factors = factors + self._step

    def _branch(self, products: np.ndarray, sites: np.ndarray, codes: np.ndarray) -> None:
        """Lengthen each of `products` by one factor. Those that still begin alike share a new node."""
        n_nodes = len(self.site)
        shape = self._n_sites, len(self._added_charges), n_nodes
        beginnings = np.ravel_multi_index((self._distance(sites), codes, self.leaves[products]), shape)
        distinct, new_nodes = np.unique(beginnings, return_inverse=True)
        self.leaves[products] = n_nodes + new_nodes
        distance, code, parent = np.unravel_index(distinct, shape)
        self.site = np.append(self.site, self._site_at(distance))
        self.code, self.parent = np.append(self.code, code), np.append(self.parent, parent)
        self.charge = np.append(
            self.charge, self._rule.all_reduced(self.charge[parent] + self._added_charges[code])
        )
        self.odd = np.append(self.odd, self.odd[parent] ^ self._added_odd[code])

    def _last_sites_needed(self, pivots: np.ndarray) -> np.ndarray:
        """A node lasts until its furthest child branches off, or its furthest product meets the pivot."""
        furthest = self._distance(self.site)
        np.maximum.at(furthest, self.parent, self._distance(self.site))
        np.maximum.at(furthest, self.leaves, self._distance(pivots))
        return self._site_at(furthest)

    def _channel_order(self) -> np.ndarray:
        """All nodes but the root, rightmost first: those that outlive a site then stay next to each other."""
        outwards = 1 + np.lexsort((self.parent[1:], self.code[1:], self._distance(self.site[1:])))
        return outwards[:: -self._step]

    def _distance(self, sites: np.ndarray) -> np.ndarray:
        return self._step * (sites - self._origin)

    def _site_at(self, distances: np.ndarray) -> np.ndarray:
        return self._origin + self._step * distances


class _Link:
    """The `sector` of every node on one link (-1 if it is absent), and its `position` there.

    A sector holds the nodes of one kind, which is twice the packed charge, plus 1 if they are odd.
    """

    def __init__(self, nodes: np.ndarray, kinds: np.ndarray, ends: list[int], group: ChargeGroup) -> None:
        self.nodes = nodes[kinds[nodes].argsort(kind="stable")]
        own = kinds[self.nodes]
        firsts = own.searchsorted(own)  # where each node's sector begins
        sizes = Counter(own.tolist())
        self.channels = [(unpack(kind >> 1, group), size) for kind, size in sizes.items()]
        self.odd = tuple(kind & 1 for kind in (*kinds[ends].tolist(), *sizes))
        self.sector, self.position = np.full(len(kinds), -1), np.zeros(len(kinds), np.int64)
        self.position[self.nodes] = places = np.arange(len(nodes)) - firsts
        self.sector[ends], self.sector[self.nodes] = (START, DONE), DONE + (places == 0).cumsum()

    def moves_to(
        self, after: "_Link", sources: np.ndarray, targets: np.ndarray, codes: np.ndarray
    ) -> np.ndarray:
        """Moves between nodes as five rows: their two sectors, their codes, and their two channels."""
        return np.array(
            [
                self.sector[sources],
                after.sector[targets],
                codes,
                self.position[sources],
                after.position[targets],
            ]
        )


def strings_mpo(
    strings: OperatorStrings,
    sites: Sites,
    *,
    plus_adjoint: bool = False,
    middle: int | None = None,
    flux: QN = NEUTRAL,
    is_odd: bool = False,
) -> MPO:
    """The exact MPO of `strings`, which all add `flux` and are fermionic if `is_odd`.

    Pivots lie near `middle`, by default mid-chain.
    """
    lattice = Lattice.of(sites)
    n_sites = len(lattice)
    pivots = _pivots(strings, n_sites // 2 if middle is None else middle)
    left = _Tree(strings, pivots, lattice, 1, (0, is_odd))
    right = _Tree(strings, pivots, lattice, -1, (pack(flux), False))
    shift = len(left.code)  # the nodes of both trees share one numbering
    order = np.append(left.order, shift + right.order)
    first, last = np.append(left.site, right.reach)[order], np.append(left.reach, right.site)[order]
    kinds = 2 * np.append(left.charge, right.charge) + np.append(left.odd, right.odd)
    pivot_codes = np.zeros(len(pivots), np.int64)
    on_pivot = strings.sites == pivots[strings.owners]
    pivot_codes[strings.owners[on_pivot]] = strings.codes[on_pivot]
    by_pivot = np.split(np.argsort(pivots, kind="stable"), np.bincount(pivots, minlength=n_sites).cumsum())

    after = _Link(order[:0], kinds, [0, shift], lattice.group)
    channels, terms = [after.channels], []
    known: dict[tuple, list[SiteTerm]] = {}
    for site in range(n_sites):
        before, after = after, _Link(order[(first <= site) & (site < last)], kinds, [0, shift], lattice.group)
        passing = before.nodes[after.sector[before.nodes] >= 0]
        opened, closed = 1 + np.flatnonzero(left.site[1:] == site), 1 + np.flatnonzero(right.site[1:] == site)
        moves = before.moves_to(
            after,
            np.concatenate([passing, left.parent[opened], shift + closed]),
            np.concatenate([passing, opened, shift + right.parent[closed]]),
            np.concatenate([np.zeros_like(passing), left.code[opened], right.code[closed]]),
        )
        products = by_pivot[site]
        turns = before.moves_to(
            after, left.leaves[products], shift + right.leaves[products], pivot_codes[products]
        )
        tables = moves, turns, strings.coefficients[products]
        # Most sites of a lattice model repeat an earlier one.
        key = lattice[site], after.odd, *(blake2b(table.tobytes()).digest() for table in tables)
        if key in known:
            terms.append([term.copy() for term in known[key]])
        else:
            terms.append(known.setdefault(key, _site_terms(strings, lattice[site], after.odd, *tables)))
        channels.append(after.channels)
    return MPO(channels, terms, plus_adjoint=plus_adjoint, sites=lattice, flux=flux, is_odd=is_odd)


def _pivots(strings: OperatorStrings, middle: int) -> np.ndarray:
    """The site nearest to `middle` with at most half of the product's degree on either side."""
    passed, bounds = np.append(0, strings.degrees[strings.codes].cumsum()), strings.bounds
    doubled_half = passed[bounds[:-1]] + passed[bounds[1:]]
    lowest = strings.sites[np.searchsorted(passed, (doubled_half + 1) // 2, "left") - 1]
    highest = strings.sites[np.searchsorted(passed, doubled_half // 2, "right") - 1]
    return np.clip(middle, lowest, highest).astype(np.int64)


def _site_terms(
    strings: OperatorStrings,
    site: SiteSpace,
    odd: Sequence[int],
    moves: np.ndarray,
    turns: np.ndarray,
    coefficients: np.ndarray,
) -> list[SiteTerm]:
    """The terms of `moves` of weight one, and of the `turns` at which products take their `coefficients`."""
    terms: list[SiteTerm] = []
    for bare, members in _grouped_moves(strings, site, odd, moves):
        terms += runs(bare, *moves[3:, members])
    for bare, members in _grouped_moves(strings, site, odd, turns):
        rows, columns = turns[3:, members]
        weights = np.zeros((rows.max() + 1, columns.max() + 1))
        np.add.at(weights, (rows, columns), coefficients[members])
        terms.append(replace(bare, weights=weights))
    return _merged(terms)


def _grouped_moves(
    strings: OperatorStrings, site: SiteSpace, odd: Sequence[int], moves: np.ndarray
) -> Iterator[tuple[SiteTerm, np.ndarray]]:
    """Group `moves` by sectors and operator: a bare term, and its moves. The target sectors may be `odd`."""
    keys = (moves[0] * len(odd) + moves[1]) * len(strings.operators) + moves[2]
    order = np.argsort(keys, kind="stable")
    for members in np.split(order, 1 + np.flatnonzero(np.diff(keys[order]))) if keys.size else ():
        source, target, code = moves[:3, members[0]].tolist()
        string = site.string(bool(odd[target]))
        yield SiteTerm(source, target, strings.operators[code] @ string if code else string.copy()), members


def runs(bare: SiteTerm, rows: np.ndarray, columns: np.ndarray) -> Iterator[SiteTerm]:
    """Moves of weight one, as runs of neighbouring channels."""
    order = np.argsort(rows, kind="stable")
    rows, columns = rows[order], columns[order]
    breaks = (1 + ((rows[1:] - rows[:-1] != 1) | (columns[1:] - columns[:-1] != 1)).nonzero()[0]).tolist()
    ends = bare.source, bare.target, bare.operator
    for start, stop in zip([0, *breaks], [*breaks, len(rows)], strict=True):
        yield SiteTerm(*ends, stop - start, rows.item(start), columns.item(start))


def _merged(terms: list[SiteTerm]) -> list[SiteTerm]:
    """Add up the operators that join the same channels without a weight matrix."""
    merged: dict[object, SiteTerm] = {}
    for term in filter(None, (term.trimmed() for term in terms)):
        ends = term.source, term.target, term.source_start, term.target_start, term.shape
        key = term if isinstance(term.weights, np.ndarray) else ends
        merged[key] = replace(term, operator=term.operator + merged[key].operator) if key in merged else term
    return list(merged.values())
