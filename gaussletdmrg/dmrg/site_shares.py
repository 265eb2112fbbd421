"""The other ranks' part in a site's eigenproblem. The leader solves it, and they apply their shares of H."""

import numpy as np

from gaussletdmrg._kernels.site import SiteContraction
from gaussletdmrg.errors import InputError
from gaussletdmrg.ranks import Team, Twins


class OtherShares:
    """What the leader's `SiteContraction` includes. It serves until the centre moves."""

    def __init__(self, team: Team, chains: Twins) -> None:
        self._team, self._chains, self.has_expired = team, chains, False

    def begin(self, vector: np.ndarray | None, halved: bool) -> None:
        """Set them to work on the product with `vector`, or without one on the diagonal."""
        if self.has_expired:
            raise InputError(
                "with comm, the operator that solve_site gets cannot be used after it has returned"
            )
        self._chains.call("contribute", None if vector is None else halved)
        if vector is not None:
            self._team.broadcast(vector)

    def add_to(self, result: np.ndarray) -> None:
        """Wait for what they have found."""
        self._team.add_to_leader(result)


def contribute(team: Team, share: SiteContraction, halved: bool | None) -> None:
    """A follower's answer to `OtherShares.begin`."""
    if halved is None:
        team.add_to_leader(share.diagonal())
        return
    team.broadcast(vector := np.empty(share.size))
    team.add_to_leader(share.apply(vector, halved))
