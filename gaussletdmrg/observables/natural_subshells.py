"""The few subshells that hold most of an atomic state, and the configuration that leads among them."""

from collections.abc import Callable
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
import scipy.linalg

from gaussletdmrg.basis import AtomicBasis, SphereBasis
from gaussletdmrg.basis.subshells import letter
from gaussletdmrg.networks.orbitals.orbital_part import OrbitalPart

_LARGEST_ELL = 6
_HELD = 0.5  # the least weight of a harmonic within a sphere that counts as holding it
# Occupations. A main subshell may belong to the leading configuration; the others only add captured weight.
_MAIN, _NEGLIGIBLE = 0.1, 5e-4
_MOST_ORBITALS = 48
_MOST_DETERMINANTS, _MOST_FOR_MAIN = 12_000, 300_000
_WORTHWHILE_GAIN = 0.02  # of weight, for which two radial functions are mixed
_N_ANGLES = 90
_MAJOR_LOBE, _NOISE_LOBE = 0.1, 2e-5  # weights, as shares of the largest lobe's


class Subshell(NamedTuple):
    """A radial function over the shells, times all harmonics of one l, and the electrons that it holds."""

    ell: int
    radial: np.ndarray
    occupation: float


class NaturalSubshells:
    """The leading natural radial functions of each l, for a state of `n_up` and `n_dn` electrons.

    Their `orbitals` span a space that is closed under rotations and inversion. The main `subshells` come
    first, and `owners` has the subshell of each orbital.
    """

    def __init__(self, basis: AtomicBasis, density_matrix: np.ndarray, n_up: int, n_dn: int) -> None:
        self._radii = basis.radial.centers
        harmonics = _harmonics_on_sites(basis)
        candidates = [
            subshell
            for ell, waves in enumerate(harmonics)
            for subshell in _natural_functions(basis, density_matrix, ell, waves)
        ]
        chosen = _affordable(sorted(candidates, key=lambda subshell: -subshell.occupation), n_up, n_dn)
        self._n_main = sum(subshell.occupation > _MAIN for subshell in chosen)
        self.subshells = self._separated(chosen[: self._n_main]) + chosen[self._n_main :]
        self.owners = np.repeat(np.arange(len(chosen)), [2 * ell + 1 for ell, *_ in self.subshells])
        columns = [harmonics[s.ell] * np.repeat(s.radial, basis.shell_sizes)[:, None] for s in self.subshells]
        self.orbitals = np.hstack([np.zeros((basis.n_sites, 0)), *columns])

    def leading_configuration(self, part: OrbitalPart) -> tuple[str, float]:
        """The name and the weight of the heaviest configuration of `part`, a state in `orbitals`.

        The natural orbitals of an open-shell singlet are sums and differences of those that name it. So
        radial functions of one l are mixed wherever that makes the leading configuration heavier.
        """
        main = self.subshells[: self._n_main]
        owners = self.owners[self.owners < self._n_main]
        if len(owners) < max(part.n_up, part.n_dn):
            return "", 0.0
        part = part.within_first(len(owners))
        fillings, weights = _configurations(part, owners)
        pairs = [(i, j) for i, j in combinations(range(len(main)), 2) if main[i].ell == main[j].ell]
        is_mixed = True
        while is_mixed:
            is_mixed = False
            for i, j in pairs:
                generator = np.zeros((len(owners), len(owners)))
                generator[owners == i, owners == j] = 1
                angle, part = _best_mixture(part, generator - generator.T, weights)
                if angle:
                    cos, sin, first, second = np.cos(angle), np.sin(angle), main[i].radial, main[j].radial
                    main[i] = main[i]._replace(radial=cos * first + sin * second)
                    main[j] = main[j]._replace(radial=cos * second - sin * first)
                    is_mixed = True
        final = weights(part.amplitudes)
        return self._name(main, fillings[final.argmax()]), float(final.max())

    def _separated(self, main: list[Subshell]) -> list[Subshell]:
        """`main`, with functions of one l and like occupation ordered by radius, as they mix freely."""
        groups: dict[tuple[int, int], list[Subshell]] = {}
        for subshell in main:
            groups.setdefault((subshell.ell, round(subshell.occupation)), []).append(subshell)
        result = []
        for (ell, _), group in groups.items():
            functions = np.array([subshell.radial for subshell in group])
            turn = np.linalg.eigh(functions * self._radii**2 @ functions.T)[1].T
            occupations = turn**2 @ [subshell.occupation for subshell in group]
            result += [Subshell(ell, *pair) for pair in zip(turn @ functions, occupations, strict=True)]
        return result

    def _name(self, subshells: list[Subshell], filling: np.ndarray) -> str:
        """Such as "1s2 2s 2p". A subshell's n follows from its nodes, and exceeds that of those within it."""
        occupied = sorted(
            (_count_nodes(subshell.radial), subshell.radial**2 @ self._radii, subshell.ell, int(electrons))
            for subshell, electrons in zip(subshells, filling, strict=True)
            if electrons
        )
        latest: dict[int, int] = {}
        named = []
        for nodes, _, ell, electrons in occupied:
            latest[ell] = max(nodes + ell + 1, latest.get(ell, 0) + 1)
            named.append((latest[ell], ell, electrons))
        return " ".join(f"{n}{letter(ell)}{count if count > 1 else ''}" for n, ell, count in sorted(named))


