"""Electrons in a harmonic well, with no nucleus."""

import math
from dataclasses import dataclass

import numpy as np

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.drivers.system import System, counted_electrons
from gaussletdmrg.errors import checked_positive
from gaussletdmrg.hamiltonians import IDAHamiltonian

_TAIL = 6.0  # oscillator lengths beyond the electrons' classical radius, where the density is below 1e-14


class Harmonium(IDAHamiltonian):
    """H = Σ (p² + ω²r²)/2 + Σ 1/r₁₂."""

    omega = 1.0

    def one_body(self, basis: AtomicBasis) -> np.ndarray:
        return basis.kinetic() + basis.radial_potential(lambda r: (self.omega * r) ** 2 / 2)


@dataclass(frozen=True, init=False, repr=False)
class HarmonicTrap(System):
    """Electrons that repel by Coulomb's law in the potential ω²r²/2: harmonium, or Hooke's atom for two.

    Parameters
    ----------
    n_electrons : int
    omega : float
        The frequency ω (Ha).
    spin : int, optional
        2S. By default the oscillator's shells fill by Hund's rule, which holds unless the trap is weak.

    Examples
    --------
    >>> trap = HarmonicTrap(4, 0.5)
    >>> str(trap), trap.spin
    ('4 electrons in a trap of omega = 0.5', 2)
    """

    def __init__(self, n_electrons: int, omega: float, spin: int | None = None) -> None:
        omega = checked_positive("omega", omega)
        model = {"hamiltonian": Harmonium, "parameters": {"omega": omega}}
        super().__init__(n_electrons, **model, length=1 / math.sqrt(omega), spin=spin)  # type: ignore[arg-type]

    @property
    def omega(self) -> float:
        """The frequency ω (Ha)."""
        return dict(self._parameters)["omega"]

    @property
    def default_r_max(self) -> float:
        """Where a basis ends (bohr) unless another radius is asked for."""
        charged_sphere = (self.n_electrons / self.omega**2) ** (1 / 3)
        return self.wall or charged_sphere + _TAIL * self.length

    def _without_wall(self) -> str:
        return f"{counted_electrons(self.n_electrons)} in a trap of omega = {self.omega:g}"

    def _default_spin(self, n_electrons: int) -> int:
        # In a shell of the oscillator, the repulsion puts the larger ℓ lower.
        orbitals = (2 * ell + 1 for shell in range(n_electrons + 1) for ell in range(shell, -1, -2))
        while n_electrons > 2 * (size := next(orbitals)):
            n_electrons -= 2 * size
        return min(n_electrons, 2 * size - n_electrons)
