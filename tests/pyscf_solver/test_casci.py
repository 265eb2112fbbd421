"""DMRGSolver in CASCI, against the exact states of PySCF's FCI matrix."""

import pickle
import subprocess
import sys
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyscf import fci, mcscf, mrpt, scf
from pyscf.fci import direct_spin1_cyl_sym
from pyscf_calculations import METHYLENE, NITROGEN, WATER, as_vector, exact_levels, field, with_dmrg

from gaussletdmrg import ConvergenceWarning, InputError, inner
from gaussletdmrg.networks.states.ordering import order_of
from gaussletdmrg.pyscf import DMRGSolver
from gaussletdmrg.pyscf.determinants import leading_part

pytestmark = pytest.mark.filterwarnings("error::gaussletdmrg.errors.ConvergenceWarning")


def flat(arrays):
    return np.concatenate([flat(a) for a in arrays]) if isinstance(arrays, tuple) else np.ravel(arrays)


def lowest(mc, count, *kind):
    return zip(*islice(exact_levels(mc, *kind), count), strict=True)


@pytest.mark.parametrize("symmetry", [False, True])
@pytest.mark.parametrize(
    ("atoms", "nelec", "charge"), [(WATER, (3, 3), 0), (WATER, (3, 2), 1), (METHYLENE, (4, 2), 0)]
)
def test_density_matrices_equal_fci(atoms, nelec, charge, symmetry):
    spin = nelec[0] - nelec[1]
    mc = with_dmrg(mcscf.CASCI(field(atoms, symmetry, charge=charge, spin=spin), 6, nelec), nroots=2).run()
    solver, reference, sizes = mc.fcisolver, fci.direct_spin1.FCI(), (6, nelec)
    energies, vectors = lowest(mc, 2, spin + 1, solver.wfnsym)
    assert mc.converged and solver.spin_square(mc.ci[1], *sizes)[1] == pytest.approx(spin + 1)
    assert_allclose(mc.e_tot, energies, rtol=0, atol=1e-10)
    own = [as_vector(solver, root) for root in mc.ci]
    vectors = [vector * np.sign(np.vdot(vector, one)) for vector, one in zip(vectors, own, strict=True)]
    assert_allclose(own, vectors, rtol=0, atol=1e-8)
    for name in ["rdm1", "rdm1s", "rdm12", "rdm12s"]:
        for options in [{}, {"reorder": False}][: 1 + ("2" in name)]:
            for method, count in (f"make_{name}", 1), (f"trans_{name}", 2):
                found = getattr(solver, method)(*mc.ci[:count], *sizes, **options)
                expected = getattr(reference, method)(*vectors[:count], *sizes, **options)
                assert_allclose(flat(found), flat(expected), rtol=0, atol=1e-8, err_msg=method)
    h, core = mc.get_h1eff()
    assert solver.energy(h, mc.get_h2eff(), mc.ci[1].state, *sizes) == pytest.approx(
        energies[1] - core, abs=1e-9
    )


@pytest.mark.parametrize(
    ("prepare", "multiplicity"),
    [
        (lambda mc: None, 1),
        (lambda mc: mc.fcisolver.set(multiplicity="any"), None),
        (lambda mc: mc.fcisolver.set(multiplicity=3), 3),
        (lambda mc: mc.fcisolver.set(spin=2), 3),
        (lambda mc: mc.fix_spin_(ss=2), 3),
    ],
)
def test_roots_have_the_spin_that_is_asked_for(prepare, multiplicity):
    mc = with_dmrg(mcscf.CASCI(field(WATER), 4, 4), nroots=4)
    prepare(mc)
    assert_allclose(mc.run().e_tot, next(lowest(mc, 4, multiplicity)), rtol=0, atol=1e-9)


def test_wfnsym_may_change_between_runs_and_follows_an_fci_vector():
    mc = with_dmrg(mcscf.CASCI(field(WATER, True), 5, 6))
    for number, name in enumerate(["A1", "A2", "B1", "B2"]):
        mc.wfnsym = name
        assert mc.run().e_tot == pytest.approx(next(exact_levels(mc, 1, number))[0], abs=1e-9)
    energy, vector = next(exact_levels(mc, 1, 2))
    mc.wfnsym = None
    assert mc.kernel(ci0=vector)[0] == pytest.approx(energy, abs=1e-9)


