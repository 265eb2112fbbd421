"""The stated error against the true one, where that is known exactly."""

import dense
import numpy as np
import pytest
from molecules import active_space, spectrum, unlabelled

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.dmrg import DMRGSweeper
from gaussletdmrg.dmrg.engine import sizing
from gaussletdmrg.errors import ConvergenceWarning
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.pairs import TwoElectronSolver


def hubbard():
    ham = IDAHamiltonian(-np.eye(10, k=1) - np.eye(10, k=-1), 4 * np.eye(10), 5, 5)
    return ham, dense.lowest_energies(ham.h, ham.V, 5, 5)[0]


def free_electrons():
    x = np.arange(30)
    h = -(0.5 ** np.abs(x[:, None] - x)) + np.diag(np.random.default_rng(0).random(30))
    levels = np.linalg.eigvalsh(h)
    return IDAHamiltonian(h, np.zeros_like(h), 6, 5), levels[:6].sum() + levels[:5].sum()


def helium():
    ham = IDAHamiltonian.from_basis(AtomicBasis("He", 6, s=1.0, r_max=4.0), 1, 1)
    return ham, TwoElectronSolver(ham).run().energy


def water():
    ham = active_space("O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", 9, 8, "C2v")
    return ham, spectrum(ham)[0][0]


@pytest.mark.filterwarnings("ignore::gaussletdmrg.errors.ConvergenceWarning")
@pytest.mark.parametrize(
    ("system", "maxdims"),
    [(hubbard, (12, 60)), (free_electrons, (12, 50)), (helium, (8, 20)), (water, (20, 90))],
)
def test_the_stated_error_is_near_the_true_one(system, maxdims, monkeypatch):
    monkeypatch.setattr(sizing, "fits_whole", lambda *_: False)
    ham, exact = system()
    for maxdim in maxdims:
        result = DMRGSweeper(ham, maxdim, search=False).run()
        true = result.energy - exact
        assert true > 1e-7 and true / 2 < result.truncation_error < 10 * true
        assert result.converged == (result.truncation_error < 1.6e-3) and result.state.maxlinkdim() <= maxdim


def test_the_probe_reaches_charges_that_the_sweeps_neglect():
    """Triplet methylene settles 6e-6 Ha high, and more of the sweeps' own noise gains almost nothing."""
    ham = active_space("C 0 0 0; H 0 0.95 0.6; H 0 -0.95 0.6", 11, 6, "C2v")
    result = DMRGSweeper(unlabelled(ham), 250).run()
    true = result.energy - spectrum(ham)[0][0]
    assert 0 < true / 2 < result.truncation_error < 10 * true


def test_a_loose_cutoff_shows_in_the_error():
    ham, exact = hubbard()
    result = DMRGSweeper(ham, cutoff=1e-5, tolerance=1e-6).run()
    assert 1e-5 < (result.energy - exact) / 2 < result.truncation_error < 10 * (result.energy - exact)


def test_a_budget_too_small_for_the_probe_still_runs_and_says_so():
    ham, _ = free_electrons()
    budget = next(gb for gb in np.arange(0.2, 1, 1e-4) if fits(ham, 40, gb))
    with pytest.warns((UserWarning, ConvergenceWarning)) as caught:
        result = DMRGSweeper(ham, 40, memory=budget, search=False).run()
    assert any("too short to measure" in str(warning.message) for warning in caught)
    assert result.truncation_error == result.history[-1].truncation_error


def fits(ham, maxdim, memory):
    try:
        return DMRGSweeper(ham, maxdim, memory=memory) is not None
    except ValueError:
        return False


@pytest.mark.slow
def test_the_error_is_seen_beyond_a_plateau():
    """An Anderson ring gains little until its links have doubled. The energy is from Lanczos."""
    ring = np.roll(np.eye(6), 1, axis=0)
    h = np.kron(-ring - ring.T, np.diag([1.0, 0])) + np.kron(np.eye(6), [[0, 0.25], [0.25, -3]])
    result = DMRGSweeper(IDAHamiltonian(h, np.diag([0.0, 6.0] * 6), 6, 6)).run()
    assert 0 < result.energy + 26.0888446953 < 2 * result.truncation_error


def test_the_error_of_nitrogen_in_a_poor_order_is_not_understated():
    """Its error falls only as 1 / maxdim. The energy is from PySCF's FCI."""
    ham = active_space("N 0 0 0; N 0 0 1.12079733", 16, 10, basis="cc-pvdz")
    with pytest.warns(ConvergenceWarning, match="maxdim = 150"):
        result = DMRGSweeper(ham, 150, search=False, order="given").run()
    assert 0 < result.energy + 109.1725521 < 2 * result.truncation_error


@pytest.mark.filterwarnings("ignore::gaussletdmrg.errors.ConvergenceWarning")
def test_a_search_does_not_inflate_the_error_of_a_long_chain():
    """The energy is ours at maxdim 500."""
    h = -np.eye(100, k=1) - np.eye(100, k=-1)
    result = DMRGSweeper(IDAHamiltonian(h, 4 * np.eye(100), 50, 50), 32).run()
    assert 0.5 < result.truncation_error / (result.energy + 57.0053) < 5
    assert result.uncertainty == result.bond_error == result.truncation_error + result.compression_error
