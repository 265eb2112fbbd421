"""What a run tells standard error while it works."""

import sys

from tqdm import tqdm

from gaussletdmrg.dmrg.observers import Observer, SweepRecord, SweepStep
from gaussletdmrg.messages import MessageStream, say
from gaussletdmrg.networks import MPS


class Progress(Observer):
    """A line for each sweep and stage, and on a terminal a bar within the sweep. Silent unless `shown`."""

    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._bar: tqdm | None = None

    def say(self, line: str) -> None:
        """Print one line."""
        self.close()
        if self._shown:
            say(line)

    def close(self) -> None:
        """Take the bar off the screen."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def on_phase(self, description: str) -> None:
        self.say(f"  {description}")

    def on_site(self, step: SweepStep) -> None:
        if not (self._shown and (stream := MessageStream(sys.stderr)).isatty()):
            return
        if self._bar is None:
            label = f"  sweep {step.sweep:3d}"
            self._bar = tqdm(
                total=step.total, desc=label, unit="step", leave=False, file=stream, dynamic_ncols=True
            )
        self._bar.update(step.done - self._bar.n)

    def on_sweep(self, record: SweepRecord, state: MPS) -> None:
        # The energy itself is that of the compressed MPOs, which can lie mHa from the result.
        change = record.energy - record.start_energy
        self.say(
            f"  sweep {record.sweep:3d}  energy change {change:+.1e}  "
            f"bond {record.maxlinkdim:4d}  discarded {record.discarded:.1e}  {record.seconds:6.1f} s"
        )
