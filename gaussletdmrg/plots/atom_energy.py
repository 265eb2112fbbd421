"""The picture of how an atom's energy converges."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from gaussletdmrg.errors import InputError
from gaussletdmrg.plots.figures import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gaussletdmrg.extrapolation import AngularFit


class EnergyData(Protocol):
    """What the picture reads of an `EnergyResult`, which lies in the layer above."""

    @property
    def atom(self) -> str: ...
    @property
    def energy(self) -> float: ...
    @property
    def uncertainty(self) -> float: ...
    @property
    def fit(self) -> AngularFit | None: ...
    @property
    def pair_levels(self) -> Sequence[Any]: ...
    @property
    def dmrg_levels(self) -> Sequence[Any]: ...


def plot_energy(result: EnergyData, *, exact: float | None = None) -> Figure:
    """The levels of an `EnergyResult` against N^(-3/2), their fit, and the sum. `exact` (Ha) is marked."""
    pairs, dmrg = result.pair_levels, result.dmrg_levels
    if not pairs:
        raise InputError("there is nothing to plot: the run has no levels")
    figure, panels = new_figure(2 if dmrg else 1)
    axes = panels[0]
    axes.plot(_abscissa(pairs), [level.energy for level in pairs], "o", label="pair method")
    for level, x in zip(pairs, _abscissa(pairs), strict=True):
        axes.annotate(str(level.n_omega), (x, level.energy), xytext=(-6, 7), textcoords="offset points")
    if (fit := result.fit) is not None:
        line = np.linspace(1e-12, min(fit.n_omega) ** -1.5, 50)
        axes.plot(line, pairs[-1].hartree_fock + fit(line ** (-2 / 3)), color="C0", linewidth=1, label="fit")
    if dmrg:
        axes.plot(_abscissa(dmrg), [level.energy for level in dmrg], "s", color="C1", label="DMRG")
        gaps, errors = 1e3 * np.transpose([(level.beyond_dcsd, level.bond_error) for level in dmrg])
        panels[1].errorbar(_abscissa(dmrg), gaps, yerr=errors, fmt="s", color="C1", capsize=3)
        panels[1].set_ylabel("DMRG − DCSD (mHa)")
    label = f"{result.atom}: {result.energy:.6f} ± {result.uncertainty:.6f}"
    axes.errorbar(0, result.energy, yerr=result.uncertainty, fmt="*", color="black", capsize=3, label=label)
    if exact is not None:
        axes.plot(0, exact, "D", color="C3", fillstyle="none", label=f"exact: {exact:.6f}")
    axes.set_ylabel("energy (Ha)")
    axes.ticklabel_format(useOffset=False)
    axes.legend()
    panels[-1].set_xlabel(r"$N_\Omega^{-3/2}$")
    return figure


def _abscissa(levels: Sequence[Any]) -> list[float]:
    return [level.n_omega**-1.5 for level in levels]
