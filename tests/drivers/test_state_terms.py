"""The terms that the drivers report, and `GroundState` for one term."""

import json
import warnings
from pathlib import Path
from shutil import copy

import h5py
import numpy as np
import pytest

import gaussletdmrg as g
from gaussletdmrg.basis import Term
from gaussletdmrg.cli import main
from gaussletdmrg.drivers.chosen_term import ChosenTerm

DATA = Path(__file__).parents[1] / "data"


class InField(g.IDAHamiltonian):
    def one_body(self, basis):
        return basis.one_body() + 0.3 * basis.position("z")


def test_each_state_has_its_term_in_the_json_and_the_file(tmp_path, capsys):
    path = tmp_path / "helium.h5"
    assert main(f"dmrg He --n-omega 1 --s 1 --r-max 14 --states 3 --json --out {path}".split()) == 0
    report = json.loads(capsys.readouterr().out)
    found = [[state[key] for key in ("configuration", "term", "L", "parity")] for state in report["states"]]
    assert found == [["1s2", "1S", 0, 1], ["1s 2s", "3S", 0, 1], ["1s 2s", "1S", 0, 1]]
    result = g.load_run(path)
    assert "3S          1s 2s" in result.table()
    path.unlink()
    assert result.states[2].label == g.TermLabel(**report["states"][2]["label"])


def test_a_state_in_a_field_is_mixed_and_a_model_has_no_label():
    result = g.GroundState("H", n_omega=8, s=1.0, wall=3.0, hamiltonian=InField).run()
    assert result.states[0].term is None and 0.5 < result.states[0].label.parity < 0.98
    assert "mixed" in result.table()
    dimer = g.GroundState(g.IDAHamiltonian([[0, -1], [-1, 0]], [[3, 0], [0, 3]], 1, 1)).run()
    assert dimer.states[0].label is None and "term" not in dimer.table()


def test_an_old_file_is_labelled_when_asked(tmp_path):
    assert g.load_run(DATA / "run_v1_dmrg.h5").states[0].term == Term.named("1S")
    path = Path(copy(DATA / "run_v2_sequence.h5", tmp_path))
    assert g.load_run(path).table().count("1S            1s2") == 2
    orphan = g.load_run(path)
    path.unlink()
    assert orphan.levels[0].label is None and "1s2  " not in orphan.table()


def test_a_term_gives_each_level_once_and_resumes(tmp_path):
    path, grid = tmp_path / "p.h5", {"n_omega": 10, "s": 1.0, "wall": 8.0}
    g.GroundState("H", **grid, term="2Po", file=path).run()
    result = g.GroundState("H", **grid, term="²P°", n_states=2, file=path).run()
    # Spheres of 10 hold p exactly, so each p level is threefold.
    energies, orbitals = np.linalg.eigh(result.basis.one_body())
    is_p = np.isclose(np.sum(orbitals * (_l_squared(result.basis) @ orbitals), axis=0), 2)
    assert result.energies == pytest.approx(energies[is_p][[0, 3]], abs=1e-6)
    assert result.converged and "search" not in result.message and result.configuration is None
    assert [str(state.label) for state in g.load_run(path).states] == ["2p 2Po", "3p 2Po"]
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 4
    with pytest.raises(g.InputError, match="its states have term 2Po, not any term"):
        g.GroundState("H", **grid, multiplicity=2, file=path).run()


def _l_squared(basis):
    return np.kron(np.eye(basis.n_shells), basis.angular_kinetic(0))


@pytest.mark.slow
@pytest.mark.parametrize(("term", "spin"), [("1Po", 0), ("3Po", 2)])
def test_heliums_p_terms_lie_among_the_exact_members(term, spin):
    basis = g.AtomicBasis("He", 8, s=1.0, r_max=9.0)
    ham = g.IDAHamiltonian.from_basis(basis, 1, 1)
    exact = g.TwoElectronSolver(ham, spin=spin, n_states=5).run()
    pairs = zip(exact.energies, exact.wavefunctions, strict=True)
    members = [energy for energy, psi in pairs if str(g.term_label(psi, basis).term) == term][:3]
    with warnings.catch_warnings(action="ignore", category=g.BasisWarning):
        result = g.GroundState(ham, term=term, tolerance=1e-5).run()
    assert result.converged and result.state.qn == ham.qn
    assert members[0] - 1e-7 < result.energy < members[2] + 2 * result.bond_error + 1e-5


def test_the_command_takes_a_term(capsys):
    command = "dmrg He --n-omega 1 --s 1 --r-max 14 --json --term"
    assert main([*command.split(), "3S"]) == 0
    report = json.loads(capsys.readouterr().out)
    ham = g.IDAHamiltonian.from_basis(g.AtomicBasis("He", 1, s=1.0, r_max=14.0), 2, 0)
    assert report["energy"] == pytest.approx(g.TwoElectronSolver(ham).run().energy, abs=1e-6)
    assert (report["term"], report["configuration"]) == ("3S", None)
    assert main([*command.split(), "3Po"]) == 2
    assert "too small for the l = 1 electron" in capsys.readouterr().err


def test_a_state_that_leaves_its_term_has_not_converged(tmp_path, monkeypatch):
    basis = g.AtomicBasis("H", 8, s=1.0, wall=4.0)
    ham = g.IDAHamiltonian.from_basis(basis, 1, 0)
    orbitals = np.linalg.eigh(ham.h)[1]
    start = g.GivensCircuit(orbitals[:, :2] @ [[0.6], [0.8]]).apply(g.MPS.product(["Up"]))
    held = g.GroundState(ham, term="2Po", initial_state=start).run()
    assert held.converged and held.energy == pytest.approx(np.linalg.eigvalsh(ham.h)[1], abs=1e-7)
    monkeypatch.setattr(ChosenTerm, "guards", lambda *_: [])
    with pytest.warns(g.ConvergenceWarning, match="has left the term 2Po, and is 1s 2S"):
        fallen = g.GroundState(ham, term="2Po", initial_state=start, file=tmp_path / "fallen.h5").run()
    assert not fallen.converged and not g.load_run(tmp_path / "fallen.h5").converged
    assert "has left the term" in fallen.message
    with pytest.raises(g.InputError, match="initial_state is 1s 2S, so it cannot start the term 2Po"):
        g.GroundState(ham, term="2Po", initial_state=fallen.state)
    with pytest.raises(g.InputError, match="cannot guard the next states"):
        g.GroundState(ham, term="2Po", initial_state=start, n_states=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"term": "1p"}, "is not a term"),
        ({"term": "2S"}, "2 electrons cannot form the term 2S"),
        ({"term": "1S", "multiplicity": 3}, "has the multiplicity 1, not 3"),
        ({"term": "1S", "spin": 2}, "no state with spin = 2"),
        ({"term": "1S", "search": True}, "cannot go with the term 1S"),
    ],
)
def test_a_term_that_is_contradicted_is_refused(options, message):
    with pytest.raises(g.InputError, match=message):
        g.GroundState("He", n_omega=1, s=1.0, **options)


def test_a_term_needs_a_central_hamiltonian():
    with pytest.raises(g.InputError, match="needs an atom"):
        g.GroundState(g.IDAHamiltonian(np.eye(2), np.eye(2), 1, 1), term="1S")
    with pytest.raises(g.InputError, match="need a central Hamiltonian"):
        g.GroundState("H", n_omega=8, s=1.0, wall=3.0, hamiltonian=InField, term="2S").run()
