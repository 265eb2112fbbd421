import numpy as np
import pytest
from pyscf_reference import fci_energy, four_index, random_pair

from gaussletdmrg.errors import InputError, ResourceError
from gaussletdmrg.hamiltonians import IDAHamiltonian, OrbitalHamiltonian

HAM = IDAHamiltonian(*random_pair(5, seed=0), 2, 1, constant=0.3)
ROTATION = np.linalg.qr(np.random.default_rng(1).standard_normal((5, 5)))[0]


def test_projection_equals_the_four_index_transformation():
    c = ROTATION[:, :3]
    small = OrbitalHamiltonian.from_orbitals(HAM, c)
    expected = np.einsum("ijkl,ip,jq,kr,ls->pqrs", four_index(HAM), c, c, c, c, optimize=True)
    np.testing.assert_allclose(small.eri, expected, atol=1e-13)
    np.testing.assert_allclose(small.h, c.T @ HAM.h @ c, atol=1e-13)


def test_a_full_rotation_keeps_the_energy():
    assert fci_energy(OrbitalHamiltonian.from_orbitals(HAM, ROTATION)) == pytest.approx(fci_energy(HAM))


@pytest.mark.parametrize(
    "orbitals, cause",
    [
        (2 * ROTATION, "not orthonormal"),
        (np.nan * ROTATION, "not orthonormal"),
        (ROTATION[:4], "length 5"),
        (1j * ROTATION, "real"),
        (ROTATION[:, :1], "more electrons than orbitals"),
    ],
)
def test_bad_orbitals(orbitals, cause):
    with pytest.raises(InputError, match=cause):
        OrbitalHamiltonian.from_orbitals(HAM, orbitals)


def test_a_huge_projection_is_refused():
    with pytest.raises(ResourceError, match="GB"):
        OrbitalHamiltonian.from_orbitals(IDAHamiltonian(np.eye(900), np.eye(900), 1, 1), np.eye(900))


@pytest.mark.parametrize(
    "spoil, cause",
    [
        (lambda eri: eri.transpose(0, 2, 1, 3), "chemists' order"),
        (lambda eri: eri[:4], "shape"),
        (lambda eri: eri + 0j, "real"),
        (lambda eri: eri + np.inf, "non-finite"),
    ],
)
def test_bad_integrals(spoil, cause):
    with pytest.raises(InputError, match=cause):
        OrbitalHamiltonian(HAM.h, spoil(four_index(HAM)), 1, 1)
