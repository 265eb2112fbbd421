"""Room on a crowded figure: an axis with a break, and labels that avoid each other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

_BREAK_SHARE = 0.2  # of the axis, for a stretch that is shortened
_PLACES_ALONG = sorted(np.linspace(0.1, 0.9, 33), key=lambda share: abs(share - 0.5))


class BrokenScale:
    """A vertical axis for `values`. It is linear, but for one stretch that would leave most of it empty."""

    def __init__(self, values: Sequence[float]) -> None:
        rising = np.sort(values)
        span, gaps = np.ptp(rising), np.diff(rising)
        rest = span - gaps.max(initial=0.0)
        is_broken = 1e-3 * span < rest < 0.4 * span
        margin = 0.08 * (rest if is_broken else span if span > 1e-4 else 10.0)
        self._values, self._shares = np.array([rising[0] - margin, rising[-1] + 1.6 * margin]), np.arange(2.0)
        if is_broken:
            below, above = rising[gaps.argmax() :][:2]
            self._values = np.insert(self._values, 1, [below + margin, above - margin])
            lengths = np.diff(self._values)
            lower = (1 - _BREAK_SHARE) * lengths[0] / (lengths[0] + lengths[2])
            self._shares = np.array([0, lower, lower + _BREAK_SHARE, 1])

    def share(self, values: ArrayLike) -> np.ndarray:
        """How far up the axis `values` lie, from 0 to 1."""
        return _continued(values, self._values, self._shares)

    def value(self, shares: ArrayLike) -> np.ndarray:
        """The inverse of `share`."""
        return _continued(shares, self._shares, self._values)

    def apply(self, axes: Axes, factor: float = 1.0) -> None:
        """Make this the y axis of `axes`, whose numbers are `factor` times the values."""
        from matplotlib.ticker import MaxNLocator

        functions = (lambda y: self.share(np.asarray(y) / factor), lambda share: factor * self.value(share))
        axes.set_yscale("function", functions=functions)
        stretches = factor * self._values.reshape(-1, 2)
        longest = max(stretches, key=np.ptp)
        step = np.diff(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(*longest))[0]
        ticks = [step * np.arange(np.ceil(low / step), high / step) + 0.0 for low, high in stretches]
        axes.set_yticks(np.concatenate(ticks))
        axes.set_ylim(stretches[0, 0], stretches[-1, 1])
        axes.ticklabel_format(axis="y", style="plain", useOffset=False)
        if len(stretches) > 1:
            middle = self._shares[1:3].mean()
            style: dict[str, Any] = {"marker": [(-1, -0.5), (1, 0.5)], "markersize": 11, "clip_on": False}
            heights = middle + 0.008 * np.array([-1, 1, -1, 1])
            axes.plot([0, 0, 1, 1], heights, "k", linestyle="none", transform=axes.transAxes, **style)


def spread(rising: np.ndarray, pitch: float, top: float) -> np.ndarray:
    """The positions nearest to `rising` that are `pitch` apart, and at most `top`."""
    steps = pitch * np.arange(len(rising))
    clusters: list[list[float]] = []
    for start in rising - steps:
        clusters.append([start])
        while len(clusters) > 1 and np.mean(clusters[-2]) > np.mean(clusters[-1]):
            clusters[-2:] = [clusters[-2] + clusters[-1]]
    starts = [np.mean(cluster) for cluster in clusters for _ in cluster]
    return np.minimum(starts, top - steps.max(initial=0.0)) + steps


def label_segments(
    axes: Axes, segments: Sequence[tuple[np.ndarray, str, str]], others: Sequence[Text]
) -> None:
    """Write along each segment (two points from left to right, a text and a colour), clear of `others`.

    Earlier segments choose first. A label counts as a row of discs, since it may lie at any angle.
    """
    size = 7.5
    radius = 0.55 * size * axes.figure.dpi / 72
    taken = [np.full((1, 2), np.inf)]
    for box in (text.get_window_extent() for text in others):
        taken.append(np.linspace((box.x0, box.y0 + radius), (box.x1, box.y0 + radius), 9))
    pixels = [axes.transData.transform(points) for points, _, _ in segments]
    tracks = [np.linspace(start, end, 80) for start, end in pixels]
    for number, ((start, end), (_, text, colour)) in enumerate(zip(pixels, segments, strict=True)):
        direction = (end - start) / np.hypot(*(end - start))
        row = np.linspace(-1, 1, 7)[:, None] * 0.55 * len(text) * radius * direction
        rows = np.array([start + share * (end - start) + row for share in _PLACES_ALONG])
        crossing = np.concatenate([taken[0], *tracks[:number], *tracks[number + 1 :]])
        room = 10 * _clearance(rows, np.concatenate(taken), 2.2 * radius)
        chosen = rows[np.argmax(room + _clearance(rows, crossing, 1.5 * radius))]
        taken.append(chosen)
        x, y = axes.transAxes.inverted().transform(chosen.mean(axis=0))
        axes.text(
            x,
            y,
            text,
            transform=axes.transAxes,
            rotation=np.degrees(np.arctan2(direction[1], direction[0])),
            ha="center",
            va="center_baseline",
            rotation_mode="anchor",
            fontsize=size,
            color=colour,
            in_layout=False,
            bbox={"boxstyle": "round,pad=0.08", "facecolor": "white", "linewidth": 0},
        )


def _clearance(rows: np.ndarray, points: np.ndarray, enough: float) -> np.ndarray:
    """The distance of each of `rows` from the nearest of `points`, up to `enough`."""
    return np.linalg.norm(rows[:, :, None] - points, axis=-1).min(axis=(1, 2), initial=enough)


def _continued(x: ArrayLike, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Linear interpolation, which goes on beyond both ends with the slope of the first stretch."""
    x = np.asarray(x, float)
    beyond = x - np.clip(x, known[0], known[-1])
    return np.interp(x, known, values) + beyond * (values[1] - values[0]) / (known[1] - known[0])
