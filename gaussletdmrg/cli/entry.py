"""From a command line to its output and exit status."""

import io
import json
import math
import signal
import sys
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

import numpy as np

from gaussletdmrg.cli.commands import COMMANDS
from gaussletdmrg.cli.parser import make_parser
from gaussletdmrg.cli.terminal import detachable_output
from gaussletdmrg.errors import ConvergenceWarning, InputError
from gaussletdmrg.io.signals import Terminated, sigterm_raises

FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command (by default that of ``sys.argv``), and return its exit status."""
    with detachable_output():
        return _run(arguments)


def _run(arguments: Sequence[str] | None) -> int:
    start, advice = time.monotonic(), ""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a result must not be lost to a letter like Ω
    try:
        options = make_parser().parse_args(arguments)
        if options.command in ("energy", "dmrg", "sequence") and options.out:
            advice = f"; the same command resumes from {options.out}"
        with sigterm_raises(), warnings.catch_warnings():
            warnings.simplefilter("always", ConvergenceWarning)
            warnings.showwarning = lambda message, *_: _tell(f"warning: {message}")  # type: ignore[assignment]
            report, text = COMMANDS[options.command](options)
        if options.json:
            text = json.dumps(_plain(report | {"seconds": time.monotonic() - start}), allow_nan=False)
        print(text, flush=True)
        return 0 if report["converged"] else NOT_CONVERGED
    except InputError as error:
        return _tell(f"error: {error}", BAD_INPUT)
    except KeyboardInterrupt:
        return _tell(f"interrupted{advice}", INTERRUPTED)
    except Terminated as stop:
        cause = "" if stop.signal == signal.SIGTERM else f" by {stop.signal.name}"
        return _tell(f"terminated{cause}{advice}", 128 + stop.signal)
    except BrokenPipeError:  # the reader has gone, as after `| head`
        return FAILED
    except MemoryError:
        return _tell(f"error: out of memory; try a lower --memory or --maxdim{advice}", FAILED)
    except CancelledError:
        return _tell(f"error: the cluster dropped its jobs{advice}", FAILED)
    except OSError as error:
        return _tell(f"error: {error}{advice}", FAILED)


def _tell(message: str, status: int = 0) -> int:
    with suppress(OSError):  # the status must get out even if the line cannot
        print("gaussletdmrg:", *message.split(), file=sys.stderr, flush=True)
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
