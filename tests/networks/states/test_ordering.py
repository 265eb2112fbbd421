"""States that are stored in another order, against dense vectors with Jordan–Wigner signs."""

import copy
import pickle
from itertools import combinations

import dense
import h5py
import numpy as np
import pytest
from spin_states import multiplet_member

import gaussletdmrg as g
from gaussletdmrg import MPS, InputError, OpSum
from gaussletdmrg.networks.states import ordering
from gaussletdmrg.networks.states.multiplets import chain_of, multiplets_of
from gaussletdmrg.networks.states.ordering import in_order, in_stored_order, with_order

N = 6
ORDER, OTHER = np.array([3, 0, 5, 2, 1, 4]), np.array([5, 4, 0, 1, 3, 2])
CHAINS = {
    "plain": lambda seed: MPS.random(N, 3, 2, linkdim=12, seed=seed),
    "singlet": lambda seed: multiplet_member(N, 3, 3, 1, seed=seed),
    "doublet": lambda seed: multiplet_member(N, 2, 3, 2, seed=seed),
    "quartet": lambda seed: multiplet_member(N, 3, 2, 4, seed=seed),
}


def vector_of(chain, order):
    """Each configuration's creators, put from the chain's order into that of the sites."""
    states = np.indices((4,) * len(order))
    is_odd = (states == 1) | (states == 2)
    swaps = sum(is_odd[k] & is_odd[j] for k, j in combinations(range(len(order)), 2) if order[k] > order[j])
    return (chain.to_dense().reshape(states.shape[1:]) * (-1.0) ** swaps).transpose(np.argsort(order)).ravel()


def stored(kind, order=ORDER, seed=0):
    chain = 1.5 * CHAINS[kind](seed)
    return with_order(chain, order, chain), vector_of(chain, order)


def random_terms(rng, *names):
    """Products of these creators and annihilators on random sites, as an OpSum and as a matrix."""
    terms, matrix = OpSum(), 0
    for _ in range(25):
        product, factors = rng.standard_normal(), []
        coefficient = product
        for name, site in zip(names, rng.integers(N, size=len(names)).tolist(), strict=True):
            c = dense.annihilator(N, site, int(name.endswith("dn")))
            c = c.T if "dag" in name else c
            product, factors = product @ c if factors else product * c, [*factors, name, site]
        terms, matrix = terms + (coefficient, *factors), matrix + product
    return terms, matrix


@pytest.fixture
def no_swaps(monkeypatch):
    monkeypatch.setattr(ordering, "sort_sites", lambda *_: pytest.fail("the state left its order"))


@pytest.mark.parametrize("kind", CHAINS)
def test_own_tensors_have_every_sign(kind):
    state, vector = stored(kind)
    assert np.allclose(state.to_dense(), vector, atol=1e-13)
    assert [tensor.inds[1] for tensor in state] == state.sites
    assert state[state.center].norm() == pytest.approx(1.5)
    assert state[2].inds == state.copy()[2].inds
    assert np.allclose(MPS(list(-2 * state)).to_dense(), -2 * vector, atol=1e-13)
    assert state.order.tolist() == ORDER.tolist()  # reading leaves it stored
    (moved,) = in_order([state], OTHER)
    assert np.allclose(vector_of(moved, OTHER), vector, atol=1e-13)
    assert (multiplets_of(moved) is None) == (kind == "plain")
    weights = np.linalg.svdvals(vector.reshape(4**2, -1) / 1.5)
    assert np.allclose(g.schmidt_values(state)[1][:4], weights[:4])


