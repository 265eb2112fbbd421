"""A few numbers that tell one Hamiltonian from another, but not from itself on another machine."""

import numpy as np

from gaussletdmrg.hamiltonians import Hamiltonian, IDAHamiltonian, OrbitalHamiltonian
from gaussletdmrg.io.records import Record
from gaussletdmrg.networks.mpo import DONE, MPO, START

_MATRIX_TOLERANCE = 2e-7  # a change in the last bit of a basis's input moves its probes by up to 1e-8
_TOLERANCE = 1e-9
_N_PROBES = 4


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
    values = _probed_mpo(MPO.sum(ham.mpos()).expanded())[:, None]
    return parts | {"operator": np.vstack([values, [_TOLERANCE * np.abs(values).max()]])}


def differing_part(first: Record, second: Record) -> str | None:
    """The name of a part in which two fingerprints differ by more than rounding, or None."""
    for name in sorted(first.keys() | second.keys()):
        if name not in first or name not in second or first[name].shape != second[name].shape:
            return name
        if not np.all(np.abs(first[name] - second[name]) <= first[name][-1]):
            return name
    return None


def _probes(*shape: int) -> np.ndarray:
    """Numbers without pattern. They are part of the file format, so no random generator makes them."""
    k = np.arange(1, np.prod(shape) + 1, dtype=np.int64) % 1_000_003
    return (k**2 * 618_041 % 1_000_003 / 500_001.5 - 1).reshape(shape)


def _probed_matrix(matrix: np.ndarray) -> np.ndarray:
    # A stiff h spans eight decades, and would hide a weak field in the rounding of its largest entries.
    # So each row is judged on its own scale, and the probes are small where the entries are large.
    largest = np.maximum(matrix.max(axis=1), -matrix.min(axis=1))
    scale = np.sqrt(largest + 1e-8 * largest.max() + 1e-200)
    return np.vstack([(_probes(_N_PROBES, len(matrix)) / scale) @ matrix, _MATRIX_TOLERANCE * scale])


def _probed_mpo(mpo: MPO) -> np.ndarray:
    """Tr(H ρ₁ ⊗ ρ₂ ⊗ …), where each ρ gives 1 for both Id and F, so that terms count at any range."""
    probes = 0.5 * _probes(len(mpo), _N_PROBES, 4, 4)
    probes[..., 3, 3] = 1 - probes[..., 0, 0]
    probes[..., 2, 2] = -probes[..., 1, 1]
    total, left = np.zeros(_N_PROBES), {START: np.ones((_N_PROBES, 1))}
    for terms, link, rho in zip(mpo.terms, mpo.channels[1:], probes, strict=True):
        right = {sector: np.zeros((_N_PROBES, size)) for sector, (_, size) in enumerate(link)}
        for term in terms:
            if term.source in left:
                n_source, n_target = term.shape
                values = left[term.source][:, term.source_start : term.source_start + n_source]
                values = values @ term.weights if isinstance(term.weights, np.ndarray) else values
                factors = np.sum(rho * term.operator, axis=(1, 2))[:, None]
                right[term.target][:, term.target_start : term.target_start + n_target] += factors * values
        total += right[DONE][:, 0]
        left = right | {START: left[START]}
    return total
