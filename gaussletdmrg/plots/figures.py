"""The blank figure that every plot of the package starts from."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def new_figure(n_panels: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure of one panel, or of two with a lower one half as high. It is unknown to pyplot."""
    from matplotlib.figure import Figure  # slow to import, and most runs draw nothing

    figure = Figure(figsize=(6.4, 3 + n_panels), layout="constrained")
    grid = figure.subplots(n_panels, sharex=True, squeeze=False, height_ratios=[2, 1][:n_panels])
    panels = list(grid[:, 0])
    for axes in panels:
        axes.grid(alpha=0.3)
    return figure, panels
