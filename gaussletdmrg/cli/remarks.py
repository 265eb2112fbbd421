"""What the commands without a driver add to their result: the assumed configuration, and the basis's fit."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from gaussletdmrg.basis.subshells import letter
from gaussletdmrg.drivers.stated_errors import ERROR_NAMES
from gaussletdmrg.drivers.system import System
from gaussletdmrg.drivers.tables import remarks
from gaussletdmrg.hamiltonians.base import Hamiltonian, atomic_basis
from gaussletdmrg.observables.basis_check import BasisCheck, check_basis, state_warnings, warn_of_faults

# The errors of a method that has no links, and cannot tell how far it is from the exact energy.
NO_DMRG: dict[str, Any] = dict.fromkeys(ERROR_NAMES, 0.0) | {"uncertainty": None}


@dataclass(frozen=True)
class Remarks:
    """The notes on the configuration and the basis that a command prints under its result.

    `atom` is None for a Hamiltonian from a file. `checks` has one entry for each state, if there is a basis.
    """

    atom: System | None
    checks: list[BasisCheck]

    @classmethod
    def measured(cls, atom: System | None, ham: Hamiltonian, density_matrices: Iterable[np.ndarray]) -> Self:
        """Check the states with these density matrices, and warn of what is wrong."""
        basis = atomic_basis(ham)
        checks = [] if basis is None else [check_basis(gamma, basis) for gamma in density_matrices]
        warn_of_faults(checks)
        return cls(atom, checks)

    def added_to(self, report: dict[str, Any], text: str) -> tuple[dict[str, Any], str]:
        """A command's fields and text, with these remarks."""
        warnings, configuration = state_warnings(self.checks), self.atom and self.atom.configuration
        fields = {
            "configuration": configuration and str(configuration),
            "basis_check": asdict(self.checks[0]) if self.checks else None,
            "warnings": warnings,
            "message": "; ".join([report["message"], *warnings]),
        }
        return report | fields, "\n".join([text, *remarks(self.atom, warnings)])


def configuration_note(found: Remarks) -> list[str]:
    """A note for the user if the determinant has not the assumed configuration.

    That can happen because the assumed one is the real atom's, which has relativity and correlation.
    """
    if found.atom is None or (assumed := found.atom.configuration) is None:
        return []
    counts = {ell: round(n) for ell, n in enumerate(found.checks[0].electrons_by_ell) if round(n)}
    expected: dict[int, int] = {}
    for _, ell, electrons in assumed.subshells:
        expected[ell] = expected.get(ell, 0) + electrons
    if counts == expected:
        return []
    listed = ", ".join(f"{n} {letter(ell)}" for ell, n in counts.items())
    return [f"note: this determinant has {listed} electrons, unlike the assumed configuration"]
