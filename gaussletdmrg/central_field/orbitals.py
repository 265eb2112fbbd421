"""The radial functions round one configuration: a frozen core, the valence, and correlating functions."""

from functools import cached_property
from itertools import product
from math import comb

import numpy as np

from gaussletdmrg.basis.subshells import Subshell, capacity
from gaussletdmrg.central_field.angular import exchange_weights
from gaussletdmrg.central_field.average import Average, Averages, moved
from gaussletdmrg.central_field.radial import complement, eigenfunctions
from gaussletdmrg.errors import ResourceError

MOST_CORRELATED = 3  # electrons outside the valence: two for the ion's correlation, and one that it binds

# A closed subshell is frozen if it is this much smaller than the outermost, and this much more bound.
_CORE_SIZE, _CORE_BINDING = 0.4, 2.5
_VALENCE_SIZE = 1.5  # an empty subshell joins the valence up to this size, relative to the outermost
_LOOSE_SIZE = 2.0  # of an unbound orbital, relative to the ion
_VALENCE_DETERMINANTS = 1200
_EMPTY_SHARE = 0.5  # the electrons by which an empty valence subshell counts towards correlating functions
_CORRELATING_ELLS = (0, 1, 2, 1, 0, 2, 3, 1, 0)  # as many of these as the determinants allow
_FEWEST_CORRELATING = 3
_USUAL_DETERMINANTS, _MOST_DETERMINANTS = 170_000, 400_000  # of all symmetries together


