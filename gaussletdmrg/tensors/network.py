"""Contraction of many tensors at once."""

from collections import Counter

import opt_einsum

from gaussletdmrg.errors import InputError
from gaussletdmrg.tensors.itensor import ITensor


def contract(*tensors: ITensor) -> ITensor:
    """Contract a network over all shared indices, in the order that opt_einsum finds cheapest.

    Examples
    --------
    >>> from gaussletdmrg.tensors import Index
    >>> i, j = Index(2), Index(3)
    >>> contract(ITensor.random(i), ITensor.random(i, j), ITensor.random(j)).inds
    ()
    """
    if not tensors:
        raise InputError("contract needs at least one tensor")
    uses = Counter(index for tensor in tensors for index in tensor.inds)
    for index, count in uses.items():
        if count > 2:
            raise InputError(f"{index} is on {count} tensors, but an index can join only two")
    symbols = {index: opt_einsum.get_symbol(number) for number, index in enumerate(uses)}
    inputs = ",".join("".join(symbols[index] for index in tensor.inds) for tensor in tensors)
    output = "".join(symbols[index] for index, count in uses.items() if count == 1)
    shapes = [tuple(index.dim for index in tensor.inds) for tensor in tensors]
    path, _ = opt_einsum.contract_path(f"{inputs}->{output}", *shapes, shapes=True)
    pending = list(tensors)
    for step in path:
        product, *factors = (pending.pop(position) for position in sorted(step, reverse=True))
        for factor in factors:
            product = factor * product
        pending.append(product)
    return pending[0]
