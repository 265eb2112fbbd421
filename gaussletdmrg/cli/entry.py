"""From a command line to its output and exit status."""

import io
import json
import math
import signal
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Sequence
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from gaussletdmrg.cli.commands import COMMANDS
from gaussletdmrg.cli.copies import command_crew, report_launch
from gaussletdmrg.cli.parser import make_parser
from gaussletdmrg.cli.terminal import detachable_output
from gaussletdmrg.errors import ConvergenceWarning, InputError
from gaussletdmrg.io.signals import Terminated, protect_exit_status, signals_end
from gaussletdmrg.machine import blas_on_free_cores
from gaussletdmrg.messages import say
from gaussletdmrg.ranks import ALONE, RankGroup, failures
from gaussletdmrg.ranks.launcher import world

FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130
_FORESEEN = (InputError, KeyboardInterrupt, Terminated, MemoryError, CancelledError, OSError)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command (by default that of ``sys.argv``), and return its exit status."""
    with detachable_output():
        return _run(arguments)


def _run(arguments: Sequence[str] | None) -> int:
    start, advice, rank_group = time.monotonic(), "", ALONE
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a result must not be lost to a letter like Ω
    try:
        rank_group = RankGroup.of(
            world() if "--mpi" in arguments else None
        )  # first, so that one rank reports a typo
        if rank_group.size > 1:
            protect_exit_status()
        with rank_group.jointly():
            options = make_parser().parse_args(arguments)
        if getattr(options, "resumes", False) and options.out:
            advice = f"; the same command resumes from {options.out}"
        with signals_end(rank_group), warnings.catch_warnings():
            warnings.simplefilter("always", ConvergenceWarning)
            warnings.showwarning = lambda message, *_: _tell(f"warning: {message}")  # type: ignore[assignment]
            report_launch(rank_group, options)
            collective_call, options.comm = command_crew(rank_group, options), rank_group.comm
            return collective_call.together(lambda: _carry_out(options, start))
    except (Exception, KeyboardInterrupt, Terminated) as error:
        if rank_group.size == 1 and not isinstance(error, _FORESEEN):
            raise
        message, status = _verdict(error, advice)
        return status if failures.is_echo(error) or not message else _tell(message, status)


@blas_on_free_cores
def _carry_out(options: Namespace, start: float) -> int:
    report, text = COMMANDS[options.command](options)
    if options.json:
        text = json.dumps(_plain(report | {"seconds": time.monotonic() - start}), allow_nan=False)
    print(text, flush=True)
    return 0 if report["converged"] else NOT_CONVERGED


def _verdict(error: BaseException, advice: str) -> tuple[str, int]:
    """The line that names the cause, and the exit status."""
    where = f"error on rank {rank}" if (rank := failures.origin(error)) else "error"
    match error:
        case InputError():
            return f"{where}: {error}", BAD_INPUT
        case KeyboardInterrupt():
            return f"interrupted{advice}", INTERRUPTED
        case Terminated():
            cause = "" if error.signal == signal.SIGTERM else f" by {error.signal.name}"
            return f"terminated{cause}{advice}", 128 + error.signal
        case BrokenPipeError():  # the reader has gone, as after `| head`
            return "", FAILED
        case MemoryError():
            return f"{where}: out of memory; try a lower --memory or --maxdim{advice}", FAILED
        case CancelledError():
            return f"{where}: the cluster dropped its jobs{advice}", FAILED
        case OSError():
            return f"{where}: {error}{advice}", FAILED
    return f"{where}: {type(error).__name__}: {error}{advice}", FAILED


def _tell(message: str, status: int = 0) -> int:
    say(" ".join(["gaussletdmrg:", *message.split()]))
    return status


def _plain(value: Any) -> Any:
    """`value` in JSON's types. JSON has no infinity or NaN, so they become null."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value
