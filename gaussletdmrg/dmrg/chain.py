"""A state held as two half chains around one centre site, which can be optimised and moved."""

from collections.abc import Sequence
from time import perf_counter

import numpy as np

from gaussletdmrg._kernels.environment import move_center
from gaussletdmrg._kernels.flip import FlipBasis, symmetrize
from gaussletdmrg.dmrg.decimation import Decimation
from gaussletdmrg.dmrg.half_chain import HalfChain
from gaussletdmrg.dmrg.noise import Noise
from gaussletdmrg.dmrg.overlaps import Overlap
from gaussletdmrg.dmrg.schedule import Allowance
from gaussletdmrg.dmrg.site_operator import ProjectedHamiltonian, SiteOperator
from gaussletdmrg.dmrg.site_solver import by_davidson, by_override
from gaussletdmrg.dmrg.steps import BUILT_IN, Steps
from gaussletdmrg.machine import return_freed_memory, thread_count
from gaussletdmrg.networks import MPO, MPS
from gaussletdmrg.networks.environment import mirrored
from gaussletdmrg.tensors import ITensor

LEFT, RIGHT = 0, 1
PHASES = ("products with H", "environments", "noise", "decompositions")
_DAMPING_SHIFT = 3.0  # of the energy scale; results depend little on it
_TRIMMING_STRIDE, _TRIMMED_BYTES = 64, 5e8


