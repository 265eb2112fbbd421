"""An earlier state, seen from the centre of the chain that is being swept."""

from gaussletdmrg.networks import MPS
from gaussletdmrg.tensors import ITensor


class Overlap:
    """The overlaps of `reference` with both halves of the chain, on the sites and outer links of `state`."""

    def __init__(self, reference: MPS, state: MPS) -> None:
        normalized = reference.copy().normalize()
        self._tensors = [
            tensor.prime(tensor.inds[0], tensor.inds[2]).replaceinds({tensor.inds[1]: site})
            for tensor, site in zip(normalized, state.sites, strict=True)
        ]
        self._sides = [
            [ITensor.from_dense([[1.0]], state[end].inds[axis], self._tensors[end].inds[axis].dag())]
            for end, axis in ((0, 0), (-1, 2))
        ]

    def _with_next_site(self, side: int) -> ITensor:
        position = len(self._sides[side]) - 1
        return self._sides[side][-1] * self._tensors[~position if side else position]

    def push(self, side: int, isometry: ITensor) -> None:
        """The half on `side` (0 is left) has taken in a site."""
        self._sides[side].append(isometry.dag() * self._with_next_site(side))

    def pop(self, side: int) -> None:
        """The half on `side` has given up a site."""
        self._sides[side].pop()

    def projected(self, center: ITensor) -> ITensor:
        """The reference's part in the space of `center`."""
        return (self._with_next_site(0) * self._sides[1][-1]).permute(*center.inds)
