"""What a DMRG run reports while it sweeps, and the hook for listening."""

from dataclasses import dataclass

from gaussletdmrg.networks import MPS


@dataclass(frozen=True)
class SweepRecord:
    """One sweep, there and back. Energies are those of the compressed MPOs, so they differ from the result's.

    Attributes
    ----------
    sweep : int
        Counted from 1.
    energy, halfway_energy, start_energy : float
        At its end, at its turn and at its start (Ha).
    maxdim, maxlinkdim : int
        The largest bond dimension allowed at its end, and the largest reached. With a point group, the
        noise may take a link up to 60 states beyond the first.
    noise : float
        On the way there. The last sweep of a run has none on the way back.
    discarded : float
        The largest weight discarded at one link.
    truncation_error : float
        A rough guess at what a larger bond dimension would gain (Ha). The result's is measured.
    seconds : float
    """

    sweep: int
    energy: float
    halfway_energy: float
    start_energy: float
    maxdim: int
    maxlinkdim: int
    noise: float
    discarded: float
    truncation_error: float
    seconds: float


@dataclass(frozen=True)
class SweepStep:
    """One optimised site: step `done` of the `total` in this `sweep`, and the `energy` (Ha) after it."""

    sweep: int
    site: int
    done: int
    total: int
    energy: float


class Observer:
    """Watches a DMRG run. Override any method. If `on_site` or `on_sweep` returns True, the run stops.

    Examples
    --------
    >>> class StopEarly(Observer):
    ...     def on_sweep(self, record, state):
    ...         return record.sweep >= 2
    """

    def on_site(self, step: SweepStep) -> bool | None:
        """Called after each site is optimised."""
        return None

    def on_sweep(self, record: SweepRecord, state: MPS) -> bool | None:
        """Called after each sweep, with a copy of the state to measure or keep."""
        return None

    def on_phase(self, description: str) -> None:
        """Called before long work outside the sweeps: a round of the sector search, or the error's probe."""
