"""The base class of every Hamiltonian."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaussletdmrg.errors import InputError, checked_integer, checked_real
from gaussletdmrg.networks import MPO, MPS, OpSum, expectation
from gaussletdmrg.networks.mps import checked_state
from gaussletdmrg.tensors import QN


@dataclass(frozen=True)
class Evaluation:
    """A state's exact energy, and what the compression of the MPOs that optimised it has cost (estimated)."""

    energy: float
    compression_error: float = 0.0
    density_matrix: np.ndarray | None = None
    double_occupancies: np.ndarray | None = None


class Hamiltonian:
    """A real Hamiltonian on a chain of electron sites, with fixed numbers of up and down electrons.

    To add one, subclass this and override `opsum`. For a density–density interaction subclass
    `IDAHamiltonian` instead, which scales to thousands of sites.

    Parameters
    ----------
    n_sites, n_up, n_dn : int
    constant : float
        Added to every energy, in the Hamiltonian's units (Ha for atoms).

    Examples
    --------
    >>> class Field(Hamiltonian):
    ...     def opsum(self):
    ...         terms = OpSum()
    ...         terms += -0.5, "Sz", 0
    ...         return terms
    >>> Field(2, n_up=1, n_dn=0).energy(MPS.product(["Up", "Emp"]))
    -0.25
    """

    def __init__(self, n_sites: int, n_up: int, n_dn: int, constant: float = 0.0) -> None:
        self.n_sites = checked_integer("n_sites", n_sites)
        self.n_up = checked_integer("n_up", n_up, minimum=0)
        self.n_dn = checked_integer("n_dn", n_dn, minimum=0)
        self.constant = checked_real("constant", constant)
        for name, count in (("n_up", self.n_up), ("n_dn", self.n_dn)):
            if count > self.n_sites:
                raise InputError(f"more electrons than orbitals: {name} = {count} in {self.n_sites} orbitals")

    @property
    def qn(self) -> QN:
        """The numbers of up and down electrons."""
        return QN(self.n_up, self.n_dn)

    def opsum(self) -> OpSum:
        """The terms of the Hamiltonian, without `constant`. Override this."""
        raise InputError(f"{type(self).__name__} must override opsum() or mpos()")

    def mpos(self, tolerance: float = 0.0) -> list[MPO]:
        """MPOs whose sum is the Hamiltonian, without `constant`.

        They may be compressed, so far as that raises the true energy of their ground state by `tolerance`.
        """
        terms = self.opsum()
        if not isinstance(terms, OpSum):
            raise InputError(
                f"{type(self).__name__}.opsum() must return an OpSum, not {type(terms).__name__}"
            )
        return [terms.to_mpo(self.n_sites, hermitian=True)]

    def singlet_mpos(self, tolerance: float = 0.0) -> list[MPO]:
        """MPOs that equal `mpos` between flip-symmetric states. Their neutral channels are symmetric too."""
        raise InputError(f"{type(self).__name__} cannot use spin-flip symmetry")

    def energy_scale(self) -> float:
        """A typical low excitation energy, which sets the shifts in the sweeper's preconditioners."""
        return 1.0

    def energy(self, state: MPS) -> float:
        """⟨H⟩ in `state`, with nothing truncated."""
        return self.evaluate(state).energy

    def evaluate(self, state: MPS, compressed: Sequence[MPO] = ()) -> Evaluation:
        """Measure `state`, which was optimised under `compressed`, a result of `mpos`."""
        return Evaluation(expectation(self.checked_state(state), MPO.sum(self.mpos())) + self.constant)

    def channel_estimate(self) -> int:
        """About how many channels the MPOs have in mid-chain, for memory estimates."""
        return sum(mpo.maxlinkdim() for mpo in self.mpos())

    def checked_state(self, state: MPS) -> MPS:
        """Return `state` if it has this Hamiltonian's sites and electrons, or raise `InputError`."""
        if len(checked_state(state)) != self.n_sites or state.qn != self.qn:
            raise InputError(
                f"the state has {len(state)} sites and {state.qn}, "
                f"but the Hamiltonian has {self.n_sites} sites and {self.qn}"
            )
        return state
