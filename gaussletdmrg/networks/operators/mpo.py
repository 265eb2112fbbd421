"""The matrix product operator, stored as the terms that each site applies to its channels."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np

from gaussletdmrg.errors import InputError, checked_real
from gaussletdmrg.machine import require_memory
from gaussletdmrg.networks.sites import Lattice, Sites
from gaussletdmrg.overrides import assignable_property, compat
from gaussletdmrg.tensors import QN, Index, ITensor
from gaussletdmrg.tensors.itensor import NEUTRAL

START, DONE = 0, 1
"""The first two sectors of every link: no operator has acted yet, and a whole term has."""


@dataclass(frozen=True, slots=True, eq=False)
class SiteTerm:
    """One term of an MPO tensor: `operator` acts on the site as channels of `source` feed those of `target`.

    Attributes
    ----------
    source, target : int
        Sectors of the links to the left and right of the site.
    operator : ndarray
        A matrix on the site's states, of definite charge, with its Jordan–Wigner factor.
    weights : ndarray or int
        The matrix from source channels to target channels, or the number of channels that pass unchanged.
    source_start, target_start : int
        The first channel that the term touches in each sector.
    shape : tuple of int
        How many source and target channels it touches.
    """

    source: int
    target: int
    operator: np.ndarray
    weights: np.ndarray | int = 1
    source_start: int = 0
    target_start: int = 0
    shape: tuple[int, int] = field(init=False)

    def __post_init__(self) -> None:
        shape = self.weights.shape if isinstance(self.weights, np.ndarray) else (self.weights, self.weights)
        object.__setattr__(self, "shape", shape)

    def copy(self) -> SiteTerm:
        """The same term with arrays of its own."""
        starts = self.source_start, self.target_start
        return SiteTerm(self.source, self.target, self.operator.copy(), copy(self.weights), *starts)

    def trimmed(self) -> SiteTerm | None:
        """The term without its outer zero rows and columns, or None if it vanishes."""
        if not np.count_nonzero(self.operator):
            return None
        if not isinstance(self.weights, np.ndarray):
            return self if self.weights else None
        rows, columns = np.flatnonzero(self.weights.any(axis=1)), np.flatnonzero(self.weights.any(axis=0))
        if not rows.size:
            return None
        core = np.ascontiguousarray(self.weights[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1], float)
        operator, weights = (self.operator * core.item(), 1) if core.size == 1 else (self.operator, core)
        starts = self.source_start + int(rows[0]), self.target_start + int(columns[0])
        return SiteTerm(self.source, self.target, operator, weights, *starts)


class MPO:
    """An operator on a chain of sites: the sum over all paths of terms from START to DONE.

    Most users get one from `OpSum` or from a `Hamiltonian`. MPOs add, subtract and scale, and the result
    is a plain `MPO`. They act on sites by position, so one MPO serves every state on the same kinds of site.

    Parameters
    ----------
    channels : sequence of sequences of (QN, int)
        For each of the N + 1 links, the charge and size of its channel sectors, which are numbered from 2.
        The charge is what the operators on the left have added. A size may be 0.
    terms : sequence of iterables of SiteTerm
        The terms of each site. The identities from START to START and from DONE to DONE are implied.
    plus_adjoint : bool
        If true, the paths through channels are one Hermitian half, and their adjoints are implied.
    sites : list of Index, optional
        By default electron sites.
    flux : QN
        The charge that the whole operator adds to a state, which is that of DONE.
    is_odd : bool
        Whether it is fermionic. Then F, not the identity, is implied from START to START.

    Examples
    --------
    >>> number = MPO([[], []], [[SiteTerm(START, DONE, np.diag([0.0, 1, 1, 2]))]])
    >>> number.to_dense().diagonal()
    array([0., 1., 1., 2.])
    """

    __array_ufunc__ = None  # so that a NumPy scalar times an MPO comes to __rmul__

    _summands: Sequence[MPO] = ()
    _is_odd = False

    def __init__(
        self,
        channels: Sequence[Sequence[tuple[QN, int]]],
        terms: Sequence[Iterable[SiteTerm]],
        *,
        plus_adjoint: bool = False,
        sites: Sites | None = None,
        flux: QN = NEUTRAL,
        is_odd: bool = False,
    ) -> None:
        if not terms or len(channels) != len(terms) + 1:
            raise InputError(f"an MPO of {len(terms)} sites cannot have {len(channels)} links")
        self._site_lattice, self._is_odd = Lattice.of(len(terms) if sites is None else sites), is_odd
        if len(self._site_lattice) != len(terms):
            raise InputError(
                f"an MPO with terms for {len(terms)} sites cannot act on {len(self._site_lattice)}"
            )
        if plus_adjoint and flux != -flux:
            raise InputError(f"an operator that adds {flux} cannot imply its adjoint, which adds {-flux}")
        ends = (self._site_lattice.zero, 1), (self._site_lattice.zero + flux, 1)
        self.channels = [[*ends, *link] for link in channels]
        self.halved = [[False, False] + [plus_adjoint] * len(link) for link in channels]
        self.terms = [[kept for term in site if (kept := term.trimmed())] for site in terms]
        for position, site in enumerate(self.terms):
            for term in site:
                self._check(position, term)

    def _check(self, position: int, term: SiteTerm) -> None:
        # The kernels trust these ranges.
        ends = ((term.source, term.source_start), (term.target, term.target_start))
        for link, (sector, start), count in zip(
            self.channels[position : position + 2], ends, term.shape, strict=True
        ):
            if not (0 <= sector < len(link) and 0 <= start <= link[sector][1] - count):
                raise InputError(f"a term on site {position} reaches beyond the channels of its link")
        dim = self._site_lattice[position].dim
        if term.source == DONE or term.target == START or term.operator.shape != (dim, dim):
            raise InputError(
                f"a term on site {position} leaves DONE, enters START or has no {dim}×{dim} operator"
            )

    # A released subclass may keep anything under these three names, so the package reads private ones.
    @assignable_property
    def lattice(self) -> Lattice:
        """The sites that the operator acts on, and the charges that its channels carry."""
        return self._site_lattice

    @assignable_property
    def flux(self) -> QN:
        """The charge that the operator adds to a state."""
        return self._flux

    @assignable_property
    def is_odd(self) -> bool:
        """Whether the operator is fermionic."""
        return self._is_odd

    @assignable_property
    def _site_lattice(self) -> Lattice:
        return Lattice.electrons(len(self.terms))  # for pickles of the releases

    @property
    def _flux(self) -> QN:
        return self.channels[0][DONE][0]

    def _with_terms(
        self,
        channels: Sequence[Sequence[tuple[QN, int]]],
        terms: Sequence[Iterable[SiteTerm]],
        plus_adjoint: bool = False,
    ) -> MPO:
        """A plain MPO with the same sites, flux and parity."""
        return MPO(
            channels,
            terms,
            plus_adjoint=plus_adjoint,
            sites=self._site_lattice,
            flux=self._flux,
            is_odd=self._is_odd,
        )

    def _passing(self, position: int) -> tuple[SiteTerm, SiteTerm]:
        """The terms that a site implies, from START to START and from DONE to DONE."""
        site = self._site_lattice[position]
        return SiteTerm(START, START, site.string(self._is_odd)), SiteTerm(DONE, DONE, site.string(False))

    @staticmethod
    def sum(operators: Iterable[MPO]) -> MPO:
        """The sum of MPOs of one length. Their channels lie side by side, and no array is copied.

        If they conserve different charges, the sum conserves none.
        """
        parts = list(operators)
        if len({len(part) for part in parts}) != 1:
            raise InputError(f"cannot add MPOs of lengths {[len(part) for part in parts]}")
        for part in parts:
            compat.require_faithful_views(part, "a sum of MPOs")
        if not all(parts[0]._site_lattice.fits(part._site_lattice) for part in parts):
            parts = [without_charges(part) for part in parts]
        if len({part._is_odd for part in parts}) > 1:
            parts = [_with_string_written_out(part) if part._is_odd else part for part in parts]
        first = parts[0]
        for part in parts[1:]:
            if not first._site_lattice.fits(part._site_lattice):
                raise InputError(f"cannot add MPOs on {first._site_lattice} and on {part._site_lattice}")
            if first._flux != part._flux:
                raise InputError(
                    f"cannot add MPOs that change the charge differently, by {first._flux} and {part._flux}; "
                    "make them on sites that conserve less"
                )
        total = first._with_terms([[]] * (len(first) + 1), [[]] * len(first))
        total._summands = parts
        for part in parts:
            shifts = [len(link) - 2 for link in total.channels]
            for position, site in enumerate(part.terms):
                total.terms[position] += [_shifted(term, *shifts[position : position + 2]) for term in site]
            for bond in range(len(shifts)):
                total.channels[bond] += part.channels[bond][2:]
                total.halved[bond] += part.halved[bond][2:]
        return total

    def __add__(self, other: MPO) -> MPO:
        return self.sum([self, other]) if isinstance(other, MPO) else NotImplemented

    def __sub__(self, other: MPO) -> MPO:
        return self + -other if isinstance(other, MPO) else NotImplemented

    def __mul__(self, factor: float) -> MPO:
        """Every path leaves START once, and takes up the factor there."""
        factor = checked_real("an MPO's factor", factor)
        compat.require_faithful_views(self, "a multiple of an MPO")
        terms = [
            [replace(t, operator=factor * t.operator) if t.source == START else t for t in site]
            for site in self.terms
        ]
        multiple = self._with_terms([link[2:] for link in self.channels], terms)
        multiple.halved = [list(link) for link in self.halved]
        multiple._summands = [MPO.__mul__(part, factor) for part in summands(self._summands)]
        return multiple

    def __rmul__(self, factor: float) -> MPO:
        return self * factor

    def __truediv__(self, divisor: float) -> MPO:
        if checked_real("an MPO's divisor", divisor) == 0:
            raise InputError("cannot divide an MPO by zero")
        return self * (1 / float(divisor))

    def __neg__(self) -> MPO:
        return self * -1.0

    def __len__(self) -> int:
        return len(self.terms)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self)} sites, maxlinkdim={self.maxlinkdim()})"

    def maxlinkdim(self) -> int:
        """The largest number of channels stored on a link, START and DONE included."""
        return max(sum(size for _, size in link) for link in self.channels)

    def is_halved(self, position: int, term: SiteTerm) -> bool:
        """Whether `term`, of site `position`, lies on paths whose adjoints are implied."""
        return self.halved[position][term.source] or self.halved[position + 1][term.target]

    def completing_terms(self, position: int) -> list[SiteTerm]:
        """The terms of a site that end in DONE, the halved ones doubled.

        They stand for the implied adjoints wherever only the symmetric part of the result counts.
        """
        return [
            _doubled(term) if self.is_halved(position, term) else term
            for term in self.terms[position]
            if term.target == DONE
        ]

    def link(self, bond: int) -> Index:
        """A new index for the link before site `bond`. An empty sector gets one unused channel."""
        return Index([(qn, max(size, 1)) for qn, size in self.channels[bond]], "channel")

    def expanded(self) -> MPO:
        """The operator with every implied adjoint written out."""
        adjoint = self._with_terms(
            [
                [(-qn, size * half) for (qn, size), half in zip(link[2:], halves[2:], strict=True)]
                for link, halves in zip(self.channels, self.halved, strict=True)
            ],
            [
                [replace(term, operator=term.operator.T) for term in site if self.is_halved(position, term)]
                for position, site in enumerate(self.terms)
            ],
        )
        explicit = self._with_terms([link[2:] for link in self.channels], self.terms)
        return explicit + adjoint if any(map(any, self.halved)) else explicit

    def mirrored(self) -> MPO:
        """The transposed operator on the mirrored chain: its left environments are this one's right ones."""
        if self._is_odd:
            return _with_string_written_out(self).mirrored()
        channels = [[(qn - self._flux, size) for qn, size in link[2:]] for link in self.channels[::-1]]
        other = MPO(channels, [[]] * len(self), sites=Lattice(self._site_lattice[::-1]), flux=-self._flux)
        other.halved = self.halved[::-1]
        other.terms = [[_mirrored(term) for term in site] for site in reversed(self.terms)]
        return other

    def tensors(self, sites: Sequence[Index]) -> list[ITensor]:
        """The operator as tensors (left link, site′, site, right link). Outer links have dimension 1."""
        if len(sites) != len(self):
            raise InputError(f"an MPO of {len(self)} sites cannot act on {len(sites)} sites")
        if not self._site_lattice.fits(Lattice.of(sites)):
            raise InputError(f"an MPO on {self._site_lattice} cannot act on {Lattice.of(sites)}")
        explicit = self.expanded()
        links = [explicit.link(bond) for bond in range(len(self) + 1)]
        tensors = []
        for position, site in enumerate(sites):
            tensor = ITensor(links[position], site.prime(), site.dag(), links[position + 1].dag())
            blocks = tensor.blocks
            for term in (*explicit.terms[position], *self._passing(position)):
                n_source, n_target = term.shape
                matrix = term.weights if isinstance(term.weights, np.ndarray) else np.eye(n_source)
                for bra, ket in np.argwhere(term.operator).tolist():
                    block = blocks[term.source, bra, ket, term.target][
                        term.source_start :, 0, 0, term.target_start :
                    ]
                    block[:n_source, :n_target] += term.operator[bra, ket] * matrix
            tensors.append(tensor)
        tensors[0] = _selector(links[0].dag(), START) * tensors[0]
        tensors[-1] = tensors[-1] * _selector(links[-1], DONE)
        return tensors

    def to_dense(self) -> np.ndarray:
        """The matrix of a short chain, with site 0 the slowest index."""
        require_memory(16 * self._site_lattice.n_states**2, f"the dense matrix of {len(self)} sites")
        matrix = np.ones((1, 1, 1))
        for tensor in self.tensors(self._site_lattice.indices()):
            grown = np.tensordot(matrix, tensor.to_dense(), 1).transpose(0, 2, 1, 3, 4)
            size = len(matrix) * tensor.inds[1].dim
            matrix = grown.reshape(size, size, -1)
        return matrix[:, :, 0]


