"""Running programs on several ranks of this machine, with the `mpiexec` of the test tools."""

import json
import os
import subprocess
import sys
from pathlib import Path

TESTS = Path(__file__).parent
# `./run test` keeps its MPICH aside, and `pip install ".[test]"` puts it into the environment itself.
MPI_PREFIX = aside if (aside := Path(sys.prefix, "test-mpi")).is_dir() else Path(sys.prefix)
MPIEXEC = str(MPI_PREFIX / "bin" / "mpiexec")
COMMAND = [sys.executable, "-m", "gaussletdmrg"]
PROGRAM = [sys.executable, str(TESTS / "ranks" / "rank_programs.py")]
HANG_SECONDS = 240


def environment(**settings):
    """This process's, with the MPI that belongs to `MPIEXEC`."""
    path = os.pathsep.join(filter(None, [str(TESTS), os.environ.get("PYTHONPATH")]))
    ours = {"PYTHONPATH": path, "OMP_NUM_THREADS": "1", "MPI4PY_LIBMPI": str(MPI_PREFIX / "lib")}
    return os.environ | ours | settings


def started(*groups, **options):
    """Each group is a number of ranks and their command."""
    words = [word for count, command in groups for word in (":", "-n", str(count), *map(str, command))]
    variables = environment(**options.pop("env", {}))
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([MPIEXEC, *words[1:]], env=variables, text=True, **pipes, **options)


def finished(process):
    try:
        output, errors = process.communicate(timeout=HANG_SECONDS)
    except subprocess.TimeoutExpired:
        process.terminate()
        raise
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)


def launched(*groups, **options):
    return finished(started(*groups, **options))


def reports(n_ranks, name, *arguments, **options):
    """What the function `name` of `rank_programs` returns on each rank."""
    run = launched((n_ranks, [*PROGRAM, name, *arguments]), **options)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)
