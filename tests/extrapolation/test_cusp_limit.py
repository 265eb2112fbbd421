import math

import numpy as np
import pytest

from gaussletdmrg import AtomicBasis, IDAHamiltonian, TwoElectronSolver
from gaussletdmrg.extrapolation.cusp_limit import (
    Estimate,
    SizeEnergy,
    energy_limit,
    property_limit,
    shell_meetings,
)


def size_energy(n_omega, limit, meetings, smooth=0.0, bond_error=0.0):
    meetings = np.array(meetings) / n_omega**1.5
    energy = limit + 0.17 * meetings.sum() + smooth / n_omega**2.5
    return SizeEnergy(n_omega, energy, bond_error, meetings, 0.17, 0.0)


def test_both_kinds_of_pairs_are_taken_to_their_limit():
    found = energy_limit([size_energy(n, -3.0, [0.2, 0.1], smooth=0.05) for n in (10, 18, 32)])
    assert found.value == pytest.approx(-3.0, abs=1e-14)
    assert 0.05 / 32**2.5 < found.uncertainty < 1e-4


def test_a_shared_core_cancels_in_a_gap_but_bond_errors_do_not():
    def state(limit, valence):
        return [size_energy(n, limit, [0.3, valence], bond_error=1e-6) for n in (18, 32)]

    lower, upper = state(-3.0, 0.01), state(-2.5, 0.02)
    gap = energy_limit([high.above(low) for high, low in zip(upper, lower, strict=True)])
    assert gap.value == pytest.approx(0.5)
    assert gap.parts["angular"] < energy_limit(lower).parts["angular"] / 20
    assert gap.parts["bond"] == pytest.approx(math.sqrt(2) * energy_limit(lower).parts["bond"])


def test_a_property_goes_as_the_cusp():
    found = property_limit((18, 32), [2 + 5 / n**1.5 for n in (18, 32)], [0.0, 0.0])
    assert (found.value, found.uncertainty) == pytest.approx((2.0, 2.5 / 32**1.5))
    assert property_limit((10,), [2.0], [0.1]) == Estimate(2.0, {"angular": 0.0, "bond": 0.1})


def test_estimates_add_in_quadrature_and_nan_is_never_certain():
    total = Estimate(1.0, {"bond": 0.3}).plus(Estimate(1.0, {"bond": 0.2}).scaled(-2))
    assert (total.value, total.uncertainty) == pytest.approx((-1.0, 0.5))
    assert Estimate(math.nan).uncertainty == math.inf


def test_helium_and_its_ion_of_lithium_miss_the_same_energy_for_each_meeting():
    slopes = []
    for Z, exact in ((2, -2.903724377), (3, -7.279913413)):  # Pekeris
        basis = AtomicBasis(Z, 18, s=0.35, r_max=18 / Z)
        found = TwoElectronSolver(IDAHamiltonian.from_basis(basis, 1, 1)).run()
        slopes.append((found.energy - exact) / shell_meetings(found.double_occupancies(), basis).sum())
    assert slopes[0] == pytest.approx(slopes[1], rel=0.03)
