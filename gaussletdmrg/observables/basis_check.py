"""Whether an atom's basis is wide enough for a state, and has the angular momenta that it needs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.basis.custom_spheres import between
from gaussletdmrg.basis.elements import configuration_around
from gaussletdmrg.basis.harmonics import degrees
from gaussletdmrg.basis.subshells import letter
from gaussletdmrg.errors import warn_caller
from gaussletdmrg.networks import MPS
from gaussletdmrg.observables.properties import density_matrix_in

_NOTABLE_WALL_ERROR = 1e-4  # Ha; about what the largest practical spheres miss
# The wall error × radius² above which an electron counts as held. A free electron has π²/2, and the ripples
# in the gausslets' tails give about 1e-4.
_PRESSING = 0.1
_MORE_THAN_CORRELATION = 0.25  # electrons; the 2p share of beryllium, the largest of its kind, is 0.19


class BasisWarning(UserWarning):
    """A state is held only by `r_max`, or needs an ℓ that its spheres do not hold exactly."""


@dataclass(frozen=True)
class BasisCheck:
    """How well an atomic basis suits a state. `check_basis` makes one.

    Attributes
    ----------
    r_max : float
        The extent of the basis (bohr).
    wall_error : float
        About what a larger `r_max` would gain (Ha). It is only an order of magnitude if `is_held`, and is
        zero inside a true `wall`, which belongs to the problem.
    is_held : bool
        Whether an electron reaches the end of the basis with energy to spare, so that only `r_max` holds it.
    electrons_by_ell : tuple of float
        The electrons with ℓ = 0, 1, 2 and so on.
    inexact_electrons : float
        The electrons in modes that are not exact harmonics. Correlation alone puts a few hundredths there.
    missing_ell : int or None
        An ℓ that the spheres do not hold exactly, although the state or the ground configuration needs it.

    Examples
    --------
    >>> basis = AtomicBasis("H", n_omega=1, r_max=12.0)
    >>> orbitals = np.linalg.eigh(basis.one_body())[1].T
    >>> [check_basis(np.outer(orbital, orbital), basis).is_held for orbital in orbitals[:3]]
    [False, False, True]
    """

    r_max: float
    wall_error: float
    is_held: bool
    electrons_by_ell: tuple[float, ...]
    inexact_electrons: float
    missing_ell: int | None

    @property
    def wall_warning(self) -> str:
        """What `r_max` does to the state, or nothing if that is negligible."""
        if self.is_held:
            return (
                f"an electron is held only by r_max = {self.r_max:g}, so the energy is that of a box: "
                "the state is not bound, or needs a much larger r_max"
            )
        if self.wall_error > _NOTABLE_WALL_ERROR:
            return f"r_max = {self.r_max:g} raises the energy by about {self.wall_error:.0e} Ha; enlarge it"
        return ""

    @property
    def angular_warning(self) -> str:
        """A warning that names the ℓ that the spheres lack, or nothing if they lack none."""
        if (ell := self.missing_ell) is None:
            return ""
        user = "the state" if self.inexact_electrons > _MORE_THAN_CORRELATION else "the ground configuration"
        return (
            f"{user} needs {letter(ell)} functions (l = {ell}), which the spheres do not hold exactly, so "
            f"levels may be split or out of order; that takes n_omega = {2 * (ell + 1) ** 2} on every shell "
            "that those electrons reach"
        )

    @property
    def faults(self) -> tuple[str, ...]:
        """Those of `warnings` by which the state itself is wrong, and not only its energy slightly high."""
        return tuple(filter(None, (self.wall_warning if self.is_held else "", self.angular_warning)))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason not to trust the state's energy in this basis."""
        return tuple(filter(None, (self.wall_warning, self.angular_warning)))


