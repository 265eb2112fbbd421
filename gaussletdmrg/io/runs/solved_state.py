"""The outcome of one DMRG run within a driver."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gaussletdmrg.basis import AtomicBasis, Term
from gaussletdmrg.dmrg import SweepRecord
from gaussletdmrg.dmrg.result import BondErrors
from gaussletdmrg.errors import InputError
from gaussletdmrg.io.runs.records import ORDER
from gaussletdmrg.io.runs.run_file import RunFile
from gaussletdmrg.io.runs.stored import from_columns, from_record
from gaussletdmrg.io.runs.stored_run import label_if_atomic
from gaussletdmrg.networks import MPS
from gaussletdmrg.observables import TermLabel


@dataclass(frozen=True, eq=False)
class SolvedState(BondErrors):
    """One state that a driver found. With a run file, its large parts are read when first asked for.

    Attributes
    ----------
    energy : float
        ⟨H⟩ with nothing truncated. Like the errors, it is in the Hamiltonian's units: Ha for atoms.
    converged : bool
    message : str
        Why the sweeps stopped.
    n_sites : int
    n_omega : int or None
        The most angular functions on a shell, if there is an atomic basis.
    maxdim, maxlinkdim : int
        The bond dimension allowed, and the largest that the state has.
    truncation_error, compression_error : float
        Estimates (Ha) of what the bond dimension and the compressed MPOs cost.
    spin_squared : float or None
        ⟨S²⟩ of the sites that have a spin, or None if none has.
    cusp_correction : float or None
        An empirical estimate (Ha) of what an atomic basis misses at the cusp. It is not part of `energy`.
    seconds : float
        Wall-clock time over all restarts, the starting state included.
    history : list of SweepRecord
    irrep : int or None
        The state's irrep, if the orbitals have labels, and numbered like them.
    """

    energy: float
    converged: bool
    message: str
    n_sites: int
    n_omega: int | None
    maxdim: int
    maxlinkdim: int
    truncation_error: float = field(repr=False)
    compression_error: float = field(repr=False)
    spin_squared: float | None
    cusp_correction: float | None = field(repr=False)
    seconds: float = field(repr=False)
    history: list[SweepRecord] = field(repr=False)
    _file: RunFile = field(repr=False)
    _name: str = field(repr=False)
    _basis_name: str = field(repr=False)
    irrep: int | None = None
    _live_basis: AtomicBasis | None = field(default=None, repr=False)
    _stored_label: TermLabel | None = field(default=None, repr=False)

    @cached_property
    def label(self) -> TermLabel | None:
        """The nearest term and the leading configuration, if there is an atomic basis.

        An older run file has none stored, so it is measured now, unless the file has lost the state since.
        """
        if self._stored_label is not None or self.n_omega is None:
            return self._stored_label
        try:
            state = self._unchanged_file().state(f"{self._name}/mps")  # not kept, as a table labels many
        except InputError:
            return None
        return label_if_atomic(state, self.basis, self.density_matrix)

    @property
    def term(self) -> Term | None:
        """The state's term, or None if it is a mixture or has no atomic basis."""
        return self.label.term if self.label is not None and self.label.is_pure else None

    @cached_property
    def state(self) -> MPS:
        """The state as an `MPS`."""
        return self._unchanged_file().state(f"{self._name}/mps")

    @cached_property
    def order(self) -> np.ndarray:
        """The orbital at each position of the chain that was swept."""
        return np.array(
            self._unchanged_file().record(f"{self._name}/request").get(ORDER, range(self.n_sites))
        )

    @cached_property
    def density_matrix(self) -> np.ndarray | None:
        """The spin-summed one-particle density matrix, for a two-index Hamiltonian."""
        return self._unchanged_file().record(f"{self._name}/density_matrix").get("values")

    @cached_property
    def basis(self) -> AtomicBasis | None:
        """The atomic basis, in the site order of `state`, if there is one."""
        if self._live_basis is not None:  # a stored one comes back without its subclass
            return self._live_basis
        arrays = self._unchanged_file().record(self._basis_name)
        return AtomicBasis.from_arrays(arrays) if arrays else None

    def _unchanged_file(self) -> RunFile:
        file = self._file if self._file.path is None else RunFile(self._file.path)
        if file.record(f"{self._name}/result").get("energy") != self.energy:
            raise InputError(f"a later run has changed this state in {file.path}; call load_run again")
        return file


def solved_state(file: RunFile, name: str, basis_name: str, basis: AtomicBasis | None = None) -> SolvedState:
    """The finished state under `name`, in `basis` or else the one stored as `basis_name`."""
    result, label = file.record(f"{name}/result"), file.record(f"{name}/label")
    required = ("energy", "converged", "message", "n_sites", "maxdim", "maxlinkdim", "truncation_error")
    return SolvedState(
        **{key: result[key] for key in (*required, "compression_error")},
        spin_squared=result.get("spin_squared"),
        n_omega=result.get("n_omega"),
        cusp_correction=result.get("cusp_correction"),
        seconds=file.record(f"{name}/request")["seconds"],
        history=from_columns(SweepRecord, file.record(f"{name}/history")),
        irrep=result.get("irrep"),
        _file=file,
        _name=name,
        _basis_name=basis_name,
        _live_basis=basis,
        _stored_label=from_record(TermLabel, label) if label else None,
    )