@pytest.mark.parametrize("kind", CHAINS)
def test_measurements_stay_in_the_stored_order(kind, no_swaps):
    (state, vector), (other, second) = stored(kind), stored(kind, seed=1)
    unit = vector / 1.5
    up, down = (np.array([dense.annihilator(N, i, spin) @ unit for i in range(N)]) for spin in (0, 1))
    counts = np.array([dense.number(N, i) @ unit for i in range(N)])
    assert np.allclose(g.spin_density_matrices(state), [up @ up.T, down @ down.T])
    assert np.allclose(g.density_matrix(state), up @ up.T + down @ down.T)
    assert np.allclose(g.correlation_matrix(state, "Cdagup", "Cup", sites=[4, 1]), up[[4, 1]] @ up[[4, 1]].T)
    assert np.allclose(g.density_correlation(state), counts @ counts.T)
    assert np.allclose(g.expect(state, "Ntot", sites=[5, 0]), counts[[5, 0]] @ unit)
    matrix = np.random.default_rng(0).standard_normal((N, N))
    element = second @ dense.one_body(matrix) @ vector / 1.5**2
    assert np.sum(matrix * g.transition_density_matrix(other, state)) == pytest.approx(element)
    assert g.inner(other, state) == pytest.approx(second @ vector)
    assert g.spin_squared(state) == pytest.approx(g.spin_squared(state.stored_chain))
    assert np.allclose(vector_of((state - other / 3).stored_chain, ORDER), vector - second / 3)
    assert state.copy().normalize().norm() == pytest.approx(1) and state.norm() == pytest.approx(1.5)
    assert state.linkdims() == state.stored_chain.linkdims() and repr(state) == repr(state.stored_chain)
    cut = state.copy().truncate(maxdim=5)
    assert cut.maxlinkdim() == 5 < state.maxlinkdim() and cut.order.tolist() == ORDER.tolist()
    for twin in (pickle.loads(pickle.dumps(state)), copy.deepcopy(state), state.conserving({})):
        assert g.inner(twin, state) == pytest.approx(1.5**2)


def test_samples_list_the_sites_in_their_own_order(no_swaps):
    chain = MPS.product(["UpDn", "Up", "Emp", "Dn", "Emp", "Up"])
    state, expected = with_order(chain, ORDER, chain), [1, 0, 2, 3, 1, 0]
    assert g.sample(state).tolist() == expected and g.sample(state, 2).tolist() == [expected] * 2


@pytest.mark.parametrize(
    "names, bra_counts",
    [
        (("Cdagup", "Cup"), (3, 2)),
        (("Cdagup", "Cdn", "Cdagdn", "Cup"), (3, 2)),
        (("Cdagdn", "Cup"), (2, 3)),
        (("Cup", "Cdagdn", "Cdn"), (2, 2)),
    ],
)
def test_operators_are_renumbered(names, bra_counts, no_swaps):
    terms, matrix = random_terms(np.random.default_rng(1), *names)
    (state, vector), chain = stored("quartet"), MPS.random(N, *bra_counts, seed=2)
    expected = vector_of(chain, ORDER) @ matrix @ vector
    assert abs(expected) > 1e-3
    for operator in (terms, terms.to_mpo(N), 0.25 * terms.to_mpo(N) + 0.75 * terms.to_mpo(N)):
        assert g.inner(with_order(chain, ORDER, chain), operator, state) == pytest.approx(expected, abs=1e-12)
        assert np.allclose(
            vector_of(g.apply(operator, state).stored_chain, ORDER), matrix @ vector, atol=1e-10
        )
        assert g.expectation(state, operator) == pytest.approx(vector @ matrix @ vector / 1.5**2, abs=1e-12)


def test_hamiltonians_are_measured_in_the_stored_order(no_swaps):
    rng, (state, vector) = np.random.default_rng(3), stored("singlet")
    h, V = dense.random_symmetric(N, rng), dense.random_symmetric(N, rng)
    expected = vector @ dense.hamiltonian(h, V) @ vector / 1.5**2
    two_index = g.IDAHamiltonian(h, V, 3, 3)
    for ham in (two_index, g.OrbitalHamiltonian.from_orbitals(two_index, np.eye(N))):
        assert ham.energy(state) == pytest.approx(expected, abs=1e-11)
        assert g.expectation(state, g.MPO.sum(ham.mpos())) == pytest.approx(expected, abs=1e-11)
    assert g.expectation(state, (OpSum() + (2.5, "Id", 3)).to_mpo(N)) == pytest.approx(2.5)
    assert g.expectation(state, (OpSum() + (0.0, "Nup", 3)).to_mpo(N)) == 0


