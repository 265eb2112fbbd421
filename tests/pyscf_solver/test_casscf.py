"""DMRGSolver in CASSCF, against the same calculation with PySCF's FCI."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyscf import fci, mcscf
from pyscf_calculations import HYDROGEN, METHYLENE, NITROGEN, WATER, field, with_dmrg

from gaussletdmrg import QN, ConvergenceWarning, DMRGSweeper, InputError, load_state, save_state
from gaussletdmrg.dmrg.engine.sizing import fits_whole
from gaussletdmrg.pyscf import DMRGSolver, levels

pytestmark = pytest.mark.filterwarnings("error::gaussletdmrg.errors.ConvergenceWarning")


def both(mean_field, norb, nelec, prepare=lambda mc: mc, **options):
    """The calculation with DMRG, and with FCI for the same spin."""
    ours, reference = (
        mcscf.CASSCF(mean_field, norb, nelec).set(conv_tol=1e-9, max_stepsize=0.2) for _ in range(2)
    )
    return prepare(with_dmrg(ours, **options)), prepare(reference.fix_spin_(1.0))


@pytest.fixture
def sweepers(monkeypatch):
    """The options of every DMRG run."""
    calls = []

    def recorded(ham, **options):
        calls.append(options)
        return DMRGSweeper(ham, **options)

    monkeypatch.setattr(levels, "DMRGSweeper", recorded)
    return calls


@pytest.mark.parametrize("symmetry", [False, True])
@pytest.mark.parametrize(
    ("atoms", "basis", "sizes", "spin"),
    [
        (HYDROGEN, "6-31g", (2, 2), 0),
        ("H 0 0 0; H 0 0 1; H 0 0 2", "6-31g", (3, 3), 1),
        pytest.param(NITROGEN, "sto-3g", (6, 6), 0, marks=pytest.mark.slow),
        pytest.param("O 0 0 0; O 0 0 1.2", "6-31g", (6, 8), 2, marks=pytest.mark.slow),
    ],
)
def test_energy_equals_fci_and_each_iteration_goes_on_from_the_last(
    atoms, basis, sizes, spin, symmetry, sweepers
):
    ours, reference = (mc.run() for mc in both(field(atoms, symmetry, basis, spin=spin), *sizes))
    assert ours.converged and ours.fcisolver.converged and ours.ci.truncation_error < 1e-7
    assert ours.e_tot == pytest.approx(reference.e_tot, abs=1e-7)
    first, *between, last = sweepers
    assert first["search"] and last["search"] and between
    assert all(options["initial_state"] is not None and options["nsweeps"] == 1 for options in between)


def test_state_average():
    ours, reference = (
        mc.run() for mc in both(field(HYDROGEN), 2, 2, lambda mc: mc.state_average((0.6, 0.4)))
    )
    assert ours.converged and ours.e_tot == pytest.approx(reference.e_tot, abs=1e-7)
    assert_allclose(ours.e_states, reference.e_states, rtol=0, atol=1e-4)
    ours.weights = (0.5, 0.5)
    with pytest.raises(InputError, match="gradients"):
        ours.nuc_grad_method(state=0).kernel()


@pytest.mark.slow
def test_density_fitting_and_a_start_from_a_saved_state(tmp_path):
    ours, reference = both(field(HYDROGEN).density_fit().run(), 2, 2)
    assert ours.run().e_tot == pytest.approx(reference.run().e_tot, abs=1e-7)
    save_state(tmp_path / "state.h5", ours.ci.state)
    again = with_dmrg(mcscf.CASCI(ours._scf, 2, 2), search=False)
    energy = again.kernel(ours.mo_coeff, ci0=load_state(tmp_path / "state.h5"))[0]
    assert energy == pytest.approx(ours.e_tot, abs=1e-8)


def test_average_over_spins_and_irreps():
    def energy(solver_class):
        mc = mcscf.CASSCF(field(METHYLENE, True, spin=2), 2, 2)
        solvers = [
            solver_class(mc.mol).set(spin=2, wfnsym="B1"),
            solver_class(mc.mol).set(spin=0, wfnsym="A1"),
        ]
        assert (
            mcscf.state_average_mix_(mc, solvers, (0.5, 0.5)).run(conv_tol=1e-9, max_stepsize=0.2).converged
        )
        return mc.e_tot

    assert energy(DMRGSolver) == pytest.approx(energy(fci.direct_spin1_symm.FCI), abs=1e-7)


def test_one_excited_state_in_two_steps_and_natural_orbitals():
    ours, reference = both(field(HYDROGEN), 2, 2, lambda mc: mc.state_specific_(1))
    assert ours.set(natorb=True).mc2step()[0] == pytest.approx(reference.mc2step()[0], abs=1e-7)
    assert ours.converged
    assert_allclose(ours.fcisolver.make_rdm1(ours.ci, 2, 2), np.diag(ours.mo_occ[:2]), atol=1e-4)


@pytest.mark.slow
def test_scanner_with_gradients():
    ours, reference = (mc.nuc_grad_method().as_scanner() for mc in both(field(HYDROGEN), 2, 2))
    for geometry in HYDROGEN, "H 0 0 0; H 0 0 1.1":
        (energy, gradient), expected = ours(geometry), reference(geometry)
        assert ours.converged and energy == pytest.approx(expected[0], abs=1e-7)
        assert_allclose(gradient, expected[1], atol=2e-5)


@pytest.mark.slow
def test_orbitals_converge_with_a_truncated_state_whose_error_is_stated():
    ours, reference = (mc.run(conv_tol=1e-7) for mc in both(field(NITROGEN, "D2h"), 8, 10, maxdim=40))
    assert ours.converged and 1e-6 < ours.e_tot - reference.e_tot < 2 * ours.fcisolver.truncation_error


def test_a_small_maxdim_reaches_the_user_though_the_orbitals_converge():
    mc, flags = with_dmrg(mcscf.CASSCF(field(NITROGEN, "D2h", "sto-3g"), 6, 6), maxdim=4), []
    with pytest.warns(ConvergenceWarning, match="maxdim = 4 costs"):
        mc.run(callback=lambda variables: flags.append(variables["conv"]))
    assert flags[-1] and not mc.converged and not mc.fcisolver.converged


def test_a_followed_state_that_is_no_longer_the_lowest_is_reported(monkeypatch):
    """A field comes on after the first solve, and moves the cation's hole. The iterations miss that."""
    mean_field, followed = field(WATER, charge=1, spin=1), levels.LevelFinder.followed
    monkeypatch.setattr(levels.LevelFinder, "followed", lambda *given: followed(*given[:3], np.inf))
    mc = with_dmrg(mcscf.CASSCF(mean_field, 2, 3))
    hcore, orbital = mean_field.get_hcore(), mean_field.get_ovlp() @ mean_field.mo_coeff[:, 3]

    def raise_orbital(_):
        mc.get_hcore = lambda *_: hcore + 0.2 * np.outer(orbital, orbital)

    with pytest.warns(ConvergenceWarning, match="too high in the final orbitals"):
        stuck = mc.run(callback=raise_orbital).e_tot
    assert not mc.converged
    assert mc.run().converged and mc.e_tot < stuck - 0.05


@pytest.mark.parametrize(
    ("prepare", "message"), [(lambda mc: mc.newton(), "newton"), (lambda mc: mc.set(chk_ci=True), "chk_ci")]
)
def test_what_needs_fci_vectors_is_refused_before_any_sweep(prepare, message, sweepers):
    with pytest.raises(InputError, match=message):
        prepare(with_dmrg(mcscf.CASSCF(field(WATER), 2, 2))).run()
    assert not sweepers


@pytest.mark.slow
def test_twelve_orbitals_through_real_sweeps():
    ours, reference = both(field(NITROGEN, "D2h"), 12, 6, maxdim=1000)
    assert not fits_whole(12, QN(3, 3))
    assert ours.run().converged and ours.e_tot == pytest.approx(reference.run().e_tot, abs=1e-7)
