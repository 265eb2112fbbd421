import faulthandler
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from pyscf_reference import fci_energy

from gaussletdmrg import GroundState, IDAHamiltonian, Observer, load_run, load_state, write_hamiltonian
from gaussletdmrg.cli import main
from gaussletdmrg.drivers.progress import Progress
from gaussletdmrg.io.signals import HeldSignals, Terminated, sigterm_raises

ENDING = [signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU]
COMMAND = ["dmrg", "--from", "chain.npz", "--out", "run.h5", "--json"]
CHAIN = IDAHamiltonian(-np.eye(6, k=1) - np.eye(6, k=-1), 4 * np.eye(6), 2, 2)

# The command on a terminal of its own. In its first sweep it waits for the end of its standard input.
ON_A_TERMINAL = """
import fcntl, signal, sys, termios
from gaussletdmrg.cli import main
from gaussletdmrg.drivers.progress import Progress

fcntl.ioctl(2, termios.TIOCSCTTY, 0)
signal.signal(signal.SIGHUP, getattr(signal, sys.argv[1]))
show = Progress.on_site

def on_site(self, step):
    show(self, step)
    if step.done == 3:
        Progress.on_site = show
        print("in mid-sweep", flush=True)
        sys.stdin.read()

Progress.on_site = on_site
sys.exit(main(sys.argv[2:]))
"""


@pytest.fixture(autouse=True)
def default_handlers_and_a_chain(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_hamiltonian(CHAIN, "chain.npz")
    handlers = {number: signal.signal(number, signal.SIG_DFL) for number in ENDING}
    yield
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.fixture(scope="module")
def energy():
    return pytest.approx(fci_energy(CHAIN), abs=1e-7)


class Signals(Observer):
    """Raises `numbers` once, early in the first sweep."""

    def __init__(self, *numbers):
        self.numbers = list(numbers)

    def on_site(self, step):
        while step.done == 3 and self.numbers:
            signal.raise_signal(self.numbers.pop(0))


def assert_saved_in_mid_sweep():
    assert sorted(os.listdir()) == ["chain.npz", "run.h5"] and len(load_state("run.h5")) == 6


@pytest.mark.parametrize("number", ENDING)
def test_each_signal_saves_in_mid_sweep_and_the_command_resumes(number, energy, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr(Progress, "on_site", Signals(number).on_site)
        patch.setattr(Progress, "on_sweep", lambda *_: pytest.fail("the sweep went on to its end"))
        assert main(COMMAND) == 128 + number
    cause = "" if number == signal.SIGTERM else f" by {number.name}"
    assert capsys.readouterr().err.endswith(f"terminated{cause}; the same command resumes from run.h5\n")
    assert signal.getsignal(number) == signal.SIG_DFL
    assert_saved_in_mid_sweep()
    assert main(COMMAND) == 0 and json.loads(capsys.readouterr().out)["energy"] == energy


@pytest.mark.parametrize(("action", "status"), [("SIG_DFL", 129), ("SIG_IGN", 0)])
def test_the_terminal_goes_away(action, status, energy):
    window, terminal = os.openpty()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": terminal}
    arguments = [sys.executable, "-c", ON_A_TERMINAL, action, *COMMAND]
    with subprocess.Popen(arguments, start_new_session=True, text=True, **pipes) as process:
        os.close(terminal)
        assert process.stdout.readline() == "in mid-sweep\n"
        os.close(window)  # the system now sends SIGHUP, and fails every write
        output, _ = process.communicate()
    assert process.returncode == status
    if status:
        assert_saved_in_mid_sweep()
        assert not output and main(COMMAND) == 0
    assert load_run("run.h5").energy == energy


def test_a_handler_of_the_program_finds_the_run_saved_and_lets_it_go_on(energy):
    saved = []

    def handler(number, frame):
        saved.append(len(load_state("run.h5")))

    signal.signal(signal.SIGUSR1, handler)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signals = Signals(signal.SIGHUP, signal.SIGUSR1)
    assert GroundState(CHAIN, file="run.h5", observers=[signals]).run().energy == energy
    assert saved == [6]
    assert (signal.getsignal(signal.SIGUSR1), signal.getsignal(signal.SIGHUP)) == (handler, signal.SIG_IGN)


def test_a_handler_set_from_c_is_left_in_place(energy):
    with open("stack.txt", "w+") as stack:
        faulthandler.register(signal.SIGUSR1, stack, all_threads=False)
        try:
            result = GroundState(CHAIN, file="run.h5", observers=[Signals(signal.SIGUSR1)]).run()
        finally:
            faulthandler.unregister(signal.SIGUSR1)
        stack.seek(0)
        assert "on_site" in stack.read() and result.energy == energy


def test_a_handler_set_meanwhile_stays():
    with sigterm_raises(), HeldSignals():
        signal.signal(signal.SIGUSR2, print)
    assert signal.getsignal(signal.SIGUSR2) is print


@pytest.mark.parametrize("order", [1, -1])
def test_no_held_signal_hides_another(order):
    handled = []
    signal.signal(signal.SIGUSR1, lambda number, frame: handled.append(number))
    with pytest.raises(Terminated) as stop, sigterm_raises(), HeldSignals():
        for number in [signal.SIGUSR1, signal.SIGTERM][::order]:
            signal.raise_signal(number)
    assert stop.value.code == 143 and handled == [signal.SIGUSR1]


def test_a_second_signal_does_not_cut_the_saving_short():
    steps = []
    with pytest.raises(Terminated) as stop, sigterm_raises():
        try:
            signal.raise_signal(signal.SIGUSR2)
        finally:
            signal.raise_signal(signal.SIGTERM)
            steps.append("saved")
    assert steps == ["saved"] and stop.value.signal == signal.SIGUSR2


def test_a_run_that_starts_after_a_signal_can_be_stopped_too():
    try:
        raise Terminated(143)
    except Terminated:
        with pytest.raises(Terminated) as stop, sigterm_raises():
            signal.raise_signal(signal.SIGHUP)
    assert stop.value.code == 129
