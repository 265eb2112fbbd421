"""The error attributes that all results share."""

from typing import Any

from gaussletdmrg.io.solved_state import SolvedState

ERROR_NAMES = ("truncation_error", "compression_error", "bond_error", "uncertainty")


def dmrg_error(state: SolvedState) -> float:
    """How far a DMRG energy lies above that of its basis (Ha): the errors of the state and of the MPOs."""
    return state.truncation_error + state.compression_error


def verdict_fields(result: Any) -> dict[str, Any]:
    """The errors of a driver's result, with `converged` and `message`, by name."""
    return {name: getattr(result, name) for name in (*ERROR_NAMES, "converged", "message")}
