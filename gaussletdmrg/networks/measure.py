"""Expectation values in an MPS. They are those of the normalised state, and leave the state as it is."""

from collections.abc import Sequence

import numpy as np

from gaussletdmrg.errors import InputError
from gaussletdmrg.machine import serial_blas
from gaussletdmrg.networks.algebra import inner
from gaussletdmrg.networks.environment import CARRY_OVERLAP, Alternating, edge_environment, extended, mirrored
from gaussletdmrg.networks.mps import MPS, checked_state
from gaussletdmrg.networks.operators.mpo import DONE, MPO, START, SiteTerm
from gaussletdmrg.networks.operators.mpo_views import require_faithful_views
from gaussletdmrg.networks.operators.opsum import OpSum
from gaussletdmrg.networks.sites import OPERATORS, is_fermionic, operator_charge, operator_matrix
from gaussletdmrg.overrides import overridden
from gaussletdmrg.tensors import QN, Index, ITensor

_STACK = 1  # the channel sector, after the overlap, that holds the operators being measured
_STACK_HEIGHT = 128  # operators carried together; more would not stay in the cache


def expectation(state: MPS, operator: MPO | OpSum) -> float:
    """⟨ψ|O|ψ⟩ / ⟨ψ|ψ⟩ for an MPO or an `OpSum`.

    Examples
    --------
    >>> from gaussletdmrg.networks import DensityMPO
    >>> expectation(MPS.product(["UpDn", "Up"]), DensityMPO([[0, 0.5], [0.5, 0]]))
    1.0
    """
    n_sites = len(checked_state(state))
    mpo = operator.to_mpo(n_sites) if isinstance(operator, OpSum) else operator
    if not isinstance(mpo, MPO):
        raise InputError(f"expectation needs an MPO or an OpSum, not {type(operator).__name__}")
    if len(mpo) != len(state):
        raise InputError(f"an MPO of {len(mpo)} sites cannot act on a state of {len(state)} sites")
    if overridden(mpo, "tensors", "expanded"):  # which the kernel would bypass
        return inner(state, mpo, state) / inner(state, state)
    require_faithful_views(mpo, "expectation", "completing_terms", "is_halved", "link")
    carried = [CARRY_OVERLAP, SiteTerm(DONE, DONE, OPERATORS["Id"])]
    environment, allocate = edge_environment(mpo.link(0), state[0]), Alternating()
    with serial_blas():
        for position, tensor in enumerate(state):
            terms = [term for term in mpo.terms[position] if term.target != DONE] + mpo.completing_terms(
                position
            )
            environment = extended(
                environment, carried + terms, tensor, mpo.link(position + 1), allocate=allocate
            )
    return environment._block((DONE, 0, 0)).item() / _checked_norm(environment)


def expect(state: MPS, name: str) -> np.ndarray:
    """The value of a one-site operator, such as "Ntot" or "Sz", on every site.

    Examples
    --------
    >>> expect(MPS.product(["UpDn", "Up"]), "Ntot")
    array([2., 1.])
    """
    return _onsite_values(list(checked_state(state)), operator_matrix(name))


def correlation_matrix(state: MPS, first: str, second: str) -> np.ndarray:
    """The matrix ⟨A_i B_j⟩ of two one-site operators, with fermion signs.

    Examples
    --------
    >>> correlation_matrix(MPS.product(["Up", "Dn"]), "Cdagup", "Cup")
    array([[1., 0.],
           [0., 0.]])
    """
    a, b = operator_matrix(first), operator_matrix(second)
    tensors = list(checked_state(state))
    if operator_charge(a) + operator_charge(b) != QN():
        return np.zeros((len(state), len(state)))
    upper = _ordered_pairs(tensors, a, b)
    if np.array_equal(a, b.T):
        lower = upper.T
    else:
        lower = _ordered_pairs(tensors, b, a).T * (-1 if is_fermionic(operator_charge(a)) else 1)
    return upper + lower + np.diag(_onsite_values(tensors, a @ b))


def density_matrix(state: MPS) -> np.ndarray:
    """The one-particle density matrix γ_ij = Σ_σ ⟨c†_iσ c_jσ⟩.

    Examples
    --------
    >>> density_matrix(MPS.product(["UpDn", "Dn"])).diagonal()
    array([2., 1.])
    """
    return correlation_matrix(state, "Cdagup", "Cup") + correlation_matrix(state, "Cdagdn", "Cdn")


