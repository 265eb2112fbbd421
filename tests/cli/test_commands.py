import io
import json
import os
import re
import resource
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pyscf_reference import fci_energy, random_pair

from gaussletdmrg.cli import main
from gaussletdmrg.drivers import executors, load_run
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.io import load_state, read_hamiltonian, write_hamiltonian

HELIUM = "He --n-omega 1 --s 1 --r-max 4"


@pytest.fixture
def report(capsys):
    def run(command, status=0):
        assert main([*command.split(), "--json"]) == status
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return run


def test_dmrg_and_ed_agree(report):
    dmrg, ed = report(f"dmrg {HELIUM}"), report(f"ed {HELIUM} --states 2")
    assert dmrg["converged"] is ed["converged"] is True and dmrg["n_sites"] == ed["n_sites"]
    assert dmrg["energy"] == pytest.approx(ed["energy"], abs=1e-7)
    assert dmrg["cusp_correction"] == pytest.approx(ed["cusp_correction"], abs=1e-6)
    assert ed["energy"] < report(f"ed {HELIUM} --spin 2")["energy"] < ed["energies"][1]


@pytest.mark.parametrize("flags", ["", "--unrestricted", "--spin 2"])
def test_dcsd_is_exact_for_two_electrons(report, flags):
    dcsd, exact = (
        report(f"dcsd {HELIUM} {flags}"),
        report(f"ed {HELIUM} {flags.replace('--unrestricted', '')}"),
    )
    assert dcsd["energy"] == pytest.approx(exact["energy"], abs=1e-7) and dcsd["converged"]
    assert dcsd["energy"] == dcsd["hartree_fock_energy"] + dcsd["correlation_energy"]
    assert 0 < dcsd["diagnostic"] < 0.2


def test_energy_prints_its_parts_and_draws(report, capsys):
    command = "energy Li --charge 1 --n-omega 4 6 8 --s 0.6 --out ion.h5"
    found = report(f"{command} --plot ion.png")
    assert found["converged"] and list(found["parts"]) == ["base", "angular", "radial"]
    assert found["energy"] == sum(part["energy"] for part in found["parts"].values())
    assert found["uncertainty"] == load_run("ion.h5").uncertainty
    assert Path("ion.png").read_bytes().startswith(b"\x89PNG")
    assert main(f"{command} --accuracy 1e-12 --memory 0.03".split()) == 3
    out, err = capsys.readouterr()
    assert (
        all(f"{name} " in out for name in found["parts"]) and "NOT CONVERGED" in out and "out of reach" in err
    )


def test_a_killed_energy_command_resumes(capsys):
    command = "energy Li --n-omega 2 3 4 --dmrg-n-omega 1 --s 0.7"
    arguments = [sys.executable, "-m", "gaussletdmrg", *command.split(), "--out", "run.h5"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "sweep   1" in line)
        process.kill()
    assert main(f"{command} --out run.h5".split()) == 0
    assert "DCSD" not in capsys.readouterr().err
    uninterrupted = load_run(Path(__file__).parents[1] / "data" / "run_v1_energy.h5")
    assert load_run("run.h5").energy == pytest.approx(uninterrupted.energy, abs=1e-5)


def test_hf_of_helium_and_of_an_ion(report):
    assert report("hf 2 --n-omega 1")["energy"] == pytest.approx(-2.861679996, abs=1e-7)
    assert report("hf li --n-omega 1 --charge 2")["energy"] == pytest.approx(-4.5, abs=1e-7)


@pytest.mark.parametrize(
    "command", ["dmrg", "sequence", "hf", "dcsd", "ed", "export --orbitals 2 --overwrite --out h.npz"]
)
def test_every_command_takes_an_ion_by_name(report, command):
    named, charged, both = (
        report(f"{command} {ion} --n-omega 1 --s 1 --r-max 1.5")["energy"]
        for ion in ("Li+", "lithium --charge 1", "li+ --charge 1")
    )
    assert named == charged == both


def test_the_profile_saves_sites(report):
    sites = [
        report(f"export He --n-omega 24 --s 1 {flag} --out h.npz")["n_sites"]
        for flag in ("", "--profile --overwrite")
    ]
    assert sites[1] < sites[0]


@pytest.mark.parametrize("name", ["he.h5", "he.npz", "he.fcidump"])
def test_what_export_writes_is_read_back(report, name):
    report(f"export {HELIUM} --out {name}")
    assert report(f"ed --from {name}")["energy"] == pytest.approx(report(f"ed {HELIUM}")["energy"], abs=1e-9)


def test_dmrg_in_exported_natural_orbitals(report):
    assert report(f"export {HELIUM} --orbitals 4 --out he.fcidump")["n_sites"] == 4
    result = report("dmrg --from he.fcidump --states 2")
    assert result["energy"] == pytest.approx(fci_energy(read_hamiltonian("he.fcidump")), abs=1e-8)
    assert [round(state["spin_squared"], 4) for state in result["states"]] == [0, 2]


