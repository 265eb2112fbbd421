"""Term labels of states whose symmetry is known from their construction."""

from dataclasses import asdict
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from dense import one_body

import gaussletdmrg as g
from gaussletdmrg.basis import Term
from gaussletdmrg.basis.partial_waves import partial_waves
from gaussletdmrg.networks.orbitals.determinants import slater_determinant
from gaussletdmrg.networks.orbitals.pair_states import pair_state
from gaussletdmrg.networks.states.chains import direct_sum
from gaussletdmrg.networks.states.multiplets import member_of, multiplets_of
from gaussletdmrg.networks.states.projection import spin_part

BASIS = g.AtomicBasis(4, lambda r: 1 if r < 0.02 else 10 if r < 0.3 else 18, s=0.5, r_max=30)
SMALL = g.AtomicBasis(4, lambda r: 8 if 0.3 < r < 3 else 1, s=1.0, r_max=6)
POTENTIALS = {
    "atom": lambda r: -(1 + 2 * np.exp(-2 * r)) / r,
    "trap": lambda r: r**2 / 8,
    "box": lambda r: 30 / (1 + np.exp(np.minimum(4 * (6 - r), 100))),
}


@cache
def orbitals(name, basis=BASIS, potential="atom"):
    """The columns m = -l…l of a subshell such as "2p", on the shells that hold its l exactly."""
    n, ell = int(name[0]), "spd".index(name[1])
    h = basis.radial.kinetic() + basis.radial.potential(
        lambda r: POTENTIALS[potential](r) + ell * (ell + 1) / (2 * r**2)
    )
    held = np.array([sphere.l_inject >= ell for sphere in basis.spheres])
    radial = np.zeros((basis.n_shells, 1))
    radial[held, 0] = np.linalg.eigh(h[np.ix_(held, held)])[1][:, n - ell - 1]
    return partial_waves(basis, radial, ell)[:, 0]


def pair(first, second, sign):
    return np.outer(first, second) + sign * np.outer(second, first)


def determinant(up, dn):
    """Of orbitals on the small basis, such as "1s 2p0 2p2", where the last digit is a column."""
    columns = ([orbitals(o[:2], SMALL)[:, int(o[2:] or 0)] for o in spin.split()] for spin in (up, dn))
    return slater_determinant(*(np.reshape(c, (-1, SMALL.n_sites)).T for c in columns))


@pytest.mark.parametrize("potential", POTENTIALS)
@pytest.mark.parametrize("name", ["1s", "2s", "4s", "2p", "4p", "3d", "4d"])
def test_one_electron_has_its_n_and_l(name, potential):
    label = g.term_label(orbitals(name, BASIS, potential).sum(axis=1), BASIS)
    ell = "spd".index(name[1])
    assert (label.configuration, label.term) == (name, Term(2, ell, (-1) ** ell))
    assert (label.L_squared, label.parity, label.captured) == pytest.approx((ell * (ell + 1), (-1) ** ell, 1))


@pytest.mark.parametrize("potential", POTENTIALS)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("names", "letter"),
    [("1s 2s", "S"), ("1s 3s", "S"), ("1s 4s", "S"), ("2s 3s", "S"), ("1s 3p", "Po"), ("2s 3d", "D")],
)
def test_open_shells_keep_their_names(names, letter, sign, potential):
    first, second = (orbitals(name, BASIS, potential)[:, 0] for name in names.split())
    # A trace of the closed shell turns the singlet's natural orbitals into sums and differences.
    psi = pair(first, second, sign) + 0.05 * (letter == "S") * pair(first, first, sign)
    label = g.term_label(psi, BASIS)
    assert str(label) == f"{names} {2 - sign}{letter}"
    assert label.configuration_weight > 0.98


def test_two_p_electrons():
    y, z, x = orbitals("2p").T
    states = {
        "3P": pair(x, y, -1),
        "1D": pair(x, x, 1) - pair(z, z, 1) + pair(x, y, 1),
        "1S": orbitals("2p") @ orbitals("2p").T,
    }
    for term, psi in states.items():
        assert str(g.term_label(psi, BASIS)) == f"2p2 {term}"
    assert str(g.term_label(pair_state(states["1D"]), BASIS)) == "2p2 1D"
    mixed = g.term_label(np.outer(z, z), BASIS)
    assert not mixed.is_pure
    assert (mixed.term, mixed.purity, mixed.L_squared) == (Term(1, 2, 1), *map(pytest.approx, (2 / 3, 4)))


def test_two_d_electrons_have_the_weights_of_the_3j_symbols():
    label = g.term_label(np.outer(*[orbitals("3d")[:, 2]] * 2), BASIS)
    assert (str(label.term), label.purity) == ("1G", pytest.approx(18 / 35))
    assert label.L_squared == pytest.approx(20 * 18 / 35 + 6 * 2 / 7)
    closed = orbitals("3d") @ orbitals("3d").T
    assert str(g.term_label(closed, BASIS)) == "3d2 1S"
    # The gradient of a d function along a vector is a p function, which couples pd to P.
    (y, z, x), (_, yz, zz, xz, _) = orbitals("2p").T, orbitals("3d").T
    coupled = 2 * pair(z, zz, 1) + np.sqrt(3) * (pair(x, xz, 1) + pair(y, yz, 1))
    assert str(g.term_label(coupled, BASIS)) == "2p 3d 1Po"


