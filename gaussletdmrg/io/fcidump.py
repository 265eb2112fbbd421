"""FCIDUMP files: real, spin-restricted integrals in chemists' order, with orbitals counted from 1."""

from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

import numpy as np

from gaussletdmrg.basis.atomic import MAX_SITES
from gaussletdmrg.errors import InputError, ResourceError
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.io.fcidump_text import Header, open_text, read_rows
from gaussletdmrg.io.stored_hamiltonian import MatrixHamiltonian, StoredHamiltonian
from gaussletdmrg.machine import require_memory

_NEGLIGIBLE = 1e-14  # Ha; integrals up to this size do not spoil the two-index form
_REPEAT_TOLERANCE = 1e-6  # a repeated integral may differ by the rounding of its printed digits
_UNSUPPORTED = {
    "UHF": "unrestricted",
    "IUHF": "unrestricted",
    "TREL": "complex (relativistic)",
    "COMPLEX": "complex",
    "IGENERAL": "without eightfold symmetry",
}


def read_fcidump(path: Path) -> StoredHamiltonian:
    """The integrals of `path`, with a two-index interaction if all of them have the form (ii|jj)."""
    with open_text(path) as stream:
        header = Header(stream)
        n, n_electrons, spin = _checked_sizes(header)
        values, indices, lines, two_index = _read_integrals(stream, header, n)
    _check_repeats(values, indices, lines, n)
    _check_complete(indices, lines, header, n)

    i, j, k, m = indices - 1
    h = np.zeros((n, n))
    one = (j >= 0) & (k < 0)
    h[i[one], j[one]] = h[j[one], i[one]] = values[one]
    interaction = np.zeros((n,) * (2 if two_index else 4))
    if two_index:
        two = (k >= 0) & (i == j) & (k == m)
        interaction[i[two], k[two]] = interaction[k[two], i[two]] = values[two]
    else:
        two = k >= 0
        for left in ((i[two], j[two]), (j[two], i[two])):
            for right in ((k[two], m[two]), (m[two], k[two])):
                interaction[*left, *right] = interaction[*right, *left] = values[two]
    isym = header.integer("ISYM")
    return StoredHamiltonian(
        h,
        interaction,
        float(values[i < 0][-1]),
        n_electrons,
        spin,
        orbsym=header.integers("ORBSYM"),
        irrep=isym if isym is not None and isym > 1 else None,
        expects_symmetric=isym == 1,
    )


def write_fcidump(ham: MatrixHamiltonian, path: Path) -> None:
    """Write each distinct nonzero integral once, with all its digits."""
    n = ham.n_sites
    with path.open("w", encoding="ascii", newline="\n") as stream:
        stream.write(f" &FCI NORB={n},NELEC={ham.n_up + ham.n_dn},MS2={ham.n_up - ham.n_dn},\n")
        stream.write(f"  ORBSYM={'1,' * n}\n  ISYM=1,\n &END\n")
        if isinstance(ham, IDAHamiltonian):
            for i in range(1, n + 1):
                _write_nonzero(stream, ham.V[i - 1, :i], (f"{i} {i} {j} {j}" for j in range(1, i + 1)))
        else:
            p, q = np.tril_indices(n)
            pairs = [f"{a + 1} {b + 1}" for a, b in zip(p, q, strict=True)]
            for row, pair in enumerate(pairs):
                integrals = ham.eri[p[row], q[row], p[: row + 1], q[: row + 1]]
                _write_nonzero(stream, integrals, (f"{pair} {other}" for other in pairs[: row + 1]))
        for i in range(1, n + 1):
            _write_nonzero(stream, ham.h[i - 1, : i - 1], (f"{i} {j} 0 0" for j in range(1, i)))
            stream.write(f"{ham.h[i - 1, i - 1]:24.16E} {i} {i} 0 0\n")
        stream.write(f"{ham.constant:24.16E} 0 0 0 0\n")


def _write_nonzero(stream: TextIO, values: np.ndarray, labels: Iterable[str]) -> None:
    stream.writelines(f"{x:24.16E} {label}\n" for x, label in zip(values.tolist(), labels, strict=True) if x)


