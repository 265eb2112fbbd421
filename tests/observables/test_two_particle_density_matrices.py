import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyscf.fci import cistring, direct_spin1
from spin_states import multiplet_member

from gaussletdmrg import (
    MPS,
    GivensCircuit,
    InputError,
    ResourceError,
    orbital_entropies,
    siteinds,
    spin_transition_density_matrices,
    spin_two_particle_density_matrices,
    two_particle_density_matrix,
)
from gaussletdmrg.machine import memory_budget
from gaussletdmrg.networks.sites.parities import Parities, Symmetry
from gaussletdmrg.networks.states.multiplets import member_of, multiplets_of, stored_form
from gaussletdmrg.networks.states.ordering import with_order
from gaussletdmrg.networks.states.parities import known_parities, part_with_parities, without_parities


def fci_vector(state):
    """The normalised amplitudes by (up string, down string), with all up creators before the down ones."""
    n, qn = len(state), state.qn
    up, down = (cistring.make_strings(range(n), k)[:, None] >> np.arange(n) & 1 for k in (qn.n_up, qn.n_dn))
    digits = 4 ** np.arange(n)[::-1]
    vector = state.to_dense()[np.add.outer(up @ digits, 2 * down @ digits)]
    return vector * (-1.0) ** (up @ np.tri(n, k=-1) @ down.T) / np.linalg.norm(vector)


def fci_matrices(bra, ket):
    """From PySCF: the one-particle matrices by spin, the spin-free two-particle one, and those by spin."""
    sizes = len(ket), (ket.qn.n_up, ket.qn.n_dn)
    if bra is ket:
        vector = fci_vector(ket)
        one, by_spin = direct_spin1.make_rdm12s(vector, *sizes)
        return np.transpose(one, (0, 2, 1)), direct_spin1.make_rdm12(vector, *sizes)[1], np.array(by_spin)
    vectors = fci_vector(bra), fci_vector(ket)
    one, (aa, ab, _, bb) = direct_spin1.trans_rdm12s(*vectors, *sizes)
    return np.transpose(one, (0, 2, 1)), direct_spin1.trans_rdm12(*vectors, *sizes)[1], np.array([aa, ab, bb])


def assert_equal_to_fci(bra, ket, orbitals=None):
    one, spin_free, by_spin = fci_matrices(bra, ket)
    if orbitals is None:
        assert_allclose(spin_transition_density_matrices(bra, ket), one, rtol=0, atol=1e-12)
    else:
        spin_free, by_spin = (
            np.einsum("...ijkl,ip,jq,kr,ls->...pqrs", values, *[orbitals] * 4, optimize=True)
            for values in (spin_free, by_spin)
        )
    states = (ket,) if bra is ket else (bra, ket)
    assert_allclose(two_particle_density_matrix(*states, orbitals=orbitals), spin_free, rtol=0, atol=1e-12)
    assert_allclose(
        spin_two_particle_density_matrices(*states, orbitals=orbitals), by_spin, rtol=0, atol=1e-12
    )


def random_state(n, n_up, n_dn, multiplicity, seed):
    if multiplicity is None:
        return seed * MPS.random(n, n_up, n_dn, linkdim=10 * seed, seed=seed)
    return seed * multiplet_member(n, n_up, n_dn, multiplicity, 10 * seed, seed=seed)


def random_orbitals(n_sites, n_orbitals):
    return np.linalg.qr(np.random.default_rng(0).standard_normal((n_sites, n_orbitals)))[0]


@pytest.mark.parametrize(
    "case",
    [
        (1, 1, 1, None),
        (2, 1, 1, 1),
        (3, 1, 0, 2),
        (4, 2, 0, None),
        (6, 3, 2, None),
        (7, 3, 3, 1),
        (6, 3, 2, 2),
        (6, 2, 2, 3),
        (6, 2, 3, 4),
        (6, 5, 1, 5),
    ],
    ids=str,
)
def test_the_matrices_of_a_state_equal_those_of_fci(case):
    state = random_state(*case, seed=3)
    assert_equal_to_fci(state, state)


@pytest.mark.parametrize(
    ("n_up", "n_dn", "multiplicities"),
    [
        (3, 2, (None, None)),
        (3, 3, (1, 1)),
        (3, 2, (2, 2)),
        (2, 2, (1, 3)),
        (3, 3, (5, 1)),
        (2, 3, (4, 2)),
        (3, 3, (1, 7)),
        (2, 2, (3, None)),
    ],
    ids=str,
)
def test_transition_matrices_equal_those_of_fci(n_up, n_dn, multiplicities):
    assert_equal_to_fci(
        *(random_state(6, n_up, n_dn, own, seed) for seed, own in enumerate(multiplicities, 2))
    )


