"""The Hamiltonian with a two-index interaction."""

from __future__ import annotations

from numbers import Real
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.errors import InputError
from gaussletdmrg.hamiltonians.base import Hamiltonian, atomic_basis
from gaussletdmrg.hamiltonians.matrices import checked_symmetric
from gaussletdmrg.hamiltonians.two_index import TwoIndexMatrices
from gaussletdmrg.networks import MPS
from gaussletdmrg.overrides import assignable_property, compat, overridden


class IDAHamiltonian(Hamiltonian):
    """H = Σ_ijσ h_ij c†_iσ c_jσ + Σ_{i<j} V_ij n_i n_j + Σ_i V_ii n_i↑ n_i↓ + constant.

    To change an atom's physics, subclass this, override `one_body` or `interaction`, and call `from_basis`.
    To add other terms, override `opsum` and add them to ``super().opsum()``.

    Parameters
    ----------
    h, V : (N, N) array
        Real and symmetric, in Ha.
    n_up, n_dn : int
        The numbers of electrons.
    constant : float
        Added to every energy (Ha).
    basis : AtomicBasis, optional
        The basis that the matrices are in. It allows a smaller MPO, transfers and radial observables.

    Examples
    --------
    >>> dimer = IDAHamiltonian([[0, -1], [-1, 0]], [[4, 1], [1, 4]], n_up=1, n_dn=1)
    >>> dimer.energy(MPS.product(["UpDn", "Emp"]))
    4.0
    """

    _shell_electrons: np.ndarray | None = None  # of the state that a driver seeks, to compress the MPOs for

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

        Each keyword in `parameters` is `constant`, or replaces the subclass's attribute of that name.
        """
        if cls.__init__ is not IDAHamiltonian.__init__:
            return compat.built_with_own_init(cls, basis, n_up, n_dn, parameters)
        ham = cls.__new__(cls)
        Hamiltonian.__init__(ham, basis.n_sites, n_up, n_dn)  # refuses bad counts before the long work
        for name, value in class_parameters(cls, parameters).items():
            setattr(ham, name, value)
        h, V = ham.one_body(basis), ham.interaction(basis)
        IDAHamiltonian.__init__(ham, h, V, n_up, n_dn, constant=ham.constant, basis=basis)
        return ham

    def one_body(self, basis: AtomicBasis) -> np.ndarray:
        """The matrix h in `basis` (Ha): kinetic energy and nuclear attraction. Override to change it."""
        return basis.one_body()

    def interaction(self, basis: AtomicBasis) -> np.ndarray:
        """The matrix V in `basis` (Ha): the Coulomb repulsion. Override to change it."""
        return basis.interaction()

    @assignable_property
    def is_two_index(self) -> bool:
        """Whether h, V and `constant` are the whole Hamiltonian: no override has changed it."""
        return self._declaration().changed_by is None

    def two_index_part(self) -> IDAHamiltonian:
        """The Hamiltonian of h and V alone, from which to guess a start: this one, if that is all of it."""
        if self._declaration().changed_by is None:
            return self
        return IDAHamiltonian(self.h, self.V, self.n_up, self.n_dn, constant=self.constant, basis=self.basis)

    def interaction_energy(
        self, state: MPS, *, threshold: float | None = None, gamma: np.ndarray | None = None
    ) -> float:
        """⟨V⟩ in `state` (Ha).

        Singular values of V below `threshold`, by default too small to matter, are taken in mean field. That
        includes exchange if the state's density matrix `gamma` is given.
        """
        return self._matrix_part().interaction_energy(self.checked_state(state), threshold, gamma)

    def _matrix_part(self) -> TwoIndexMatrices:
        return TwoIndexMatrices(
            self.h, self.V, self.n_up, self.n_dn, atomic_basis(self), self._shell_electrons
        )

    def _in_own_unit(self) -> IDAHamiltonian:
        """The Hamiltonian of h and V alone, divided by `energy_unit`."""
        unit = self.energy_unit()
        return IDAHamiltonian(self.h / unit, self.V / unit, self.n_up, self.n_dn, basis=self.basis)


def class_parameters(cls: type, given: dict[str, object]) -> dict[str, object]:
    """The attributes that `from_basis` sets. Raises `InputError` if `cls` declares none by a `given` name."""
    for name in given:
        if not is_class_parameter(cls, name):
            raise InputError(f"{cls.__name__} has no parameter {name!r}; declare it as a class attribute")
    constant = getattr(cls, "constant", None)  # which the instance's own would hide
    return {"constant": constant, **given} if isinstance(constant, Real) else given


def is_class_parameter(cls: type, name: str) -> bool:
    is_added = hasattr(cls, name) and not hasattr(IDAHamiltonian, name)  # a built-in subclass may add it too
    is_declared = is_added or overridden(cls, name) is not None
    return name == "constant" or (is_declared and not callable(getattr(cls, name)))
