"""What `mpiexec` or `srun` has started."""

import os
from typing import Any

from gaussletdmrg.errors import InputError

# The variables in which MPICH and its kin, Open MPI and SLURM tell a process their number and its own.
_VARIABLES = (
    ("PMI_SIZE", "PMI_RANK"),
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def launched() -> tuple[int, int]:
    """How many copies of this program were started together, and which one this is."""
    for names in _VARIABLES:
        size, rank = (os.environ.get(name, "") for name in names)
        if size.isdecimal() and rank.isdecimal():
            return int(size), int(rank)
    return 1, 0


def world() -> Any:
    """The communicator of all those copies."""
    try:
        from mpi4py import MPI
    except ModuleNotFoundError:
        raise InputError("--mpi needs mpi4py: pip install 'gaussletdmrg[mpi]'") from None
    except (ImportError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"mpi4py finds no MPI ({cause}): load your cluster's, or pip install mpich"
        ) from None
    if MPI.COMM_WORLD.Get_size() == 1 < launched()[0]:
        raise InputError(
            f"{launched()[0]} copies were started, but MPI has not joined them: "
            "the launcher is from another MPI than the one that mpi4py has loaded"
        )
    return MPI.COMM_WORLD
