"""Our own layout of a Hamiltonian as named arrays, the same in HDF5 and in .npz."""

from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.errors import InputError
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.io.hamiltonian_files.array_files import Arrays
from gaussletdmrg.io.stored_hamiltonian import (
    MatrixHamiltonian,
    StoredHamiltonian,
    total_and_spin,
)

FORMAT_NAME = "gaussletdmrg hamiltonian"
FORMAT_VERSION = 2  # adds irrep, which a reader of version 1 would pass over; other files stay at 1


def write_hdf5(ham: MatrixHamiltonian, path: Path) -> None:
    """Arrays become datasets, and scalars attributes."""
    image = BytesIO()  # the HDF5 library does not recover from a full disk, so it never meets one
    with h5py.File(image, "w", libver=("v108", "v110")) as file:  # these versions checksum their metadata
        for name, value in _named_arrays(ham).items():
            if np.ndim(value):
                file.create_dataset(name, data=value, fletcher32=True)
            else:
                folder, _, key = name.rpartition("/")
                file.require_group(f"/{folder}").attrs[key] = value
    path.write_bytes(image.getbuffer())


def write_npz(ham: MatrixHamiltonian, path: Path) -> None:
    with path.open("wb") as stream:
        np.savez(stream, **_named_arrays(ham))


def parse_arrays(arrays: Arrays) -> StoredHamiltonian:
    """Read our layout, of which only h and one of V and eri are required."""
    arrays.check_version("format_version", FORMAT_VERSION)
    if arrays.count("format_version") == 2 and "irrep" not in arrays:
        raise InputError("its format version is 2, which names an irrep, but irrep is missing")
    if "V" in arrays and "eri" in arrays:
        raise InputError("it holds both V and eri, so the interaction is ambiguous")
    name, n_indices = ("eri", 4) if "eri" in arrays else ("V", 2)
    arrays.require("h", name)
    n_electrons, spin = total_and_spin(arrays.count("n_up"), arrays.count("n_dn"))
    interaction = arrays[name]
    if interaction.ndim != n_indices:
        raise InputError(f"{name} must have {n_indices} indices, but its shape is {interaction.shape}")
    basis = AtomicBasis.from_arrays(_Folder(arrays, "basis/")) if "basis/Z" in arrays else None
    return StoredHamiltonian(
        h=arrays["h"],
        interaction=interaction,
        constant=arrays.number("constant") or 0.0,
        n_electrons=n_electrons,
        spin=spin,
        nuclear_charges=(basis.Z,) if basis is not None and basis.Z else (),
        basis=basis,
        orbsym=_labels(arrays["orbsym"]) if "orbsym" in arrays else None,
        irrep=arrays.count("irrep"),
        expects_symmetric=bool(arrays.count("expects_symmetric")),
    )


def _labels(orbsym: np.ndarray) -> tuple[int, ...]:
    if orbsym.ndim != 1 or not np.isfinite(orbsym).all() or (orbsym != np.floor(orbsym)).any():
        raise InputError("orbsym must be a list of whole numbers, one for each orbital")
    return tuple(map(int, orbsym))


class _Folder(dict[str, np.ndarray]):
    """The arrays whose names start with `prefix`, read when asked for."""

    def __init__(self, arrays: Mapping[str, np.ndarray], prefix: str) -> None:
        self._arrays, self._prefix = arrays, prefix

    def __missing__(self, name: str) -> np.ndarray:
        return self._arrays[self._prefix + name]


def _named_arrays(ham: MatrixHamiltonian) -> dict[str, Any]:
    arrays = {
        "format": FORMAT_NAME,
        "format_version": 1 if ham.irrep is None else FORMAT_VERSION,
        "n_up": ham.n_up,
        "n_dn": ham.n_dn,
        "constant": ham.constant,
        "h": ham.h,
    }
    if ham.irreps is not None:
        arrays |= {"orbsym": np.array(ham.irreps.labels), "expects_symmetric": int(ham.expects_symmetric)}
    if ham.irrep is not None:
        arrays["irrep"] = ham.irrep
    if not isinstance(ham, IDAHamiltonian):
        return arrays | {"eri": ham.eri}
    basis = {} if ham.basis is None else ham.basis.to_arrays()
    return arrays | {"V": ham.V} | {f"basis/{name}": value for name, value in basis.items()}
