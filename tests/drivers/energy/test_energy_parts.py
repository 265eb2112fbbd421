"""The sum, the verdict and the plans, on made-up levels whose limit is known."""

from dataclasses import replace

import pytest

from gaussletdmrg.drivers.energy.levels import DMRGLevel, Levels, PairLevel, TriplesLevel
from gaussletdmrg.drivers.energy.parts import energy_parts
from gaussletdmrg.drivers.energy.plan import EnergyPlan
from gaussletdmrg.drivers.energy.verdict import failures, notes
from gaussletdmrg.drivers.system import System

BERYLLIUM = System.described("Be")


def pair(n_omega, s=0.3):
    return PairLevel(n_omega, s, 0, -14.0, -0.1 + 0.08 * n_omega**-1.5 + 1e-3 * s**3, 1e-9, 0.3, 0.0)


def dmrg(n_omega, beyond, bond_error=1e-5):
    dcsd = pair(n_omega)
    energy = dcsd.energy + beyond + bond_error
    return DMRGLevel(n_omega, 0, 300, energy, bond_error, 0.0, True, dcsd.energy, dcsd.correlation)


PAIRS = [pair(n_omega) for n_omega in (18, 32, 50, 72, 98)]


def parts(*levels):
    return energy_parts(BERYLLIUM, Levels(PAIRS, pair(72, 0.4), -1e-6, levels))


def test_the_parts_add_up_to_the_limit():
    for levels, beyond in (((), 0.0), ((dmrg(10, -2e-4), dmrg(18, -3e-4)), -3e-4)):
        found = parts(*levels)
        assert sum(part.energy for part in found.values()) == pytest.approx(-14.1 - 1e-6 + beyond, abs=1e-10)
        assert found["radial"].energy == pytest.approx(-1e-3 * 0.3**3 - 1e-6)


def test_each_size_of_dmrg_narrows_what_dcsd_may_miss():
    first = dmrg(10, -3e-4)
    none, one, drifting, steady = (
        parts(*levels)["beyond_pairs"].uncertainty
        for levels in ((), (first,), (first, dmrg(18, -3.4e-4)), (first, dmrg(18, -3e-4)))
    )
    assert none > one > drifting > steady > 1e-6 and drifting == pytest.approx(4e-5)


def triples(n_orbitals):
    return TriplesLevel(32, n_orbitals, -0.1, -0.0997 - 3e-3 / n_orbitals, -7e-4 + 6e-3 / n_orbitals)


@pytest.mark.parametrize("with_dmrg", [False, True])
def test_ccsd_t_leads_from_dmrg_or_from_dcsd_to_its_own_limit(with_dmrg):
    at_dmrg, levels = [dmrg(10, triples(30).beyond_dcsd + 1e-5)], [triples(n) for n in (30, 60, 120)]
    given = (at_dmrg, levels) if with_dmrg else ([], levels[1:])
    found = energy_parts(BERYLLIUM, Levels(PAIRS, pair(72, 0.4), 0.0, *given))
    total = sum(part.energy for part in found.values())
    assert total == pytest.approx(-14.1 - 4e-4 + 1e-5 * with_dmrg, abs=1e-10)
    from_triples = 2e-4 if with_dmrg else 7e-4
    assert 0.3 * from_triples < found["beyond_pairs"].uncertainty < 0.4 * from_triples


def test_ccsd_t_runs_only_where_dmrg_cannot_measure_a_drift():
    assert [EnergyPlan.default(n).dmrg_n_omega for n in (2, 6, 7, 8)] == [(), (10, 18), (10,), ()]
    neon = EnergyPlan.default(10)
    assert neon.triples == [(32, 60), (50, 120)]
    assert next(neon.refinements("beyond_pairs")).triples == [(10, 120), *neon.triples]
    assert not any(
        x.triples for x in (EnergyPlan.default(2), EnergyPlan.default(6), replace(neon, allows_triples=False))
    )


def test_a_drift_between_close_sizes_is_carried_all_the_way():
    slope = 0.01  # of DMRG - DCSD against the correlation energy
    levels = [dmrg(n_omega, slope * pair(n_omega).correlation) for n_omega in (10, 12)]
    assert parts(*levels)["beyond_pairs"].uncertainty == pytest.approx(slope * (pair(12).correlation + 0.1))


@pytest.mark.parametrize(
    ("atom", "in_pairs", "in_dmrg", "cause"),
    [
        (System.described("C", spin=0), {}, {}, "below Hund's rule"),
        (BERYLLIUM, {"diagnostic": 0.6}, {}, "diagnostic is 0.60"),
        (BERYLLIUM, {"spin_squared": 0.5}, {}, "Hartree-Fock has <S^2> = 0.50"),
        (BERYLLIUM, {}, {"converged": False}, "has not converged"),
        (BERYLLIUM, {}, {"spin_squared": 2.0}, "found a state with <S^2> = 2.00"),
    ],
)
def test_reasons_for_distrust(atom, in_pairs, in_dmrg, cause):
    level = dmrg(10, 0.0)
    assert not failures(BERYLLIUM, PAIRS, [level]) and not notes(BERYLLIUM, PAIRS, [level])
    (failure,) = failures(atom, [*PAIRS[:-1], replace(PAIRS[-1], **in_pairs)], [replace(level, **in_dmrg)])
    assert cause in failure


def test_heavy_atoms_are_marked_as_unchecked():
    assert "checked only with up to 10" in notes(System.described("Mg"), PAIRS, [])[-1]


@pytest.mark.parametrize("n_electrons", [3, 4, 6, 10])
@pytest.mark.parametrize(
    ("part", "field"), [("angular", "n_omega"), ("radial", "s"), ("beyond_pairs", "dmrg_n_omega")]
)
def test_refinements_end_and_touch_one_thing(n_electrons, part, field):
    plan = EnergyPlan.cheapest(n_electrons)
    steps = list(plan.refinements(part))
    assert 2 <= len(steps) <= 4 and all(plan.joined(step) == step != plan for step in steps)
    assert all(replace(step, **{field: getattr(plan, field)}) == plan for step in steps)


def test_a_larger_bond_dimension_needs_dmrg_and_gets_a_tighter_tolerance():
    assert not list(EnergyPlan.default(10).refinements("base"))
    plan = EnergyPlan.default(4)
    assert [step.maxdim for step in plan.refinements("base")] == [450, 675, 1012]
    assert next(plan.refinements("base")).tolerance < plan.tolerance == replace(plan, maxdim=50).tolerance