class OrbitalSet:
    """Orthonormal radial functions that suit the `reference` configuration, its ion, and their neighbours.

    The *compact* subshells are the valence and then the correlating ones. They have the angular momenta
    `ells`, and the columns of `functions`. The `n_active` electrons outside the core feel `core_field[l]`.
    """

    def __init__(self, averages: Averages, reference: Average) -> None:
        self.radial, self._averages, ion = averages.radial, averages, averages.ionised(reference)
        if not reference.is_bound and self._reach(reference) > _LOOSE_SIZE * self._reach(ion):
            reference = ion  # an electron that only the end of the basis holds is no part of the valence
        self._reference, self._ion = reference, ion
        self.core = {key: reference.functions[key] for key in self._frozen()}
        self.n_active = averages.n_electrons - sum(capacity(ell) for _, ell in self.core)
        sources = [(ell, capacity(ell), function) for (_, ell), function in self.core.items()]
        self._all_ells = range(self.radial.l_max + 1)
        self.core_field = np.array([self.radial.field(ell, sources) for ell in self._all_ells])
        self.core_energy = sum(
            k * f @ (self.radial.h[ell] + self.core_field[ell]) @ f / 2 for ell, k, f in sources
        )
        self.valence = {key: f for key, f in reference.functions.items() if key not in self.core}
        self._binding = {key: reference.eigenvalues[key] for key in self.valence}
        self._add_empty_valence()
        ells = self._correlating_ells()
        natural = {ell: iter(self._correlating_functions(ell).T) for ell in set(ells)}
        self.ells = [ell for _, ell in self.valence] + ells
        self.functions = np.column_stack([*self.valence.values(), *(next(natural[ell]) for ell in ells)])

    @cached_property
    def outer(self) -> list[np.ndarray]:
        """For each l, all functions that are orthogonal to the core and to the compact ones."""
        own = np.array(self.ells)
        return [
            complement(np.hstack([self._of_ell(self.core, ell), self.functions[:, own == ell]]))
            for ell in self._all_ells
        ]

    @cached_property
    def named(self) -> dict[Subshell, np.ndarray]:
        """A complete set that names configurations: beyond the valence, the levels of the ion's field."""
        named = self.core | self.valence
        for ell in self._all_ells:
            free = [key for n in range(self.radial.n_shells) if (key := (n + ell + 1, ell)) not in named]
            named |= zip(free, self._virtual[ell][1].T, strict=True)
        return named

    @cached_property
    def _virtual(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [
            eigenfunctions(
                self.radial.field(ell, self._ion.sources), self._of_ell(self.core | self.valence, ell)
            )
            for ell in self._all_ells
        ]

    def _of_ell(self, functions: dict[Subshell, np.ndarray], ell: int) -> np.ndarray:
        return np.reshape([f for key, f in functions.items() if key[1] == ell], (-1, self.radial.n_shells)).T

    def _size(self, function: np.ndarray) -> float:
        return float(function**2 @ self.radial.radii)

    def _reach(self, average: Average) -> float:
        return max(map(self._size, average.functions.values()), default=np.inf)

    def _frozen(self) -> list[Subshell]:
        reference = self._reference
        return [
            key
            for key, electrons in reference.electrons.items()
            if electrons == capacity(key[1])
            and self._size(reference.functions[key]) < _CORE_SIZE * self._reach(reference)
            and reference.eigenvalues[key] < -_CORE_BINDING * abs(reference.eigenvalues[reference.outermost])
        ]

    def _add_empty_valence(self) -> None:
        """Add the subshells like Be's 2p, each as it is when the outermost electron has moved there."""
        reference, largest = self._reference, _VALENCE_SIZE * self._reach(self._reference)
        candidates = []
        for ell in self._all_ells if self.n_active > 1 else ():
            empty = ((n + ell + 1, ell) for n in range(self.radial.n_shells))
            if key := next((key for key in empty if key not in reference.functions), None):
                excited = self._averages.of(moved(reference.configuration, reference.outermost, key))
                candidates.append((excited.energy, key, excited))
        for _, key, excited in sorted(candidates):
            room = sum(capacity(ell) for _, ell in (*self.valence, key))
            function = excited.functions[key]
            if self._size(function) < largest and comb(room, self.n_active) <= _VALENCE_DETERMINANTS:
                space = complement(self._of_ell(self.core | self.valence, key[1]))
                self.valence[key] = space @ (space.T @ function) / np.linalg.norm(space.T @ function)
                self._binding[key] = excited.eigenvalues[key]

    def _correlating_ells(self) -> list[int]:
        room = sum(capacity(ell) for _, ell in self.valence)

        def n_determinants(ells: list[int]) -> int:
            outside = range(min(MOST_CORRELATED, self.n_active) + 1)
            return sum(comb(sum(map(capacity, ells)), k) * comb(room, self.n_active - k) for k in outside)

        ells: list[int] = []
        for ell in _CORRELATING_ELLS if self.n_active > 1 else ():
            if ell in self._all_ells and ells.count(ell) < len(self._virtual[ell][0]):
                if len(ells) >= _FEWEST_CORRELATING and n_determinants([*ells, ell]) > _USUAL_DETERMINANTS:
                    break
                ells.append(ell)
        if n_determinants(ells) > _MOST_DETERMINANTS:
            raise ResourceError(
                f"a survey of the terms of {self._reference.configuration} needs {n_determinants(ells):,} "
                f"determinants for its {self.n_active} valence electrons, but at most {_MOST_DETERMINANTS:,} "
                "are supported"
            )
        return ells

    def _correlating_functions(self, ell: int) -> np.ndarray:
        """Natural orbitals of the valence's first-order pair functions and of its relaxation in the ion."""
        energies, virtual = self._virtual[ell]
        shares = {key: self._reference.electrons.get(key, _EMPTY_SHARE) for key in self.valence}
        # No denominator may vanish, even if an empty level lies below an occupied one.
        least = (
            0.1 * (energies[min(2, len(energies) - 1)] - min(energies[0], *self._binding.values())) + 1e-12
        )
        density = np.diag(1e-12 / np.arange(1, len(energies) + 1) ** 2)  # decides if nothing else does
        for a, b, other in product(self.valence, self.valence, self._all_ells):
            partner_energies, partners = self._virtual[other]
            gaps = np.add.outer(energies - self._binding[a], partner_energies - self._binding[b])
            weights = exchange_weights(a[1], ell) * exchange_weights(b[1], other)
            n_pairs = shares[a] * max(shares[b] - (a == b), _EMPTY_SHARE)
            for k in np.flatnonzero(weights):
                repulsion = (
                    (virtual.T * self.valence[a]) @ self.radial.V[k] @ (partners.T * self.valence[b]).T
                )
                amplitudes = repulsion / np.hypot(gaps, least)
                weight = n_pairs * weights[k] * (2 * ell + 1) * (2 * other + 1) / (2 * k + 1)
                density += weight * amplitudes @ amplitudes.T
        for key, electrons in self._ion.electrons.items():
            if key[1] == ell and key in self.valence:
                density += electrons * np.outer(*[virtual.T @ self._ion.functions[key]] * 2)
        return virtual @ np.linalg.eigh(density)[1][:, ::-1]
