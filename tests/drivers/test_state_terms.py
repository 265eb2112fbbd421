"""The terms that the drivers report."""

import json
from pathlib import Path
from shutil import copy

import gaussletdmrg as g
from gaussletdmrg.basis import Term
from gaussletdmrg.cli import main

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