def _channels(charge: QN, count: int) -> Index:
    return Index([(QN(), 1), (charge, max(count, 1))], "channel")


def _checked_norm(environment: ITensor) -> float:
    norm_squared = environment._block((START, 0, 0)).item()
    if not 0 < norm_squared < np.inf:
        raise InputError(f"cannot measure a state whose squared norm is {norm_squared}")
    return norm_squared


def _pair_up(left: ITensor, right: ITensor, sector: int = _STACK) -> np.ndarray:
    """The trace of each channel of `left`, in `sector`, with each of `right`: two sides of one link."""
    values = np.zeros((left.inds[0].dims[sector], right.inds[0].dims[sector]))
    for row, column in np.argwhere(left.offsets[sector] >= 0).tolist():
        near, far = left._block((sector, row, column)), right._block((sector, column, row))
        values += near.reshape(len(near), -1) @ far.transpose(0, 2, 1).reshape(len(far), -1).T
    return values


def _endings(tensors: Sequence[ITensor], operator: np.ndarray) -> tuple[list[ITensor], float]:
    """For each site, the right environment that starts there with `operator`; and the squared norm."""
    channels = _channels(-operator_charge(operator), 1)
    terms = [CARRY_OVERLAP, SiteTerm(START, _STACK, operator.T)]
    endings = [edge_environment(channels, mirrored(tensors[-1]))]
    for tensor in reversed(tensors):
        endings.append(extended(endings[-1], terms, mirrored(tensor), channels))
    return endings[:0:-1], _checked_norm(endings[-1])


def _onsite_values(tensors: Sequence[ITensor], operator: np.ndarray) -> np.ndarray:
    if operator_charge(operator) != QN():
        return np.zeros(len(tensors))
    channels = _channels(QN(), 1)
    terms = [CARRY_OVERLAP, SiteTerm(START, _STACK, OPERATORS["Id"])]
    values = []
    with serial_blas():
        endings, norm_squared = _endings(tensors, operator)
        overlap = edge_environment(channels, tensors[0])
        overlap._block((_STACK, 0, 0))[...] = 1
        for tensor, ending in zip(tensors, endings, strict=True):
            values.append(_pair_up(overlap, ending).item())
            overlap = extended(overlap, terms, tensor, channels)
    return np.array(values) / norm_squared


def _ordered_pairs(tensors: Sequence[ITensor], a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """⟨A_i B_j⟩ for i < j. The operators of both halves are carried to the middle, and meet there."""
    n, middle = len(tensors), len(tensors) // 2
    string = OPERATORS["F" if is_fermionic(operator_charge(a)) else "Id"]
    values = np.zeros((n, n))
    if middle == 0:
        return values
    mirror = [mirrored(tensor) for tensor in reversed(tensors)]
    with serial_blas():
        left, within_left = _carry(tensors, middle, a @ string, string, b)
        right, within_right = _carry(mirror, n - middle, b.T, string, (a @ string).T)
    values[:middle, :middle] = within_left
    values[middle:, middle:] = within_right[::-1, ::-1].T
    across = np.block([[_pair_up(near, far) for far in right] for near in left])
    values[:middle, middle:] = across[:, ::-1] / _pair_up(left[0], right[0], START).item()
    return values


def _carry(
    tensors: Sequence[ITensor], count: int, opener: np.ndarray, string: np.ndarray, closer: np.ndarray
) -> tuple[list[ITensor], np.ndarray]:
    """Environments with `opener` on each of the first `count` sites, and the pairs closed among them."""
    endings, norm_squared = _endings(tensors, closer)
    charge = operator_charge(opener)
    values, stacks = np.zeros((count, count)), []
    start = edge_environment(_channels(charge, 0), tensors[0])
    for first in range(0, count, _STACK_HEIGHT):
        stack = start
        for j in range(first, count):
            terms, height = [CARRY_OVERLAP], min(j - first, _STACK_HEIGHT)
            if height:
                values[first : first + height, j] = _pair_up(stack, endings[j])[:, 0]
                terms.append(SiteTerm(_STACK, _STACK, string, height))
            if height < _STACK_HEIGHT:
                terms.append(SiteTerm(START, _STACK, opener, target_start=height))
            stack = extended(stack, terms, tensors[j], _channels(charge, min(height + 1, _STACK_HEIGHT)))
            if height < _STACK_HEIGHT:
                start = stack  # the next stack needs only its overlap
        stacks.append(stack)
    return stacks, values / norm_squared
