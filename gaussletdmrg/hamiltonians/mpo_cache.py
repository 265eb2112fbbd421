"""A Hamiltonian's MPOs, kept for as long as what they were built from stays the same."""

from collections.abc import Callable, Iterable
from hashlib import sha256
from typing import Any

from gaussletdmrg.networks import MPO, OpSum
from gaussletdmrg.networks.analysis.few_body import Strengths
from gaussletdmrg.networks.operators.mpo import unshared
from gaussletdmrg.networks.operators.parities import conserving_part
from gaussletdmrg.networks.sites import Lattice
from gaussletdmrg.networks.sites.parities import Parities
from gaussletdmrg.overrides import overridden


class MPOCache:
    """The last MPO of each kind, known by its contents, since a hook may depend on anything."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[list[bytes], MPO]] = {}
        self._conserving: tuple[MPO, Parities, MPO] | None = None
        self.strengths: list[Strengths] = []  # those of the last `mpo`, once they have been found

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()  # a Hamiltonian that is saved or sent to a worker leaves its MPOs behind

    def mpo(self, terms: OpSum, lattice: Lattice) -> MPO:
        """The MPO of the Hermitian sum `terms`. It is the caller's own, to change in place."""
        if overridden(terms, "to_mpo"):  # which may depend on more than the terms
            return self._built(terms, lattice)
        contents = [repr((hash(lattice), terms._written_out())).encode()]
        shared = self.kept("terms", contents, lambda: self._built(terms, lattice))
        return unshared(shared)

    def _built(self, terms: OpSum, lattice: Lattice) -> MPO:
        self.strengths = []
        return terms.to_mpo(lattice.argument, hermitian=True)

    def kept(self, kind: str, contents: Iterable[Any], build: Callable[[], MPO]) -> MPO:
        """The last MPO of this `kind` if the buffers `contents` are as then. It must not be changed."""
        digests = [sha256(buffer).digest() for buffer in contents]
        if (last := self._last.get(kind)) is None or last[0] != digests:
            self._last[kind] = last = digests, build()
        return last[1]

    def conserving_part(self, mpo: MPO, parities: Parities) -> MPO:
        """That part of any `mpo`. The last is remembered, if `mpo` is one that is `kept`."""
        if self._conserving and self._conserving[:2] == (mpo, parities):
            return self._conserving[2]
        part = conserving_part(mpo, parities)
        if any(mpo is known for _, known in self._last.values()):
            self._conserving = mpo, parities, part
        return part
