"""Spin multiplets in dense arrays, with Clebsch–Gordan coefficients from the ladder operators alone.

Spins are doubled. A multiplet's members are listed from the highest down.
"""

from functools import cache

import numpy as np

SITE_MULTIPLETS = {
    0: ([0], 0),
    1: ([1, 2], 1),
    2: ([1, 2], 1),
    3: ([3], 0),
}  # of each step: site states, spin


def lowering(spin):
    m = spin / 2 - np.arange(spin)
    return np.diag(np.sqrt(spin / 2 * (spin / 2 + 1) - m * (m - 1)), -1)


@cache
def coupling(first, second, total):
    """⟨first m₁, second m₂|total m⟩ as an array (m₁, m₂, m), in Condon and Shortley's phases."""
    result = np.zeros((first + 1, second + 1, total + 1))
    if not abs(first - second) <= total <= first + second or (first + second - total) % 2:
        return result
    lower = np.kron(lowering(first), np.eye(second + 1)) + np.kron(np.eye(first + 1), lowering(second))
    top = np.flatnonzero(
        np.add.outer(np.arange(first + 1), np.arange(second + 1)) == (first + second - total) // 2
    )
    vector = np.zeros(len(lower))
    vector[top] = np.linalg.svd(lower.T[:, top])[2][-1]  # the one that cannot be raised
    vector *= np.sign(vector[top[0]])
    for member in range(total + 1):
        result[:, :, member] = vector.reshape(first + 1, -1) / np.linalg.norm(vector)
        vector = lower @ vector
    return result


def spins(sectors):
    return [qn.n_up - qn.n_dn for qn, _ in sectors]


def places(sectors):
    """Where each sector's pairs (multiplet, member) lie in the written-out link, and that link's size."""
    ends = np.cumsum([dim * (spin + 1) for (_, dim), spin in zip(sectors, spins(sectors), strict=True)])
    return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)], ends[-1]


def full_tensor(tensor):
    """A site tensor with every member of both links."""
    left, right = tensor.inds[0].sectors, tensor.inds[2].sectors
    (rows, height), (columns, width) = places(left), places(right)
    full = np.zeros((height, 4, width))
    for (row, step, column), block in tensor.blocks.items():
        states, site_spin = SITE_MULTIPLETS[step]
        structure = coupling(spins(left)[row], site_spin, spins(right)[column])
        for position, state in enumerate(states):
            full[rows[row], state, columns[column]] += np.kron(block[:, 0], structure[:, position])
    return full


def full_environment(environment, channels, link):
    """(channel and component, bra, ket) with every member. A right one is averaged over them."""
    (stacks, count), (sectors, size) = places(channels), places(link)
    full = np.zeros((count, size, size))
    for sector, rank in enumerate(spins(channels)):
        for (bra, ket), block in environment.blocks(sector).items():
            if environment.side:
                bra, ket, block = ket, bra, block.mT / (spins(link)[ket] + 1)
            structure = coupling(spins(link)[ket], rank, spins(link)[bra]).transpose(1, 2, 0)
            if len(block):
                full[stacks[sector], sectors[bra], sectors[ket]] = np.kron(block, structure)
        if environment.energies is not None and sector < 2:
            values = (
                environment.energies if sector != environment.side else np.ones_like(environment.energies)
            )
            members = np.repeat(np.add(spins(link), 1), [dim for _, dim in link])
            full[sector] = np.diag(np.repeat(values / members**environment.side, members))
    return full


def covariant_term(left_rank, right_rank, rank, elements):
    """(left component, bra, ket, right component) for a site operator of `rank` with these reduced elements.

    `elements[i, j]` takes a site with j electrons to one with i.
    """
    operator = np.zeros((rank + 1, 4, 4))
    for (i, j), element in elements.items():
        (bras, bra_spin), (kets, ket_spin) = SITE_MULTIPLETS[(0, 1, 3)[i]], SITE_MULTIPLETS[(0, 1, 3)[j]]
        operator[np.ix_(range(rank + 1), bras, kets)] = element * coupling(
            ket_spin, rank, bra_spin
        ).transpose(1, 2, 0)
    return np.einsum("lpr,pst->lstr", coupling(left_rank, rank, right_rank), operator)
