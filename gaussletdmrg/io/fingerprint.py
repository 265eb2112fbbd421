"""A few numbers that tell one Hamiltonian from another, but not from itself on another machine."""

import numpy as np

from gaussletdmrg.hamiltonians import Hamiltonian, IDAHamiltonian, OrbitalHamiltonian
from gaussletdmrg.io.records import Record
from gaussletdmrg.networks import MPO
from gaussletdmrg.networks.probes import N_PROBES, probe_numbers, probed

_MATRIX_TOLERANCE = 2e-7  # a change in the last bit of a basis's input moves its probes by up to 1e-8
_TOLERANCE = 1e-9


def fingerprint(ham: Hamiltonian) -> dict[str, np.ndarray]:
    """Each part of `ham` contracted with fixed probes, as rows of values and a last row of tolerances."""
    parts = {"constant": np.array([[ham.constant], [_TOLERANCE * abs(ham.constant)]])}
    if isinstance(ham, IDAHamiltonian) and type(ham).mpos is IDAHamiltonian.mpos:
        return parts | {"h": _probed_matrix(ham.h), "V": _probed_matrix(ham.V)}
    if isinstance(ham, OrbitalHamiltonian) and type(ham).mpos is OrbitalHamiltonian.mpos:
        return parts | {
            "h": _probed_matrix(ham.h),
            "eri": _probed_matrix(ham.eri.reshape(ham.n_sites**2, -1)),
        }
    values = probed(MPO.sum(ham.mpos()))[:, None]
    return parts | {"operator": np.vstack([values, [_TOLERANCE * np.abs(values).max()]])}


def differing_part(first: Record, second: Record) -> str | None:
    """The name of a part in which two fingerprints differ by more than rounding, or None."""
    for name in sorted(first.keys() | second.keys()):
        if name not in first or name not in second or first[name].shape != second[name].shape:
            return name
        if not np.all(np.abs(first[name] - second[name]) <= first[name][-1]):
            return name
    return None


def _probed_matrix(matrix: np.ndarray) -> np.ndarray:
    # A stiff h spans eight decades, and would hide a weak field in the rounding of its largest entries.
    # So each row is judged on its own scale, and the probes are small where the entries are large.
    largest = np.maximum(matrix.max(axis=1), -matrix.min(axis=1))
    scale = np.sqrt(largest + 1e-8 * largest.max() + 1e-200)
    return np.vstack([(probe_numbers(N_PROBES, len(matrix)) / scale) @ matrix, _MATRIX_TOLERANCE * scale])
