"""Sweeps in spin multiplets, against FCI."""

import json
import pickle
import signal
from functools import cache
from pathlib import Path

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyscf import fci

import gaussletdmrg as g
from gaussletdmrg.cli import main
from gaussletdmrg.compat.spin_flip import SpinFlip
from gaussletdmrg.dmrg.engine import sizing
from gaussletdmrg.dmrg.engine.sectors import count_states
from gaussletdmrg.dmrg.space import Space
from gaussletdmrg.networks.analysis.spin_average import scalar_parts
from gaussletdmrg.networks.states.multiplets import multiplets_of
from gaussletdmrg.tensors import QN

N = 6
SPINS = [(2, 2, 1), (3, 2, 2), (3, 1, 3), (2, 2, 3), (2, 3, 4), (4, 1, 4), (3, 3, 5), (4, 0, 5), (5, 4, 2)]


@pytest.fixture(params=["whole", "swept"])
def solver(request, monkeypatch):
    monkeypatch.setattr(sizing, "fits_whole", lambda *_: request.param == "whole")


@cache
def integrals(kind):
    rng = np.random.default_rng(3)
    h, V, eri = dense.random_symmetric(N, rng), dense.random_symmetric(N, rng), np.zeros((N,) * 4)
    i, j = np.indices((N, N))
    eri[i, i, j, j] = V
    if kind != "two-index":
        eri = 0.1 * rng.standard_normal((N,) * 4)
        for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
            eri = eri + eri.transpose(axes)
    return h, V, eri


def hamiltonian(kind, n_up, n_dn):
    h, V, eri = integrals(kind)
    return (
        g.IDAHamiltonian(h, V, n_up, n_dn)
        if kind == "two-index"
        else g.OrbitalHamiltonian(h, eri, n_up, n_dn)
    )


@cache
def levels(kind, n_up, n_dn, multiplicity):
    h, _, eri = integrals(kind)
    energies, vectors = fci.direct_spin1.FCI().kernel(h, eri, N, (n_up, n_dn), nroots=400, pspace_size=400)
    found = (fci.spin_op.spin_square(vector, N, (n_up, n_dn))[1] for vector in vectors)
    return [energy for energy, other in zip(energies, found, strict=True) if round(other) == multiplicity]


def written_out(state):
    return g.MPS(list(state.copy()))


def exchange(terms, coupling, i, j, anisotropy=1.0):
    terms += coupling * anisotropy, "Sz", i, "Sz", j
    terms += coupling / 2, "S+", i, "S-", j
    terms += coupling / 2, "S-", i, "S+", j


class Exchange(g.IDAHamiltonian):
    anisotropy = 1.0

    def opsum(self):
        terms = super().opsum()
        for i in range(self.n_sites - 2):
            exchange(terms, -0.7, i, i + 2, self.anisotropy)
        return terms


@pytest.mark.usefixtures("solver")
@pytest.mark.parametrize(("n_up", "n_dn", "multiplicity"), SPINS)
@pytest.mark.parametrize("kind", ["two-index", "four-index"])
def test_the_two_lowest_states_of_each_spin_equal_fci(kind, n_up, n_dn, multiplicity):
    ham, exact = hamiltonian(kind, n_up, n_dn), levels(kind, n_up, n_dn, multiplicity)
    result = g.GroundState(ham, multiplicity=multiplicity, n_states=2, tolerance=1e-10).run()
    assert result.converged and count_states(ham, None, multiplicity) == len(exact)
    assert_allclose(result.energies, exact[:2], rtol=0, atol=1e-8)
    for solved in result.states:
        state = written_out(solved.state)
        assert state.qn == ham.qn and ham.energy(state) == pytest.approx(solved.energy, abs=1e-11)
        assert g.spin_squared(state) == pytest.approx((multiplicity**2 - 1) / 4, abs=1e-10)


@pytest.mark.filterwarnings("ignore::gaussletdmrg.errors.ConvergenceWarning")
@pytest.mark.parametrize(
    ("n_up", "n_dn", "multiplicity"), [(5, 5, 1), (6, 5, 2), (5, 5, 3), (4, 7, 4), (6, 4, 5)]
)
def test_a_truncated_state_has_its_exact_spin_and_counts_states(n_up, n_dn, multiplicity):
    rng = np.random.default_rng(0)
    ham = g.IDAHamiltonian(dense.random_symmetric(14, rng), dense.random_symmetric(14, rng), n_up, n_dn)
    result = g.DMRGSweeper(ham, 30, multiplicity=multiplicity, nsweeps=2, search=False).run()
    small, state = result.state, written_out(result.state)
    assert multiplets_of(small) and result.history[-1].discarded > 1e-4
    assert 24 < state.maxlinkdim() == small.maxlinkdim() == result.history[-1].maxlinkdim <= 30
    assert g.spin_squared(state) == pytest.approx(g.spin_squared(small), abs=1e-10)
    assert g.spin_squared(small) == (multiplicity**2 - 1) / 4
    assert_allclose(result.density_matrix, g.density_matrix(state), atol=1e-12)
    for name in ("Nupdn", "Sz"):
        assert_allclose(
            g.correlation_matrix(small, name, name), g.correlation_matrix(state, name, name), atol=1e-12
        )
    assert result.energy == pytest.approx(ham.energy(state), abs=1e-10)
    assert (small[small.center].norm(), state.norm()) == pytest.approx((1, 1))