def test_flags_give_the_electrons_that_a_file_lacks(report):
    h, V = random_pair(4, seed=1)
    np.savez("pair.npz", h=h, V=V)
    expected = pytest.approx(fci_energy(IDAHamiltonian(h, V, 2, 1)), abs=1e-8)
    assert report("dmrg --from pair.npz --n-up 2 --n-dn 1")["energy"] == expected
    assert report("dmrg --from pair.npz --electrons 3")["energy"] == expected


@pytest.mark.parametrize(
    "command",
    [f"dmrg {HELIUM} --sweeps 1 --maxdim 4", f"hf {HELIUM} --iterations 1", f"dcsd {HELIUM} --iterations 1"],
)
def test_a_run_that_has_not_converged_says_so(report, capsys, command):
    assert report(command, status=3)["converged"] is False
    assert main(command.split()) == 3
    out, err = capsys.readouterr()
    assert "NO" in out and "warning:" in err


@pytest.mark.parametrize("system", ["He --spin 2 --r-max 12", "Li+ --r-max 2"])
def test_a_sequence_of_two_electrons_starts_by_naming_the_quick_way(report, capsys, system):
    command = f"sequence {system} --n-omega 1 --s 1 --out run.h5"
    assert main(command.split()) == 0
    _, note, quick, *_ = capsys.readouterr().err.splitlines()
    assert "in seconds" in note and quick.split()[:2] == ["gaussletdmrg", "ed"]
    exact = report(quick.replace("gaussletdmrg", ""))["energy"]
    assert exact == pytest.approx(load_run("run.h5").energy, abs=1e-6)
    for no_advice in (command, "sequence H --n-omega 1 --s 1 --r-max 4"):
        assert main(no_advice.split()) == 0 and "note" not in capsys.readouterr().err


def test_an_infinite_uncertainty_is_null(report):
    assert report(f"sequence {HELIUM}")["uncertainty"] is None


def test_sweep_lines_show_changes_and_the_only_energy_is_the_result(capsys):
    assert main(f"dmrg {HELIUM} --out run.h5".split()) == 0
    progress, (state,) = capsys.readouterr().err, load_run("run.h5").states
    assert re.findall(r"-\d\.\d{4,}", progress) == [f"{state.energy:.9f}"]
    changes = [float(change) for change in re.findall(r"energy change (\S+)", progress)]
    energies = [state.history[0].start_energy, *(record.energy for record in state.history)]
    assert changes == pytest.approx(np.diff(energies), rel=0.06, abs=1e-9)


