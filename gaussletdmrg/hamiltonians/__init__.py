"""What is solved: the classes that users subclass."""

from gaussletdmrg.hamiltonians.base import Hamiltonian
from gaussletdmrg.hamiltonians.ida import IDAHamiltonian
from gaussletdmrg.hamiltonians.orbital import OrbitalHamiltonian

__all__ = ["Hamiltonian", "IDAHamiltonian", "OrbitalHamiltonian"]
