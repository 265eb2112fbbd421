"""Every option changes the result, or is refused. A new option fails here until it has an entry."""

import inspect
import pickle
import warnings
from functools import partial

import dense
import numpy as np
import pytest
from overriding import exchange, helium, hubbard

import gaussletdmrg as g
from gaussletdmrg.basis.gausslet import gausslet_coefficients

RANDOM = dense.random_symmetric(6, np.random.default_rng(0))
CHAIN, STATE = g.IDAHamiltonian(*hubbard(6), 1, 1), g.MPS.random(6, 1, 1, seed=0)
LONG = g.IDAHamiltonian(*hubbard(40), 1, 1)
WEAK = g.IDAHamiltonian(hubbard(6)[0], np.eye(6), 2, 2)
ATOM_STATE, TRANSFER = g.MPS.random(10, 1, 1, seed=0), g.AngularTransfer(helium(), helium(4))
ROTATION, SPHERE = np.linalg.qr(RANDOM)[0], g.SphereBasis(4)
SIZES = [10, 15, 24, 36]


def amplitudes(state):
    return state.to_dense()


def size(state):
    return state.linkdims()


def itself(result):
    return result


# A call, what to look at in its result, and another value for each of its options.
CALLS = [
    (
        partial(g.Hamiltonian, n_sites=4, n_up=1, n_dn=1),
        vars,
        {"n_sites": 5, "n_up": 2, "n_dn": 2, "constant": 1.0, "sites": None, "charges": None},
    ),
    (
        partial(g.IDAHamiltonian, helium().one_body(), helium().interaction(), 1, 1),
        lambda ham: (ham.energy(ATOM_STATE), ham.channel_estimate()),
        {"constant": 1.0, "basis": helium()},
    ),
    *(
        (partial(method), lambda mpos: mpos[0].maxlinkdim(), options)
        for ham in [g.IDAHamiltonian(RANDOM, RANDOM, 1, 1)]
        for method, options in [
            (ham.mpos, {"tolerance": 1e3}),
            (ham.singlet_mpos, {"tolerance": 1e3}),
        ]
    ),
    (
        partial(g.IDAHamiltonian(RANDOM, RANDOM, 1, 1).checked_mpos),
        lambda mpos: [mpo.maxlinkdim() for mpo in mpos],
        {"tolerance": 1e3, "singlet": True},
    ),
    (partial(CHAIN.evaluate, STATE), lambda found: found.compression_error, {"compressed": CHAIN.mpos(1e3)}),
    (
        partial(g.IDAHamiltonian(RANDOM, RANDOM, 1, 1).interaction_energy, STATE, threshold=1.0),
        itself,
        {"threshold": 0.0, "gamma": g.density_matrix(STATE)},
    ),
    (
        partial(g.AtomicBasis, "He", 4, s=1.0, r_max=2.0),
        lambda basis: basis.kinetic(),
        {
            "s": 0.9,
            "r_max": 6.0,
            "wall": 2.0,
            "length": 0.5,
            "beta": 2.5,
            "gausslet": 1e-9 + gausslet_coefficients(),
        },
    ),
    (
        partial(g.RadialBasis, "He", s=1.0, r_max=2.0),
        lambda radial: radial.kinetic(),
        {"s": 0.9, "r_max": 6.0, "wall": 2.0, "length": 0.5, "gausslet": 1e-9 + gausslet_coefficients()},
    ),
    (
        partial(g.SphereBasis, 10),
        lambda sphere: sphere.angular_kinetic(),
        {"beta": 2.5, "l_inject": 0, "inject": False, "points": g.SphereBasis(10).points[::-1]},
    ),
    (partial(SPHERE.spherium), itself, {"radius": 2.0}),
    (partial(SPHERE.angular_kinetic), itself, {"other": g.SphereBasis(6)}),
    (partial(SPHERE.multipoles), itself, {"other": g.SphereBasis(6)}),
    (partial(SPHERE.direction, "z"), itself, {"other": g.SphereBasis(6)}),
    (
        partial(g.PeriodicLineBasis, 11),
        lambda line: line.values(0.3),
        {"beta": 2.5, "m_inject": 1, "inject": False},
    ),
    (
        partial(g.MPS.random, 6, n_up=1, n_dn=1, seed=0),
        amplitudes,
        {"n_up": 2, "n_dn": 2, "charges": None, "linkdim": 2, "seed": 1},
    ),
    (partial(g.MPS.product, ["Up"] * 6), lambda state: state.sites == STATE.sites, {"sites": STATE.sites}),
    (partial(g.MPS, list(STATE)), lambda state: state.center, {"center": 0}),
    (partial(STATE.with_tensors, list(STATE)), lambda state: state.center, {"center": 0}),
    (partial(g.apply, exchange(6), STATE), size, {"maxdim": 2, "cutoff": 0.3}),
    (
        partial((exchange(6) + (1e-3, "Nup", 0, "Ndn", 5)).to_mpo, 6),
        lambda mpo: mpo.maxlinkdim(),
        {"tolerance": 0.01, "hermitian": None},
    ),
    (
        partial(g.SplitHoppingMPO, RANDOM, "up", threshold=1.0),
        lambda mpo: mpo.residual,
        {"threshold": 0.0, "weights": [0.1 * np.eye(3)] * 2},
    ),
    (partial(g.SplitHoppingMPO(RANDOM, "up").for_spin, "dn"), partial(g.expectation, STATE), {"factor": 2.0}),
    (partial(g.DensityMPO, RANDOM), lambda mpo: mpo.residual, {"threshold": 1.0}),
    (
        partial(g.GivensCircuit, ROTATION),
        lambda gates: amplitudes(gates.apply(STATE)),
        {"orbitals_dn": np.eye(6)},
    ),
    (partial(g.GivensCircuit(ROTATION).apply, STATE), size, {"maxdim": 2, "cutoff": 0.3}),
    (partial(TRANSFER.apply, ATOM_STATE), size, {"maxdim": 2, "tolerance": 1.0}),
    (
        partial(g.HartreeFock, CHAIN),
        lambda solver: solver.run().gradient_norm,
        {"restricted": False, "tolerance": 1e-2, "max_iterations": 1},
    ),
    (
        partial(g.TwoElectronSolver, LONG),
        lambda solver: solver.run().energies,
        {"spin": 2, "n_states": 2, "tolerance": 0.1, "max_iterations": 1},
    ),
    (
        partial(g.DCSD, WEAK),
        lambda solver: solver.run().energy,
        {
            "reference": g.HartreeFock(WEAK, tolerance=1e-2).run(),
            "restricted": False,
            "tolerance": 1e-2,
            "max_iterations": 1,
            "memory": None,
            "report": None,
        },
    ),
    (
        partial(g.LocalEnergySampler, CHAIN, STATE, seed=1),
        lambda sampler: sampler.sample(5).local_energies,
        {"seed": 2},
    ),
    (
        partial(g.embedded_point, STATE, CHAIN, n_samples=5),
        lambda point: (point.energy, point.local_energies, point.bond_error),
        {"density_matrix": np.eye(6), "seed": 1, "n_samples": 6, "start": 1, "maxdim": 2, "target_ham": None}
        | {"energy": 1.0, "bond_error": 1e-3},
    ),
    (
        partial(g.extrapolate_angular, SIZES, [1 / n for n in SIZES]),
        itself,
        {"errors": [1e-3] * 4, "bond_error": 1e-3, "terms": 2},
    ),
]


