"""Plain-text tables."""

from collections.abc import Mapping, Sequence

from gaussletdmrg.drivers.system import System
from gaussletdmrg.io.runs.solved_state import SolvedState

IN_HARTREE = "energy (Ha)"


def aligned(rows: Sequence[Mapping[str, str]]) -> str:
    """`rows` under the keys of the first as headings. A blank column is left out."""
    headings = [heading for heading in rows[0] if any(row.get(heading) for row in rows)]
    lines = [headings, *([row.get(heading, "") for heading in headings] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)


def remarks(atom: System | None, warnings: Sequence[str]) -> list[str]:
    """The lines under a table: what was assumed of an atom, and the warnings."""
    return ([atom.assumption] if atom else []) + [f"warning: {warning}" for warning in warnings]


def energy_cells(energy: float, cusp_correction: float | None, heading: str = IN_HARTREE) -> dict[str, str]:
    """An energy, and beside it the cusp-corrected one if there is one."""
    corrected = "" if cusp_correction is None else f"{energy + cusp_correction:.6f}"
    return {heading: f"{energy:.9f}", "with cusp": corrected}


def state_cells(state: SolvedState, energy_heading: str = IN_HARTREE) -> dict[str, str]:
    """The columns that describe one DMRG run."""
    return energy_cells(state.energy, state.cusp_correction, energy_heading) | {
        "<S^2>": "" if state.spin_squared is None else f"{state.spin_squared:z.5f}",
        "term": "" if state.label is None else str(state.term or "mixed"),
        "configuration": "" if state.label is None else state.label.configuration,
        "irrep": "" if state.irrep is None else str(state.irrep),
        "bond": str(state.maxlinkdim),
        "bond error": f"{state.truncation_error:.0e}",
        "sweeps": str(len(state.history)),
        "seconds": f"{state.seconds:.1f}",
        "converged": "yes" if state.converged else "NO",
    }
