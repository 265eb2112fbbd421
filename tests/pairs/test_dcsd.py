import math
import tracemalloc
from functools import cache

import numpy as np
import pytest
import scipy.linalg
from ebcc import UEBCC, NullLogger
from pyscf_reference import fci_energy, mean_field, random_pair

from gaussletdmrg.basis import AtomicBasis, electron_counts
from gaussletdmrg.errors import ConvergenceWarning, InputError, ResourceError
from gaussletdmrg.hamiltonians import Hamiltonian, IDAHamiltonian
from gaussletdmrg.machine import GB
from gaussletdmrg.mean_field import HartreeFock
from gaussletdmrg.pairs import DCSD, TwoElectronSolver, dcsd_cost, dcsd_equations
from gaussletdmrg.pairs.dcsd_cost import history_depth, peak_bytes
from gaussletdmrg.pairs.dcsd_iteration import AmplitudeIteration
from gaussletdmrg.pairs.excitations import Excitations
from gaussletdmrg.pairs.reference_orbitals import spin_orbitals

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

TIGHT = 1e-11


def random_hamiltonian(n_up, n_dn, n=9, seed=3):
    return IDAHamiltonian(*random_pair(n, seed, strength=0.2), n_up, n_dn, constant=0.7)


def hubbard_dimer(repulsion):
    return IDAHamiltonian([[0, -1], [-1, 0]], repulsion * np.eye(2), 1, 1)


@cache
def atom(element):
    return IDAHamiltonian.from_basis(AtomicBasis(element, 4, s=0.6, r_max=6), *electron_counts(element))


def solved_by_ebcc(reference):
    ham, field = reference.hamiltonian, mean_field(reference.hamiltonian, restricted=False)
    field.kernel(np.array([c @ c.T for c in (reference.orbitals_up, reference.orbitals_dn)]))
    field.mo_occ = np.array([np.arange(ham.n_sites) < count for count in (ham.n_up, ham.n_dn)], float)
    solver = UEBCC(field, ansatz="DCSD", log=NullLogger(), e_tol=1e-11, t_tol=1e-9)
    solver.kernel()
    assert solver.converged
    return solver


@pytest.mark.parametrize("seed", [3, 4])
@pytest.mark.parametrize(
    "n_up, n_dn, restricted", [(1, 1, True), (1, 1, False), (2, 0, False), (0, 2, False)]
)
def test_two_electrons_are_exact(n_up, n_dn, restricted, seed):
    ham = random_hamiltonian(n_up, n_dn, seed=seed)
    result = DCSD(ham, restricted=restricted, tolerance=TIGHT).run()
    assert result.converged and result.correlation_energy < -1e-3
    assert result.energy == pytest.approx(TwoElectronSolver(ham).run().energy, abs=1e-10)
    assert result.energy == result.reference.energy + result.correlation_energy


@pytest.mark.parametrize("n_up, n_dn", [(1, 1), (2, 0)])
@pytest.mark.parametrize("tolerance", [1e-7, 1e-9])
def test_helium_is_exact_to_the_tolerance(n_up, n_dn, tolerance):
    ham = IDAHamiltonian.from_basis(atom("He").basis, n_up, n_dn)
    result = DCSD(ham, tolerance=tolerance).run()
    assert result.correlation_energy < -1e-4
    assert result.energy == pytest.approx(TwoElectronSolver(ham).run().energy, abs=tolerance)


@pytest.mark.parametrize(
    "n_up, n_dn, restricted, seed",
    [
        (2, 2, True, 3),
        (3, 3, True, 4),
        (3, 3, False, 4),
        (2, 1, False, 3),
        (3, 2, False, 5),
        (2, 4, False, 3),
    ],
)
def test_energy_equals_ebcc(n_up, n_dn, restricted, seed):
    result = DCSD(random_hamiltonian(n_up, n_dn, seed=seed), restricted=restricted, tolerance=TIGHT).run()
    assert result.converged and result.correlation_energy < -1e-3
    assert result.reference.restricted == restricted
    assert result.energy == pytest.approx(solved_by_ebcc(result.reference).e_tot, abs=1e-8)