def test_progress_goes_to_standard_error(capsys, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    assert main(f"dmrg {HELIUM} --quiet".split()) == 0 and not terminal.getvalue()
    assert main(f"dmrg {HELIUM}".split()) == 0
    assert "sweep   1  energy" in terminal.getvalue() and "%|" in terminal.getvalue()
    assert "sweep   1" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("", "required"),
        ("fly Be", "invalid choice"),
        ("dmrg", "either an element"),
        ("dmrg Xx --n-omega 10", "unknown element"),
        ("dmrg Be", "needs --n-omega"),
        ("dmrg Be --n-omega ten", "invalid int"),
        ("dmrg Be --n-omega 0", "at least 1"),
        ("dmrg Be --n-omega 10 --s nan", "finite"),
        ("dmrg Be --n-omega 10 --r-max -1", "positive"),
        ("dmrg Be --n-omega 10 --spin 1", "impossible spin"),
        ("dmrg Be --n-omega 10 --charge 5", "impossible charge"),
        ("dmrg Li+ --n-omega 10 --charge 0", "Li+ has charge +1"),
        ("sequence H- --charge 1", "H- has charge -1"),
        ("hf Be2+ --n-omega 10 --charge 1", "Be2+ has charge +2"),
        ("ed He2+ --n-omega 10", "no electrons"),
        ("dmrg Be --n-omega 10 --maxdim 0", "maxdim"),
        ("dmrg Be --n-omega 10 --max 10", "unrecognized"),
        ("dmrg Be --n-omega 10 --n-up 2", "goes with --from"),
        ("dmrg Be --n-omega 200 --maxdim 9000", "GB"),
        ("dmrg Og --n-omega 1 --s 1 --r-max 1", "more electrons than orbitals"),
        (f"dmrg {HELIUM} --memory 0.01 --out new.h5", "GB"),
        (f"dmrg {HELIUM} --out absent/run.h5", "does not exist"),
        (f"dmrg {HELIUM} --out .", "not a regular file"),
        (f"dmrg {HELIUM} --out mine.h5", "not a gaussletdmrg run file"),
        ("dmrg Be --from mine.h5", "either an element"),
        ("dmrg --from mine.h5 --s 0.3", "goes with an element"),
        ("dmrg --from absent.npz", "absent.npz"),
        ("energy He- --out new.h5", "He- with 2S = 1 is not bound"),
        ("energy O2-", "not bound"),
        ("energy Be --spin 1", "impossible spin"),
        ("energy Be --accuracy 0", "accuracy must be positive"),
        ("energy Be --memory 0.1 --out new.h5", "GB"),
        ("energy Be --out mine.h5", "not a gaussletdmrg run file"),
        ("energy Be --plot mine.h5", "ends in .png"),
        ("energy Be --plot absent/be.png", "does not exist"),
        ("energy Be --plot be.png --out be.png", "overwrite"),
        ("energy He --maxdim 100", "maxdim cannot act"),
        ("dcsd Be", "needs --n-omega"),
        (f"dcsd {HELIUM} --iterations 0", "--iterations"),
        ("ed Be --n-omega 10", "2 electrons"),
        (f"export {HELIUM} --out mine.h5", "exists"),
        (f"export {HELIUM} --out he.txt", "format"),
        (f"export {HELIUM} --out he.npz --orbitals 99", "between 1 and"),
        (f"sequence {HELIUM} --plots mine.h5", "needs a folder"),
        (f"sequence {HELIUM} --targets 8", "two smaller sizes"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(capsys, tmp_path, command, cause):
    (tmp_path / "mine.h5").write_text("my thesis")
    assert main(command.split()) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and cause in err
    assert os.listdir() == ["mine.h5"] and (tmp_path / "mine.h5").read_text() == "my thesis"


def test_a_scheduler_that_does_not_answer(capsys, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "_CONNECTION_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        assert main(f"sequence {HELIUM} --scheduler tcp://127.0.0.1:{silent.getsockname()[1]}".split()) == 2
    assert "no Dask scheduler answers" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["", "energy", "dmrg", "sequence", "hf", "dcsd", "ed", "export"])
def test_help(capsys, command):
    with pytest.raises(SystemExit) as stop:
        main(f"{command} --help".split())
    assert stop.value.code == 0 and "Exit status" in capsys.readouterr().out


@pytest.fixture
def slow_run():
    """A command that needs many sweeps, and its energy."""
    ham = IDAHamiltonian(-np.eye(24, k=1) - np.eye(24, k=-1), 4 * np.eye(24), 1, 1)
    write_hamiltonian(ham, "chain.npz")
    return "dmrg --from chain.npz --out run.h5", pytest.approx(fci_energy(ham), abs=1e-7)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGTERM, 143)])
def test_a_killed_command_resumes(report, slow_run, number, status):
    command, energy = slow_run
    arguments = [sys.executable, "-m", "gaussletdmrg", *command.split()]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "sweep   1" in line)
        process.send_signal(number)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == status and len(load_state("run.h5")) == 24
    assert report(command)["energy"] == energy
    assert sorted(os.listdir()) == ["chain.npz", "run.h5"]


def test_a_full_disk_stops_the_command_and_it_resumes(report, slow_run, monkeypatch):
    (command, energy), limits = slow_run, resource.getrlimit(resource.RLIMIT_FSIZE)
    report(f"{command} --sweeps 1 --maxdim 3", status=3)
    monkeypatch.setattr(sys, "stderr", errors := io.StringIO())
    resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize("run.h5") // 2, limits[1]))
    try:
        status = main(f"{command} --maxdim 60 --quiet".split())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 1 and errors.getvalue().count("\n") == 1 and load_state("run.h5").maxlinkdim() <= 3
    assert report(f"{command} --maxdim 60")["energy"] == energy


def test_irreps_are_asked_for_and_reported(report, capsys):
    text = (Path(__file__).parents[1] / "data" / "h2_isym.fcidump").read_text()
    Path("triplet").write_text(text)
    asked = report("dmrg --from triplet")
    assert (asked["irrep"], asked["energy"]) == (5, pytest.approx(-0.530773, abs=1e-6))
    assert [state["irrep"] for state in report("dmrg --from triplet --irrep 1 --states 2")["states"]] == [
        1,
        1,
    ]
    Path("open").write_text(text.replace("ISYM=5", "ISYM=1"))
    assert [state["irrep"] for state in report("dmrg --from open --states 2 --no-search")["states"]] == [1, 5]
    assert main(["dmrg", "--from", "open", "--spin", "2"]) == 0
    output = capsys.readouterr()
    assert "irrep" in output.out and "ISYM=1, but the lowest state has irrep 5" in output.err
    for command, cause in (
        (f"dmrg {HELIUM} --irrep 1", "--irrep goes with"),
        ("hf --from triplet", "irrep 5"),
    ):
        assert main(command.split()) == 2 and cause in capsys.readouterr().err