def test_the_order_of_the_sweeps_does_not_show_in_the_results():
    order, mc = [3, 0, 4, 1, 2], mcscf.CASCI(field(WATER, charge=1, spin=1), 5, (3, 2))
    energy, vector = next(exact_levels(mc, 2))
    assert with_dmrg(mc, order=order, search=False).kernel(ci0=vector)[0] == pytest.approx(energy, abs=1e-9)
    assert order_of(mc.ci.state).tolist() == order
    assert abs(np.vdot(as_vector(mc.fcisolver, mc.ci), vector)) == pytest.approx(1, abs=1e-10)
    assert abs(inner(leading_part(vector, 5, (3, 2)), mc.ci.state)) == pytest.approx(1, abs=1e-9)
    assert_allclose(
        mc.fcisolver.make_rdm2(mc.ci, 5, 5), fci.direct_spin1.make_rdm12(vector, 5, (3, 2))[1], atol=1e-6
    )


def test_max_memory_is_an_aim_and_no_limit(capsys):
    mc = with_dmrg(mcscf.CASCI(field(WATER), 2, 2)).set(max_memory=10, verbose=2)
    assert mc.run().e_tot == pytest.approx(next(exact_levels(mc, 1))[0], abs=1e-9)
    assert "DMRG exceeds max_memory" in capsys.readouterr().err


@pytest.mark.parametrize("other", ["E2gx", pytest.param("E4gx", marks=pytest.mark.slow)])
def test_linear_molecule_gives_states_of_the_named_lz_whatever_the_orbitals_signs(other):
    mc = with_dmrg(mcscf.CASCI(field(NITROGEN, True, "sto-3g"), 6, 6), nroots=3, wfnsym="A1g")
    orbitals = np.array(mc.mo_coeff)
    orbitals[:, np.flatnonzero(mc.mo_coeff.orbsym == 3)] *= -1
    sigmas = mc.run(orbitals).e_tot
    # A state with L_z has one member in Ag and one in B1g, while Σ⁺ has no partner.
    (ag, _), (b1g, _) = lowest(mc, 12, 1, 0), lowest(mc, 12, 1, 1)
    has_partner = np.abs(np.subtract.outer(ag, b1g)).min(axis=1) < 1e-8
    assert has_partner[:3].any()
    assert_allclose(sigmas, np.array(ag)[~has_partner][:3], rtol=0, atol=1e-9)
    reference = mcscf.CASCI(mc._scf, 6, 6)
    reference.fcisolver = direct_spin1_cyl_sym.FCI(mc.mol).set(wfnsym=other, nroots=3)
    mc.fcisolver.set(wfnsym=other, nroots=1)
    singlets = [e for e in reference.run(canonicalization=False).e_tot if np.abs(ag - e).min() < 1e-7]
    assert mc.run().e_tot == pytest.approx(singlets[0], abs=1e-7)


@pytest.mark.parametrize(("norb", "nelec"), [(1, (1, 1)), (1, (1, 0)), (2, (0, 0)), (2, (2, 2)), (3, (0, 2))])
def test_smallest_active_spaces(norb, nelec):
    mc = mcscf.CASCI(field(WATER), norb, 2)
    arguments = mc.get_h1eff()[0], mc.get_h2eff(), norb, nelec
    (energy, root), (expected, vector) = DMRGSolver().kernel(*arguments), fci.direct_spin1.kernel(*arguments)
    assert energy == pytest.approx(expected, abs=1e-9)
    found = DMRGSolver().make_rdm12(root, norb, nelec)
    assert_allclose(flat(found), flat(fci.direct_spin1.make_rdm12(vector, norb, nelec)), atol=1e-8)