class Chain:
    """The working form of a state during sweeps. It starts with its centre on site 0.

    The centre always moves away from the `near` half, and its indices run (near link, site, far link).
    Moving left is therefore moving right on the mirrored chain.

    Parameters
    ----------
    mpo : MPO
        The Hamiltonian.
    state : MPS
        It is not changed.
    energy_scale : float
        A typical low excitation energy, for the preconditioner and the damping of the noise.
    memory : float
        Bytes that the environments may take, beyond those that are always kept.
    singlet : bool
        Use spin-flip symmetry. `mpo` must then come from `Hamiltonian.singlet_mpos`.
    rounding : float
        The error that local energies may have. Above 0, products with H are in single precision until they
        are seen to exceed it. The energy at the ends of the chain is always in double precision.
    opening : Allowance, optional
        With it, the links get noise already as the first environments are built.
    avoided : sequence of MPS
        Each adds `penalty` times its projector to the Hamiltonian.
    steps : Steps
        A subclass's own steps, for the sweeps and the `opening`.

    Attributes
    ----------
    energy : float
        The last local eigenvalue.
    seconds : dict
        The time spent so far in each of `PHASES`.
    """

    def __init__(
        self,
        mpo: MPO,
        state: MPS,
        rng: np.random.Generator,
        *,
        energy_scale: float = 1.0,
        memory: float = np.inf,
        singlet: bool = False,
        rounding: float = 0.0,
        opening: Allowance | None = None,
        avoided: Sequence[MPS] = (),
        penalty: float = 0.0,
        steps: Steps = BUILT_IN,
    ) -> None:
        self.steps = steps
        self.energy, self.seconds = -np.inf, dict.fromkeys(PHASES, 0.0)
        self.avoids_states, self._penalty = bool(avoided), penalty
        self._qn, self._scale, self.memory, self._rng = state.qn, energy_scale, memory, rng
        self._noise, self._clock, self._given = Noise(rng), perf_counter(), state
        *tensors, last = state.copy().orthogonalize(len(state) - 1).normalize()
        self.side, self.center = RIGHT, mirrored(last)
        # A pair of electrons on one orbital changes sign under the flip, and so does a singlet of n pairs.
        edges = [_edge_flip(1), _edge_flip((-1) ** state.qn.n_up)] if singlet else [None, None]
        self.rounding = rounding
        self._halves = [
            HalfChain(mpo, state[0], edges[LEFT], rounding > 0),
            HalfChain(mpo.mirrored(), self.center, edges[RIGHT], rounding > 0),
        ]
        self._overlaps = [Overlap(reference, state) for reference in avoided]
        maxdim, reserved, cutoff, noise = opening or Allowance(state.maxlinkdim() + singlet, 0, 0.0, 0.0)
        for tensor in reversed(tensors):
            decimation = Decimation(self._near, self.center, self._qn, None, steps if opening else BUILT_IN)
            decimation.keep(maxdim - reserved, cutoff)
            if noise:
                decimation.enrich(self._noise, noise, {}, _DAMPING_SHIFT * self._scale, maxdim)
            self._advance(decimation, tensor)
        self.turn()

    @property
    def _near(self) -> HalfChain:
        return self._halves[self.side]

    @property
    def _far(self) -> HalfChain:
        return self._halves[1 - self.side]

    def _flips(self) -> tuple[FlipBasis, FlipBasis] | None:
        near, far = self._near.flip, self._far.flip
        return None if near is None or far is None else (near, far)

    @property
    def site(self) -> int:
        """Where the centre is."""
        return self._halves[LEFT].length

    def state(self) -> MPS:
        """The present state, in the class of the one given."""
        left, right = ([basis.isometry for basis in half.stack[1:]] for half in self._halves)
        center = mirrored(self.center) if self.side == RIGHT else self.center
        return self._given.with_tensors([*left, center, *map(mirrored, reversed(right))], self.site)

    def turn(self) -> None:
        """Face the other way."""
        self.side, self.center = 1 - self.side, mirrored(self.center)

    def optimize(self, iterations: int, residual_norm: float) -> float:
        """Lower the energy by changing the centre. Returns the energy before that."""
        self._clock = perf_counter()
        hamiltonian = self._projected_hamiltonian()
        if self.steps.solve_site:
            operator = SiteOperator(hamiltonian, self.site, residual_norm, iterations, self._scale)
            solution = by_override(self.steps.solve_site, operator)
        else:
            solution = by_davidson(hamiltonian, iterations, residual_norm, self._scale, self.rounding)
        # Truncation can only have raised the energy, so a fall shows the rounding.
        if self.rounding and not solution.energy_before > self.energy - self.rounding:
            return self._repeat_precisely(iterations, residual_norm)
        self.center, self.energy = self.center.with_data(solution.vector), solution.energy
        self._charge("products with H")
        return solution.energy_before

    def _projected_hamiltonian(self) -> ProjectedHamiltonian:
        mpo, position = self._near.mpo, self._near.length
        if position in (0, len(mpo) - 1):
            environments = self._near.precise_environment(), self._far.precise_environment()
        else:
            environments = self._near.environment(), self._far.environment()
        self._charge("environments")
        center, flips = self.center, self._flips()
        if flips:  # or the preconditioner would amplify the rounding outside the symmetric states
            symmetrize(center, center.data, *flips)
        avoided = [overlap.projected(center).data for overlap in self._overlaps]
        return ProjectedHamiltonian(mpo, position, environments, center, flips, avoided, self._penalty)

    def _repeat_precisely(self, iterations: int, residual_norm: float) -> float:
        self.rounding = 0.0
        for half in self._halves:
            half.start_over(single=False)
        return self.optimize(iterations, residual_norm)

    def move(self, maxdim: int, reserved: int, cutoff: float, noise: float, evenly: bool = False) -> float:
        """Move on by one site, leaving `reserved` places to the noise. Returns the discarded weight.

        With `evenly`, those places go to all charges alike, and not mostly to where the noise is largest.
        """
        self._clock = perf_counter()
        decimation = Decimation(self._near, self.center, self._qn, self._far.flip, self.steps)
        discarded = decimation.keep(maxdim - reserved, cutoff)
        self._charge("decompositions")
        if noise:
            # A link state can matter only near the energy that the far half leaves over for it.
            far = zip(self.center.inds[2].charges.tolist(), self._far.stack[-1].energies, strict=True)
            floors = {charge: self.energy - energies.min() for charge, energies in far}
            decimation.enrich(self._noise, noise, floors, _DAMPING_SHIFT * self._scale, maxdim, evenly)
            self._charge("noise")
        self._advance(decimation, self._retreat())
        return discarded

    def solve_whole(self) -> None:
        """Diagonalise in the whole Hilbert space from a random vector, which no symmetry can trap.

        The centre must be on site 0, and returns there.
        """
        n_sites = len(self._near.mpo)
        middle = n_sites // 2
        self._walk(n_sites - 1, whole=False)
        self.turn()
        self._walk(n_sites - 1 - middle, whole=True)
        self._walk(middle, whole=False)
        self.turn()
        self._walk(middle, whole=True)
        self.center = ITensor.random(*self.center.inds, seed=self._rng)
        self.optimize(1000, 1e-7 * self._scale)
        self.turn()
        self._walk(middle, whole=False)
        self.turn()

    def _walk(self, steps: int, whole: bool) -> None:
        """Move the centre without changing the state. With `whole`, the links keep all their states."""
        for _ in range(steps):
            decimation = Decimation(self._near, self.center, self._qn, self._far.flip)
            if whole:
                decimation.keep_all()
            else:
                decimation.keep(None, 0.0)
            self._advance(decimation, self._retreat())

    def _retreat(self) -> ITensor:
        for overlap in self._overlaps:
            overlap.pop(1 - self.side)
        return self._far.pop()

    def _advance(self, decimation: Decimation, following: ITensor) -> None:
        basis = decimation.link_basis()
        moved = ITensor(basis.isometry.inds[2].dag(), following.inds[1], following.inds[0])
        move_center(basis.isometry, self.center, following, moved, thread_count())
        moved.data /= moved.norm()
        self.center = moved
        self._near.push(basis)
        for overlap in self._overlaps:
            overlap.push(self.side, basis.isometry)
        self._charge("decompositions")
        self._near.environment()
        for half in (self._near, self._far):
            if (excess := self._near.n_bytes + self._far.n_bytes - self.memory) > 0:
                half.release(excess)
        if (
            self._near.length % _TRIMMING_STRIDE == 0
            and self._near.n_bytes + self._far.n_bytes > _TRIMMED_BYTES
        ):
            return_freed_memory()
        self._charge("environments")

    def _charge(self, phase: str) -> None:
        before, self._clock = self._clock, perf_counter()
        self.seconds[phase] += self._clock - before


def _edge_flip(sign: int) -> FlipBasis:
    return FlipBasis(np.array([1]), np.array([0]), np.array([int(sign > 0)]))
