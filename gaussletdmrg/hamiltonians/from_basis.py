"""How `IDAHamiltonian.from_basis` makes an instance of a subclass, whose `__init__` may be its own."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any, TypeVar

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.errors import InputError
from gaussletdmrg.hamiltonians.base import Hamiltonian
from gaussletdmrg.overrides import Initialiser, overridden

if TYPE_CHECKING:
    from gaussletdmrg.hamiltonians.ida import IDAHamiltonian

H = TypeVar("H", bound="IDAHamiltonian")


def built_from_basis(cls: type[H], basis: AtomicBasis, n_up: int, n_dn: int, parameters: dict[str, Any]) -> H:
    """An instance of `cls` with the matrices that its hooks give in `basis`."""
    ham = cls.__new__(cls)
    Hamiltonian.__init__(ham, basis.n_sites, n_up, n_dn)  # refuses bad counts before the long work
    initialiser = Initialiser(ham, ("h", "V", "n_up", "n_dn"), {"basis", *parameters}, "from_basis")
    attributes = {name: value for name, value in parameters.items() if _is_attribute(cls, name)}
    for name in parameters.keys() - attributes.keys():
        if name not in initialiser.keywords:
            raise InputError(f"{cls.__name__} has no parameter {name!r}; declare it as a class attribute")
    if isinstance(constant := getattr(cls, "constant", None), Real):  # which the instance's own would hide
        attributes.setdefault("constant", constant)
    keywords = {name: value for name, value in parameters.items() if name in initialiser.keywords}
    if "constant" in attributes and initialiser.takes("constant"):
        keywords["constant"] = attributes["constant"]
    if initialiser.takes("basis"):
        keywords["basis"] = basis

    def initialise(h: Any, V: Any) -> None:
        initialiser(h, V, n_up, n_dn, **keywords)
        if getattr(ham, "basis", None) is None:
            ham.basis = basis
        for name in attributes.keys() - keywords.keys():
            setattr(ham, name, attributes[name])

    for name, value in attributes.items():
        setattr(ham, name, value)
    if initialiser.is_override and overridden(ham, "one_body", "interaction"):
        initialise(basis.one_body(), basis.interaction())  # the hooks may read what __init__ sets
    initialise(ham.one_body(basis), ham.interaction(basis))
    return ham


def _is_attribute(cls: type, name: str) -> bool:
    return name == "constant" or (overridden(cls, name) is not None and not callable(getattr(cls, name)))