def check_basis(state: MPS | ArrayLike, basis: AtomicBasis) -> BasisCheck:
    """Measure on a state, or its spin-summed density matrix, whether `basis` has room for it.

    It needs no Hamiltonian, and so serves every solver and any potential.

    Examples
    --------
    >>> basis = AtomicBasis("H", n_omega=4)
    >>> orbital = np.linalg.eigh(basis.one_body())[1][:, 2]  # 2p
    >>> check_basis(np.outer(orbital, orbital), basis).missing_ell
    1
    """
    gamma = density_matrix_in(basis, state)
    by_ell, inexact = _angular_populations(gamma, basis)
    known = configuration_around(basis.Z, round(by_ell.sum()))
    missing_ell = None
    if inexact.sum() > _MORE_THAN_CORRELATION:
        missing_ell = int(inexact.argmax())
    elif known is not None and known.largest_ell > max(sphere.l_inject for sphere in basis.spheres):
        missing_ell = known.largest_ell  # a state cannot show its need of functions that are not there at all
    return BasisCheck(
        basis.r_max, *_wall(gamma, basis), tuple(by_ell.tolist()), float(inexact.sum()), missing_ell
    )


def state_warnings(checks: Sequence[BasisCheck]) -> tuple[str, ...]:
    """The warnings of the states 0, 1, … of one run, each said once with the states that it concerns."""
    return _by_state([check.warnings for check in checks])


def warn_of_faults(checks: Sequence[BasisCheck]) -> None:
    """Issue a `BasisWarning` for each fault of the states 0, 1, … of one run."""
    for fault in _by_state([check.faults for check in checks]):
        warn_caller(fault, BasisWarning)


def _by_state(sentences: Sequence[Sequence[str]]) -> tuple[str, ...]:
    concerned: dict[str, list[str]] = {}
    for number, of_state in enumerate(sentences):
        for sentence in of_state:
            concerned.setdefault(sentence, []).append(str(number))
    if len(sentences) == 1:
        return tuple(concerned)
    return tuple(
        f"state{'s' * (len(numbers) > 1)} {', '.join(numbers)}: {sentence}"
        for sentence, numbers in concerned.items()
    )


def _wall(gamma: np.ndarray, basis: AtomicBasis) -> tuple[float, bool]:
    """The energy that the end of the basis costs, and whether it alone holds an electron.

    The basis ends like a wall one spacing Δ beyond its last shell, which has the radius R and n electrons. A
    radial function u presses on it with the force u′²/2 = n / (2Δ³). As the wall recedes that force falls as
    exp(-2κr) if u decays, and else as 1/r³. The energy is its integral, about n / (2Δ³) / (2κ + 2/R).
    """
    if basis.wall is not None:
        return 0.0, False
    last, sphere = basis.shell_slices[-1], basis.spheres[-1]
    overlaps = {other: between("overlap", sphere, other) for other in set(basis.spheres)}
    shells = zip(basis.shell_slices, basis.spheres, strict=True)
    with_last = np.array([np.sum(gamma[last, sites] * overlaps[other]) for sites, other in shells])
    if (electrons := with_last[-1]) <= 0:
        return 0.0, False
    # The radial kinetic energy on the last shell is the electron's energy less the potential there.
    kinetic = basis.radial.kinetic()[-1] @ with_last / electrons
    before, radius = basis.radial.centers[-2:]
    force, kappa = electrons / (2 * (radius - before) ** 3), math.sqrt(max(-2 * kinetic, 0))
    error = float(force / (2 * kappa + 2 / radius))
    return error, bool(kinetic > 0 and error * radius**2 > _PRESSING)


def shell_electrons(gamma: np.ndarray, basis: AtomicBasis) -> np.ndarray:
    """The electrons by shell (rows) and ℓ (columns) of the density matrix `gamma`."""
    largest = math.isqrt(max(basis.shell_sizes) - 1)
    modes = {sphere: np.linalg.eigh(sphere.angular_kinetic())[1] for sphere in set(basis.spheres)}
    rows = []
    for sites, sphere in zip(basis.shell_slices, basis.spheres, strict=True):
        occupations = np.sum(modes[sphere] * (gamma[sites, sites] @ modes[sphere]), axis=0)
        rows.append(np.bincount(degrees(largest)[: sphere.n], occupations, largest + 1))
    return np.array(rows)


def _angular_populations(gamma: np.ndarray, basis: AtomicBasis) -> tuple[np.ndarray, np.ndarray]:
    """The electrons of each ℓ, and those of them on shells where that ℓ is not exact."""
    electrons = shell_electrons(gamma, basis)
    is_inexact = np.arange(electrons.shape[1]) > np.array([[sphere.l_inject] for sphere in basis.spheres])
    return electrons.sum(axis=0), (electrons * is_inexact).sum(axis=0)