def test_an_mpo_of_too_many_words_acts_on_the_own_tensors():
    chain, order = MPS.random(9, 4, 3, linkdim=4, seed=0), np.roll(np.arange(9), 2)
    terms = OpSum() + tuple(item for site in range(8) for item in ("F", site))
    state = with_order(chain, order, chain)
    assert g.expectation(state, terms.to_mpo(9)) == pytest.approx(-g.expect(state, "F")[8])
    assert chain_of(state)._sorted is not None


def test_errors_name_the_users_sites():
    state, _ = stored("plain")
    with pytest.raises(InputError, match=r"Nope\(3\)"):
        g.expectation(state, OpSum() + ("Nope", 3))
    with pytest.raises(InputError, match="outside the sites"):
        g.expectation(state, OpSum() + ("Nup", N))


def test_states_in_different_orders_meet():
    (first, one), (second, two) = stored("doublet"), stored("doublet", OTHER, seed=1)
    product = MPS.product(["Dn", "UpDn", "Emp", "Up", "Dn", "Emp"])
    assert g.inner(first, second) == pytest.approx(one @ two)
    assert g.inner(product, first) == pytest.approx(product.to_dense() @ one)
    assert np.allclose((product + first - second).to_dense(), product.to_dense() + one - two)
    assert np.allclose((0 * first + second).to_dense(), two) and not (0 * first).to_dense().any()
    (a, _, b), order = in_stored_order(first, product, first)
    assert a is b and order.tolist() == ORDER.tolist()


def test_a_change_gives_up_the_stored_order():
    state, vector = stored("singlet")
    twin = state.copy()
    state[0].data[:] *= 2
    assert g.inner(state, twin) == pytest.approx(2 * vector @ vector) and state.norm() == pytest.approx(3)
    assert state.order.tolist() == list(range(N))
    assert np.allclose(twin.orthogonalize(3).to_dense(), vector) and chain_of(twin) is None


def test_a_cut_is_reported_with_its_weight(monkeypatch):
    for name, value in {"_LARGEST_EXACT_LINK": 1, "_SMALLEST_LIMIT": 1, "_GROWTH": 2}.items():
        monkeypatch.setattr(ordering, name, value)
    state, vector = stored("plain")
    with pytest.warns(UserWarning, match="lost .* of its weight, at bond dimension 24") as caught:
        cut = MPS(list(state)).to_dense()
    stated = float(str(caught[0].message).split()[3])
    assert 1 - (cut @ vector / 1.5**2) ** 2 == pytest.approx(stated, rel=0.3)
    assert np.linalg.norm(cut) == pytest.approx(1.5)
    assert np.allclose(vector_of(state.stored_chain, ORDER), vector)


def test_a_subclass_keeps_its_class_and_its_names():
    class Named(MPS):
        pass

    like = Named.product(["Up"])
    like.order = like.stored_chain = "mine"
    state = with_order(chain := CHAINS["plain"](0), ORDER, like)
    assert type(state + state) is Named and (2 * state).order == "mine"
    assert np.allclose((state + state).to_dense(), 2 * vector_of(chain, ORDER))


@pytest.mark.parametrize("kind", ["plain", "quartet"])
def test_a_file_keeps_the_order(kind, tmp_path, no_swaps):
    state, vector = stored(kind)
    g.save_state(tmp_path / "psi.h5", state)
    loaded = g.load_state(tmp_path / "psi.h5")
    assert loaded.sites == state.sites and np.allclose(vector_of(loaded.stored_chain, loaded.order), vector)
    with h5py.File(tmp_path / "psi.h5") as file:
        assert file.attrs["format_version"] == 4  # an older reader must refuse it
