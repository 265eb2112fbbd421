"""Pictures of generalised gausslets on the line and the sphere. Each function returns a `Figure`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg

from gaussletdmrg.basis import PeriodicLineBasis, SphereBasis, SphereDiagnostics
from gaussletdmrg.basis.harmonics import degrees
from gaussletdmrg.basis.sphere import rebuilt_sphere
from gaussletdmrg.errors import InputError, checked_integer
from gaussletdmrg.plots.figures import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LINE_STYLES = ("-", "--", "-.", ":")


def plot_line_locality(betas: Sequence[float] = (1, 2, 4), *, n: int = 41) -> Figure:
    """The orthonormalised Gaussian at x = 0 for each beta, beside the packet made of `n` plane waves."""
    lines = [PeriodicLineBasis(n, beta=beta, inject=False) for beta in betas]
    figure, (axes,) = new_figure()
    x = np.linspace(-min(n / 2, 8), min(n / 2, 8), 801)
    axes.plot(x, np.sinc(x) / np.sinc(x / n), color="black", linestyle="--", linewidth=1, label="plane waves")
    for line in lines:
        axes.plot(x, line.values(x)[:, 0], label=f"β = {line.beta:g}")
    axes.set(
        xlabel="x", ylabel="function centred on x = 0", title=f"Locality on a periodic line of length {n}"
    )
    axes.legend()
    return figure


def plot_line_constant_fit(betas: Sequence[float] = (1, 2, 4), *, n: int = 41) -> Figure:
    """The best fit to the constant 1 by Gaussians of each beta, without injection, and its error."""
    lines = [PeriodicLineBasis(n, beta=beta, inject=False) for beta in betas]
    figure, (top, bottom) = new_figure(2)
    x = np.linspace(-2, 2, 801)
    for line in lines:
        fit = line.values(x) @ line.weights
        top.plot(x, fit, label=f"β = {line.beta:g} (condition number {line.condition_number:.1f})")
        bottom.semilogy(x, np.abs(fit - 1), linewidth=1)
    top.plot(x, np.ones_like(x), color="black", linestyle="--", linewidth=1, label="plane waves")
    top.set(ylabel="best fit to 1", title="Fitting a constant without injection")
    top.margins(y=0.05)
    top.set_ylim(top=top.get_ylim()[1] + 0.3 * np.ptp(top.get_ylim()))
    top.legend(loc="upper center", ncols=2, fontsize="small")
    bottom.set(xlabel="x", ylabel="|error|", ylim=(1e-11, 10))
    return figure


def plot_line_injection(beta: float = 2.0, *, n: int = 41, m_inject: int | None = None) -> Figure:
    """The function at x = 0 before and after injection, and the change."""
    before = PeriodicLineBasis(n, beta=beta, inject=False)
    after = PeriodicLineBasis(n, beta=beta, m_inject=m_inject)
    figure, (top, bottom) = new_figure(2)
    x = np.linspace(-min(n / 2, 8), min(n / 2, 8), 801)
    plain, injected = before.values(x)[:, 0], after.values(x)[:, 0]
    top.plot(x, plain, color="black", label="orthonormalised Gaussian")
    top.plot(x, injected, color="tab:red", linestyle="--", label=f"{2 * after.m_inject + 1} waves injected")
    top.set(ylabel="function centred on x = 0", title=f"Injection at β = {after.beta:g}, length {n}")
    top.legend(loc="upper right", fontsize="small")
    bottom.plot(x, injected - plain, color="tab:red", linewidth=1)
    bottom.set(xlabel="x", ylabel="change")
    return figure


def plot_great_circles(
    spheres: SphereBasis | Sequence[SphereBasis], *, function: int | None = None
) -> Figure:
    """One function of each sphere along four great circles through its centre, 45° apart.

    The spheres are drawn from the top down, one unit apart. `function` is the index of the function; the
    default is the one of median weight.

    Examples
    --------
    >>> len(plot_great_circles([SphereBasis(15), SphereBasis(32)]).axes[0].lines)
    8
    """
    spheres = [spheres] if isinstance(spheres, SphereBasis) else list(spheres)
    if not spheres or not all(isinstance(sphere, SphereBasis) for sphere in spheres):
        raise InputError("plot_great_circles needs one or more SphereBasis objects")
    if function is not None and checked_integer("function", function, 0) >= min(s.n for s in spheres):
        raise InputError(f"function must be below {min(s.n for s in spheres)}, not {function}")
    figure, (axes,) = new_figure()
    arc = np.linspace(-np.pi, np.pi, 601)
    for position, sphere in enumerate(spheres):
        shift = len(spheres) - 1 - position
        index = int(np.argsort(sphere.weights)[sphere.n // 2]) if function is None else function
        center = sphere.points[index]
        tangents = scipy.linalg.null_space(center[None])
        for degrees_turned, style in zip((0, 45, 90, 135), _LINE_STYLES, strict=True):
            tangent = tangents @ [np.cos(np.radians(degrees_turned)), np.sin(np.radians(degrees_turned))]
            cut = sphere.values(np.outer(np.cos(arc), center) + np.outer(np.sin(arc), tangent))[:, index]
            label = None if position else f"{degrees_turned}°"
            axes.plot(arc, cut + shift, color=f"C{position}", linestyle=style, linewidth=1.1, label=label)
        axes.text(
            -3.1, shift + 0.2, f"N = {sphere.n}" + (f" (+{shift})" if shift else ""), color=f"C{position}"
        )
    axes.set(xlabel="angle from the centre (rad)", ylabel="φ", title="Angular gausslets along great circles")
    axes.legend(title="direction", loc="upper right", ncols=2, fontsize="small")
    return figure


def plot_kinetic_spectrum(sphere: SphereBasis) -> Figure:
    """The eigenvalues of L²/2 on `sphere` and on the same Gaussians without injection, and their errors."""
    if not isinstance(sphere, SphereBasis) or sphere.l_inject < 0:
        raise InputError("plot_kinetic_spectrum needs a SphereBasis with injection")
    ell = degrees(sphere.n)[: sphere.n]
    exact, number = ell * (ell + 1) / 2, np.arange(1, sphere.n + 1)
    figure, (top, bottom) = new_figure(2)
    top.plot(number, exact, "o", color="black", fillstyle="none", markersize=9, label="exact, ℓ(ℓ + 1)/2")
    for basis, marker, color, size, label in (
        (rebuilt_sphere(sphere.points, sphere.beta, -1), "D", "tab:blue", 5, "no injection"),
        (sphere, "*", "tab:red", 6, f"injected up to ℓ = {sphere.l_inject}"),
    ):
        spectrum = SphereDiagnostics(basis).kinetic_spectrum()
        top.plot(number, spectrum, marker, color=color, markersize=size, label=label)
        errors = np.maximum(np.abs(spectrum - exact), 1e-16)
        bottom.semilogy(number, errors, marker, color=color, markersize=size)
    top.set(ylabel="kinetic energy (Ha)", title=f"Kinetic spectrum on the unit sphere, N = {sphere.n}")
    top.legend()
    bottom.set(xlabel="eigenvalue number", ylabel="|error| (Ha)")
    bottom.locator_params(axis="x", integer=True)
    return figure
