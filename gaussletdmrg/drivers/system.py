"""Electrons round one centre: their bases, and their Hamiltonian in each."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Self

from gaussletdmrg.basis import AtomicBasis, Configuration, atomic_number, electron_counts, element_symbol
from gaussletdmrg.basis.atomic import ShellSizes
from gaussletdmrg.basis.elements import configuration_around
from gaussletdmrg.basis.radial import DEFAULT_R_MAX
from gaussletdmrg.errors import InputError, checked_integer, checked_positive
from gaussletdmrg.hamiltonians import Hamiltonian, IDAHamiltonian
from gaussletdmrg.hamiltonians.ida import class_parameters

DEFAULT_S = 0.2
_LENGTHS_TO_THE_END = 15  # the default r_max without a nucleus

HamiltonianMaker = Callable[[AtomicBasis, int, int], IDAHamiltonian]
Model = type[IDAHamiltonian] | HamiltonianMaker


@dataclass(frozen=True, init=False, repr=False)
class System:
    """Electrons round one centre, with a Hamiltonian that can be built in every basis.

    Every driver takes one in place of an element. The constructor makes a system with no nucleus, and
    `described` also makes atoms. It is immutable, and can be pickled if its Hamiltonian's class can.

    Parameters
    ----------
    n_electrons : int
    hamiltonian : subclass of IDAHamiltonian, or callable
        Its `one_body` holds the potential. A callable takes ``(basis, n_up, n_dn)``.
    parameters : dict, optional
        Values for its class attributes, as in `IDAHamiltonian.from_basis`.
    length : float
        About the size of the lowest orbital (bohr), as in `RadialBasis`. A basis ends at 15 times this by
        default.
    spin : int, optional
        2S = n_up - n_dn; by default 0 or 1.
    wall : float, optional
        The radius (bohr) of a hard sphere round the centre.

    Attributes
    ----------
    Z : int
        The nuclear charge of the bases, or 0. A subclass's `one_body` need not use it.
    n_up, n_dn : int
    length : float
        It is 1/(2Z) for an atom.
    wall : float or None

    Examples
    --------
    >>> class Quartic(IDAHamiltonian):
    ...     g = 1.0
    ...     def one_body(self, basis):
    ...         return basis.kinetic() + basis.radial_potential(lambda r: self.g * r**4)
    >>> print(System(2, hamiltonian=Quartic, parameters={"g": 0.5}))
    2 electrons with Quartic(g=0.5)
    >>> print(System.described("Li", wall=4.0).with_electrons(1, 1))
    Li+ in a wall of radius 4
    """

    Z: int
    n_up: int
    n_dn: int
    length: float
    wall: float | None = None
    _model: Model = IDAHamiltonian
    _parameters: tuple[tuple[str, Any], ...] = ()
    _has_given_spin: bool = field(default=False, compare=False)

    def __init__(
        self,
        n_electrons: int,
        *,
        hamiltonian: Model = IDAHamiltonian,
        parameters: Mapping[str, Any] | None = None,
        length: float = 1.0,
        spin: int | None = None,
        wall: float | None = None,
    ) -> None:
        count = checked_integer("n_electrons", n_electrons)
        vars(self).update(
            **_model_fields(hamiltonian, parameters),
            Z=0,
            length=checked_positive("length", length),
            wall=None if wall is None else checked_positive("wall", wall),
            _has_given_spin=spin is not None,
        )
        vars(self).update(_spin_fields(count, self._default_spin(count) if spin is None else spin))
        if hamiltonian is IDAHamiltonian and wall is None:
            raise InputError("nothing holds the electrons of a System without a hamiltonian or a wall")

    @staticmethod
    def described(
        system: System | str | int,
        *,
        charge: int | None = None,
        spin: int | None = None,
        multiplicity: int | None = None,
        hamiltonian: Model | None = None,
        parameters: Mapping[str, Any] | None = None,
        wall: float | None = None,
    ) -> System:
        """The system that a driver's arguments describe: an element such as "Li+" or 4, or a `System`.

        None leaves a choice to `system`, and to contradict it is an `InputError`. Unless a spin is given, a
        `multiplicity` asks for the member of its multiplet with the most up electrons.
        """
        if not isinstance(system, System):
            system = _atom(system, charge)
        elif charge is not None:
            raise InputError(f"charge goes with an element's name, and not with the system {system}")
        if spin is not None:
            if system._has_given_spin and spin != system.spin:
                raise InputError(f"the system has 2S = {system.spin}, but the spin given is {spin}")
            system = system._with(**_spin_fields(system.n_electrons, spin), _has_given_spin=True)
        elif multiplicity is not None and not system._has_given_spin:
            system = system._with(**_multiplet_fields(system.n_electrons, multiplicity))
        if hamiltonian not in (None, IDAHamiltonian) or parameters is not None:
            if system._model is not IDAHamiltonian:
                raise InputError(f"hamiltonian and parameters cannot act: the system {system} has its own")
            system = system._with(**_model_fields(hamiltonian or IDAHamiltonian, parameters))
        if wall is not None:
            if system.wall not in (None, wall):
                raise InputError(f"the system has a wall at {system.wall:g}, but the wall given is {wall}")
            system = system._with(wall=checked_positive("wall", wall))
        return system

    def with_electrons(self, n_up: int, n_dn: int) -> Self:
        """The same centre, Hamiltonian and bases, with other numbers of electrons."""
        counts = {name: checked_integer(name, n, 0) for name, n in (("n_up", n_up), ("n_dn", n_dn))}
        return self._with(**counts, _has_given_spin=True)

    def with_count(self, n_electrons: int) -> Self:
        """The same with `n_electrons`, in the spin that is assumed for their ground state."""
        count = checked_integer("n_electrons", n_electrons, 0)
        return self._with(**_spin_fields(count, self._default_spin(count)), _has_given_spin=False)

    def basis(self, shell_sizes: ShellSizes, s: float = DEFAULT_S, r_max: float | None = None) -> AtomicBasis:
        """The basis with these `shell_sizes`, given as to `AtomicBasis`. Its matrices are not made yet.

        It ends at the wall if there is one, and else at `r_max` (bohr), by default `default_r_max`.
        """
        shape: dict[str, Any] = {} if self.Z else {"length": self.length}
        if self.wall is not None:
            return AtomicBasis(self.Z, shell_sizes, s, wall=self.wall, **shape)
        return AtomicBasis(self.Z, shell_sizes, s, self.default_r_max if r_max is None else r_max, **shape)

    def hamiltonian(self, basis: AtomicBasis) -> IDAHamiltonian:
        """The Hamiltonian in `basis`. It may have terms beyond h and V: see its `require_matrices`."""
        make: Any = getattr(self._model, "from_basis", self._model)
        ham = make(basis, self.n_up, self.n_dn, **dict(self._parameters))
        if not isinstance(ham, IDAHamiltonian) or ham.basis is not basis:
            raise InputError("hamiltonian must give an IDAHamiltonian that has the basis which it was handed")
        return ham

    @property
    def n_electrons(self) -> int:
        """The number of electrons of both spins."""
        return self.n_up + self.n_dn

    @property
    def spin(self) -> int:
        """Twice the spin, 2S = n_up - n_dn."""
        return self.n_up - self.n_dn

    @property
    def charge(self) -> int:
        """`Z` less the number of electrons: the net charge of an atom."""
        return self.Z - self.n_electrons

    @property
    def has_own_hamiltonian(self) -> bool:
        """Whether the potential or the repulsion may be other than Coulomb's."""
        return self._model is not IDAHamiltonian or bool(self._parameters)

    @property
    def is_coulomb(self) -> bool:
        """Whether this is a plain atom or ion: a nucleus, Coulomb's law, and no wall."""
        return bool(self.Z) and not self.has_own_hamiltonian and self.wall is None

    @property
    def is_anion(self) -> bool:
        """Whether a nucleus has more electrons than its charge, with no wall to hold them."""
        return 0 < self.Z < self.n_electrons and self.wall is None

    @property
    def default_r_max(self) -> float:
        """Where a basis ends (bohr) unless another radius is asked for."""
        return self.wall or (DEFAULT_R_MAX if self.Z else _LENGTHS_TO_THE_END * self.length)

    @property
    def configuration(self) -> Configuration | None:
        """The ground configuration of a plain atom, unless another spin than its own was asked for."""
        known = self._ground_configuration()
        return known if known and known.spin == self.spin else None

    @property
    def assumption(self) -> str:
        """A line that tells a user where the spin comes from."""
        if (known := self._ground_configuration()) is None:
            origin = "" if self._has_given_spin else "the assumed "
            return f"lowest state of {self}, with {origin}2S = {self.spin}"
        other = "" if known.spin == self.spin else f", but this run has 2S = {self.spin}"
        return f"ground state of {self}: the assumed configuration is {known}, with 2S = {known.spin}{other}"

    @property
    def electrons(self) -> Hamiltonian:
        """A Hamiltonian with these electrons and no terms, against which a `multiplicity` can be checked.

        It has enough sites for every total spin.
        """
        return Hamiltonian(self.n_electrons, self.n_up, self.n_dn)

    @property
    def model(self) -> str:
        """The Hamiltonian's name with the parameters given, such as "Screened(mu=0.1)"."""
        values = ", ".join(f"{name}={_shown(value)}" for name, value in self._parameters)
        name = getattr(self._model, "__name__", type(self._model).__name__)
        return f"{name}({values})" if values else name

    def __str__(self) -> str:
        return self._without_wall() + ("" if self.wall is None else f" in a wall of radius {self.wall:g}")

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}, 2S = {self.spin}>"

    def _without_wall(self) -> str:
        size = abs(self.charge)
        suffix = f"{size if size > 1 else ''}{'+' if self.charge > 0 else '-'}" if size else ""
        name = element_symbol(self.Z) + suffix if self.Z else counted_electrons(self.n_electrons)
        return f"{name} with {self.model}" if self.has_own_hamiltonian else name

    def _default_spin(self, n_electrons: int) -> int:
        known = configuration_around(self.Z, n_electrons)
        return known.spin if known else n_electrons % 2

    def _ground_configuration(self) -> Configuration | None:
        return configuration_around(self.Z, self.n_electrons) if self.is_coulomb else None

    def _with(self, **changes: Any) -> Self:
        twin = copy.copy(self)
        vars(twin).update(changes)
        return twin