def summands(operators: Iterable[MPO]) -> list[MPO]:
    """`operators`, with each sum taken apart into the MPOs that it was made of."""
    return [part for mpo in operators for part in summands(mpo._summands) or [mpo]]


def unshared(mpo: MPO) -> MPO:
    """A plain copy of `mpo` that shares no array or list with it."""
    other = mpo._with_terms([link[2:] for link in mpo.channels], [[]] * len(mpo))
    other.halved = [list(link) for link in mpo.halved]
    other.terms = [[term.copy() for term in site] for site in mpo.terms]
    other._summands = [unshared(part) for part in mpo._summands]
    return other


def without_charges(mpo: MPO) -> MPO:
    """`mpo` on sites that conserve nothing."""
    lattice = mpo._site_lattice.conserving(())
    channels = [[(lattice.zero, size) for _, size in link[2:]] for link in mpo.channels]
    plain = MPO(channels, mpo.terms, sites=lattice, is_odd=mpo._is_odd)
    plain.halved = mpo.halved
    return plain


def _with_string_written_out(mpo: MPO) -> MPO:
    """A fermionic `mpo` with a channel of its own for the string that START implies."""
    explicit = MPO.expanded(mpo)
    strings = [START, *map(len, explicit.channels[1:])]
    terms = [
        [replace(term, source=strings[position]) if term.source == START else term for term in site]
        + [SiteTerm(strings[position], strings[position + 1], mpo._site_lattice[position].string(True))]
        for position, site in enumerate(explicit.terms)
    ]
    channels = [[*link[2:], (mpo._site_lattice.zero, 1)] for link in explicit.channels]
    return MPO(channels, terms, sites=mpo._site_lattice, flux=mpo._flux)


