"""The Hamiltonian with a two-index interaction."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from gaussletdmrg.errors import InputError
from gaussletdmrg.hamiltonians.base import Hamiltonian
from gaussletdmrg.hamiltonians.matrices import checked_symmetric

if TYPE_CHECKING:
    from gaussletdmrg.basis import AtomicBasis


class IDAHamiltonian(Hamiltonian):
    def __init__(
        self,
        h: ArrayLike,
        V: ArrayLike,
        n_up: int,
        n_dn: int,
        *,
        constant: float = 0.0,
        basis: AtomicBasis | None = None,
    ) -> None:
        self.h = checked_symmetric("h", h)
        self.V = checked_symmetric("V", V)
        if self.h.shape != self.V.shape:
            raise InputError(f"h and V must have the same shape, not {self.h.shape} and {self.V.shape}")
        if basis is not None and basis.n_sites != len(self.h):
            raise InputError(f"the basis has {basis.n_sites} functions, but h has shape {self.h.shape}")
        super().__init__(len(self.h), n_up, n_dn, constant)
        self.basis = basis

    @classmethod
    def from_basis(cls, basis: AtomicBasis, n_up: int, n_dn: int, **parameters: object) -> Self:
        """Build the Hamiltonian from `one_body` and `interaction` in `basis`.

        Each keyword in `parameters` sets the class attribute of that name on the new instance.
        """
        ham = cls.__new__(cls)
        Hamiltonian.__init__(ham, basis.n_sites, n_up, n_dn)  # refuses bad counts before the long work
        for name, value in parameters.items():
            if not hasattr(cls, name) or callable(getattr(cls, name)):
                raise InputError(f"{cls.__name__} has no parameter {name!r}; declare it as a class attribute")
            setattr(ham, name, value)
        IDAHamiltonian.__init__(ham, ham.one_body(basis), ham.interaction(basis), n_up, n_dn, basis=basis)
        return ham

    def one_body(self, basis: AtomicBasis) -> np.ndarray:
        """The matrix h in `basis` (Ha): kinetic energy and nuclear attraction. Override to change it."""
        return basis.one_body()

    def interaction(self, basis: AtomicBasis) -> np.ndarray:
        """The matrix V in `basis` (Ha): the Coulomb repulsion. Override to change it."""
        return basis.interaction()
