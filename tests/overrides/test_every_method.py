"""Every public method has a decision: what uses an override of it. A new method fails here until it has."""

import inspect

import numpy as np
import pytest
from overriding import exchange, helium, hubbard, overriding

import gaussletdmrg as g

STATE, ATOM_STATE = g.MPS.random(4, 1, 1, seed=0), g.MPS.random(10, 1, 1, linkdim=2, seed=0)
CHAIN = g.IDAHamiltonian(*hubbard(), 1, 1)


def swept(kind):
    g.DMRGSweeper(kind(*hubbard(), 1, 1), initial_state=STATE).run()


def all_matrices(basis):
    (
        g.IDAHamiltonian.from_basis(basis, 1, 1),
        basis.position("z"),
        basis.gradient("z"),
        basis.angular_momentum("z"),
        basis.parity(),
        basis.contact(),
        basis.radial_density(np.eye(basis.n_sites), 1),
    )
    g.radial_moment(np.eye(basis.n_sites), basis, 1), g.AngularTransfer(helium(), basis), basis.to_arrays()


def with_radial(kind):
    basis = helium()
    basis.radial = kind("He", 1.0, 2.0)
    all_matrices(basis)


def with_state(kind):
    state = kind(list(STATE))
    g.apply(exchange(4), state), g.sample(state), g.bond_dimension_scan(CHAIN, state, [2]), repr(state)


def with_mpo(kind):
    mpo = kind([[]] * 5, [[]] * 4)
    g.expectation(STATE, mpo), g.inner(STATE, mpo, STATE), repr(mpo + mpo), repr(mpo)


def with_tensor(kind):
    tensor = kind.random(*STATE[0].inds)
    (2 * tensor + tensor).prime().noprime().to_dense()


# For each class: a function that takes it, the methods whose overrides that calls, and the methods that
# nothing else in the package stands in for, so that their caller gets the override's own result.
DECISIONS = {
    g.IDAHamiltonian: [
        (swept, "opsum mpos evaluate interaction_energy channel_estimate checked_state"),
        (swept, "energy_scale energy_unit"),
        (lambda kind: kind(*hubbard(), 1, 1).checked_mpos(singlet=True), "checked_mpos singlet_mpos"),
        (lambda kind: g.bond_dimension_scan(kind(*hubbard(), 1, 1), STATE, [2]), "energy"),
        (lambda kind: g.HartreeFock(kind(*hubbard(), 1, 1)), "require_matrices"),
        (
            lambda kind: g.AngularSequence("H", [1], s=1.0, r_max=2.0, hamiltonian=kind).run(),
            "from_basis one_body interaction",
        ),
        (None, "two_index_part"),
    ],
    g.AtomicBasis: [
        (
            lambda kind: all_matrices(helium(1, kind)),
            "one_body kinetic interaction position radial_potential radial_density shell_overlap to_arrays "
            "angular_kinetic gradient angular_momentum parity contact",
        ),
        (None, "from_arrays"),
    ],
    g.SphereBasis: [
        (
            lambda kind: all_matrices(helium(kind(4))),
            "values overlap angular_kinetic multipoles direction gradient angular_momentum parity contact",
        ),
        (lambda kind: g.SphereDiagnostics(kind(4)).coulomb_errors(0), "spherium"),
    ],
    g.RadialBasis: [(with_radial, "values kinetic potential multipoles derivative contact same_as")],
    g.ShellProfile: [(lambda kind: helium(kind("He", 4)), "__call__")],
    g.PeriodicLineBasis: [(None, "values")],
    g.SphereDiagnostics: [(None, "epsilon kinetic_spectrum coulomb_errors")],
    g.MPS: [
        (
            with_state,
            "copy with_tensors orthogonalize normalize norm truncate checked_site linkdims maxlinkdim",
        ),
        (None, "product random to_dense conserving"),
    ],
    g.MPO: [
        (with_mpo, "tensors expanded mirrored completing_terms link maxlinkdim"),
        (None, "sum to_dense"),
    ],
    g.SplitHoppingMPO: [
        (lambda kind: g.expectation(STATE, kind(hubbard()[0], "up")), "is_halved"),
        (None, "for_spin"),
    ],
    g.DensityMPO: [],
    g.OpSum: [(lambda kind: g.expectation(STATE, kind() + exchange(4)), "to_mpo"), (None, "adjoint")],
    g.GivensCircuit: [(lambda kind: kind(np.eye(4)).apply(STATE), "rotate"), (None, "apply block_diagonal")],
    g.ITensor: [
        (with_tensor, "with_data permute own replaceinds prime noprime to_dense"),
        (None, "random from_dense copy dag norm scalar"),
    ],
    g.AngularTransfer: [
        (lambda kind: kind(helium(), helium(4)).apply(ATOM_STATE), "rotate"),
        (None, "apply density_matrix leakage"),
    ],
    g.HartreeFock: [(None, "run")],
    g.MP2: [(None, "run")],
    g.TwoElectronSolver: [(None, "run")],
    g.DCSD: [(None, "run")],
    g.LocalEnergySampler: [(None, "sample")],
    g.AngularSequence: [(None, "run")],
}
RELATIVES = {
    g.Hamiltonian: [g.IDAHamiltonian],
    g.MPO: [g.MPO, g.SplitHoppingMPO],
    g.SplitHoppingMPO: [g.MPO, g.SplitHoppingMPO],
    g.DensityMPO: [g.MPO, g.SplitHoppingMPO],
}


@pytest.mark.parametrize("kind", [g.Hamiltonian, *DECISIONS], ids=lambda kind: kind.__name__)
def test_every_public_method_has_a_decision(kind):
    rows = [row for relative in RELATIVES.get(kind, [kind]) for row in DECISIONS[relative]]
    methods = inspect.getmembers(kind, lambda member: inspect.isfunction(member) or inspect.ismethod(member))
    decided = {name for _, names in rows for name in names.split()}
    assert {name for name, _ in methods if not name.startswith("_")} - decided == set()


@pytest.mark.parametrize(
    ("kind", "name", "user"),
    [
        pytest.param(kind, name, user, id=f"{kind.__name__}.{name}")
        for kind, rows in DECISIONS.items()
        for user, names in rows
        for name in names.split()
        if user
    ],
)
def test_the_override_is_called(kind, name, user):
    user(subclass := overriding(kind, name))
    assert subclass.calls > 0
