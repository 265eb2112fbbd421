"""The basis limit of any state, from how often its electrons meet. See docs/spectra.md."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gaussletdmrg.basis import AtomicBasis

_SLOPE_SCATTER = 0.03  # of the energy per meeting, between the states of helium and lithium
BOND_ERROR_SCATTER = 0.5  # the true error has been 0.5 to 1.3 times the stated one
# The errors go as N_Ω to minus these powers: for pairs that meet, and for those of odd l, which never do.
_CUSP_POWER, _SMOOTH_POWER = 1.5, 2.5
_DOUBT_PER_STEP = 1.5  # a step to the limit is wrong by this many times itself if the power is 1.5


@dataclass(frozen=True)
class Estimate:
    """A value in the complete basis.

    Attributes
    ----------
    value : float
    parts : dict of float
        The uncertainties from the size of the spheres ("angular"), the radial grid ("radial") and the bond
        dimension ("bond").

    Examples
    --------
    >>> Estimate(1.0, {"angular": 0.3, "bond": 0.4}).uncertainty
    0.5
    """

    value: float
    parts: Mapping[str, float] = field(default_factory=dict)

    @property
    def uncertainty(self) -> float:
        """The parts, added in quadrature. The exact value should lie within twice this of `value`."""
        return math.inf if math.isnan(self.value) else math.hypot(*self.parts.values())

    def widened(self, **parts: float) -> Estimate:
        """The same value, with `parts` added in quadrature to those of the same name."""
        names = {**self.parts, **parts}
        return Estimate(self.value, {n: math.hypot(self.parts.get(n, 0.0), parts.get(n, 0.0)) for n in names})

    def plus(self, other: Estimate) -> Estimate:
        """The sum with an estimate whose errors are independent."""
        return Estimate(self.value + other.value, self.parts).widened(**other.parts)

    def scaled(self, factor: float) -> Estimate:
        """The estimate of `factor` times the value."""
        return Estimate(factor * self.value, {name: abs(factor) * part for name, part in self.parts.items()})


class SizeEnergy(NamedTuple):
    """An energy or a gap (Ha) at one angular size, less its stated `bond_error`.

    `meetings` are its `shell_meetings`. `slope` is the energy that this basis misses for each meeting.
    """

    n_omega: int
    energy: float
    bond_error: float
    meetings: np.ndarray
    slope: float
    slope_uncertainty: float

    def above(self, other: SizeEnergy) -> SizeEnergy:
        """The gap from `other` in the same basis. Estimated bond errors do not cancel."""
        return self._replace(
            energy=self.energy - other.energy,
            bond_error=math.hypot(self.bond_error, other.bond_error),
            meetings=self.meetings - other.meetings,
        )

    @property
    def corrected(self) -> float:
        """The energy with what the basis misses at the cusp."""
        return self.energy - self.slope * float(self.meetings.sum())


def shell_meetings(double_occupancies: np.ndarray, basis: AtomicBasis) -> np.ndarray:
    """For each shell, its pair density at contact times its volume and the cube of its angular spacing.

    That is D r / (w² √N), with its double occupancy D, radius r, radial weight w and size N.
    """
    by_shell = np.add.reduceat(double_occupancies, [sites.start for sites in basis.shell_slices])
    return by_shell * basis.radial.centers / (basis.radial.weights**2 * np.sqrt(basis.shell_sizes))


def energy_limit(sizes: Sequence[SizeEnergy]) -> Estimate:
    """The limit of an energy or gap, from the last two of the rising `sizes`. One size is taken as exact."""
    before, last = sizes[-2:][0], sizes[-1]
    reach = _reach(before.n_omega, last.n_omega, _SMOOTH_POWER)
    step = reach * (last.corrected - before.corrected)
    # The slope's scatter does not cancel between shells, and holds if the two sizes agree by accident.
    scatter = _SLOPE_SCATTER * last.slope * float(np.abs(last.meetings).sum())
    radial = abs(last.slope_uncertainty * float(last.meetings.sum()))  # which a finer grid lowers
    bond = BOND_ERROR_SCATTER * math.hypot((1 + reach) * last.bond_error, reach * before.bond_error)
    parts = {"angular": math.hypot(_DOUBT_PER_STEP * step, scatter), "radial": radial, "bond": bond}
    return Estimate(last.corrected + step, parts)


def property_limit(
    n_omega: Sequence[int], values: Sequence[float], errors: Sequence[float], expected: float = 0.0
) -> Estimate:
    """The limit of any other quantity, whose `values` at the rising sizes have the solver's `errors`.

    `expected` is about the error that the cusp alone leaves at the last size. It counts too, since errors of
    different powers may cancel in the step.
    """
    first = len(values) - min(len(values), 2)
    reach = _reach(n_omega[first], n_omega[-1], _CUSP_POWER)
    step = reach * (values[-1] - values[first])
    bond = math.hypot((1 + reach) * errors[-1], reach * errors[first])
    return Estimate(values[-1] + step, {"angular": math.hypot(step, expected) / 2, "bond": bond})


def _reach(smaller: int, larger: int, power: float) -> float:
    """What is left beyond the `larger` size, in units of the change from the `smaller`."""
    return 1 / ((larger / smaller) ** power - 1) if larger > smaller else 0.0