def counted_electrons(count: int) -> str:
    """Such as "1 electron" or "3 electrons"."""
    return f"{count} electron{'s' * (count != 1)}"


def _atom(element: str | int, charge: int | None) -> System:
    Z, (n_up, n_dn) = atomic_number(element), electron_counts(element, charge)
    return object.__new__(System)._with(Z=Z, n_up=n_up, n_dn=n_dn, length=1 / (2 * Z))


def _spin_fields(count: int, spin: object) -> dict[str, int]:
    spin = checked_integer("spin (2S)", spin, 0)
    if spin > count or (count - spin) % 2:
        raise InputError(
            f"impossible spin 2S = {spin} for {counted_electrons(count)}: "
            f"2S must be {'odd' if count % 2 else 'even'} and at most {count}"
        )
    return {"n_up": (count + spin) // 2, "n_dn": (count - spin) // 2}


def _multiplet_fields(count: int, multiplicity: object) -> dict[str, int]:
    spin = checked_integer("multiplicity", multiplicity) - 1
    if spin > count or (count - spin) % 2:
        raise InputError(
            f"impossible multiplicity {multiplicity} for {counted_electrons(count)}: "
            f"it must be {'even' if count % 2 else 'odd'} and at most {count + 1}"
        )
    return _spin_fields(count, spin) | {"_has_given_spin": True}


def _model_fields(model: Any, parameters: object) -> dict[str, Any]:
    is_class = isinstance(model, type) and issubclass(model, Hamiltonian)
    if not callable(model) or (is_class and not issubclass(model, IDAHamiltonian)):
        given = "an instance of one" if isinstance(model, IDAHamiltonian) else repr(model)
        raise InputError(f"hamiltonian must be a subclass of IDAHamiltonian or a callable, not {given}")
    parameters = {} if parameters is None else parameters
    if not isinstance(parameters, Mapping) or not all(isinstance(name, str) for name in parameters):
        raise InputError(f"parameters must be a dict of names and values, not {parameters!r}")
    if parameters and not hasattr(model, "from_basis"):
        raise InputError("parameters go with a subclass of IDAHamiltonian, and not with a callable")
    if is_class and model.__init__ is IDAHamiltonian.__init__:  # another one may take further names
        class_parameters(model, dict(parameters))
    return {"_model": model, "_parameters": tuple(sorted(parameters.items()))}


def _shown(value: object) -> str:
    """A parameter as text that is the same in every process. A run file's fingerprint tells the rest."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return f"{float(value):.15g}"
    return repr(value) if isinstance(value, bool | str | None) else f"<{type(value).__name__}>"