@pytest.mark.parametrize("multiplicity", [1, 3, 5])
def test_added_terms_and_mpos_are_swept_in_multiplets(multiplicity):
    h, V, _ = integrals("two-index")

    class OnlyMPOs(g.Hamiltonian):
        def mpos(self, tolerance=0.0):
            return Exchange(h, V, 2, 2).mpos()

    ham, space = Exchange(h, V, 2, 2), Space(N, QN(2, 2), multiplicity)
    rows = dense.sector(N, 2, 2)
    matrix = dense.hamiltonian(h, V).toarray()[np.ix_(rows, rows)]
    ladders = [dense.annihilator(N, i, dense.UP).T @ dense.annihilator(N, i, dense.DN) for i in range(N)]
    for a, b in zip(ladders, ladders[2:], strict=False):
        product = (a @ a.T - a.T @ a) @ (b @ b.T - b.T @ b) / 4 + (a @ b.T + a.T @ b) / 2
        matrix -= 0.7 * product[rows][:, rows].toarray()
    energies, vectors = np.linalg.eigh(matrix)
    spins = np.linalg.norm(sum(ladders)[:, rows] @ vectors, axis=0) ** 2
    exact = energies[np.isclose(spins, (multiplicity**2 - 1) / 4)][0]
    for solved in (ham, OnlyMPOs(N, 2, 2)):
        result = g.DMRGSweeper(solved, multiplicity=multiplicity).run()
        assert (
            result.energy == pytest.approx(exact, abs=1e-9) and multiplets_of(result.state).qn == space.total
        )
    assert len(scalar_parts(ham.mpos())) == len(ham.mpos()) - 1  # one hopping serves both


@pytest.mark.parametrize("anisotropy", [0.5, 1 + 1e-7])
def test_a_hamiltonian_that_breaks_the_symmetry_is_refused_by_name(anisotropy):
    ham = Exchange(*integrals("two-index")[:2], 2, 2)
    ham.anisotropy = anisotropy
    for make in (g.DMRGSweeper, g.GroundState):
        with pytest.raises(g.InputError, match="Exchange overrides opsum.*multiplicity.*total spin"):
            make(ham, multiplicity=1)
    assert g.DMRGSweeper(ham).run().converged


def test_impossible_multiplicities_are_refused():
    ham = hamiltonian("two-index", 3, 1)
    for multiplicity in (1, 2, 7):
        with pytest.raises(g.InputError, match=f"multiplicity {multiplicity} is impossible.*3, 5"):
            g.DMRGSweeper(ham, multiplicity=multiplicity)
    with pytest.raises(g.InputError, match="multiplicity"):
        g.DMRGSweeper(ham, multiplicity=1.5)
    with pytest.raises(g.InputError, match="no part of multiplicity 5"):
        g.DMRGSweeper(ham, multiplicity=5, initial_state=g.MPS.product([3, 1, 1, 0, 0, 0])).run()
    with pytest.raises(g.InputError, match="spin_flip is for singlets"):
        g.DMRGSweeper(hamiltonian("two-index", 2, 2), multiplicity=3, spin_flip=True)
    with pytest.raises(g.InputError, match="only 15 states of multiplicity 5"):
        g.GroundState(ham, multiplicity=5, n_states=16)
    with pytest.raises(g.InputError, match="impossible multiplicity 2 for 4 electrons"):
        g.GroundState("Be", n_omega=4, multiplicity=2)
    with pytest.raises(g.InputError, match="means multiplicity 3"):
        g.AtomEnergy("He", spin=2, multiplicity=1)


def test_the_parts_of_a_state_add_up_to_it():
    state = g.MPS.random(7, 3, 2, linkdim=12, seed=0)
    spaces = [Space(7, state.qn, multiplicity) for multiplicity in (2, 4, 6)]
    parts = [space.public(space.part_of(state, spare=20)) for space in spaces]
    assert_allclose(sum(part.to_dense() for part in parts), state.to_dense(), atol=1e-7)
    assert [g.spin_squared(written_out(part)) for part in parts] == pytest.approx([0.75, 3.75, 8.75])


