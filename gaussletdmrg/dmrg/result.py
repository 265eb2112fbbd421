"""What a DMRG run returns."""

from dataclasses import dataclass, field

import numpy as np

from gaussletdmrg.dmrg.observers import SweepRecord
from gaussletdmrg.networks import MPS
from gaussletdmrg.networks.states.ordering import order_of
from gaussletdmrg.overrides import assignable_property


class BondErrors:
    """A base for any result that states a `truncation_error` and a `compression_error`."""

    truncation_error: float
    compression_error: float

    @property
    def bond_error(self) -> float:
        """What the bond dimensions of the state and of the MPOs have cost."""
        return self.truncation_error + self.compression_error

    @property
    def uncertainty(self) -> float:
        """All that is stated of the energy's error for this Hamiltonian: its `bond_error`."""
        return self.bond_error


@dataclass(frozen=True)
class DMRGResult(BondErrors):
    """The outcome of a DMRG run. Energies are in the Hamiltonian's units (Ha for atoms).

    Attributes
    ----------
    energy : float
        ⟨H⟩ in `state`, with nothing truncated: an upper bound on the lowest energy.
    state : MPS
    converged : bool
        Whether further sweeps at this bond dimension would gain less than the tolerance, or less than
        `truncation_error` if that is larger, and `truncation_error` is below the tolerance or 1.6e-3 of
        the Hamiltonian's `energy_unit`.
    message : str
        Why the run stopped, and what it has not made sure of.
    history : list of SweepRecord
    maxdim : int
        The bond dimension allowed.
    truncation_error : float
        What an unlimited bond dimension would gain, estimated from a sweep with larger links. A run that an
        observer stopped, or that `nsweeps` cut off before its fifth sweep, has only a rough guess.
    compression_error : float
        An estimate of what exact MPOs would gain.
    density_matrix, double_occupancies : ndarray or None
        Σ_σ ⟨c†_iσ c_jσ⟩ and ⟨n_i↑ n_i↓⟩, for a two-index Hamiltonian.
    seconds : dict
        The time that each phase of this run took.
    irrep : int or None
        The state's irrep, if the orbitals have labels, and numbered like them.
    """

    energy: float
    state: MPS
    converged: bool
    message: str
    history: list[SweepRecord] = field(repr=False)
    maxdim: int
    truncation_error: float
    compression_error: float
    density_matrix: np.ndarray | None = field(repr=False)
    double_occupancies: np.ndarray | None = field(repr=False)
    seconds: dict[str, float] = field(repr=False)
    irrep: int | None = None

    @assignable_property
    def order(self) -> np.ndarray:
        """The orbital at each position of the chain that was swept, for as long as `state` is stored so."""
        return order_of(self.state)