def option_names(function):
    parameters = inspect.signature(function).parameters.values()
    return {parameter.name for parameter in parameters if parameter.default is not parameter.empty}


@pytest.mark.parametrize(
    ("call", "look", "options"), CALLS, ids=[call.func.__qualname__ for call, *_ in CALLS]
)
def test_every_option_acts(call, look, options):
    """An option whose value here is None is tested by its refusal, below."""
    assert set(options) == option_names(call.func)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", g.ConvergenceWarning)
        default = pickle.dumps(look(call()))
        assert pickle.dumps(look(call())) == default
        changed = {name: look(call(**{name: value})) for name, value in options.items() if value is not None}
    assert [name for name, result in changed.items() if pickle.dumps(result) == default] == []


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: (g.OpSum() + ("S+", 0, "S-", 1)).to_mpo(2, hermitian=True), "not Hermitian"),
        (lambda: g.embedded_point(STATE, CHAIN, g.IDAHamiltonian(*hubbard(6), 1, 1)), "made from a basis"),
        (lambda: g.Hamiltonian(4, 1, 1, sites=g.siteinds(4)), "either n_sites"),
        (lambda: g.Hamiltonian(charges={}), "both sites"),
        (lambda: g.MPS.random(6, 1, 1, charges={}), "either n_up"),
        (lambda: g.embedded_point(STATE, CHAIN, maxdim=0), "maxdim"),
        (lambda: g.DCSD(WEAK, memory=1e-3), "the budget is 0.001 GB"),
        (lambda: g.DCSD(WEAK, report="log.txt"), "report must be a function"),
        (lambda: g.AtomicBasis("He", SPHERE, beta=2.5), "beta cannot act"),
        (lambda: g.AngularSequence("He", [1, 4], radial_n_omega=4), "radial_n_omega needs radial_s"),
        (lambda: g.AngularSequence("He", [1, 4], radial_n_omega=4, radial_mp2=True), "radial_n_omega needs"),
    ],
)
def test_an_option_that_cannot_act_is_refused(call, cause):
    with pytest.raises(g.InputError, match=cause):
        call()


@pytest.mark.parametrize("option", [{"n_samples": 50}, {"batch_size": 10}, {"kept": 0.8}, {"frozen": True}])
def test_a_sequence_without_targets_warns_of_sampling_options(option):
    with pytest.warns(UserWarning, match=f"{next(iter(option))} cannot act"):
        g.AngularSequence("He", [1, 4], s=1.0, r_max=2.0, **option)
