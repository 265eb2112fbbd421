"""Operators of every kind, applied to a state."""

from collections.abc import Iterable

import numpy as np

from gaussletdmrg.errors import InputError, checked_integer, checked_positive
from gaussletdmrg.networks.algebra.gates import apply_gate
from gaussletdmrg.networks.algebra.mpo_product import apply_mpo
from gaussletdmrg.networks.measurements.overlap import stored_parts
from gaussletdmrg.networks.operators.mpo import MPO, zero_mpo
from gaussletdmrg.networks.operators.opsum import OpSum
from gaussletdmrg.networks.states.chains import ROUNDING_WEIGHT
from gaussletdmrg.networks.states.common_charges import constant_names, lattice_of
from gaussletdmrg.networks.states.mps import MPS, conserving_only
from gaussletdmrg.networks.states.ordering import with_order
from gaussletdmrg.tensors import ITensor

Operator = MPO | OpSum | ITensor

_USER = "inner or apply"


def apply(
    operators: Operator | Iterable[Operator],
    psi: MPS,
    *,
    maxdim: int | None = None,
    cutoff: float = ROUNDING_WEIGHT,
) -> MPS:
    """A new state: `operators`, first to last, applied to `psi`. It is not normalised, and may be zero.

    An operator may change the charge. An `OpSum` must do so by one definite amount. An MPO or a gate that was
    made on sites with other conserved charges leaves the state those that it changes by a definite amount.

    Parameters
    ----------
    operators : MPO, OpSum or ITensor, or an iterable of them
        An `ITensor` is a gate, with the indices site′ and site of any sites of `psi`, such as
        ``op("Cup", psi.sites[3])``. It is the matrix that it would be on a chain of its own sites alone:
        the Jordan–Wigner strings over all other sites are added.
    psi : MPS
    maxdim, cutoff
        The truncation of the links that an operator spans. By default only rounding noise is dropped.
        With `maxdim`, an MPO's exact product with the state is never formed.

    Examples
    --------
    >>> from gaussletdmrg.networks import inner, op
    >>> psi = MPS.product(["Up", "Emp"])
    >>> inner(MPS.product(["Up", "Dn"]), apply(op("Cdagdn", psi.sites[1]), psi))
    -1.0
    """
    if not isinstance(psi, MPS):
        raise InputError(
            f"apply takes the operator and then the state, but the state is a {type(psi).__name__}"
        )
    maxdim = None if maxdim is None else checked_integer("maxdim", maxdim)
    cutoff, state = checked_positive("cutoff", cutoff, or_zero=True), psi.copy()
    for operator in operators if isinstance(operators, Iterable) else [operators]:
        if isinstance(operator, ITensor):
            state = apply_gate(operator, state, maxdim, cutoff)
        else:
            mpo, chain, order = _with_one_flux(operator, state)
            state = with_order(apply_mpo(mpo, chain.copy(), maxdim, cutoff), order, state)
    return state


def _with_one_flux(operator: object, state: MPS) -> tuple[MPO, MPS, np.ndarray]:
    """`operator` as one MPO, the chain of `state` with the charges that this conserves, and their order."""
    parts, (chain,), order = stored_parts(operator, [state], _USER)
    if len(fluxes := sorted({part._flux for part in parts})) > 1:
        if isinstance(operator, OpSum):
            raise InputError(
                f"the terms add different charges, {fluxes[0]} and {fluxes[1]}, so the result would have "
                "none; apply them to psi.conserving({})"
            )
        state = conserving_only(state, constant_names(lattice_of(state.sites), fluxes))
        parts, (chain,), order = stored_parts(operator, [state], _USER)
    return (
        parts[0] if len(parts) == 1 else MPO.sum(parts or [zero_mpo(lattice_of(chain.sites))]),
        chain,
        order,
    )
