"""A standard error that cannot be written costs a run neither its result nor its exit status."""

import io
import json
import os
import subprocess
import sys
import warnings

import numpy as np
import pytest

from gaussletdmrg import GroundState, IDAHamiltonian, load_run, write_hamiltonian
from gaussletdmrg.cli import main
from gaussletdmrg.errors import warn_caller
from gaussletdmrg.messages import say

HOPPING = -np.eye(4, k=1) - np.eye(4, k=-1)
CHAIN = IDAHamiltonian(HOPPING, np.zeros((4, 4)), 2, 2)
ENERGY = pytest.approx(2 * np.linalg.eigvalsh(HOPPING)[:2].sum())
COMMAND = ["dmrg", "--from", "chain.npz", "--out", "run.h5", "--json"]
COMMAND_PROGRAM = f"import sys; from gaussletdmrg.cli import main; sys.exit(main({COMMAND}))"
SCRIPT = """
import json, os
from gaussletdmrg import GroundState, read_hamiltonian
from gaussletdmrg.errors import warn_caller
{before}
energy = GroundState(read_hamiltonian("chain.npz"), file="run.h5", progress=True).run().energy
warn_caller("nobody reads this")
print(json.dumps({{"energy": energy}}))
"""


def full_disk():
    return open("/dev/full", "w")  # noqa: SIM115


def broken_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    return open(writer, "w")  # noqa: SIM115


def closed_file():
    (stream := io.StringIO()).close()
    return stream


class LostTerminal(io.StringIO):
    def isatty(self):
        return True

    def write(self, text):
        raise BlockingIOError


@pytest.fixture(autouse=True)
def a_chain(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_hamiltonian(CHAIN, "chain.npz")


@pytest.mark.parametrize("broken", [full_disk, broken_pipe, closed_file, LostTerminal, type(None)])
def test_the_library_and_the_command_go_on(broken, capsys, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := broken())
    assert GroundState(CHAIN, progress=True).run().energy == ENERGY
    assert main(COMMAND) == 0 and main(["dmrg", "Xx"]) == 2
    assert json.loads(capsys.readouterr().out)["energy"] == ENERGY  # and no message has strayed into it
    if stream is not None:
        stream.close()  # this would fail if text still waited


def test_a_warning_to_a_closed_file_is_dropped(monkeypatch):
    monkeypatch.setattr(sys, "stderr", closed_file())
    shown = []

    def show(message, *_):
        shown.append(str(message))
        sys.stderr.write(str(message))

    with warnings.catch_warnings(action="always"):
        warnings.showwarning = show
        warn_caller("nobody reads this")
    assert shown == ["nobody reads this"]


def test_messages_return_when_there_is_room_again(monkeypatch):
    reader, writer = os.pipe2(os.O_NONBLOCK)
    with open(reader, "rb", buffering=0) as output, open(writer, "w") as stream:
        monkeypatch.setattr(sys, "stderr", stream)
        say("x" * 2**21)
        output.read()
        say("seen")
        assert output.read() == b"seen\n"


@pytest.mark.parametrize(
    "program, redirection",
    [
        (COMMAND_PROGRAM, "2>&-"),
        (SCRIPT.format(before=""), "2>/dev/full"),
        (SCRIPT.format(before="os.close(2)"), ""),
    ],
    ids=["closed at the start", "full", "closed later"],
)
def test_the_process_ends_well_and_no_file_gets_the_messages(program, redirection):
    shell = ["sh", "-c", f'exec "$@" {redirection}', "sh", sys.executable, "-c", program]
    run = subprocess.run(shell, stdout=subprocess.PIPE, env=os.environ | {"PYTHONUNBUFFERED": ""})
    assert run.returncode == 0 and json.loads(run.stdout)["energy"] == ENERGY
    assert load_run("run.h5").energy == ENERGY and sorted(os.listdir()) == ["chain.npz", "run.h5"]