def _harmonics_on_sites(basis: AtomicBasis) -> list[np.ndarray]:
    """For each l, the harmonics (site, m) on every shell that holds them, and zero on the others."""
    held = {sphere: _held_harmonics(sphere) for sphere in set(basis.spheres)}
    harmonics = [np.zeros((basis.n_sites, 2 * ell + 1)) for ell in range(max(map(len, held.values())))]
    for sites, sphere in zip(basis.shell_slices, basis.spheres, strict=True):
        for waves, own in zip(harmonics, held[sphere], strict=False):
            waves[sites] = own
    return harmonics


def _held_harmonics(sphere: SphereBasis) -> list[np.ndarray]:
    """Orthonormal columns for each l: the injected harmonics, and then the nearest that the sphere has."""
    held: list[np.ndarray] = []
    for ell in range(min(sphere.l_max, _LARGEST_ELL, int(np.sqrt(sphere.n)) - 1) + 1):
        waves = sphere.moments[ell**2 : (ell + 1) ** 2].T
        for lower in held:
            waves = waves - lower @ (lower.T @ waves)
        left, values, right = np.linalg.svd(waves, full_matrices=False)
        if values[-1] ** 2 < _HELD:
            break
        held.append(left @ right)
    return held


def _natural_functions(basis: AtomicBasis, gamma: np.ndarray, ell: int, waves: np.ndarray) -> list[Subshell]:
    starts = [sites.start for sites in basis.shell_slices]
    radial = np.add.reduceat(np.add.reduceat(gamma * (waves @ waves.T), starts, axis=0), starts, axis=1)
    shells = np.flatnonzero(np.add.reduceat(np.sum(waves**2, axis=1), starts))
    occupations, vectors = np.linalg.eigh(radial[np.ix_(shells, shells)])
    functions = np.zeros((len(shells), basis.n_shells))
    functions[:, shells] = vectors.T
    return [
        Subshell(ell, *pair) for pair in zip(functions, occupations, strict=True) if pair[1] > _NEGLIGIBLE
    ]


def _affordable(candidates: list[Subshell], n_up: int, n_dn: int) -> list[Subshell]:
    chosen, size = [], 0
    for subshell in candidates:
        larger = size + 2 * subshell.ell + 1
        limit = _MOST_FOR_MAIN if subshell.occupation > _MAIN else _MOST_DETERMINANTS
        if larger <= _MOST_ORBITALS and comb(larger, n_up) * comb(larger, n_dn) <= limit:
            chosen.append(subshell)
            size = larger
    return chosen


def _configurations(
    part: OrbitalPart, owners: np.ndarray
) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """The electrons in each subshell (configuration, subshell), and a function from amplitudes to weights."""
    members = np.eye(owners.max() + 1, dtype=int)[owners]
    (ups, of_up), (dns, of_dn) = (
        np.unique(members[strings].sum(axis=1), axis=0, return_inverse=True) for strings in part.strings()
    )
    both = (ups[:, None] + dns).reshape(-1, members.shape[1])
    fillings, of_pair = np.unique(both, axis=0, return_inverse=True)
    numbers = of_pair.reshape(len(ups), len(dns))[np.ix_(of_up.ravel(), of_dn.ravel())].ravel()
    return fillings, lambda amplitudes: np.bincount(numbers, amplitudes.ravel() ** 2)


def _best_mixture(
    part: OrbitalPart, generator: np.ndarray, weights: Callable[[np.ndarray], np.ndarray]
) -> tuple[float, OrbitalPart]:
    """The angle of `generator` that makes one configuration heaviest, and `part` in the orbitals so mixed."""
    best, to_beat = (0.0, part), weights(part.amplitudes).max() + _WORTHWHILE_GAIN * part.weight
    if to_beat >= part.weight:
        return best
    step = np.pi / 2 / _N_ANGLES  # a right angle only exchanges the two functions
    up, dn = (scipy.linalg.expm(step * matrix.toarray()) for matrix in part.one_body(generator))
    amplitudes = part.amplitudes
    for steps in range(1, _N_ANGLES):
        amplitudes = up @ amplitudes @ dn.T
        if (weight := weights(amplitudes).max()) > to_beat:
            best, to_beat = (steps * step, part.with_amplitudes(amplitudes)), weight
    return best


def _count_nodes(radial: np.ndarray) -> int:
    """The changes of sign inside the outermost large lobe. Beyond it lie only traces of other functions."""
    values = radial[radial != 0]
    starts = np.flatnonzero(np.diff(np.sign(values), prepend=0))
    weights = np.add.reduceat(values**2, starts)
    weights /= weights.max()
    inside = np.arange(len(starts)) <= np.flatnonzero(weights > _MAJOR_LOBE)[-1]
    return int(np.count_nonzero(np.diff(np.sign(values[starts[inside & (weights > _NOISE_LOBE)]]))))
