import json
import math
from dataclasses import replace
from pathlib import Path

import pytest

from gaussletdmrg import AtomSpectrum, load_run
from gaussletdmrg.cli import main

COMMON_KEYS = set(
    [
        "energy",
        "n_sites",
        "seconds",
        "converged",
        "message",
        "truncation_error",
        "compression_error",
        "bond_error",
        "uncertainty",
        "configuration",
    ]
)
SMALL = "--n-omega 10 --s 0.5"


@pytest.fixture
def report(capsys):
    def run(command, status=0):
        assert main([*command.split(), "--json", "--quiet"]) == status
        out, err = capsys.readouterr()
        found = json.loads(out, parse_constant=pytest.fail)
        assert found.keys() >= COMMON_KEYS
        assert err.splitlines() == [f"gaussletdmrg: warning: {failure}" for failure in found["failures"]]
        return found

    return run


def is_near(found, exact, value="value", uncertainty="uncertainty"):
    return abs(found[value] - exact) < 2 * found[uncertainty] < 0.02 * abs(exact)


def test_spectrum_keeps_the_order_asked_for_draws_and_resumes(report, capsys):
    command = f"spectrum H --terms 2Po 2S,2S {SMALL} --out h.h5"
    found = report(f"{command} --plot h.png")
    terms, (line,) = found["terms"], found["lines"]
    assert [(x["term"], x["index"], x["L"], x["parity"]) for x in terms] == [
        ("2Po", 0, 1, -1),
        ("2S", 0, 0, 1),
        ("2S", 1, 0, 1),
    ]
    assert is_near(found, -1 / 8, "energy") and is_near(
        terms[1], -3 / 8, "excitation", "excitation_uncertainty"
    )
    assert (line["lower"], line["upper"]) == ("2S", "2Po") and is_near(
        line, 2**13 / 3**9, "oscillator_strength"
    )
    assert line["wavelength"] == pytest.approx(121.5, abs=0.01) and found["configuration"] == "2p"
    stored = load_run("h.h5")
    assert found["n_sites"] == stored.basis().n_sites and Path("h.png").read_bytes().startswith(b"\x89PNG")
    assert main(command.split()) == 0
    assert capsys.readouterr().out == f"{stored.table()}\n"


def test_spectrum_of_a_trap_by_count(report):
    found = report(f"spectrum trap --electrons 1 --omega 0.5 --levels 2 {SMALL}")
    assert [level["energy"] for level in found["terms"]] == pytest.approx([0.75, 1.25], abs=1e-3)
    assert is_near(found["lines"][0], 1, "oscillator_strength")


def test_an_accuracy_out_of_reach_and_a_term_without_a_value(report, monkeypatch):
    command = f"spectrum H --terms 2S {SMALL} --out h.h5"
    found = report(f"{command} --accuracy 1e-14", status=3)
    assert "out of reach" in found["message"] and not found["converged"]
    result = load_run("h.h5")
    lost = replace(result.terms[0], energy=math.nan, uncertainty=math.inf, state_name="", configuration="")
    monkeypatch.setattr(AtomSpectrum, "_solve", lambda *_: replace(result, terms=[lost]))
    found = report(f"{command} --plot h.png", status=3)
    assert found["energy"] is found["terms"][0]["uncertainty"] is None
    assert not Path("h.png").exists()


def test_properties_of_hydrogen(report):
    found = report(f"properties H {SMALL} --isotope 2")["properties"]
    assert is_near(found["polarizability"], 4.5) and found["polarizability"]["unit"] == "bohr^3"
    assert is_near(found["r^-1"], 1) and is_near(found["density_at_nucleus"], 1 / math.pi)


def test_properties_of_a_higher_term_of_an_ion(report):
    options = "--charge 1 --term 2S --index 1 --moments -1 2 --no-polarizability --nuclear-mass 4"
    found = report(f"properties He {options} {SMALL}")
    assert [name for name in found["properties"] if name[:2] in ("r^", "po")] == ["r^-1", "r^2"]
    assert is_near(found["properties"]["r^2"], 42 / 4) and (found["term"], found["index"]) == ("2S", 1)
    assert found["mass_shift"] == pytest.approx(0.5 / (4 * 1822.888), rel=1e-2)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("spectrum H --terms 2S --levels 2", "not allowed with"),
        ("spectrum H --terms 3P", "cannot form the term 3P"),
        ("spectrum H --terms s", "is not a term"),
        ("spectrum H --levels 0", "levels"),
        ("spectrum H --spin 1", "unrecognized arguments"),
        ("spectrum H --maxdim 50", "maxdim cannot act"),
        ("spectrum H --plot h.txt", "--plot needs a name"),
        ("spectrum H --wall -1", "wall"),
        ("spectrum H --scheduler=", "scheduler"),
        ("properties H --index 1", "index needs a term"),
        ("properties H --moments -3", "moments must lie"),
        ("properties H --isotope 2 --nuclear-mass 2", "not both"),
        ("properties trap --electrons 1", "a trap needs"),
    ],
)
def test_bad_input_gets_one_line(capsys, command, cause):
    assert main(command.split()) == 2
    out, err = capsys.readouterr()
    assert not out and len(err.splitlines()) == 1 and cause in err