def _shifted(term: SiteTerm, source_shift: int, target_shift: int) -> SiteTerm:
    source = term.source + source_shift * (term.source > DONE)
    target = term.target + target_shift * (term.target > DONE)
    return SiteTerm(source, target, term.operator, term.weights, term.source_start, term.target_start)


def _doubled(term: SiteTerm) -> SiteTerm:
    return SiteTerm(
        term.source, term.target, 2 * term.operator, term.weights, term.source_start, term.target_start
    )


def zero_mpo(sites: Sites) -> MPO:
    """An MPO without terms."""
    lattice = Lattice.of(sites)
    return MPO([[]] * (len(lattice) + 1), [[]] * len(lattice), sites=lattice)


def _mirrored(term: SiteTerm) -> SiteTerm:
    source, target = (sector if sector > DONE else 1 - sector for sector in (term.target, term.source))
    weights = term.weights.T if isinstance(term.weights, np.ndarray) else term.weights
    return SiteTerm(source, target, term.operator.T, weights, term.target_start, term.source_start)


def _selector(link: Index, sector: int) -> ITensor:
    """Picks one channel of an outer link, and leaves a link of dimension 1 in its place."""
    vector = np.eye(1, link.dim, sector)
    return ITensor.from_dense(vector, Index(1, "channel", -link.direction), link)
