"""A picture of the entanglement between orbitals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gaussletdmrg.errors import InputError
from gaussletdmrg.networks import MPS
from gaussletdmrg.observables import OrbitalEntropies, orbital_entropies
from gaussletdmrg.plots.figures import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DECADES = 4  # of mutual information that have a colour
_LOWEST_TOP = 1e-6  # of the colour scale, so that a product state does not show its rounding errors


def plot_mutual_information(state: MPS | OrbitalEntropies, labels: Sequence[str] | None = None) -> Figure:
    """The mutual information of all pairs of orbitals, above the entropy of each.

    It takes a state or its `orbital_entropies`, and optionally a label for each orbital.

    Examples
    --------
    >>> plot_mutual_information(MPS.random(4, 2, 2, seed=1)).axes[1].get_ylabel()
    'one-orbital entropy'
    """
    from matplotlib.colors import LogNorm

    entropy, _, information = state if isinstance(state, OrbitalEntropies) else orbital_entropies(state)
    orbitals = np.arange(len(entropy))
    if labels is not None and len(labels) != len(orbitals):
        raise InputError(f"{len(labels)} labels do not fit {len(orbitals)} orbitals")
    figure, (top, bottom) = new_figure(2)
    figure.set_size_inches(6.4, 7.2)  # which makes the matrix about square
    largest = max(information.max(), _LOWEST_TOP)
    scale = LogNorm(largest / 10**_DECADES, largest)
    image = top.imshow(information, "Blues", scale, aspect="auto", interpolation="nearest")
    figure.colorbar(image, ax=top, label="mutual information", extend="min")
    top.set_ylabel("orbital")
    top.grid(False)
    bottom.bar(orbitals, entropy)
    bottom.set(xlabel="orbital", ylabel="one-orbital entropy", ylim=(0, 1.1 * max(entropy.max(), 1e-3)))
    if labels is None:
        top.locator_params(integer=True, min_n_ticks=1)
    else:
        top.set_yticks(orbitals, labels, fontsize="small")
        bottom.set_xticks(orbitals, labels, fontsize="small", rotation=90)
    return figure
