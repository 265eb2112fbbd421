"""Several copies of one command, as `mpiexec` starts them."""

import hashlib
import warnings
from argparse import Namespace
from pathlib import Path

from gaussletdmrg.dmrg.crew import Crew
from gaussletdmrg.ranks import Team
from gaussletdmrg.ranks.launcher import launched


def warn_of_unjoined_copies(options: Namespace) -> None:
    """They may be meant as separate runs, so they go on."""
    size, rank = launched()
    if size == 1 or rank != 0 or getattr(options, "mpi", False):
        return
    advice = "add --mpi to share one run among them" if "mpi" in options else "only one is needed"
    warnings.warn(f"{size} copies were started, and each does the whole run alone; {advice}", stacklevel=2)


def command_crew(team: Team, options: Namespace) -> Crew:
    """The ranks with their options, which must agree. Only the first needs to see the file of ``--from``."""
    given = {name.replace("_", "-"): value for name, value in vars(options).items()}
    return Crew(team, given | {"file": _digest(given.get("source"))} if team.size > 1 else {})


def _digest(name: str | None) -> str | None:
    if name is None or not (path := Path(name).expanduser()).is_file():
        return None
    try:
        with path.open("rb") as stream:
            return f"SHA-256 {hashlib.file_digest(stream, 'sha256').hexdigest()[:12]}"
    except OSError:
        return None
