"""One determinant: Hartree–Fock."""

from gaussletdmrg.mean_field.hartree_fock import HartreeFock, HartreeFockResult

__all__ = ["HartreeFock", "HartreeFockResult"]
