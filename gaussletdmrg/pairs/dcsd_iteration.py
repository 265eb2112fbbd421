"""The iteration that solves the distinguishable-cluster equations."""

from __future__ import annotations

import numpy as np

from gaussletdmrg.linalg.diis import DIIS
from gaussletdmrg.pairs.dcsd_equations import DCSDEquations
from gaussletdmrg.pairs.excitations import Amplitudes, Excitations
from gaussletdmrg.pairs.reference_orbitals import SpinOrbitals, excitation_energies

_LONGEST_MOVE = 0.3  # of any one amplitude; a longer one may cross over to an excited state's solution
_SMALLEST_GAPS = 0.1, 1.0  # for singles and doubles, in units of the repulsion in the highest orbital
_TINY_GAP = 1e-8  # Ha


class AmplitudeIteration:
    """Amplitudes that start at zero, and step by their residual over the excitation energies, with DIIS.

    Attributes
    ----------
    correlation_energy : float
        With the first-order effect of the residual taken out, as in Hylleraas's functional (Ha).
    residual : float
        The squared residual over the excitation energies: the energy that a plain step would gain (Ha).
    """

    def __init__(
        self, V: np.ndarray, excitations: Excitations, orbitals: list[SpinOrbitals], dtype: type, depth: int
    ) -> None:
        self._V, self._excitations, self._orbitals = V, excitations, orbitals
        self._diis = DIIS(excitations.size, depth)
        self._equations = DCSDEquations(V, excitations, orbitals, dtype)
        self.amplitudes = excitations.view(np.zeros(excitations.size, dtype))
        self._step = excitations.view(np.empty(excitations.size, dtype))
        self._equations.residual_at_zero(self._step)
        self.correlation_energy = 0.0
        self._turn_residual_into_step()

    @property
    def rounding(self) -> float:
        """About how far the present precision can resolve the energy (Ha)."""
        repulsion = max(spin.repulsion for spin in self._orbitals)
        weight = self._excitations.overlap(self.amplitudes, self.amplitudes)
        return float(np.finfo(self._equations.dtype).eps) * (
            abs(self.correlation_energy) + repulsion * weight
        )

    @property
    def is_single_precision(self) -> bool:
        return self._equations.dtype == np.float32

    def use_double_precision(self) -> None:
        """Go on from the present amplitudes in double precision."""
        del self._equations  # its buffers must not coexist with the larger ones
        self.amplitudes = self._excitations.view(self.amplitudes.vector.astype(float))
        self._step = self._excitations.view(self._step.vector.astype(float))
        self._equations = DCSDEquations(self._V, self._excitations, self._orbitals, np.float64)

    def advance(self) -> None:
        """Move the amplitudes, and evaluate the equations there."""
        move = self._diis.move(self._step.vector)
        self._step.vector[:] = move
        self._divide_by_root_of_gaps(self._step)
        longest = max(self._step.vector.max(initial=0), -self._step.vector.min(initial=0))
        if longest > _LONGEST_MOVE:
            for vector in (move, self._step.vector):
                vector *= _LONGEST_MOVE / longest
        self.amplitudes.vector[:] += self._step.vector

        energy = self._equations.evaluate(self.amplitudes, residual=self._step)
        self.correlation_energy = energy + self._excitations.overlap(self.amplitudes, self._step)
        self._turn_residual_into_step()

    def _turn_residual_into_step(self) -> None:
        """DIIS sees amplitudes times the root of their gaps, so that its squared norm is an energy."""
        self._divide_by_root_of_gaps(self._step)
        np.negative(self._step.vector, out=self._step.vector)
        self.residual = self._excitations.overlap(self._step, self._step)

    def _divide_by_root_of_gaps(self, x: Amplitudes) -> None:
        repulsion = max(spin.repulsion for spin in self._orbitals)
        gaps = excitation_energies(self._excitations, self._orbitals, x.vector.dtype)
        for index, (matrix, gap) in enumerate(zip(x.matrices, gaps, strict=True)):
            smallest = _SMALLEST_GAPS[index >= len(x.singles)] * repulsion + _TINY_GAP
            matrix /= np.sqrt(np.maximum(gap, smallest, out=gap), out=gap)
