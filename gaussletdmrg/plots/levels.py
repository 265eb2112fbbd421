"""The Grotrian diagram of a spectrum."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from itertools import takewhile
from os.path import commonprefix
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from gaussletdmrg.basis import Term
from gaussletdmrg.basis.units import ELECTRON_VOLTS, WAVENUMBERS
from gaussletdmrg.errors import InputError
from gaussletdmrg.plots.figures import new_figure
from gaussletdmrg.plots.layout import BrokenScale, label_segments, spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.text import Text

_RAISED = str.maketrans("0123456789o", "⁰¹²³⁴⁵⁶⁷⁸⁹°")
_CLOSED = ("s²", "p⁶", "d¹⁰", "f¹⁴")
_HALF_BAR = 0.24  # in columns
_COLUMN_INCHES = 1.45
_LABEL_POINTS = 14  # the height that a level needs with its label
_KEY_STRENGTHS = (0.01, 0.1, 1.0)


@runtime_checkable
class SpectrumData(Protocol):
    """What the diagram reads of a `SpectrumResult`, which lies in the layer above."""

    @property
    def system(self) -> str: ...
    @property
    def terms(self) -> Sequence[Any]: ...
    @property
    def lines(self) -> Sequence[Any]: ...


def plot_levels(result: SpectrumData) -> Figure:
    """The Grotrian diagram of a `SpectrumResult`: a column for each symmetry, and the dipole lines.

    Energies are counted from the first term that has a value. A level's ends are at its energy, and its
    middle gives way to close neighbours. It is dashed if it has not converged. A line's width shows its
    oscillator strength, and its label is the vacuum wavelength. A long empty stretch of energy is shortened.
    """
    if not isinstance(result, SpectrumData):
        raise InputError(f"plot_levels needs a SpectrumResult, not {type(result).__name__}")
    heights = _heights(result.terms)
    terms = [Term.named(level.term) for level in result.terms]
    columns = _columns(terms)
    core, names = _configurations({place: result.terms[place].configuration for place in heights})
    figure, (axes,) = new_figure()
    width, tallest = max(columns.values()) + 1, max(map(terms.count, terms))
    figure.set_size_inches(
        max(6.4 if result.lines else 4.6, 1.9 + _COLUMN_INCHES * width), min(4.2 + 0.55 * tallest, 8.0)
    )
    axes.grid(False)
    axes.set_title(f"Terms of {result.system}" + (f", outside {core}" if core else ""))
    _draw_columns(axes, columns, [level for place, level in enumerate(result.terms) if place not in heights])
    scale, origin = BrokenScale(list(heights.values())), min(heights)
    scale.apply(axes)
    axes.set_ylabel(f"energy above {names[origin]} {_typeset(terms[origin])} (eV)")
    scale.apply(right := axes.twinx(), WAVENUMBERS / ELECTRON_VOLTS)
    right.set_ylabel("wavenumber (cm⁻¹)")
    _draw_key(figure, bool(result.lines), not all(result.terms[place].converged for place in heights))
    figure.draw_without_rendering()  # the labels need the final size of the axes

    pitch = _LABEL_POINTS * figure.dpi / 72 / axes.bbox.height
    labels = []
    for term, x in columns.items():
        places = sorted((place for place in heights if terms[place] == term), key=heights.__getitem__)
        middles = spread(scale.share([heights[place] for place in places]), pitch, 1 - 1.2 * pitch)
        for place, middle in zip(places, scale.value(middles), strict=True):
            labels.append(_draw_level(axes, x, heights[place], middle, names[place], result.terms[place]))
    strongest_first = sorted(result.lines, key=lambda line: -line.oscillator_strength)
    spins = sorted({term.multiplicity for term in terms})
    segments = []
    for line in strongest_first:
        ends = sorted((columns[terms[i]], heights[i]) for i in (line.lower_index, line.upper_index))
        points = np.array(ends) + np.array([[_HALF_BAR, 0], [-_HALF_BAR, 0]])
        colour = f"C{3 * spins.index(terms[line.lower_index].multiplicity) % 10}"
        style: dict[str, Any] = {
            "linewidth": _width(line.oscillator_strength),
            "alpha": 0.6,
            "solid_capstyle": "round",
        }
        axes.plot(*points.T, color=colour, zorder=1, gid="line", **style)
        segments.append((points, _wavelength(line.wavelength), colour))
    label_segments(axes, segments, labels)
    return figure


def _heights(levels: Sequence[Any]) -> dict[int, float]:
    """The energies (eV) of the `levels` that have one, by place, above the first of them."""
    known = {place: level for place, level in enumerate(levels) if math.isfinite(level.energy)}
    if not known:
        raise InputError("there is nothing to plot: no term has a value")
    if 0 in known:
        return {place: level.excitation * ELECTRON_VOLTS for place, level in known.items()}
    return {place: (x.energy - known[min(known)].energy) * ELECTRON_VOLTS for place, x in known.items()}


def _columns(terms: Sequence[Term]) -> dict[Term, float]:
    """Where each symmetry stands. Within one spin, those that a line can join are mostly neighbours."""
    ordered = sorted(set(terms), key=lambda term: (term.multiplicity, term.L, not term.has_natural_parity))
    return {term: float(place) for place, term in enumerate(ordered)}


def _configurations(configurations: dict[int, str]) -> tuple[str, dict[int, str]]:
    """The closed subshells with which all `configurations` begin, and the rest of each, typeset."""
    split = {
        place: [re.sub(r"(?<=[a-z])\d+$", lambda n: n[0].translate(_RAISED), part) for part in text.split()]
        for place, text in configurations.items()
    }
    shared = commonprefix([parts[:-1] for parts in split.values()]) if len(split) > 1 else []
    core = list(takewhile(lambda part: part.endswith(_CLOSED), shared))
    return " ".join(core), {place: " ".join(parts[len(core) :]) for place, parts in split.items()}


def _draw_columns(axes: Axes, columns: dict[Term, float], missing: Sequence[Any]) -> None:
    """Name the columns, and shade every second spin. The `missing` levels are named under their columns."""
    for term, x in columns.items():
        numbers = ", ".join(str(level.index + 1) for level in missing if Term.named(level.term) == term)
        if numbers:
            below: dict[str, Any] = {"xycoords": axes.get_xaxis_transform(), "textcoords": "offset points"}
            axes.annotate(f"no. {numbers}: no value", (x, 0), (0, -30), ha="center", fontsize=8, **below)
    axes.set_xticks(list(columns.values()), [_typeset(term) for term in columns], fontsize=12)
    axes.tick_params(axis="x", length=0, pad=6)
    axes.set_xlim(-0.5, len(columns) - 0.5)
    for multiplicity in sorted({term.multiplicity for term in columns})[1::2]:
        group = [x for term, x in columns.items() if term.multiplicity == multiplicity]
        axes.axvspan(min(group) - 0.5, max(group) + 0.5, color="0.955", linewidth=0, zorder=0)


def _draw_level(axes: Axes, x: float, height: float, middle: float, name: str, level: Any) -> Text:
    """Draw one bar, and return its label."""
    along = x + _HALF_BAR * np.array([-1, -0.85, -0.65, 0.65, 0.85, 1])
    bar = [height, height, middle, middle, height, height]
    axes.plot(along, bar, "-" if level.converged else "--", color="black", linewidth=1.4, gid="level")
    offset: dict[str, Any] = {"xytext": (0, 1.5), "textcoords": "offset points"}
    return axes.annotate(name, (x, middle), ha="center", va="bottom", fontsize=8.5, in_layout=False, **offset)


def _draw_key(figure: Figure, has_lines: bool, has_unconverged: bool) -> None:
    from matplotlib.lines import Line2D

    keys = [Line2D([], [], color="0.5", linewidth=_width(f), label=f"f = {f:g}") for f in _KEY_STRENGTHS]
    keys.append(Line2D([], [], linestyle="none", label="vacuum wavelengths in nm"))
    keys = (
        keys * has_lines
        + [Line2D([], [], color="k", linestyle="--", label="not converged")] * has_unconverged
    )
    if keys:
        figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False, fontsize=8)


def _width(strength: float) -> float:
    """In points. The root keeps weak lines visible beside strong ones."""
    return 0.4 + 3.6 * math.sqrt(min(abs(strength), 4.0))


def _wavelength(nanometres: float) -> str:
    if nanometres >= 1e5:
        return f"{nanometres / 1e3:.0f} µm"
    return f"{nanometres:.{max(0, 3 - math.floor(math.log10(nanometres)))}f}"


def _typeset(term: Term) -> str:
    return str(term).translate(_RAISED)
