"""Several MPI processes that work as one. Nothing here imports mpi4py until it is given a communicator."""

from gaussletdmrg.ranks.team import ALONE, Team, Twins

__all__ = ["ALONE", "Team", "Twins"]