def test_a_reference_that_breaks_the_spin_symmetry_equals_ebcc():
    chain = -np.eye(6, k=1) - np.eye(6, k=-1)
    result = DCSD(IDAHamiltonian(chain, 5 * np.eye(6), 3, 3), restricted=False, tolerance=TIGHT).run()
    assert result.reference.spin_squared > 1
    assert result.energy == pytest.approx(solved_by_ebcc(result.reference).e_tot, abs=1e-8)


@pytest.mark.parametrize("n_up, n_dn", [(4, 0), (0, 3)])
def test_a_fully_polarised_system_equals_ebcc(n_up, n_dn):
    result = DCSD(random_hamiltonian(n_up, n_dn), tolerance=TIGHT).run()
    assert result.correlation_energy < -1e-3
    assert result.energy == pytest.approx(solved_by_ebcc(result.reference).e_tot, abs=1e-8)


@pytest.mark.parametrize("element", ["Li", "Be", "B"])
def test_single_precision_meets_its_tolerance(element, monkeypatch):
    reference = HartreeFock(ham := atom(element)).run()
    excitations = Excitations(ham.n_sites, (ham.n_up,) if reference.restricted else (ham.n_up, ham.n_dn))
    orbitals = spin_orbitals(reference, reference.restricted)
    double = AmplitudeIteration(ham.V, excitations, orbitals, np.float64, depth=12)
    for _ in range(40):
        double.advance()
    assert double.residual < 1e-18
    for tolerance in (1e-9, 1e-11):
        tight = DCSD(ham, reference=reference, tolerance=tolerance).run()
        assert tight.correlation_energy == pytest.approx(double.correlation_energy, abs=tolerance)

    monkeypatch.delattr(AmplitudeIteration, "use_double_precision")
    for options, tolerance in [({}, 1e-7), ({"tolerance": 1e-5}, 1e-5)]:
        single = DCSD(ham, reference=reference, **options).run()
        assert single.converged and single.iterations < tight.iterations
        assert single.correlation_energy == pytest.approx(double.correlation_energy, abs=tolerance)


def test_large_energies_move_the_default_tolerance_to_double_precision():
    ham = random_hamiltonian(1, 1)
    scaled = IDAHamiltonian(1e4 * ham.h, 1e4 * ham.V, 1, 1)
    assert DCSD(scaled).run().energy == pytest.approx(TwoElectronSolver(scaled).run().energy, abs=1e-7)


@pytest.mark.parametrize("n_up, n_dn", [(3, 3), (3, 2)])
def test_the_energy_does_not_depend_on_the_chunks(n_up, n_dn, monkeypatch):
    solver = DCSD(random_hamiltonian(n_up, n_dn), tolerance=TIGHT)
    whole = solver.run().energy
    monkeypatch.setattr(dcsd_equations, "CHUNK_ELEMENTS", 170)
    assert solver.run().energy == pytest.approx(whole, abs=TIGHT)


@pytest.mark.parametrize("n_up, n_dn", [(2, 2), (3, 2)])
def test_two_copies_far_apart_have_twice_the_energy_and_the_same_diagnostic(n_up, n_dn):
    ham = random_hamiltonian(n_up, n_dn)
    h, V = (scipy.linalg.block_diag(matrix, matrix) for matrix in (ham.h, ham.V))
    copies = IDAHamiltonian(h, V, 2 * n_up, 2 * n_dn, constant=2 * ham.constant)
    one, two = (DCSD(system, tolerance=TIGHT).run() for system in (ham, copies))
    assert one.correlation_energy < -1e-3
    assert two.energy == pytest.approx(2 * one.energy, abs=1e-10)
    assert two.diagnostic == pytest.approx(one.diagnostic, abs=1e-6)


@pytest.mark.parametrize(
    "n, n_up, n_dn",
    [(1, 1, 0), (1, 1, 1), (4, 0, 0), (4, 1, 0), (4, 0, 1), (4, 4, 4), (4, 4, 0), (4, 4, 1), (4, 3, 4)],
)
def test_sectors_with_nothing_to_correlate(n, n_up, n_dn):
    result = DCSD(ham := random_hamiltonian(n_up, n_dn, n)).run()
    assert result.converged and result.diagnostic < 1e-5
    assert result.correlation_energy == pytest.approx(0, abs=1e-12)
    assert result.energy == pytest.approx(fci_energy(ham) if n_up + n_dn else ham.constant, abs=1e-11)


