"""An order of orbitals along the chain in which the entangled ones are close together."""

from itertools import combinations

import numpy as np

from gaussletdmrg.errors import InputError
from gaussletdmrg.hamiltonians import OrbitalHamiltonian
from gaussletdmrg.linalg.arrangement import arranged, stretch
from gaussletdmrg.machine import serial_blas
from gaussletdmrg.mean_field.self_consistent import orbital_interaction, relaxed

# Found by trial; benchmarks/orbital_order.py checks them.
_HOPPING_WEIGHT = 0.25  # against the exchange integrals
_WORTH_A_CHANGE = 0.9  # of the couplings that cross a link in the given order
_MEAN_FIELD_STEPS = 8
_MOST_ORBITALS_PERTURBED = 64
_ROUNDING = 1e-12  # of the largest coupling


def orbital_order(ham: OrbitalHamiltonian) -> np.ndarray:
    """A good order in which to sweep the orbitals of `ham`: position k has the orbital ``order[k]``.

    It makes Σ coupling × distance² small. Two orbitals are coupled by their exchange integral, by their
    mutual information in first-order perturbation theory, and by their hopping. If the given order is about
    as good, it is returned.

    Examples
    --------
    >>> hopping = np.zeros((4, 4))
    >>> hopping[[0, 3, 1], [3, 1, 2]] = -1
    >>> orbital_order(OrbitalHamiltonian(hopping + hopping.T, np.zeros((4,) * 4), n_up=2, n_dn=2))
    array([0, 3, 1, 2])
    """
    if not isinstance(ham, OrbitalHamiltonian):
        raise InputError(f"orbital_order needs an OrbitalHamiltonian, not {type(ham).__name__}")
    with serial_blas():
        couplings = _couplings(np.asarray(ham.h), np.asarray(ham.eri), (ham.n_up, ham.n_dn))
        order, given = arranged(couplings), np.arange(ham.n_sites)
    # The squares would also fold a ring or a snake, though no link would be crossed by less.
    return order if stretch(couplings, order, 1) < _WORTH_A_CHANGE * stretch(couplings, given, 1) else given


def _couplings(h: np.ndarray, eri: np.ndarray, counts: tuple[int, int]) -> np.ndarray:
    """How much each two orbitals should be neighbours. The hopping also keeps each irrep together."""
    exchange, coulomb = (_between(np.einsum(f"{indices}->pq", eri)) for indices in ("pqqp", "ppqq"))
    if exchange.max() <= _ROUNDING * coulomb.max():  # a lattice, whose sites feel only each other's charge
        exchange = _HOPPING_WEIGHT**2 * coulomb
    elif len(h) <= _MOST_ORBITALS_PERTURBED and (information := _mutual_information(h, eri, counts)).any():
        exchange = (exchange + information * (exchange.sum() / information.sum())) / 2
    couplings = exchange + _HOPPING_WEIGHT * _between(h)
    return np.where(couplings > _ROUNDING * couplings.max(), couplings, 0.0)


def _mutual_information(h: np.ndarray, eri: np.ndarray, counts: tuple[int, int]) -> np.ndarray:
    """Roughly that of each two orbitals, from the weight of the pair excitations that involve both."""
    weights = _pair_amplitudes(h, eri, counts) ** 2
    both = np.sum([weights.sum(axis=others) for others in combinations(range(4), 2)], axis=0)
    both += both.T
    each = both.sum(axis=1) / 3  # an excitation gives each of its orbitals three partners
    independent = np.outer(each, each)
    return _between(both * np.log1p(both / np.where(independent > 0, independent, 1.0)))


def _pair_amplitudes(h: np.ndarray, eri: np.ndarray, counts: tuple[int, int]) -> np.ndarray:
    """The first-order amplitudes for an up electron to go from p to q, and a down one from r to s."""
    evenly = np.outer(counts, np.full(len(h), 1 / len(h)))
    filling = relaxed(np.array([h, h]), orbital_interaction(eri), counts, evenly, _MEAN_FIELD_STEPS)
    spaces = [part for own, n in zip(filling.orbitals, counts, strict=True) for part in np.hsplit(own, [n])]
    up, down = (own[n:] - own[:n, None] for own, n in zip(filling.levels, counts, strict=True))
    integrals, gaps = _transformed(eri, spaces), np.add.outer(up, down)
    # As in a system of two levels, so that a gap may close.
    denominators = gaps + np.hypot(gaps, 2 * integrals)
    amplitudes = 2 * integrals / np.where(denominators > 0, denominators, 1.0)
    return _transformed(amplitudes, [space.T for space in spaces])


def _transformed(tensor: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    for matrix in matrices:
        tensor = np.tensordot(tensor, matrix, (0, 0))
    return tensor


def _between(matrix: np.ndarray) -> np.ndarray:
    """The sizes of the entries off the diagonal."""
    return np.abs(matrix - np.diag(matrix.diagonal()))