@pytest.mark.parametrize(("n_up", "n_dn", "multiplicity"), SPINS)
def test_the_full_bond_dimension_is_that_of_an_exact_state(n_up, n_dn, multiplicity):
    ham = hamiltonian("four-index", n_up, n_dn)
    state = g.DMRGSweeper(ham, multiplicity=multiplicity, cutoff=0).run().state
    assert state.linkdims()[N // 2 - 1] == Space(N, ham.qn, multiplicity).full_maxdim


def test_writing_into_a_result_is_seen_and_leaves_its_copies_alone():
    state = g.DMRGSweeper(hamiltonian("two-index", 2, 2), multiplicity=1).run().state
    copies, before = [state.copy(), pickle.loads(pickle.dumps(state))], g.expect(state, "Ntot")
    for (_, site_state, _), block in state[0].blocks.items():
        block *= site_state == 0
    state.center = None
    assert g.expect(state, "Ntot")[0] == 0 < before[0]
    for copy in copies:
        assert_allclose(g.expect(copy, "Ntot"), before)


@pytest.mark.parametrize(("multiplicity", "value"), [(1, 0), (3, 1), (5, 0)])
def test_the_spin_flip_of_a_multiplet_alternates(multiplicity, value):
    for n_pairs in (2, 3):
        state = (
            g.DMRGSweeper(hamiltonian("two-index", n_pairs, n_pairs), multiplicity=multiplicity).run().state
        )
        assert g.expectation(state, SpinFlip(N, n_pairs).projector(value)) == pytest.approx(1)
        assert g.expectation(state, SpinFlip(N, n_pairs).penalty(1 - value, 3.0)) == pytest.approx(3)


@pytest.mark.parametrize(("element", "multiplicity"), [("He", 1), ("Li", 2)])
def test_an_atom_is_swept_in_multiplets_by_default(element, multiplicity):
    ham = g.IDAHamiltonian.from_basis(g.AtomicBasis(element, 3, s=0.7, r_max=8.0), multiplicity, 1)
    default, plain = (g.DMRGSweeper(ham, tolerance=1e-7, spin_flip=flip).run() for flip in (None, False))
    assert multiplets_of(default.state) and not multiplets_of(plain.state)
    assert default.energy == pytest.approx(plain.energy, abs=1e-6)


@pytest.mark.parametrize("multiplicity", [1, 3])
def test_heliums_excited_states_of_one_spin_from_the_command_line(multiplicity, capsys, tmp_path):
    options = [
        "He",
        "--n-omega",
        "3",
        "--s",
        "0.7",
        "--r-max",
        "12",
        "--states",
        "2",
        "--json",
        "--spin",
        "0",
    ]
    arguments = ["dmrg", *options, "--out", str(tmp_path / "run.h5"), "--quiet", "--multiplicity"]
    assert main([*arguments, str(multiplicity)]) == 0
    found = json.loads(capsys.readouterr().out)
    main(["ed", *options, "--spin", str(multiplicity - 1)])
    assert_allclose(found["energies"], json.loads(capsys.readouterr().out)["energies"], atol=1e-6)
    assert main([*arguments, str(4 - multiplicity)]) == 2
    assert f"have multiplicity {multiplicity}, not" in capsys.readouterr().err


def test_a_run_that_is_cut_off_in_mid_sweep_resumes_to_the_same_energy(tmp_path, request):
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))

    class Interrupt(g.Observer):
        def on_site(self, step):
            if (step.sweep, step.done) == (2, 9):
                signal.raise_signal(signal.SIGINT)

    options = {"n_omega": 3, "s": 0.7, "r_max": 8.0, "tolerance": 1e-8, "multiplicity": 2}
    with pytest.raises(KeyboardInterrupt):
        g.GroundState("Li", **options, file=tmp_path / "run.h5", observers=Interrupt()).run()
    assert multiplets_of(g.load_state(tmp_path / "run.h5"))
    resumed = g.GroundState("Li", **options, file=tmp_path / "run.h5").run()
    assert resumed.converged and resumed.energy == pytest.approx(
        g.GroundState("Li", **options).run().energy, abs=5e-8
    )


def test_a_run_file_of_version_2_opens():
    (solved,) = g.load_run(Path(__file__).parents[1] / "data" / "run_v2_dmrg.h5").states
    assert solved.energy == pytest.approx(levels("two-index", 2, 2, 3)[0], abs=1e-9)
    assert hamiltonian("two-index", 2, 2).energy(written_out(solved.state)) == pytest.approx(solved.energy)


def test_a_lattices_links_grow_as_fast_in_multiplets_as_without():
    """Its many sectors must not use up the room for noise."""
    ham = g.IDAHamiltonian(-np.eye(32, k=1) - np.eye(32, k=-1), 4 * np.eye(32), 16, 16)
    options = {"maxdim": 400, "tolerance": 1e-6, "search": False, "nsweeps": 5}
    results = [g.DMRGSweeper(ham, **options, multiplicity=multiplicity).run() for multiplicity in (1, None)]
    assert all(result.converged for result in results)
    assert results[0].energy == pytest.approx(results[1].energy, abs=5e-7)
