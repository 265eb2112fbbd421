"""Ionisation energies and electron affinities in small bases. Exact energies are from the literature."""

import json
import math

import pytest

import gaussletdmrg as g
from gaussletdmrg.cli import main
from gaussletdmrg.drivers.energy.difference import level_differences
from gaussletdmrg.drivers.energy.levels import DMRGLevel, Levels, PairLevel

pytestmark = pytest.mark.filterwarnings("error::gaussletdmrg.errors.ConvergenceWarning")


def test_the_last_electron():
    result = g.IonizationEnergy("H", wall=2.0).run()
    assert result.converged and abs(result.energy - 0.125) < 2 * result.uncertainty < 1e-6
    assert "ionisation energy of H in a wall of radius 2: 0.1250000" in result.table()


def test_the_cores_error_cancels_in_lithium(tmp_path, capsys):
    options = {"n_omega": (8, 10, 18), "dmrg_n_omega": (1, 2), "s": 0.6, "file": tmp_path / "li.h5"}
    result = g.IonizationEnergy("Li", **options).run()
    assert result.converged and abs(result.energy - (7.478060324 - 7.279913413)) < 2 * result.uncertainty
    assert result.uncertainty < result.attached.uncertainty / 5
    assert g.load_run(options["file"]) == result == g.IonizationEnergy("Li", progress=True, **options).run()
    assert "sweep" not in (said := capsys.readouterr().err) and "DCSD" not in said
    with pytest.raises(g.InputError, match="quantity = ionisation energy, not electron affinity"):
        g.ElectronAffinity("Li", **options).run()


def test_bond_errors_are_removed_and_do_not_cancel():
    def levels(energy, bond_error):
        pair = PairLevel(10, 0.3, 0, energy, 0.0, 0.0, 0.0, 0.0)
        return Levels(
            [pair], pair, 0.0, [DMRGLevel(10, 0, 9, energy + bond_error, bond_error, 0, True, 0, 0)]
        )

    (level,) = level_differences(levels(-3.0, 1e-4), levels(-2.0, 1e-4)).dmrg
    assert (level.energy - level.bond_error, level.bond_error) == pytest.approx((-1, math.sqrt(2) * 1e-4))


@pytest.fixture
def report(capsys):
    def run(command):
        assert main([*command.split(), "--json", "--quiet"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_the_affinity_of_hydrogen(report):
    found = report("affinity H --n-omega 8 10 18 --s 0.7")
    assert abs(found["energy"] - 0.027751017) < 2 * found["uncertainty"] < 2e-3
    assert (found["attached"]["atom"], found["detached"]["atom"], found["configuration"]) == (
        "H-",
        "H",
        "1s1",
    )
    assert found["energy_ev"] == pytest.approx(27.211386 * found["energy"])


def test_a_trap_and_a_wall_on_the_command_line(report):
    assert report("ionization trap --electrons 1 --omega 2")["energy"] == pytest.approx(-3, abs=1e-6)
    assert report("dmrg H --wall 2 --n-omega 1 --s 0.5")["energy"] == pytest.approx(-0.125, abs=1e-5)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("affinity He", "He- with 2S = 1 is not bound"),
        ("energy trap --omega 1", "a trap needs --electrons and --omega"),
        ("energy He --omega 1", "--omega goes with trap"),
        ("sequence He --wall 0", "wall must be positive"),
    ],
)
def test_bad_input(command, cause, capsys):
    assert main(command.split()) == 2 and cause in capsys.readouterr().err