def test_without_repulsion_a_degenerate_fermi_level_does_no_harm():
    ring = -np.roll(np.eye(4), 1, axis=0)
    result = DCSD(IDAHamiltonian(ring + ring.T, np.zeros((4, 4)), 2, 2)).run()
    assert result.converged and result.energy == pytest.approx(-4, abs=1e-7)


@pytest.mark.parametrize("n_up, n_dn", [(1, 1), (2, 0)])
def test_the_singles_make_up_for_a_rough_reference(n_up, n_dn):
    rough = HartreeFock(ham := random_hamiltonian(n_up, n_dn), tolerance=0.3).run()
    result = DCSD(ham, reference=rough, tolerance=TIGHT).run()
    assert result.reference is rough and rough.gradient_norm > 1e-3
    assert result.energy == pytest.approx(TwoElectronSolver(ham).run().energy, abs=1e-10)


@pytest.mark.parametrize("n_up, n_dn", [(3, 3), (3, 2), (2, 4)])
def test_the_diagnostic_equals_that_of_ebccs_amplitudes(n_up, n_dn):
    result = DCSD(random_hamiltonian(n_up, n_dn), tolerance=TIGHT).run()
    theirs = solved_by_ebcc(result.reference)
    t, T, norms = theirs.t1, theirs.t2, []
    for singles, like, unlike in [(t.aa, T.aaaa, T.abab), (t.bb, T.bbbb, T.abab.swapaxes(0, 1))]:
        like = (like - like.swapaxes(2, 3)) / np.sqrt(2)  # ebcc keeps half of each like-spin amplitude
        by_hole = np.hstack([x.reshape(len(singles), -1) for x in (singles, like, unlike)])
        norms.append(np.linalg.norm(by_hole, 2))
    assert result.diagnostic == pytest.approx(max(norms), abs=1e-6)


def test_the_hubbard_dimer_has_the_exact_diagnostic_and_warns_once_it_is_large():
    good = DCSD(hubbard_dimer(3), tolerance=TIGHT).run()
    with pytest.warns(UserWarning, match=r"poor reference \(diagnostic 0.78\).*use DMRG") as caught:
        poor = DCSD(hubbard_dimer(16), tolerance=TIGHT).run()
    assert [(warning.category, warning.filename) for warning in caught] == [(UserWarning, __file__)]
    assert good.message == f"converged after {good.iterations} iterations"
    assert poor.converged and "poor reference" in poor.message
    for result, U in [(good, 3), (poor, 16)]:
        assert result.energy == pytest.approx((U - math.hypot(U, 4)) / 2, abs=1e-10)
        assert result.diagnostic == pytest.approx((math.hypot(U, 4) - 4) / U, abs=1e-6)


def test_each_iteration_is_reported():
    lines = []
    result = DCSD(random_hamiltonian(2, 2), report=lines.append).run()
    assert [int(line.split()[1]) for line in lines] == list(range(1, result.iterations + 1))
    assert f"{result.correlation_energy:.9f}" in lines[-1]


def test_an_unfinished_run_says_so():
    with pytest.warns(ConvergenceWarning, match="did not converge in 2 iterations") as caught:
        result = DCSD(random_hamiltonian(3, 2), max_iterations=2).run()
    assert not result.converged and result.iterations == 2 and result.message == str(caught[0].message)
    uncertainty = float(result.message.split()[-1])
    assert 1e-7 < abs(result.energy - DCSD(random_hamiltonian(3, 2)).run().energy) < uncertainty


def test_a_run_that_overflows_says_so():
    def overflowing(iteration):
        iteration.correlation_energy = math.nan

    with pytest.MonkeyPatch.context() as patch, pytest.warns(ConvergenceWarning, match="diverged"):
        patch.setattr(AmplitudeIteration, "advance", overflowing)
        result = DCSD(random_hamiltonian(2, 2)).run()
    assert not result.converged and result.iterations == 1 and result.diagnostic == math.inf


def test_an_unconverged_reference_is_an_unconverged_run():
    ham = random_hamiltonian(2, 2)
    with pytest.warns(ConvergenceWarning):
        reference = HartreeFock(ham, max_iterations=1).run()
    with pytest.warns(ConvergenceWarning, match="Hartree-Fock did not converge"):
        result = DCSD(ham, reference=reference).run()
    assert not result.converged and "Hartree-Fock" in result.message


