"""The state that stands where PySCF has an FCI vector."""

from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np

from gaussletdmrg.errors import InputError
from gaussletdmrg.networks import MPS, density_matrix
from gaussletdmrg.observables import two_particle_density_matrix
from gaussletdmrg.pyscf.active_space import ActiveSpace, Kind
from gaussletdmrg.pyscf.axial import squared_momentum

_NO_VECTOR = (
    "DMRGSolver's states are no FCI vectors, which PySCF needs for NEVPT2, for the gradients and couplings "
    "of a state average, and in the functions of pyscf.fci; use the solver's own methods"
)


class _ArrayAttributeError(InputError, AttributeError):
    """A refusal that `hasattr` understands."""


@dataclass(eq=False)
class Root:
    """One state of a `DMRGSolver`. PySCF keeps it as ``mc.ci``, or a list of them if there are several.

    Attributes
    ----------
    state : MPS
        Its sites are the active orbitals, in PySCF's order.
    energy : float
        ⟨H⟩ in `state`, with the energy of the core (Ha).
    truncation_error : float
        What an unlimited bond dimension would gain in these orbitals (Ha).

    Examples
    --------
    >>> from gaussletdmrg.pyscf import DMRGSolver
    >>> hopping, repulsion = np.array([[0.0, -1.0], [-1.0, 0.0]]), np.zeros((2, 2, 2, 2))
    >>> energy, root = DMRGSolver().kernel(hopping, repulsion, 2, (1, 1))
    >>> round(root.energy, 8), root.state.qn
    (-2.0, QN(n_up=1, n_dn=1))
    """

    state: MPS
    energy: float
    truncation_error: float
    _kind: Kind = field(repr=False)

    @cached_property
    def _one_body(self) -> np.ndarray:
        return density_matrix(self.state)

    @cached_property
    def _two_body(self) -> np.ndarray:
        return two_particle_density_matrix(self.state)

    def _in(self, space: ActiveSpace) -> Self:
        """The same state, with its energy under other integrals."""
        energy, moved = space.energy(self._one_body, self._two_body), copy(self)
        moved.energy = energy
        return moved

    def _squared_momentum(self, space: ActiveSpace) -> float:
        """⟨L_z²⟩ in a linear molecule."""
        if not space.generator.any():
            return 0.0
        return squared_momentum(space.generator, self._one_body, self._two_body)

    def __array__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise InputError(_NO_VECTOR)

    def __getattr__(self, name: str) -> NoReturn:
        if not name.startswith("_") and hasattr(np.ndarray, name):
            raise _ArrayAttributeError(f"a Root has no {name}: {_NO_VECTOR}")
        raise AttributeError(f"a Root has no attribute {name!r}")
