"""Electron sites and their operators.

The states are empty, ↑, ↓ and ↑↓ = c†↑ c†↓ |0⟩. Many-site states order their creators by site, ↑ before ↓.
Operators are 4×4 matrices on one site; the Jordan–Wigner string over earlier sites is written out as F.
"""

from functools import reduce

import numpy as np

from gaussletdmrg.errors import InputError, checked_integer
from gaussletdmrg.tensors import QN, Index, ITensor

STATE_NAMES = ("Emp", "Up", "Dn", "UpDn")
STATE_QNS = (QN(0, 0), QN(1, 0), QN(0, 1), QN(1, 1))
OCCUPATIONS = np.array([(qn.n_up, qn.n_dn) for qn in STATE_QNS])  # as bits, they are the state's number


def _operator_table() -> dict[str, np.ndarray]:
    c_up, c_dn = np.zeros((2, 4, 4))
    c_up[0, 1] = c_up[2, 3] = c_dn[0, 2] = 1
    c_dn[1, 3] = -1
    n_up, n_dn = c_up.T @ c_up, c_dn.T @ c_dn
    table = {
        "Id": np.eye(4),
        "F": np.diag([1.0, -1.0, -1.0, 1.0]),
        "Cup": c_up,
        "Cdn": c_dn,
        "Cdagup": c_up.T,
        "Cdagdn": c_dn.T,
        "Nup": n_up,
        "Ndn": n_dn,
        "Ntot": n_up + n_dn,
        "Nupdn": n_up @ n_dn,
        "Sz": (n_up - n_dn) / 2,
        "S+": c_up.T @ c_dn,
        "S-": c_dn.T @ c_up,
    }
    for matrix in table.values():
        matrix.flags.writeable = False
    return table


OPERATORS = _operator_table()


def operator_matrix(name: str) -> np.ndarray:
    """The 4×4 matrix of a named operator, or of a product such as ``"Cdagup * F"``."""
    factors = [factor.strip() for factor in str(name).split("*")]
    for factor in factors:
        if factor not in OPERATORS:
            raise InputError(f"unknown operator {factor!r}; the operators are {', '.join(OPERATORS)}")
    return reduce(np.matmul, (OPERATORS[factor] for factor in factors))


def operator_charge(matrix: np.ndarray) -> QN:
    """The charge that a 4×4 operator adds to a state."""
    changes = {STATE_QNS[row] - STATE_QNS[column] for row, column in np.argwhere(matrix)}
    if len(changes) > 1:
        raise InputError("a site operator must change (N↑, N↓) by one definite amount")
    return changes.pop() if changes else QN()


def is_fermionic(charge: QN) -> bool:
    """Whether an operator of this charge carries a Jordan–Wigner string."""
    return (charge.n_up + charge.n_dn) % 2 == 1


def siteinds(n_sites: int) -> list[Index]:
    """New indices for `n_sites` electron sites.

    Examples
    --------
    >>> [site.dim for site in siteinds(2)]
    [4, 4]
    """
    first = Index([(qn, 1) for qn in STATE_QNS])
    sites = [first.sim() for _ in range(checked_integer("n_sites", n_sites))]
    for position, site in enumerate(sites):
        site.tags = f"site {position}"
    return sites


def op(name: str, site: Index) -> ITensor:
    """A named operator as a tensor with the indices (site′, site), without its Jordan–Wigner string.

    Examples
    --------
    >>> op("Cdagup", siteinds(1)[0]).flux
    QN(n_up=1, n_dn=0)
    """
    return ITensor.from_dense(operator_matrix(name), site.prime(), site.dag())
