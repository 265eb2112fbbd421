"""What the drivers and commands say beside an atom's energy."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import gaussletdmrg as g
from gaussletdmrg.cli import main
from gaussletdmrg.drivers import duration
from gaussletdmrg.drivers.energy import extent
from gaussletdmrg.drivers.stated_errors import ERROR_NAMES
from gaussletdmrg.drivers.system import System
from gaussletdmrg.io.runs.run_file import RunFile

DATA = Path(__file__).parents[1] / "data"
HELIUM = dict(s=1.0, r_max=20.0, multiplicity=1, maxdim=30, tolerance=1e-4)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main([*line.split(), "--json"]) == status
        out, err = capsys.readouterr()
        return json.loads(out), err

    return run


def test_hartree_fock_reaches_the_closed_d_shell_of_zinc(command, capsys):
    line = "hf Zn2+ --n-omega 18 --s 0.5 --r-max 14"
    found, said = command(line)
    assert found["energy"] == pytest.approx(-1776.834, abs=1e-3) and found["restricted"]
    assert found["configuration"] == "[Ar] 3d10" and not said and not found["warnings"]
    assert main(line.split()) == 0 and "configuration is [Ar] 3d10, with 2S = 0" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "electrons"),
    [("Cu+", (6, 12, 10)), ("Fe3+", (6, 12, 5)), ("Cr", (7, 12, 5)), ("Pd", (8, 18, 20))],
)
def test_hartree_fock_reaches_the_assumed_configuration(command, name, electrons):
    found, _ = command(f"hf {name} --n-omega 18 --s 0.7 --r-max 12")
    assert found["basis_check"]["electrons_by_ell"][:3] == pytest.approx(electrons, abs=0.1)


def test_a_determinant_of_another_configuration_says_so(capsys):
    assert main(["hf", "B", "--n-omega", "1"]) == 0
    assert "this determinant has 5 s electrons, unlike" in capsys.readouterr().out


def test_a_file_with_a_nucleus_takes_the_spin_of_that_ion(tmp_path):
    atom = System.described("Zn")
    g.write_hamiltonian(atom.hamiltonian(atom.basis(2, 1.0, 2.0)), path := tmp_path / "zinc.npz")
    ham = g.read_hamiltonian(path, charge=2)
    assert (ham.n_up, ham.n_dn) == (14, 14)


def test_a_run_file_of_another_spin_opens_and_names_the_spin_that_continues_it(tmp_path):
    options = dict(n_omega=1, s=1.0, r_max=12.0, file=tmp_path / "run.h5")
    triplet = g.GroundState("He", spin=2, **options).run()
    stored = g.load_run(options["file"])
    assert stored.energy == triplet.energy and stored.configuration is None
    assert "but this run has 2S = 2" in stored.table()
    with pytest.raises(g.InputError, match="spin 2 continues it"):
        g.GroundState("He", **options).run()


@pytest.mark.parametrize(
    ("line", "status"),
    [("hf He-", 0), ("dcsd He-", 0), ("dmrg He-", 0), ("ed H- --spin 2", 0), ("sequence He-", 3)]
    + [("export He- --orbitals 3 --out ion.npz", 0)],
)
def test_every_command_says_that_only_r_max_holds_an_electron(command, line, status):
    found, said = command(f"{line} --n-omega 1 --s 1 --r-max 15", status)
    for text in (said, found["message"], found["warnings"][0]):
        assert "held only by r_max = 15" in text
    assert found["basis_check"]["is_held"] and set(ERROR_NAMES) <= found.keys()


def test_a_rydberg_state_that_needs_a_larger_r_max(command):
    found, said = command("ed He --n-omega 1 --s 0.5 --states 4")
    assert [state["basis_check"]["is_held"] for state in found["states"]] == [False, False, False, True]
    assert "state 3: an electron is held only by r_max = 30" in said


def test_d_states_on_spheres_without_exact_d_functions(command):
    found, said = command("ed He --n-omega 10 --s 0.9 --r-max 45 --states 14")
    assert [state["basis_check"]["missing_ell"] for state in found["states"]] == [None] * 9 + [2] * 5
    assert "states 9, 10, 11, 12, 13: the state needs d functions" in said


def test_the_sequence_of_a_state_in_a_box_has_no_limit():
    with pytest.warns(g.BasisWarning, match="held only by r_max"):
        result = g.AngularSequence("H-", [1, 2, 3], multiplicity=3, s=1.0, r_max=12.0, tolerance=1e-4).run()
    assert not result.converged and result.uncertainty == math.inf and "NOT CONVERGED" in result.table()


@pytest.mark.filterwarnings("error")
def test_the_sequence_of_a_bound_anion_counts_the_wall_in_its_uncertainty():
    result = g.AngularSequence("H-", [1, 2, 3], s=1.0, r_max=12.0, maxdim=30, tolerance=1e-4).run()
    wall = result.basis_check.wall_error
    assert result.converged and wall > 1e-4 and "raises the energy" in result.warnings[-1]
    assert result.uncertainty == pytest.approx(math.hypot(result.fit.uncertainty, wall))
    assert list(result.overlaps) == [2, 3] and min(result.overlaps.values()) > 0.9


def test_an_energy_whose_bases_end_too_early_has_not_converged(monkeypatch):
    monkeypatch.setattr(extent, "_ELECTRONS_OUTSIDE", 0.1)
    with pytest.warns(g.ConvergenceWarning, match="r_max"):
        result = g.AtomEnergy("H").run()
    assert not result.converged and "r_max" in result.message


def test_an_energy_whose_spheres_lack_an_ell_says_so():
    with pytest.warns(g.ConvergenceWarning, match="needs p functions"):
        assert not g.AtomEnergy("B", n_omega=(4, 5, 6), dmrg_n_omega=(), s=0.75, memory=0.22).run().converged


def test_a_sequence_that_falls_from_its_initial_state_has_not_converged(tmp_path):
    excited = g.GroundState("He", n_omega=1, n_states=2, **HELIUM).run().states[1]
    assert excited.energy == pytest.approx(-2.146, abs=5e-3)
    with pytest.warns(g.ConvergenceWarning, match="level 1 has lost its overlap with initial_state"):
        result = g.AngularSequence(
            "He", [1, 2], initial_state=excited.state, file=tmp_path / "run.h5", **HELIUM
        ).run()
    for found in (result, g.load_run(tmp_path / "run.h5")):
        assert not found.converged and found.uncertainty == math.inf and "lost its overlap" in found.message


def test_a_random_initial_state_is_only_a_guess():
    n_sites = g.AtomicBasis("He", 1, 1.0, 20.0).n_sites
    result = g.AngularSequence("He", [1], initial_state=g.MPS.random(n_sites, 1, 1, seed=1), **HELIUM).run()
    assert result.converged and not result.overlaps


def test_a_sequence_that_changes_state_between_levels_has_not_converged(tmp_path):
    def with_a_well(basis, n_up, n_dn):  # which the second level's electron falls into
        h = basis.one_body()
        if max(basis.shell_sizes) == 2:
            h -= basis.radial_potential(lambda r: 3 * np.exp(-((r - 9) ** 2) / 8))
        return g.IDAHamiltonian(h, basis.interaction(), n_up, n_dn, basis=basis)

    path = tmp_path / "run.h5"
    sequence = g.AngularSequence("H", [1, 2], s=0.7, r_max=30.0, hamiltonian=with_a_well, file=path)
    with pytest.warns(g.ConvergenceWarning, match="level 2 has lost its overlap with level 1"):
        first = sequence.run()
    with RunFile(path, "sequence") as file:  # as a release left it
        file.discard("levels/2/overlap")
        file.put("seconds", {"scan": 0.0})
        file.commit()
    assert not g.load_run(path).overlaps
    with pytest.warns(g.ConvergenceWarning, match="lost its overlap"):
        assert sequence.run().overlaps == pytest.approx(first.overlaps, abs=1e-6)
    assert not first.converged


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "driver",
    [
        lambda: g.AtomEnergy("Xe", n_omega=(72, 98, 128), memory=2000),
        lambda: g.GroundState("Ne", n_omega=18, s=0.5, maxdim=6000, memory=2000),
        lambda: g.AngularSequence("C", [18, 32, 50], maxdim=2000, memory=2000),
        lambda: g.AngularSequence("Be", [15, 24], [48], n_samples=10**9, memory=2000),
    ],
)
def test_a_long_job_says_so_before_it_starts(driver, monkeypatch):
    monkeypatch.setattr(duration, "thread_count", lambda: 2)
    with pytest.raises(UserWarning, match=r"should take about [\d.,]+ (hours|days) on 2 threads"):
        driver().run()


@pytest.mark.parametrize("name", ["run_v1_dmrg.h5", "run_v2_sequence.h5", "run_v1_energy.h5"])
def test_every_result_has_the_same_errors(name):
    result = g.load_run(DATA / name)
    assert result.truncation_error >= 0 <= result.compression_error
    assert result.bond_error == pytest.approx(result.truncation_error + result.compression_error)
    assert result.uncertainty >= result.bond_error / 2 and result.message
    if isinstance(result, g.GroundStateResult):
        assert result.uncertainty == result.states[0].truncation_error + result.states[0].compression_error