@pytest.mark.parametrize(
    ("n_orbitals", "multiplicities"),
    [(3, (None,)), (3, (2,)), (1, (4,)), (2, (4, 2)), (2, (None, None)), (5, (2, 2))],
    ids=str,
)
def test_electrons_outside_the_chosen_orbitals_are_traced_over(n_orbitals, multiplicities, monkeypatch):
    monkeypatch.setattr("gaussletdmrg.networks.measurements.products._SHORTEST_STRETCH", 2)
    monkeypatch.setattr("gaussletdmrg.networks.measurements.placements._BATCH", 3)
    states = [random_state(7, 3, 2, own, seed) for seed, own in enumerate(multiplicities, 2)]
    assert_equal_to_fci(states[0], states[-1], random_orbitals(7, n_orbitals))


IRREPS = np.array([[0, 1, 0, 1, 1, 0], [0, 0, 1, 1, 0, 1], [1, 2, 0, 1, 0, 2]])
PARITIES = Parities([Symmetry(order, np.c_[row, row]) for order, row in zip((2, 2, 3), IRREPS, strict=True)])


def state_with_parities(multiplicity, values, seed):
    state = random_state(6, 3, 2, multiplicity, seed)
    form = without_parities(part_with_parities(stored_form(state), PARITIES, values), PARITIES, state.sites)
    assert known_parities(form) == PARITIES
    return member_of(form, state.qn, state) if multiplicity else form


@pytest.mark.parametrize("multiplicities", [(None, None), (2, 2), (2, 4), (None, 2)], ids=str)
def test_states_with_parities_give_the_same_matrices(multiplicities):
    bra = state_with_parities(multiplicities[0], [1, 0, 2], seed=3)
    ket = state_with_parities(multiplicities[1], [0, 1, 1], seed=4)
    assert_equal_to_fci(bra, ket)
    assert_equal_to_fci(ket, ket)
    for found, expected in zip(orbital_entropies(ket), orbital_entropies(MPS(list(ket))), strict=True):
        assert_allclose(found, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("n_orbitals", [None, 2, 4])
def test_a_state_stored_in_another_order_has_its_matrices_in_its_own(n_orbitals):
    chains = [random_state(5, 2, 1, 2, seed) for seed in (2, 3)]
    bra, ket = (with_order(chain, np.array([3, 0, 4, 2, 1]), chain) for chain in chains)
    assert_equal_to_fci(bra, ket, n_orbitals and random_orbitals(5, n_orbitals))


def test_a_state_that_is_spread_over_a_long_chain_keeps_its_matrix():
    small, orbitals = MPS.random(3, 2, 1, seed=1), random_orbitals(70, 3)
    found = two_particle_density_matrix(GivensCircuit(orbitals).apply(small), orbitals=orbitals)
    assert_allclose(found, fci_matrices(small, small)[1], rtol=0, atol=1e-10)


def test_multiplets_are_not_expanded():
    bra, ket = random_state(5, 2, 2, 1, seed=1), random_state(5, 2, 2, 3, seed=2)
    spin_two_particle_density_matrices(bra, ket)
    assert all(multiplets_of(state) and state._expansion is None for state in (bra, ket))


def test_a_size_beyond_memory_is_refused_with_a_way_out():
    state = MPS.product(["UpDn"] + ["Emp"] * 1999)
    with pytest.raises(ResourceError, match=r"2000 sites needs about 1\.\d+e\+05 GB.*orbitals="):
        two_particle_density_matrix(state)
    with pytest.raises(ResourceError, match="900 orbitals needs about"):
        spin_two_particle_density_matrices(state, orbitals=np.eye(2000, 900))


def test_the_environments_count_towards_the_memory():
    state = MPS.random(10, 5, 5, linkdim=100, seed=1)
    with memory_budget(1e-3), pytest.raises(ResourceError, match="10 sites"):  # the result has 8e-5 GB
        two_particle_density_matrix(state)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"ket": MPS.product(["Up", "Up"])}, "same sites and charges"),
        ({"ket": MPS.product(["Up", "Dn", "Emp"])}, "same sites and charges"),
        ({"ket": 0 * MPS.product(["Up", "Dn"])}, "norm"),
        ({"ket": np.eye(2)}, "must be an MPS"),
        ({"ket": MPS.product(["Up", "Dn"], siteinds("S=1/2", 2))}, "electron sites"),
        ({"orbitals": np.ones((2, 1))}, "not orthonormal"),
        ({"orbitals": np.eye(3, 1)}, "over 3 sites"),
        ({"orbitals": [0, 1]}, "real matrix"),
    ],
)
def test_bad_input_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        two_particle_density_matrix(MPS.product(["Up", "Dn"]), **arguments)
