import io
import math
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest

from gaussletdmrg import InputError, plot_levels
from gaussletdmrg.plots.layout import spread

EV = 27.211386246  # in one Hartree
WAVENUMBERS_PER_EV = 8065.543937


def spectrum(rows, lines=()):
    """Of `rows` (term, configuration, eV) and `lines` (lower, upper, f, nm)."""
    terms = [
        SimpleNamespace(
            term=term,
            index=[row[0] for row in rows[:place]].count(term),
            configuration=configuration,
            energy=height / EV - 3,
            excitation=(height - rows[0][2]) / EV,
            converged=True,
        )
        for place, (term, configuration, height) in enumerate(rows)
    ]
    names = ("lower_index", "upper_index", "oscillator_strength", "wavelength")
    lines = [SimpleNamespace(**dict(zip(names, line, strict=True))) for line in lines]
    return SimpleNamespace(system="X", terms=terms, lines=lines)


def drawn(axes, kind):
    return [line for line in axes.lines if line.get_gid() == kind]


def test_levels_and_lines_stand_at_their_energies_on_both_axes():
    rows = [("1S", "1s2", 0), ("3S", "1s 2s", 19.8), ("1Po", "1s 2p", 21.2), ("1D", "1s 3d", 23.1)]
    axes, right = plot_levels(spectrum(rows, [(0, 2, 0.3, 58.433), (2, 3, 0.7, 668.0)])).axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["¹S", "¹P°", "¹D", "³S"]
    assert [bar.get_ydata()[0] for bar in drawn(axes, "level")] == pytest.approx([0, 21.2, 23.1, 19.8])
    strong, weak = drawn(axes, "line")
    assert strong.get_linewidth() > weak.get_linewidth()
    assert strong.get_ydata() == pytest.approx([21.2, 23.1]) and weak.get_ydata() == pytest.approx([0, 21.2])
    assert {"1s²", "1s 2p", "58.43", "668.0"} <= {text.get_text() for text in axes.texts}
    pixels = [axes.transData.transform((0, height))[1] for _, _, height in rows]
    assert pixels == pytest.approx(
        [right.transData.transform((0, row[2] * WAVENUMBERS_PER_EV))[1] for row in rows]
    )
    assert pixels[3] - pixels[1] > pixels[1] - pixels[0]  # the empty stretch is shortened
    assert not any(1 < tick < 19 for tick in axes.get_yticks())


def test_labels_of_degenerate_levels_stay_apart_and_inside():
    rows = [("2S", "1s2 2s", 0), *(("2D", f"1s2 {n}d", 4 + 1e-7 * n) for n in range(3, 7))]
    result = spectrum(rows)
    result.terms[-1].converged = False
    figure = plot_levels(result)
    figure.draw_without_rendering()
    axes = figure.axes[0]
    boxes = [text.get_window_extent() for text in axes.texts]
    assert len(boxes) == 5 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(box.y1 < axes.bbox.y1 for box in boxes)
    assert [bar.get_linestyle() for bar in drawn(axes, "level")] == ["-"] * 4 + ["--"]


def test_a_term_without_a_value_is_named_and_not_drawn():
    figure = plot_levels(
        spectrum([("1S", "", math.nan), ("3Po", "1s2 2s 2p", 2.7), ("1S", "1s2 2s 3s", 6.8)])
    )
    figure.savefig(io.BytesIO())
    axes = figure.axes[0]
    assert [bar.get_ydata()[0] for bar in drawn(axes, "level")] == pytest.approx([4.1, 0])
    assert {text.get_text() for text in axes.texts} == {"no. 1: no value", "2s 2p", "2s 3s"}
    assert "outside 1s²" in axes.get_title() and "2s 2p ³P°" in axes.get_ylabel()


def test_one_term_is_enough_and_none_is_refused():
    axes = plot_levels(spectrum([("2S", "1s", 0)])).axes[0]
    assert len(drawn(axes, "level")) == 1 and axes.get_ylim()[0] < 0 < axes.get_ylim()[1]
    with pytest.raises(InputError, match="no term has a value"):
        plot_levels(spectrum([("2S", "", math.nan)]))
    with pytest.raises(InputError, match="needs a SpectrumResult"):
        plot_levels("be.h5")


def test_spread_moves_only_what_is_crowded():
    assert spread(np.array([0.0, 0.5, 0.5, 0.98]), 0.1, 0.9) == pytest.approx([0, 0.45, 0.55, 0.9])
