"""What `AtomProperties` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gaussletdmrg.drivers.tables import aligned
from gaussletdmrg.drivers.terms.results import TermLevel, TermResult, stored_list, stored_summary, term_cells
from gaussletdmrg.io.runs.run_file import RunFile


@dataclass(frozen=True)
class Property:
    """A property in the complete basis. The exact value should lie within twice `uncertainty` of `value`."""

    name: str
    value: float
    uncertainty: float
    unit: str


@dataclass(frozen=True)
class PropertiesResult(TermResult):
    """The properties of one term, for an infinitely heavy nucleus. Only its energy has the mass shift.

    Attributes
    ----------
    system : str
    level : TermLevel
        The term, with its configuration and energy.
    properties : dict of Property
        "polarizability" (the scalar part); "r^2" and the other moments, "density_at_nucleus",
        "spin_density_at_nucleus", "fermi_contact" (4π times that) and "kinetic_energy", summed over the
        electrons; "1/r12" and "mass_polarization" (p₁·p₂), summed over their pairs; and "virial_ratio",
        -⟨V⟩/⟨T⟩. It is empty if the term's state could not be held.
    nuclear_mass : float or None
        In u.
    failures, notes : tuple of str
        Why the result has not converged, and what else a user should know.
    """

    system: str
    level: TermLevel
    properties: dict[str, Property]
    nuclear_mass: float | None
    failures: tuple[str, ...]
    notes: tuple[str, ...]

    def table(self) -> str:
        """The term and its properties, as text."""
        rows = [
            {
                "property": name,
                "value": f"{x.value:#.7g}",
                "uncertainty": f"{x.uncertainty:.1e}",
                "unit": x.unit,
            }
            for name, x in self.properties.items()
        ]
        parts = [self._heading("properties"), aligned([term_cells(self.level)])]
        return "\n".join([*parts, *(["", aligned(rows)] if rows else []), *self._remarks()])

    @property
    def _first(self) -> TermLevel:
        return self.level

    def _lists(self) -> dict[str, Sequence[Any]]:
        return {"terms": [self.level], "properties": list(self.properties.values())}


def stored_properties(file: RunFile) -> PropertiesResult:
    """The latest result in `file`."""
    summary, (level,) = stored_summary(file), stored_list(file, "terms", TermLevel)
    properties = {found.name: found for found in stored_list(file, "properties", Property)}
    return PropertiesResult(level=level, properties=properties, **summary)
