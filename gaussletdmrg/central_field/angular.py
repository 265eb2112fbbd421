"""The algebra of angular momentum, in the phases of Condon and Shortley."""

from functools import cache
from itertools import product
from math import sqrt

import numpy as np

from gaussletdmrg._kernels.recoupling import clebsch_gordan
from gaussletdmrg.basis.harmonics import real_harmonics, sphere_quadrature
from gaussletdmrg.basis.terms import Term

LARGEST_ELL = 3
# A line between equal L and L' goes with the associated Legendre function P_L^1 of the angle between the
# two axes. Up to L = 4, its first zero lies at 49 degrees or beyond.
_TILT = np.radians(30.0)


def orbital_coupling(l1: int, m1: int, l2: int, m2: int, L: int) -> float:
    """The Clebsch-Gordan coefficient ⟨l1 m1, l2 m2 | L, m1 + m2⟩ of whole numbers."""
    return clebsch_gordan(2 * l1, 2 * m1, 2 * l2, 2 * m2, 2 * L)


def wave_number(ell: int, m: int, is_down: int) -> int:
    """The place of a spin wave, a harmonic times a spin, in the list of all."""
    return 2 * (ell * (ell + 1) + m) + is_down


# The l, the m and 0 or 1 for spin up or down, of each spin wave.
WAVE_ELLS, WAVE_MS, WAVE_DOWNS = np.array(
    [(ell, m, down) for ell in range(LARGEST_ELL + 1) for m in range(-ell, ell + 1) for down in (0, 1)]
).T


@cache
def gaunt_table() -> np.ndarray:
    """c^k(a, b) of two spin waves, with indices (k, a, b); zero between opposite spins.

    ⟨pq|rs⟩ = Σ_k c^k(p, r) c^k(s, q) R^k, if the pairs have the same M_L.
    """
    waves = list(zip(WAVE_ELLS.tolist(), WAVE_MS.tolist(), WAVE_DOWNS.tolist(), strict=True))
    table = np.zeros((2 * LARGEST_ELL + 1, len(waves), len(waves)))
    for (a, (la, ma, spin_a)), (b, (lb, mb, spin_b)) in product(enumerate(waves), repeat=2):
        for k in range(abs(la - lb), la + lb + 1, 2) if spin_a == spin_b else ():
            reduced = sqrt((2 * lb + 1) / (2 * la + 1)) * orbital_coupling(lb, 0, k, 0, la)
            table[k, a, b] = reduced * orbital_coupling(lb, mb, k, ma - mb, la)
    return table


@cache
def exchange_weights(first: int, second: int) -> np.ndarray:
    """The squared 3j symbols (l k l'; 0 0 0)² for each k, which weigh exchange in a spherical average."""
    orders = range(2 * LARGEST_ELL + 1)
    return np.array([orbital_coupling(first, 0, second, 0, k) ** 2 / (2 * k + 1) for k in orders])


def in_real_harmonics(ell: int) -> np.ndarray:
    """The complex harmonics as columns over the real ones. Both run from m = -l to l."""
    matrix = np.zeros((2 * ell + 1, 2 * ell + 1), complex)
    matrix[ell, ell] = 1
    for m in range(1, ell + 1):
        matrix[[ell + m, ell - m], ell + m] = (-1) ** m * np.array([1, 1j]) / sqrt(2)
        matrix[[ell + m, ell - m], ell - m] = np.array([1, -1j]) / sqrt(2)
    return matrix


def member_frame(term: Term, ell: int) -> np.ndarray:
    """The real harmonics about the axis of the members of `term`, as columns over those about z."""
    if term.has_natural_parity:
        return np.eye(2 * ell + 1)
    cos, sin = np.cos(_TILT), np.sin(_TILT)
    axes = np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]])
    nodes, weights = sphere_quadrature(2 * ell)
    plain, turned = (real_harmonics(ell, points)[ell**2 :] for points in (nodes, nodes @ axes))
    return (plain * weights) @ turned.T


def angular_factors(first: Term, second: Term) -> np.ndarray:
    """The vector c with ⟨first, member 0| r |second, member 0⟩ = ±c R. It is zero if there is no dipole line.

    R² is the sum of |⟨first| r |second⟩|² over the members of both terms and the three components, without
    a factor for spin. The same holds for any other polar vector in place of r.

    >>> print((3 * angular_factors(Term.named("1S"), Term.named("1Po")) ** 2).round(9))
    [0. 0. 1.]
    """
    first, second = Term.named(first), Term.named(second)
    if not first.has_dipole_line_to(second):
        return np.zeros(3)
    bra, ket = (in_real_harmonics(t.L).conj().T @ member_frame(t, t.L)[:, t.L] for t in (first, second))
    spherical = np.zeros(3, complex)
    for m, q in product(range(-second.L, second.L + 1), (-1, 0, 1)):
        if coupling := orbital_coupling(second.L, m, 1, q, first.L):
            spherical[q + 1] += bra[first.L + m + q].conjugate() * coupling * ket[second.L + m]
    vector = (in_real_harmonics(1).conj() @ spherical)[[2, 0, 1]] / sqrt(2 * first.L + 1)
    largest = vector[np.argmax(np.abs(vector))]
    return (vector * abs(largest) / largest).real
