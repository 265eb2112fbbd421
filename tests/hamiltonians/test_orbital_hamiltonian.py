import dense
import numpy as np
import pytest
from complex_orbitals import atom, four_index_matrix, lowest_energy, random_fourfold
from pyscf_reference import random_pair

from gaussletdmrg import DMRGSweeper, IDAHamiltonian, OrbitalHamiltonian, read_hamiltonian, write_hamiltonian
from gaussletdmrg.errors import InputError
from gaussletdmrg.hamiltonians.irreps import OrbitalIrreps
from gaussletdmrg.networks import OpSum

H, ERI = random_fourfold(4, seed=2)


def shift():
    terms = OpSum()
    terms += 0.7, "Ntot", 1
    return terms


class ShiftedTerms:
    def opsum(self):
        return super().opsum() + shift()


class ShiftedMPOs:
    def mpos(self, tolerance=0.0):
        return [*super().mpos(tolerance), shift().to_mpo(self.n_sites)]


OVERRIDES = pytest.mark.parametrize("mixin, method", [(ShiftedTerms, "opsum"), (ShiftedMPOs, "mpos")])


def test_the_terms_are_the_hamiltonian():
    states = dense.sector(4, 2, 2)
    matrix = OrbitalHamiltonian(H, ERI, 2, 2).opsum().to_mpo(4).to_dense()[np.ix_(states, states)]
    np.testing.assert_allclose(matrix, four_index_matrix(H, ERI, 2, 2)[0], atol=1e-12)


@OVERRIDES
def test_an_override_is_swept_and_measured(mixin, method):
    ham = type("Shifted", (mixin, OrbitalHamiltonian), {})(H, ERI, 2, 1, constant=0.5)
    expected = lowest_energy(OrbitalHamiltonian(H + np.diag([0, 0.7, 0, 0]), ERI, 2, 1, constant=0.5))
    result = DMRGSweeper(ham, maxdim=16).run()
    assert result.energy == pytest.approx(expected, abs=1e-8)
    assert ham.energy(result.state) == pytest.approx(expected, abs=1e-8)
    assert ham.channel_estimate() > OrbitalHamiltonian(H, ERI, 2, 1).channel_estimate()


@OVERRIDES
def test_an_override_is_refused_where_matrices_are_needed(tmp_path, mixin, method):
    two_index = type("Shifted", (mixin, IDAHamiltonian), {})(*random_pair(4, seed=0), 1, 1)
    with pytest.raises(InputError, match=f"overrides {method}, which the projection"):
        OrbitalHamiltonian.from_orbitals(two_index, np.eye(4))
    for ham in (two_index, type("Shifted", (mixin, OrbitalHamiltonian), {})(H, ERI, 1, 1)):
        with pytest.raises(InputError, match=f"overrides {method}, which a Hamiltonian file"):
            write_hamiltonian(ham, tmp_path / "a.h5")
    assert not list(tmp_path.iterdir())


def test_an_override_that_changes_nothing_is_written(tmp_path):
    class Same(OrbitalHamiltonian):
        def opsum(self):
            return super().opsum()

    write_hamiltonian(Same(H, ERI, 1, 1), tmp_path / "a.h5")
    np.testing.assert_array_equal(read_hamiltonian(tmp_path / "a.h5").eri, ERI)


@pytest.mark.parametrize("real", [False, True])
def test_physicists_order_is_not_taken_for_fourfold_symmetry(real):
    h, eri, _ = atom(real)
    with pytest.raises(InputError, match="physicists' order"):
        OrbitalHamiltonian(h, eri.transpose(0, 2, 1, 3), 1, 1)


def test_integrals_must_be_hermitian():
    with pytest.raises(InputError, match="lacks the symmetry"):
        OrbitalHamiltonian(H, np.random.default_rng(0).random((4,) * 4), 1, 1)


def with_symmetry(codes, noise=0.0):
    """H and ERI, with `noise` in place of the entries that the XOR of `codes` forbids."""
    pairs = np.bitwise_xor.outer(codes, codes)
    return np.where(pairs, noise, H), np.where(np.bitwise_xor.outer(pairs, pairs), noise, ERI)


@pytest.mark.parametrize(
    "labels, codes, symmetric",
    [
        ((1, 2, 3, 4), (0, 1, 2, 3), 1),
        ((0, 1, 2, 3), (0, 1, 2, 3), 0),
        ((1, 2, 5, 6), (0, 1, 4, 5), 1),
        ((1, 2, 4, 7), (0, 1, 3, 6), 1),
        ((1, 3, 4, 6), (1, 3, 4, 6), 0),  # only the integrals tell that these count from 0
        ((10, 11, 6, 7), (0, 1, 6, 7), 0),
    ],
)
def test_the_integrals_decide_the_numbering(labels, codes, symmetric):
    ham = OrbitalHamiltonian(*with_symmetry(codes, noise=1e-9), 1, 1, orbsym=np.array(labels))
    assert ham.irreps == OrbitalIrreps(labels, symmetric) and tuple(ham.irreps.codes) == codes
    assert ham.irreps.code(ham.irreps.label(3)) == 3
    np.testing.assert_array_equal(ham.eri, with_symmetry(codes)[1])


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"irrep": 1}, "irrep needs orbsym"),
        ({"orbsym": [1, 2, 1, 2]}, "contradict orbsym"),
        ({"orbsym": [1, 2]}, "2 labels for 4"),
        ({"orbsym": [1, 1, 2, 2.5]}, "whole number"),
        ({"orbsym": "1122"}, "list of whole numbers"),
        ({"orbsym": [0, 0, 9, 9]}, "neither"),
        ({"orbsym": [1, 1, 2, 2], "irrep": 3}, "no state"),
        ({"orbsym": [0, 0, 10, 10], "irrep": 10}, "no irrep of D2h"),
    ],
)
def test_bad_labels(options, cause):
    with pytest.raises(InputError, match=cause):
        OrbitalHamiltonian(*with_symmetry([0, 0, 1, 1]), 1, 1, **options)