def test_natural_orbitals_analysis_and_pickling(capsys):
    mc = with_dmrg(mcscf.CASCI(field(WATER, True), 5, 6), wfnsym="B1")
    energy, _ = next(exact_levels(mc, 1, 2))
    assert mc.run(natorb=True, sorting_mo_energy=True).e_tot == pytest.approx(energy, abs=1e-9)
    assert_allclose(mc.fcisolver.make_rdm1(mc.ci, 5, 6), np.diag(mc.mo_occ[2:7]), atol=1e-7)
    mc.set(stdout=sys.stdout).analyze(verbose=4)
    assert f"{mc.fcisolver.large_ci(mc.ci, 5, 6)[0][0]:.10f}"[:-1] in capsys.readouterr().out
    assert "_finalize" not in vars(mc)
    assert_allclose(mc.make_rdm1(ci=pickle.loads(pickle.dumps(mc.ci))), mc.make_rdm1(), atol=1e-12)


def test_stale_labels_give_way_to_those_of_the_orbitals():
    mc = with_dmrg(mcscf.CASCI(field(WATER, True), 4, 4)).run()
    mc.kernel(mc.sort_mo([3, 4, 6, 7]))
    assert mc.e_tot == pytest.approx(next(exact_levels(mc, 1, 0))[0], abs=1e-9)
    with pytest.raises(InputError, match="contradict orbsym"):
        mc.fcisolver.kernel(mc.get_h1eff()[0], mc.get_h2eff(), 4, 4)


@pytest.mark.parametrize("is_mixed", [False, True])
def test_a_small_maxdim_reaches_the_user(is_mixed):
    mc = with_dmrg(mcscf.CASCI(field(NITROGEN, "D2h", "sto-3g"), 6, 6), maxdim=4)
    if is_mixed:
        mc = mcscf.state_average_mix(mc, [DMRGSolver(mc.mol), mc.fcisolver], [0.5, 0.5])
    with pytest.warns(ConvergenceWarning, match="root 0: maxdim = 4 costs"):
        mc.run()
    assert not mc.converged and not mc.fcisolver.converged


def test_a_solve_on_its_own_warns_at_once():
    mc, solver = mcscf.CASCI(field(NITROGEN, "D2h", "sto-3g"), 6, 6), DMRGSolver(maxdim=4, search=False)
    with pytest.warns(ConvergenceWarning, match="limit of 1 sweeps"):
        solver.kernel(mc.get_h1eff()[0], mc.get_h2eff(), 6, 6, ci0=np.eye(1, 400), max_cycle=1)
    assert not solver.converged


def small(symmetry=False, **options):
    return with_dmrg(mcscf.CASCI(field(WATER, symmetry), 2, 2), **options)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: with_dmrg(mcscf.UCASCI(scf.addons.convert_to_uhf(field(WATER)), 2, 2)).run(), "UCASCI"),
        (lambda: mrpt.NEVPT(small().run()).kernel(), "NEVPT2"),
        (lambda: small().fcisolver.make_rdm123(None, 2, 2), "make_rdm123"),
        (lambda: mcscf.addons.spin_square(small().run()), "no FCI vectors"),
        (lambda: small(wfnsym="A1").run(), "symmetry=True"),
        (lambda: small(True, wfnsym="B3u").run(), "no irrep"),
        (lambda: small(True, wfnsym="A2").run(), "no state"),
        (lambda: small(nroots=4).run(), "fewer than 4"),
        (lambda: small(spin=1).run(), "spin = 1"),
        (lambda: small(multiplicity=2).run(), "multiplicity 2"),
        (lambda: small(multiplicity=1).fix_spin_(ss=2).run(), "fix_spin_"),
        (lambda: small().kernel(ci0=np.ones(5)), "ci0"),
        (lambda: small(nroots=2).run().make_rdm1(), "one of the roots"),
        (lambda: DMRGSolver().kernel(np.eye(1), np.eye(1), 1, 2, maxM=5), "maxM"),
        (lambda: DMRGSolver(500), "molecule"),
        (lambda: with_dmrg(mcscf.CASCI(field("Be", True), 4, 2), wfnsym="d+0").run(), "atom's L"),
    ],
)
def test_refusals_name_their_cause(action, message):
    with pytest.raises(InputError, match=message):
        action()


def test_pyscf_is_only_an_extra():
    program = "import sys; sys.modules['pyscf'] = None; import gaussletdmrg; import gaussletdmrg.pyscf"
    errors = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert "pip install 'gaussletdmrg[pyscf]'" in errors.splitlines()[-1]
