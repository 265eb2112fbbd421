"""A state's part in chosen orbitals, against dense creation operators."""

from functools import reduce

import numpy as np
import pytest
from dense import DN, UP, annihilator, one_body

from gaussletdmrg import MPS, GivensCircuit, InputError
from gaussletdmrg.networks.orbitals.orbital_part import part_in_orbitals


def isometry(n, k):
    return np.linalg.qr(np.random.default_rng(n).standard_normal((n, k)))[0]


def determinants(part, orbitals):
    """Dense vectors with the indices (up string, down string, configuration of the sites)."""
    n = len(orbitals)
    creators = [
        [sum(c * annihilator(n, i, s).T for i, c in enumerate(p)) for p in orbitals.T] for s in (UP, DN)
    ]

    def vector(up, dn):
        factors = [creators[UP][p] for p in up] + [creators[DN][p] for p in dn]
        return reduce(lambda v, c: c @ v, reversed(factors), np.eye(1, 4**n)[0])

    ups, dns = part.strings()
    return np.array([[vector(up, dn) for dn in dns] for up in ups])


@pytest.mark.parametrize(("n_up", "n_dn"), [(1, 0), (1, 1), (2, 1), (2, 3), (4, 2)])
def test_amplitudes_and_operators_equal_the_dense_ones(n_up, n_dn):
    state, orbitals = MPS.random(5, n_up, n_dn, seed=1), isometry(5, 4)
    part = part_in_orbitals(state, orbitals)
    dense = determinants(part, orbitals)
    assert np.allclose(part.amplitudes, dense @ state.to_dense(), atol=1e-13)

    inside, matrix = np.tensordot(part.amplitudes, dense), np.arange(16.0).reshape(4, 4)
    up, dn = part.one_body(matrix)
    expected = dense @ (one_body(orbitals @ matrix @ orbitals.T) @ inside)
    assert np.allclose(up @ part.amplitudes + part.amplitudes @ dn.T, expected, atol=1e-12)
    raised = sum(annihilator(5, i, UP).T @ annihilator(5, i, DN) for i in range(5)) @ inside
    assert np.linalg.norm(part.spin_raising() @ part.amplitudes.ravel()) == pytest.approx(
        np.linalg.norm(raised)
    )
    if max(n_up, n_dn) <= 3:
        assert np.allclose(
            part.within_first(3).amplitudes, part_in_orbitals(state, orbitals[:, :3]).amplitudes
        )


def test_it_undoes_an_embedding():
    small, orbitals = MPS.random(11, 4, 1, linkdim=6, seed=2), isometry(13, 11)
    part = part_in_orbitals(GivensCircuit(orbitals).apply(small), orbitals)
    assert part.weight == pytest.approx(1)
    assert np.allclose(part.amplitudes, part_in_orbitals(small, np.eye(11)).amplitudes, atol=1e-10)


def test_orbitals_that_do_not_fit_are_refused():
    state = MPS.random(5, 3, 1, seed=0)
    with pytest.raises(InputError, match="over 4 sites"):
        part_in_orbitals(state, isometry(4, 3))
    with pytest.raises(InputError, match="cannot hold 3 up"):
        part_in_orbitals(state, isometry(5, 2))
