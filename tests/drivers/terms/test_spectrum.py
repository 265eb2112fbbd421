"""Spectra against closed forms, the exact solver and the literature."""

import math
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gaussletdmrg import (
    AtomEnergy,
    AtomicBasis,
    AtomSpectrum,
    ConvergenceWarning,
    HarmonicTrap,
    HartreeFock,
    IDAHamiltonian,
    InputError,
    ResourceError,
    TwoElectronSolver,
    load_run,
)
from gaussletdmrg.drivers.energy.term import determinant_term
from gaussletdmrg.drivers.terms import jobs, solver

HELIUM = {"terms": ["1S", "3S", "1Po", "1S"], "n_omega": (10, 18), "s": 0.6}
EXACT_HELIUM = [-2.903724377, -2.175229378, -2.123843086, -2.145974046]  # Drake


def assert_covers(value, uncertainty, exact, at_most=math.inf):
    assert abs(value - exact) <= 2 * uncertainty <= 2 * at_most


@pytest.fixture(scope="module")
def helium_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("helium") / "run.h5"
    AtomSpectrum("He", file=path, **HELIUM).run()
    return path


def test_hydrogen_has_its_closed_forms():
    result = AtomSpectrum("H", terms=["2S", "2Po", "2D", "2S"], s=0.4).run()
    assert result.converged and not result.notes
    assert [level.configuration for level in result.terms] == ["1s", "2p", "3d", "2s"]
    for level, n in zip(result.terms, (1, 2, 3, 2), strict=True):
        assert_covers(level.energy, level.uncertainty, -0.5 / n**2, 2e-6)
    lyman, balmer = result.lines  # 2s and 2p are degenerate, and have none
    for line, f in ((lyman, 2**13 / 3**9), (balmer, 2**23 * 3**4 / 5**13 * 5 / 4)):
        assert_covers(line.oscillator_strength, line.uncertainty, f, 3e-3)
        assert_covers(line.oscillator_strength_velocity, line.uncertainty_velocity, f, 3e-3)
    alpha, second = 7.29735256e-3, 2.41888433e-17
    assert lyman.einstein_a == pytest.approx((2 / 3) ** 8 * alpha**3 / second, rel=1e-4)
    assert lyman.wavelength == pytest.approx(121.502, abs=1e-3)


def test_a_nuclear_mass_gives_the_reduced_mass():
    result = AtomSpectrum("He+", levels=1, isotope=3).run()
    assert result.energy == pytest.approx(-2 / (1 + 1 / 5495.88528), abs=1e-7)


def test_helium_lies_within_its_uncertainties_even_in_small_bases(helium_file):
    result = load_run(helium_file)
    assert result.converged
    assert [level.term for level in result.terms] == HELIUM["terms"]
    for level, exact in zip(result.terms, EXACT_HELIUM, strict=True):
        assert_covers(level.energy, level.uncertainty, exact, 1e-3)
        assert_covers(level.excitation, level.excitation_uncertainty, exact - EXACT_HELIUM[0])
    resonance = result.lines[0]
    assert (resonance.lower, resonance.upper, resonance.forms_agree) == ("1S", "1Po", True)
    assert_covers(resonance.oscillator_strength, resonance.uncertainty, 0.27616, 5e-3)
    assert (result.lines[1].lower_index, result.lines[1].upper_index) == (3, 2)


def test_two_electron_terms_equal_the_exact_solver_s_in_one_basis(helium_file):
    result = load_run(helium_file)
    ham = IDAHamiltonian.from_basis(result.basis(), 1, 1)
    energies = [np.vdot(psi, 2 * ham.h @ psi + ham.V * psi) for psi in map(result.state, range(4))]
    singlets = TwoElectronSolver(ham, n_states=5).run().energies
    assert [energies[0], energies[3]] == pytest.approx(singlets[:2], abs=1e-7)
    assert energies[1] == pytest.approx(TwoElectronSolver(ham, spin=2).run().energy, abs=1e-7)
    assert singlets[2] - 1e-7 <= energies[2] <= singlets[4] + 1e-7  # the sphere splits the three a little
    assert np.trace(result.transition_density_matrix(0, 0)) == pytest.approx(2)
    with pytest.raises(InputError, match="differ in their spin"):
        result.transition_density_matrix(0, 1)


