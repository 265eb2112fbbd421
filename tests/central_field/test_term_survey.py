"""The survey's levels against closed forms, exact solutions and known spectra."""

from functools import cache

import numpy as np
import pytest

from gaussletdmrg import AtomicBasis, IDAHamiltonian, InputError, ResourceError, TwoElectronSolver
from gaussletdmrg.basis.subshells import Configuration
from gaussletdmrg.central_field import TermSurvey
from gaussletdmrg.central_field.coupling import terms_of


class Trap(IDAHamiltonian):
    def one_body(self, basis):
        return basis.kinetic() + basis.radial_potential(lambda r: r**2 / 8)


@cache
def atom(Z, n_omega=18, **grid):
    return IDAHamiltonian.from_basis(AtomicBasis(Z, n_omega, **{"s": 0.5} | grid), 1, 1)


@cache
def trap():
    return Trap.from_basis(AtomicBasis(0, 18, s=0.4, r_max=9, length=2.0), 1, 1)


def names(levels):
    return " ".join(str(level.term) for level in levels)


def test_hydrogen_has_its_closed_forms():
    ham = atom(1, 32, s=0.3, r_max=90)
    survey = TermSurvey(IDAHamiltonian(ham.h, ham.V, 1, 0, constant=2.0, basis=ham.basis))
    levels = survey.below(2 - 0.5 / 4.5**2)
    subshells = [level.configuration.subshells[0][:2] for level in levels]
    assert sorted(subshells) == [(n, ell) for n in range(1, 5) for ell in range(n)]
    assert survey.ionization_limit == 2.0
    radius = ham.basis.radial.potential(lambda r: r)
    for level, (n, ell) in zip(levels, subshells, strict=True):
        assert (level.term.L, level.index, level.largest_ell) == (ell, n - ell - 1, ell)
        assert level.energy == pytest.approx(2 - 0.5 / n**2, abs=1e-6)
        mean_radius = (3 * n**2 - ell * (ell + 1)) / 2
        assert np.sum(level.radial_density_matrix * radius) == pytest.approx(mean_radius, rel=1e-3)
    assert max(level.configuration.subshells[0][0] for level in survey.below(2.0)) == 6


@pytest.mark.parametrize(
    ("subshell", "expected"),
    [((2, 1, 2), "1D 1S 3P"), ((2, 1, 3), "2Do 2Po 4So"), ((3, 2, 2), "1D 1G 1S 3F 3P")],
)
def test_equivalent_electrons_form_the_known_terms(subshell, expected):
    assert " ".join(sorted(map(str, terms_of(Configuration((subshell,))).elements()))) == expected


def test_a_weak_repulsion_splits_a_p_shell_in_slaters_ratio():
    ham = trap()
    survey = TermSurvey(IDAHamiltonian(ham.h, 1e-4 * ham.V, 2, 2, basis=ham.basis))
    triplet, d, s = (survey.level(term).energy for term in ("3P", "1D", "1S"))
    assert (s - d) / (d - triplet) == pytest.approx(3 / 2, abs=1e-3)


def test_two_electrons_are_close_to_their_exact_states():
    ham = atom(2, 10, s=0.7, r_max=20)
    survey, exact = TermSurvey(ham), TwoElectronSolver(ham, spin=0, n_states=2).run()
    for index in range(2):
        level = survey.level("1S", index)
        assert level.energy == pytest.approx(exact.energies[index], abs=3e-3)
        assert abs(np.sum(level.amplitudes(ham.basis) * exact.wavefunctions[index])) > 0.999


def test_beryllium_has_its_levels_in_the_measured_order():
    survey = TermSurvey(atom(4), 4)
    levels = survey.lowest(9)
    assert names(levels) == "1S 3Po 1Po 3S 1S 1D 3Po 3P 1Po"
    assert levels[2].energy - levels[0].energy == pytest.approx(0.1939, abs=3e-3)
    assert str(levels[5].configuration) == "[He] 2p2"
    assert levels[5].weight < 0.8  # the rest is mostly 2s 3d
    assert survey.below(levels[-1].energy) == levels[:-1]
    assert names(survey.below(levels[-1].energy, multiplicity=3)) == "3Po 3S 3Po 3P"
    assert survey.ionization_limit == pytest.approx(TermSurvey(atom(4), 3).lowest(1)[0].energy, abs=2e-4)


@pytest.mark.slow
def test_carbon_has_its_levels_in_the_measured_order():
    levels = TermSurvey(atom(6), 6).lowest(7)
    assert names(levels) == "3P 1D 1S 5So 3Po 1Po 3Do"
    gaps = [level.energy - levels[0].energy for level in levels[1:4]]
    assert gaps == pytest.approx([0.0463, 0.0985, 0.1532], abs=8e-3)


def test_lithium_opens_its_core_only_for_a_term_that_needs_it():
    survey = TermSurvey(atom(3), 3)
    assert str(survey.level("2S", 1).configuration) == "[He] 3s1"
    (quartet,) = survey.below(-5.3, multiplicity=4)
    assert (str(quartet.term), str(quartet.configuration)) == ("4Po", "1s1 2s1 2p1")


def test_correlation_binds_the_hydride_ion_and_not_the_helium_anion():
    hydride, helium = TermSurvey(atom(1)), TermSurvey(atom(2), 3)
    (level,) = hydride.below(hydride.ionization_limit)
    assert level.energy == pytest.approx(-0.52775, abs=1e-3)
    assert helium.below(helium.ionization_limit) == []
    assert str(helium.level("4Po").configuration) == "1s1 2s1 2p1"


def test_a_trap_has_its_own_order_of_shells():
    levels = TermSurvey(trap(), 3).lowest(2)
    assert names(levels) == "2Po 4P"
    assert [level.energy for level in levels] == pytest.approx([4.013219, 4.310691], abs=4e-3)


def test_a_compact_level_does_not_feel_the_end_of_the_basis():
    near, far = (TermSurvey(atom(5, r_max=r_max), 5).level("4P").energy for r_max in (20, 45))
    assert near == pytest.approx(far, abs=1e-6)


def test_hamiltonians_without_terms_are_refused():
    ham = atom(2, 10, s=0.7, r_max=20)
    heights = ham.basis.position("z").diagonal()

    class WithMore(IDAHamiltonian):
        def opsum(self):
            return super().opsum() + (1.0, "Nupdn", 0)

    for cause, other in {
        "h depends on the direction": IDAHamiltonian(
            ham.h + 1e-5 * ham.basis.position("z"), ham.V, 1, 1, basis=ham.basis
        ),
        "V is not a sum of multipoles": IDAHamiltonian(
            ham.h, ham.V + 1e-4 * np.outer(heights, heights), 1, 1, basis=ham.basis
        ),
        "atomic basis": IDAHamiltonian(ham.h, ham.V, 1, 1),
        "opsum": WithMore(np.eye(2), np.eye(2), 1, 1),
    }.items():
        with pytest.raises(InputError, match=cause):
            TermSurvey(other)


def test_levels_out_of_reach_are_refused():
    survey = TermSurvey(atom(3), 3)
    for cause, request in {"cannot form": ("1S",), "l = 4": ("2G",), "only the lowest": ("2S", 99)}.items():
        with pytest.raises(InputError, match=cause):
            survey.level(*request)
    with pytest.raises(ResourceError, match="determinants"):
        TermSurvey(atom(26), 26).lowest(1)