@pytest.mark.parametrize(
    ("up", "dn", "expected"),
    [
        ("1s 3s", "1s", "1s2 3s 2S"),
        ("1s 2s", "1s 2s", "1s2 2s2 1S"),
        ("1s", "1s 2s 2p1", "1s2 2s 2p 3Po"),
        ("1s 2s 2p0 2p2", "1s 2s", "1s2 2s2 2p2 3P"),
        ("1s 2s 2p0 2p1 2p2", "1s", "1s2 2s 2p3 5So"),
        ("2p0 2p1 2p2", "", "2p3 4So"),
        ("1s 2s 2p0 2p1 2p2", "1s 2s 2p0", "1s2 2s2 2p4 3P"),
    ],
)
def test_determinants_of_one_term(up, dn, expected):
    label = g.term_label(determinant(up, dn), SMALL)
    assert str(label) == expected
    assert (label.purity, label.captured) == pytest.approx((1, 1), abs=1e-4)
    assert {type(value) for value in asdict(label).values()} <= {int, float, str}


def test_a_state_of_p_electrons_has_the_dense_l_squared():
    small = g.MPS.random(3, 2, 1, seed=3)
    generators = [np.outer(a, b) - np.outer(b, a) for a, b in combinations(np.eye(3), 2)]
    expected = sum(np.sum((one_body(matrix) @ small.to_dense()) ** 2) for matrix in generators)
    label = g.term_label(g.GivensCircuit(orbitals("2p", SMALL)).apply(small), SMALL)
    assert (label.L_squared, label.parity) == pytest.approx((expected, -1))
    assert (label.configuration, label.is_pure) == ("2p3", False)


def test_broken_spin_is_impure_and_its_multiplets_are_pure_and_stay():
    broken = determinant("1s 2s", "1s 2p1")
    assert g.term_label(broken, SMALL).purity == pytest.approx(0.5)
    assert g.term_label(broken, SMALL, multiplicity=3).purity == pytest.approx(1)
    for highest, term in ((g.QN(2, 2), "1Po"), (g.QN(3, 1), "3Po")):
        state = member_of(spin_part(broken, highest, 100), broken.qn, broken)
        held = multiplets_of(state)
        assert str(g.term_label(state, SMALL)) == f"1s2 2s 2p {term}"
        assert multiplets_of(state) is held


@pytest.mark.parametrize("center", [0, 5])
def test_a_state_with_large_links_is_cut_and_left_alone(center):
    noise = g.MPS.random(SMALL.n_sites, 2, 1, linkdim=200, seed=0)
    state = determinant("1s 2p0", "1s") + 0.03 * noise
    state = g.MPS(direct_sum(list(state), list(state))).orthogonalize(center)
    tensors = list(state)
    assert state.maxlinkdim() > 96
    label = g.term_label(state, SMALL)
    assert (str(label), label.captured) == ("1s2 2p 2Po", pytest.approx(1, abs=3e-3))
    assert all(old is new for old, new in zip(tensors, state, strict=True))


def test_states_far_from_any_term_are_not_pure():
    polarised = g.term_label(orbitals("1s")[:, 0] + 0.2 * orbitals("2p")[:, 1], BASIS)
    assert (polarised.is_pure, polarised.parity) == (False, pytest.approx(0.96 / 1.04))
    assert not g.term_label(g.MPS.random(SMALL.n_sites, 2, 2, seed=0), SMALL).is_pure
    assert not g.term_label(np.eye(BASIS.n_sites)[-1], BASIS).is_pure


def test_a_sphere_that_holds_p_only_roughly_still_names_it():
    basis = g.AtomicBasis("H", 6, s=0.7, r_max=12)
    vectors = np.linalg.eigh(basis.one_body() + basis.radial_potential(lambda r: r**2 / 8))[1]
    assert str(g.term_label(vectors[:, 1], basis)) == "2p 2Po"


@pytest.mark.parametrize(
    ("state", "options", "message"),
    [
        (np.ones(3), {}, "has the shape"),
        (np.zeros(SMALL.n_sites), {}, "is zero"),
        ("1s", {}, "must be an MPS"),
        (g.MPS.product(["Up"]), {}, "has 1 sites"),
        (g.MPS.product(["Emp"] * SMALL.n_sites), {}, "without electrons"),
        (np.ones(SMALL.n_sites), {"multiplicity": 1}, "cannot have the multiplicity 1"),
    ],
)
def test_bad_input_is_refused(state, options, message):
    with pytest.raises(g.InputError, match=message):
        g.term_label(state, SMALL, **options)