def test_a_finished_file_is_not_solved_again_and_refuses_other_terms(helium_file, tmp_path, monkeypatch):
    path = shutil.copy(helium_file, tmp_path)
    monkeypatch.setattr(jobs.Job, "done", lambda *_: pytest.fail("solved twice"))
    assert AtomSpectrum("He", file=path, **HELIUM).run().table() == load_run(helium_file).table()
    with pytest.raises(InputError, match="other settings: terms"):
        AtomSpectrum("He", file=path, **HELIUM | {"terms": ["1S"]}).run()


def test_an_executor_gives_the_same_levels():
    def energies(**options):
        return [level.energy for level in AtomSpectrum(HarmonicTrap(1, 0.5), levels=3, **options).run().terms]

    with ThreadPoolExecutor(2) as executor:
        assert energies(executor=executor) == pytest.approx([0.75, 1.25, 1.75], abs=1e-6)


def test_an_accuracy_refines_the_grid_or_is_called_out_of_reach():
    loose, tight = (AtomSpectrum("H", levels=1, accuracy=accuracy).run() for accuracy in (1e-3, 2e-9))
    assert tight.converged and tight.uncertainty <= 2e-9 < loose.uncertainty
    with pytest.warns(ConvergenceWarning, match="out of reach"):
        assert not AtomSpectrum("H", levels=1, accuracy=1e-16).run().converged


def test_a_state_that_collapses_gets_no_number(monkeypatch):
    monkeypatch.setattr(solver, "rough_guards", lambda *_: [])
    with pytest.warns(ConvergenceWarning, match="2Po has no value.*collapsed to another term, 1s 2S"):
        result = AtomSpectrum("H", terms=["2S", "2Po", "2Po"], s=0.5).run()
    assert not result.converged and not result.lines and "NOT CONVERGED" in result.table()
    assert [math.isnan(level.energy) for level in result.terms] == [False, True, True]


class InField(IDAHamiltonian):
    def one_body(self, basis):
        return basis.one_body() + 0.01 * basis.position("z")


@pytest.mark.parametrize(
    ("system", "options", "cause"),
    [
        ("He", {"terms": ["2S"]}, "cannot form the term 2S"),
        ("He", {"terms": []}, "list of names"),
        ("He", {"terms": ["1S"], "levels": 2}, "not both"),
        ("He", {"maxdim": 50}, "maxdim cannot act"),
        ("He", {"n_omega": [18]}, "at least 2 rising"),
        ("He", {"n_omega": [18, 24]}, "must be among"),
        ("He", {"isotope": 5}, "He-5 is not listed"),
        (HarmonicTrap(2, 1.0), {"nuclear_mass": 4.0}, "has no nucleus"),
        ("H", {"terms": ["2D"], "n_omega": [10], "s": 0.6}, "n_omega of 18 or more"),
        ("He", {"terms": ["3P"], "s": 0.6}, "above the ionisation limit.*may decay"),
        ("H", {"hamiltonian": InField, "s": 0.6}, "central"),
    ],
)
def test_bad_input_is_refused_with_its_cause(system, options, cause):
    with pytest.raises(InputError, match=cause):
        AtomSpectrum(system, **options).run()


def test_an_atom_beyond_the_machine_is_refused_at_once():
    with pytest.raises(ResourceError, match="GB"):
        AtomSpectrum("Ne", memory=0.3)


def test_energy_solves_a_term_and_names_the_one_that_it_finds(tmp_path):
    path = tmp_path / "run.h5"
    result = AtomEnergy("He+", term="2Po", file=path).run()
    assert_covers(result.energy, result.uncertainty, -0.5, 1e-6)
    assert (result.term, result.level.configuration, load_run(path)) == ("2Po", "2p", result)
    with pytest.raises(InputError, match="term 2Po, not any term"):
        AtomEnergy("He+", file=path).run()
    assert AtomEnergy("He+").run().term == "2S"


@pytest.mark.parametrize(
    ("counts", "term"), [((3, 2), "2Po"), ((4, 2), "3P"), ((5, 2), "4So"), ((3, 3), "None")]
)
def test_a_determinant_has_a_term_unless_it_is_a_mixture(counts, term):
    ham = IDAHamiltonian.from_basis(AtomicBasis(7, 12, s=0.9, r_max=5.0), *counts)
    assert str(determinant_term(HartreeFock(ham).run())) == term