def test_its_own_unconverged_hartree_fock_warns_once(monkeypatch):
    monkeypatch.setitem(HartreeFock.__init__.__kwdefaults__, "max_iterations", 1)
    with pytest.warns(ConvergenceWarning, match="Hartree-Fock did not converge") as caught:
        result = DCSD(random_hamiltonian(2, 2)).run()
    assert len(caught) == 1 and not result.converged and not result.reference.converged


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"restricted": True}, "n_up == n_dn"),
        ({"restricted": "no"}, "restricted must be"),
        ({"tolerance": 0}, "tolerance"),
        ({"tolerance": math.nan}, "tolerance"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"max_iterations": 2.5}, "max_iterations"),
        ({"memory": -1}, "memory must be"),
        ({"memory": "4 GB"}, "memory must be"),
        ({"report": True}, "report"),
        ({"reference": np.eye(9)}, "HartreeFock.run"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(InputError, match=cause):
        DCSD(random_hamiltonian(2, 1), **options)


def test_what_does_not_belong_together_is_refused():
    reference = HartreeFock(ham := random_hamiltonian(2, 2)).run()
    with pytest.raises(InputError, match="another Hamiltonian"):
        DCSD(random_hamiltonian(2, 2, seed=4), reference=reference)
    with pytest.raises(InputError, match="reference.restricted is True"):
        DCSD(ham, reference=reference, restricted=False)
    for other in (reference, Hamiltonian(4, 1, 1)):
        with pytest.raises(InputError, match=f"IDAHamiltonian, not {type(other).__name__}"):
            DCSD(other)


def test_a_job_beyond_memory_is_refused(monkeypatch):
    with pytest.raises(ResourceError, match="DCSD on 9 sites needs about .* the budget is 0.01 GB"):
        DCSD(random_hamiltonian(2, 2), memory=0.01)
    monkeypatch.setattr(dcsd_cost, "total_memory", lambda: 1e7)
    with pytest.raises(ResourceError, match="the budget is 0.008 GB"):
        DCSD(random_hamiltonian(2, 2))


def test_a_small_budget_shortens_the_history_and_keeps_the_energy():
    ham, excitations = atom("Be"), Excitations(atom("Be").n_sites, (2,))
    least = (peak_bytes(excitations) + 1) / GB
    assert history_depth(excitations, False, least) == 2 < history_depth(excitations, False, 1.0)
    result = DCSD(ham, memory=least).run()
    assert result.converged and result.energy == pytest.approx(
        DCSD(ham, tolerance=1e-9).run().energy, abs=1e-7
    )
    with pytest.raises(ResourceError):
        DCSD(ham, memory=least, tolerance=1e-9)  # which needs double precision


def test_work_is_kept_when_double_precision_does_not_fit(monkeypatch):
    monkeypatch.setattr(AmplitudeIteration, "rounding", 1e-6)
    ham = atom("Be")
    with pytest.warns(ConvergenceWarning, match="needs double precision, in which DCSD on .* GB"):
        result = DCSD(ham, memory=(peak_bytes(Excitations(ham.n_sites, (2,))) + 1) / GB).run()
    assert not result.converged and result.energy == pytest.approx(DCSD(ham).run().energy, abs=1e-4)


@pytest.mark.parametrize("n, n_up, n_dn", [(200, 3, 3), (150, 3, 2), (36, 18, 18), (30, 16, 14), (36, 24, 0)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_memory_estimate_covers_the_arrays_of_an_iteration(n, n_up, n_dn, dtype):
    ham = IDAHamiltonian(np.diag(np.arange(n)) + 0.1, np.eye(n), n_up, n_dn)
    reference = HartreeFock(ham).run()
    excitations = Excitations(n, (n_up,) if reference.restricted else (n_up, n_dn))
    tracemalloc.start()
    try:
        orbitals = spin_orbitals(reference, reference.restricted)
        AmplitudeIteration(ham.V, excitations, orbitals, dtype, depth=3).advance()
        peak = tracemalloc.get_traced_memory()[1] + ham.h.nbytes + ham.V.nbytes
    finally:
        tracemalloc.stop()
    estimate = peak_bytes(excitations, 3, dtype is np.float64) - dcsd_cost._INTERPRETER
    assert peak < estimate < 1.6 * peak
