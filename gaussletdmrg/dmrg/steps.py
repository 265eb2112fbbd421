"""The steps of a sweep that a subclass of `DMRGSweeper` may replace, and what each is given."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gaussletdmrg.dmrg.site_operator import SiteOperator
from gaussletdmrg.tensors import Index, ITensor


@dataclass(frozen=True, eq=False)
class LinkSpectrum:
    """A link that is about to be truncated, for `DMRGSweeper.kept_count`.

    Attributes
    ----------
    bond : int
        It joins the sites `bond` and `bond` + 1.
    weights : ndarray
        The squared Schmidt values of all charges, in falling order. They add up to 1.
    maxdim : int
        The most that may be kept in this half sweep, beside the places that are left to the noise.
    cutoff : float
        The share of the weight that this sweep may discard.

    Examples
    --------
    >>> link = LinkSpectrum(0, np.array([0.9, 0.099, 0.001]), maxdim=3, cutoff=0.0)
    >>> int(np.sum(link.weights > 0.01))
    2
    """

    bond: int
    weights: np.ndarray
    maxdim: int
    cutoff: float


@dataclass(frozen=True, eq=False)
class OpenLink:
    """A truncated link with room for more states, for `DMRGSweeper.perturbation`.

    Attributes
    ----------
    bond : int
        It joins the sites `bond` and `bond` + 1.
    center : ITensor
        The site that the sweep is leaving, as (link behind it, site, link ahead).
    indices : tuple of Index
        Those of a perturbation: the first two of `center`, and one that numbers the states offered.

    Examples
    --------
    >>> def perturbation(self, link):
    ...     return ITensor.random(*link.indices, seed=link.bond)
    """

    bond: int
    center: ITensor
    indices: tuple[Index, Index, Index]
    _from_hamiltonian: Callable[[], ITensor] = field(repr=False)


@dataclass(frozen=True)
class SweepStatus:
    """A run at the turn of a sweep, for `DMRGSweeper.has_converged`.

    Attributes
    ----------
    sweep : int
        Counted from 1.
    energies : tuple of float
        At the start of these sweeps, and after each half sweep since (Ha). They are those of the compressed
        MPOs, so only their changes can be compared with the result's.
    discarded : float
        The largest weight that a link discarded on the way here.
    at_full_size : bool
        Whether the schedule has ended, and the links are as large as they will get.
    is_settled : bool
        The verdict of the default rule.

    Examples
    --------
    >>> def has_converged(self, status):
    ...     return status.is_settled and status.sweep >= 5
    """

    sweep: int
    energies: tuple[float, ...]
    discarded: float
    at_full_size: bool
    is_settled: bool


@dataclass(frozen=True)
class Steps:
    """The overrides, named like the sweeper's methods. None leaves a step to the engine, with no call."""

    solve_site: Callable[[SiteOperator], np.ndarray] | None = None
    kept_count: Callable[[LinkSpectrum], int] | None = None
    perturbation: Callable[[OpenLink], ITensor | None] | None = None
    has_converged: Callable[[SweepStatus], bool] | None = None


BUILT_IN = Steps()