def _checked_sizes(header: Header) -> tuple[int, int | None, int | None]:
    """NORB, NELEC and MS2 of a header that we can serve."""
    for key, kind in _UNSUPPORTED.items():
        if header.is_set(key):
            raise InputError(
                f"line {header.line_of(key)}: {key} marks the integrals as {kind}, "
                "but only real, restricted ones are supported"
            )
    n, n_electrons, spin = (header.integer(key) for key in ("NORB", "NELEC", "MS2"))
    where = f"line {header.line_of('NORB')}:"
    if n is None or n < 1:
        raise InputError(f"{where} the header needs a positive NORB" + ("" if n is None else f", not {n}"))
    if n > MAX_SITES:
        raise ResourceError(f"{where} NORB = {n} is too large; at most {MAX_SITES} orbitals are supported")
    require_memory(8 * 8 * n**2, f"{where} NORB = {n}")
    if n_electrons is not None:
        if not 0 <= n_electrons <= 2 * n:
            raise InputError(
                f"line {header.line_of('NELEC')}: NELEC = {n_electrons} in {n} orbitals is impossible"
            )
        if spin is not None and (
            abs(spin) > min(n_electrons, 2 * n - n_electrons) or (n_electrons - spin) % 2
        ):
            raise InputError(
                f"line {header.line_of('MS2')}: MS2 = {spin} is an impossible spin for "
                f"{n_electrons} electrons in {n} orbitals"
            )
    return n, n_electrons, spin


def _read_integrals(
    stream: TextIO, header: Header, n: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """The values, their indices (4 × count) in one standard order, their lines, and the two-index verdict."""
    pieces = []
    two_index = True
    for rows, lines in read_rows(stream, header):
        values, (i, j, k, m) = rows[:, 0].copy(), _checked_indices(rows, lines, n)
        general = (k > 0) & ((i != j) | (k != m)) & (np.abs(values) > _NEGLIGIBLE)
        if two_index and general.any():
            two_index = False
            require_memory(
                8 * 8 * n**4, f"line {lines[general.argmax()]}: a four-index Hamiltonian of NORB = {n}"
            )
        left, right = np.sort([i, j], axis=0)[::-1], np.sort([k, m], axis=0)[::-1]
        swap = (left[0] < right[0]) | ((left[0] == right[0]) & (left[1] < right[1]))
        pieces.append((values, np.where(swap, np.vstack([right, left]), np.vstack([left, right])), lines))
    if not pieces:
        raise InputError(f"line {header.end_line}: no integrals follow the header; the file is truncated")
    values, indices, lines = (np.concatenate(column, axis=-1) for column in zip(*pieces, strict=True))
    return values, indices, lines, two_index


def _checked_indices(rows: np.ndarray, lines: np.ndarray, n: int) -> np.ndarray:
    indices = rows[:, 1:]
    present = indices != 0
    # Zeros may only trail: (ij|kl), h_ij, an orbital energy, or the constant.
    misplaced = (present[:, 1:] & ~present[:, :-1]).any(axis=1) | (present.sum(axis=1) == 3)
    for faulty, cause in (
        (~np.isfinite(rows[:, 0]), "has a value that is not finite"),
        ((indices != np.floor(indices)).any(axis=1), "has an index that is not a whole number"),
        (((indices < 0) | (indices > n)).any(axis=1), f"has an index out of range for NORB = {n}"),
        (misplaced, "has an index 0 out of range: orbitals are counted from 1"),
    ):
        if faulty.any():
            row = faulty.argmax()
            raise InputError(f"line {lines[row]}: '{' '.join(f'{x:g}' for x in rows[row])}' {cause}")
    return indices.T.astype(np.int16)


def _check_repeats(values: np.ndarray, indices: np.ndarray, lines: np.ndarray, n: int) -> None:
    """Equivalent integrals must agree. Those of unrestricted or complex orbitals would not."""
    keys = np.ravel_multi_index(tuple(indices), (n + 1,) * 4)
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    first, second = order[repeats], order[repeats + 1]
    clashes = np.abs(values[first] - values[second]) > _REPEAT_TOLERANCE * (1 + np.abs(values[first]))
    if clashes.any():
        clash = second[clashes].argmin()
        a, b = first[clashes][clash], second[clashes][clash]
        raise InputError(
            f"line {lines[b]}: the value {values[b]:.10g} contradicts {values[a]:.10g} on line {lines[a]}; "
            "unrestricted or complex integrals, and physicists' order, are not supported"
        )


def _check_complete(indices: np.ndarray, lines: np.ndarray, header: Header, n: int) -> None:
    """The format has no end mark but the constant, which every program writes after the integrals."""
    kinds = np.count_nonzero(indices, axis=0)
    if not (kinds == 0).any():
        raise InputError(
            f"line {lines[-1]}: the file ends with no core energy, so it looks truncated; "
            "if it is whole, add the line '0.0 0 0 0 0'"
        )
    if not (kinds == 2).any() and kinds[-1] != 0:
        raise InputError(f"line {lines[-1]}: the file ends with no one-electron integrals; is it truncated?")
    if indices.max() < n:
        raise InputError(
            f"line {header.line_of('NORB')}: NORB = {n}, but no integral has an index above {indices.max()}; "
            f"if that is meant, add the line '0.0 {n} {n} 0 0'"
        )
