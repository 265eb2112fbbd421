"""Pictures of energy errors against the number of angular functions. Each function returns a `Figure`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from gaussletdmrg.basis.arrays import checked_array
from gaussletdmrg.errors import InputError, checked_integer
from gaussletdmrg.plots.figures import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_N_OMEGA = r"$N_\Omega$"


def plot_spherium_errors(n_omega: Sequence[int], errors: ArrayLike) -> Figure:
    """The errors E - E_exact (Ha) of spherium against 1/N, with each point labelled by its N.

    Examples
    --------
    >>> plot_spherium_errors([10, 32], [8.6e-3, 2.0e-3]).axes[0].get_xlabel()
    '1/N'
    """
    sizes, values = _checked_series(n_omega, errors)
    figure, (axes,) = new_figure()
    axes.plot(1 / sizes, values, "o-", color="black", markersize=4, linewidth=1)
    for size, value in zip(sizes, values, strict=True):
        axes.annotate(f"{size}", (1 / size, value), (4, -9), textcoords="offset points", fontsize="x-small")
    axes.set(xlabel="1/N", ylabel=r"$E - E_\mathrm{exact}$ (Ha)", title="Spherium", xlim=(0, None))
    axes.set_ylim(bottom=min(0.0, axes.get_ylim()[0]))
    return figure


def plot_hartree_fock_errors(n_omega: Sequence[int], errors: Mapping[str, ArrayLike]) -> Figure:
    """The size of each atom's Hartree-Fock errors (Ha) against N_Ω; `errors` maps a label to its series."""
    if not errors:
        raise InputError("there are no errors to plot")
    figure, (axes,) = new_figure()
    for (label, series), marker in zip(errors.items(), cycle("os^vD*")):
        sizes, values = _checked_series(n_omega, series)
        axes.semilogy(sizes, np.abs(values), marker=marker, markersize=5, linewidth=1, label=label)
    axes.set(xlabel=_N_OMEGA, ylabel=r"$|E - E_\mathrm{ref}|$ (Ha)", title="Hartree-Fock", xticks=sizes)
    axes.legend(ncols=3)
    return figure


def plot_two_electron_errors(
    n_omega: Sequence[int],
    errors: ArrayLike,
    corrected_errors: ArrayLike,
    *,
    fits: Mapping[str, Callable[[float], float]] | None = None,
    fit_from: int = 1,
    title: str = "Two electrons, exact diagonalisation",
) -> Figure:
    """The errors E - E_exact (Ha) against N_Ω, raw and with the cusp correction.

    `fits` maps labels to functions of N_Ω that model the raw error. They are drawn against 1/N_Ω in an
    inset, with the sizes from `fit_from` up.
    """
    sizes, raw = _checked_series(n_omega, errors)
    corrected = _checked_series(n_omega, corrected_errors)[1]
    figure, (axes,) = new_figure()
    axes.plot(sizes, 1e6 * raw, "o-", color="black", markersize=4, label="raw")
    axes.plot(sizes, 1e6 * corrected, "s-", color="tab:orange", markersize=4, label="with cusp correction")
    axes.axhline(0, color="grey", linewidth=0.8)
    axes.set(xlabel=_N_OMEGA, ylabel=r"$E - E_\mathrm{exact}$ (µHa)", title=title, xticks=sizes)
    axes.legend(loc="upper left", bbox_to_anchor=(0.08, 1), fontsize="small")
    if fits:
        shown = sizes >= fit_from
        if not shown.any():
            raise InputError(f"fit_from = {fit_from} is beyond the largest size, {sizes.max()}")
        inset = axes.inset_axes((0.55, 0.42, 0.42, 0.54))
        inverse = np.linspace(1e-6, 1.1 / sizes[shown].min(), 200)
        for (label, fit), style in zip(fits.items(), cycle(("--", "-", ":"))):
            inset.plot(
                inverse, [1e6 * fit(1 / x) for x in inverse], linestyle=style, linewidth=1, label=label
            )
        inset.plot(1 / sizes[shown], 1e6 * raw[shown], "o", color="black", markersize=4)
        inset.axhline(0, color="grey", linewidth=0.8)
        inset.set_xlim(left=0)
        inset.set_xlabel(f"1/{_N_OMEGA}", fontsize="small")
        inset.set_ylabel("raw error (µHa)", fontsize="small")
        inset.tick_params(labelsize="x-small")
        inset.legend(fontsize="x-small", loc="upper left")
    return figure


def _checked_series(n_omega: Sequence[int], errors: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The sizes in ascending order, and their errors."""
    sizes = np.array([checked_integer("n_omega", size) for size in n_omega])
    values = checked_array("the errors", errors)
    if not len(sizes) or values.shape != sizes.shape:
        raise InputError(f"need one error for each of at least one size, not {values.size} for {len(sizes)}")
    order = np.argsort(sizes)
    return sizes[order], values[order]
