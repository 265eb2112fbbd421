"""Overrides of spheres and atomic bases reach the matrices, and a stored basis does not forget them."""

import pickle

import numpy as np
import pytest
from overriding import StiffSphere, helium, overriding

from gaussletdmrg import (
    MPS,
    AngularTransfer,
    AtomicBasis,
    IDAHamiltonian,
    InputError,
    RadialBasis,
    SphereBasis,
    load_basis,
    read_hamiltonian,
    save_state,
    write_hamiltonian,
)

PLAIN = helium(6)
MATRICES = {
    "kinetic": lambda basis: basis.kinetic(),
    "interaction": lambda basis: basis.interaction(),
    "position": lambda basis: basis.position("z"),
    "radial_potential": lambda basis: basis.radial_potential(np.exp),
}


def double(matrix):
    return 2 * matrix


def close(first, second):
    return np.abs(first - second).max() < 1e-10 * np.abs(second).max()


@pytest.mark.parametrize("name", ["values", "overlap", "angular_kinetic", "multipoles", "direction"])
def test_a_harmless_sphere_keeps_its_class_and_gives_the_plain_matrices(name):
    kind = overriding(SphereBasis, name)
    basis, plain = helium([kind(6), 4] * 5), helium([6, 4] * 5)
    assert type(basis.spheres[0]) is kind
    assert all(close(matrix(basis), matrix(plain)) for matrix in MATRICES.values())
    assert basis.to_arrays().keys() == plain.to_arrays().keys()


@pytest.mark.parametrize(
    ("name", "matrix"),
    [("multipoles", "interaction"), ("direction", "position"), ("overlap", "radial_potential")],
)
def test_a_sphere_decides_its_matrix(name, matrix):
    basis = helium(overriding(SphereBasis, name, double)(6))
    assert close(MATRICES[matrix](basis), 2 * MATRICES[matrix](PLAIN))


def test_a_stiff_sphere_doubles_the_centrifugal_term_even_in_another_process():
    barrier = np.kron(PLAIN.radial.potential(lambda r: 0.5 / r**2), PLAIN.angular_kinetic(0))
    basis = helium(StiffSphere(6))
    assert close(basis.kinetic(), PLAIN.kinetic() + barrier)
    assert np.array_equal(pickle.loads(pickle.dumps(basis)).kinetic(), basis.kinetic())


def test_an_override_that_relies_on_its_own_order_follows_its_functions():
    sphere = SphereBasis(6)
    marked = np.diag([1.0, 0, 0, 0, 0, 0])
    sphere.angular_kinetic = lambda: SphereBasis.angular_kinetic(sphere) + marked
    basis = helium(sphere)
    site = (basis.angular_kinetic(0) - PLAIN.angular_kinetic(0)).diagonal().argmax()
    assert site != 0 and np.array_equal(basis.spheres[0].points[site], sphere.points[0])
    assert not close(basis.kinetic(), PLAIN.kinetic())
    with pytest.raises(InputError, match="overrides angular_kinetic.*argument other"):
        helium([sphere, 4] * 5).kinetic()


@pytest.mark.parametrize("stiff_first", [True, False])
def test_between_two_spheres_the_override_counts_on_either_side(stiff_first):
    step = 1 if stiff_first else -1
    custom = overriding(SphereBasis, "multipoles", double)(6)
    basis, plain = helium([custom, 4][::step] * 5), helium([6, 4][::step] * 5)
    block = basis.shell_slices[0], basis.shell_slices[1]
    assert close(basis.interaction()[block], 2 * plain.interaction()[block])


def test_one_body_is_made_of_kinetic_and_radial_potential():
    heavy, bare = (
        helium(6, overriding(AtomicBasis, name, double)) for name in ("kinetic", "radial_potential")
    )
    assert close(heavy.one_body(), PLAIN.one_body() + PLAIN.kinetic())
    assert close(bare.one_body() - PLAIN.kinetic(), 2 * PLAIN.radial_potential(lambda r: -2 / r))


def test_overrides_that_the_matrices_would_bypass_are_refused():
    with pytest.raises(InputError, match="overrides angular_kinetic"):
        helium(6, overriding(AtomicBasis, "angular_kinetic", double)).one_body()
    with pytest.raises(InputError, match="overrides values"):
        helium(overriding(SphereBasis, "values", double)(6)).interaction()
    basis = helium()
    basis.radial = overriding(RadialBasis, "values", double)("He", 1.0, 2.0)
    with pytest.raises(InputError, match="overrides values"):
        basis.kinetic()


def test_a_transfer_takes_the_overlap_of_either_basis():
    kind = overriding(AtomicBasis, "shell_overlap", np.negative)
    plain = AngularTransfer(helium(4), PLAIN).isometries[0]
    for pair in ((helium(4, kind), PLAIN), (helium(4), helium(6, kind))):
        assert close(AngularTransfer(*pair).isometries[0], -plain)


def through_a_state(basis, path):
    save_state(path / "state.h5", MPS.product(["Up"] + ["Emp"] * (basis.n_sites - 1)), basis=basis)
    return load_basis(path / "state.h5")


def through_a_hamiltonian(basis, path, name="ham.h5"):
    write_hamiltonian(IDAHamiltonian.from_basis(basis, 1, 1), path / name)
    return read_hamiltonian(path / name).basis


@pytest.mark.parametrize(
    "stored",
    [through_a_state, through_a_hamiltonian, lambda *given: through_a_hamiltonian(*given, "ham.npz")],
)
def test_a_stored_basis_refuses_only_the_matrices_that_it_would_get_wrong(stored, tmp_path):
    loaded = stored(basis := helium(StiffSphere(6)), tmp_path)
    for copy in (loaded, AtomicBasis.from_arrays(loaded.to_arrays())):
        assert close(copy.interaction(), basis.interaction())
        with pytest.raises(InputError, match=r"one_body needs the override StiffSphere\.angular_kinetic"):
            IDAHamiltonian.from_basis(copy, 1, 1)


def test_its_own_class_restores_a_stored_basis():
    kind = overriding(AtomicBasis, "kinetic", double)
    basis = helium(4, kind)
    assert close(kind.from_arrays(basis.to_arrays()).one_body(), basis.one_body())
    with pytest.raises(InputError, match=r"Custom\.kinetic"):
        AtomicBasis.from_arrays(basis.to_arrays()).kinetic()
