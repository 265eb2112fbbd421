"""The command under `mpiexec`, when something goes wrong."""

import json
import signal
import subprocess
import sys
from functools import cache

import pytest
from launching import COMMAND, PROGRAM, environment, finished, launched, started
from rank_programs import SMALL_ATOM, atom, two_index

from gaussletdmrg import TwoElectronSolver, write_hamiltonian


@cache
def exact_energy():
    return TwoElectronSolver(atom()).run().energy


def complaints(run):
    return [line for line in run.stderr.splitlines() if not line.startswith(("  ", "ground state"))]


def assert_resumes(path, n_ranks):
    run = launched((n_ranks, [*COMMAND, *SMALL_ATOM, "--mpi", "--json", "--out", path]))
    assert run.returncode == 0 and run.stderr.count("resuming after sweep") == 1, run.stderr
    assert json.loads(run.stdout)["energy"] == pytest.approx(exact_energy(), abs=1e-7)


@pytest.mark.parametrize(
    "fault, rank, status, line, n_resuming",
    [
        ("error", 1, 1, "error on rank 1: ZeroDivisionError: planted", 1),
        pytest.param("error", 0, 1, "error: ZeroDivisionError: planted", 2, marks=pytest.mark.slow),
        pytest.param("SIGUSR1", 2, 128 + signal.SIGUSR1, "terminated by SIGUSR1", 2, marks=pytest.mark.slow),
        pytest.param("SIGINT", 1, 130, "interrupted", 1, marks=pytest.mark.slow),
    ],
)
def test_a_fault_on_one_rank_ends_all_with_one_line(fault, rank, status, line, n_resuming, tmp_path):
    path = tmp_path / "run.h5"
    run = launched((3, [*PROGRAM, "command_with_fault", fault, rank, *SMALL_ATOM, "--mpi", "--out", path]))
    assert complaints(run) == [f"gaussletdmrg: {line}; the same command resumes from {path}"]
    assert run.returncode == status and run.stdout == ""
    assert_resumes(path, n_resuming)


@pytest.mark.parametrize("rank", [0, 1])
@pytest.mark.slow
def test_a_killed_rank_ends_all_and_leaves_the_checkpoint(rank, tmp_path):
    path = tmp_path / "run.h5"
    run = launched(
        (2, [*PROGRAM, "command_with_fault", "SIGKILL", rank, *SMALL_ATOM, "--mpi", "--out", path])
    )
    assert run.returncode != 0 and "signal 9" in (run.stdout + run.stderr).lower()
    assert_resumes(path, 3 - 2 * rank)


def test_a_signal_to_the_launcher_saves_and_ends_all(tmp_path):
    path = tmp_path / "run.h5"
    process = started((2, [*COMMAND, "dmrg", "Li", "--n-omega", "6", "--s", "0.5", "--mpi", "--out", path]))
    next(line for line in process.stderr if "sweep   1" in line)
    process.send_signal(signal.SIGTERM)
    assert complaints(finished(process)) == [
        f"gaussletdmrg: terminated; the same command resumes from {path}"
    ]
    assert sorted(tmp_path.iterdir()) == [path]


def test_different_options_and_typos_are_refused_once():
    command = [*COMMAND, *SMALL_ATOM, "--mpi"]
    for extra, words in (
        (["--seed", "1"], "seed differs (0 and 1)"),
        (["--sed"], "error on rank 1: unrecog"),
    ):
        run = launched((1, command), (1, [*command, *extra]))
        assert run.returncode == 2 and len(complaints(run)) == 1 and words in run.stderr


def test_different_files_of_one_name_are_refused(tmp_path):
    groups = []
    for n_sites in (5, 6):
        (folder := tmp_path / str(n_sites)).mkdir()
        write_hamiltonian(two_index(n_sites), folder / "h.npz")
        groups.append((1, ["-wdir", folder, *COMMAND, "dmrg", "--from", "h.npz", "--mpi"]))
    run = launched(*groups)
    assert run.returncode == 2 and "different inputs: file differs" in run.stderr


def test_copies_without_the_flag_are_told_of_it():
    run = launched((2, [*COMMAND, "dmrg", "H", "--n-omega", "1", "--s", "0.7", "--quiet"]))
    assert (
        run.returncode == 0
        and len(complaints(run)) == 1
        and "2 copies" in run.stderr
        and "--mpi" in run.stderr
    )


def python(program, **options):
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, **options)


def test_without_mpi4py_only_the_flag_is_refused():
    main = "import sys; sys.modules['mpi4py'] = None; from gaussletdmrg.cli import main; "
    words = ["dmrg", "H", "--n-omega", "1", "--s", "0.7", "--quiet"]
    run = python(f"{main} assert main({words}) == 0; sys.exit(main({[*words, '--mpi']}))")
    assert run.returncode == 2 and "pip install 'gaussletdmrg[mpi]'" in run.stderr


def test_nothing_imports_mpi4py_unasked():
    run = python(
        "import sys, gaussletdmrg.cli as c; c.main('dmrg H --n-omega 1'.split()); print(*sys.modules)"
    )
    assert "gaussletdmrg.ranks" in run.stdout and "mpi4py" not in run.stdout.split()


def test_a_launcher_of_another_mpi_is_named():
    variables = environment(OMPI_COMM_WORLD_SIZE="4", OMPI_COMM_WORLD_RANK="0")
    run = subprocess.run([*COMMAND, *SMALL_ATOM, "--mpi"], env=variables, capture_output=True, text=True)
    assert run.returncode == 2 and "4 copies were started, but MPI has not joined them" in run.stderr
    assert "loaded MPICH" in run.stderr and "needs its own mpiexec" in run.stderr
