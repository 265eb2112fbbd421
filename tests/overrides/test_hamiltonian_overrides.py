"""An override of a Hamiltonian is used, or refused by name; a harmless one changes nothing."""

from dataclasses import replace

import dense
import numpy as np
import pytest
from overriding import ByMPOs, ByOpSum, exchange, helium, hubbard, overriding

from gaussletdmrg import (
    DCSD,
    MP2,
    MPO,
    MPS,
    AngularSequence,
    DensityMPO,
    DMRGSweeper,
    Hamiltonian,
    HartreeFock,
    IDAHamiltonian,
    InputError,
    LocalEnergySampler,
    OpSum,
    TwoElectronSolver,
    embedded_point,
    expectation,
    hartree_fock_state,
)
from gaussletdmrg.hamiltonians.fingerprint import differing_part, fingerprint
from gaussletdmrg.networks.operators.mpo import DONE, START, SiteTerm
from gaussletdmrg.networks.operators.pair_mpo import onsite_mpo
from gaussletdmrg.networks.sites import OPERATORS

N = 4
H, V = (dense.random_symmetric(N, np.random.default_rng(seed)) for seed in (0, 1))
SZ = [(dense.number(N, i, dense.UP) - dense.number(N, i, dense.DN)) / 2 for i in range(N)]
MATRICES, EXCHANGE = dense.hamiltonian(H, V), sum(a @ b for a, b in zip(SZ, SZ[1:], strict=False))
STATE = MPS.random(N, 1, 1, seed=1)
TWO = OpSum() + (2.0, "Id", 0)


def on_the_instance(*arguments, **options):
    ham = IDAHamiltonian(*arguments, **options)
    ham.mpos = lambda tolerance=0.0: [*IDAHamiltonian.mpos(ham, tolerance), exchange(N).to_mpo(N)]
    return ham


class Both(ByMPOs, ByOpSum):
    pass


class AddsInEvaluate(ByMPOs):
    def evaluate(self, state, compressed=()):
        found = super().evaluate(state, compressed)
        return replace(found, energy=found.energy + expectation(state, exchange(N)))


class AddsInEnergy(ByMPOs):
    def energy(self, state):
        return super().energy(state) + expectation(state, exchange(N))


class AddsInInteraction(ByMPOs):
    def interaction_energy(self, state, **options):
        return super().interaction_energy(state, **options) + expectation(state, exchange(N))


OPERATORS_OF = {
    "opsum": (ByOpSum, MATRICES + EXCHANGE),
    "mpos": (ByMPOs, MATRICES + EXCHANGE),
    "instance": (on_the_instance, MATRICES + EXCHANGE),
    "both": (Both, MATRICES + 2 * EXCHANGE),
    "scaled": (overriding(IDAHamiltonian, "opsum", lambda terms: 0.5 * terms), 0.5 * MATRICES),
    "multiplied": (overriding(IDAHamiltonian, "opsum", lambda terms: terms * TWO), 2 * MATRICES),
    "replaced": (overriding(IDAHamiltonian, "opsum", lambda _: exchange(N)), EXCHANGE),
    "summed": (overriding(ByMPOs, "mpos", lambda mpos: [MPO.sum(mpos)]), MATRICES + EXCHANGE),
    "one spin hops": (
        overriding(IDAHamiltonian, "mpos", lambda mpos: mpos[1:]),
        MATRICES - dense.one_body(H - np.diag(H.diagonal()), [dense.UP]),
    ),
    "evaluate logs": (overriding(ByMPOs, "evaluate"), MATRICES + EXCHANGE),
    "evaluate adds them": (AddsInEvaluate, MATRICES + EXCHANGE),
    "energy adds them": (AddsInEnergy, MATRICES + EXCHANGE),
    "interaction_energy adds them": (AddsInInteraction, MATRICES + EXCHANGE),
}


@pytest.mark.parametrize("case", OPERATORS_OF)
def test_every_energy_is_that_of_the_dense_matrix(case):
    kind, matrix = OPERATORS_OF[case]
    ham, state = kind(H, V, 2, 2, constant=0.25), MPS.random(N, 2, 2, seed=0)
    vector, sector = state.to_dense(), dense.sector(N, 2, 2)
    assert MPO.sum(ham.checked_mpos()).to_dense() == pytest.approx(matrix.toarray(), abs=1e-10)
    assert ham.energy(state) == pytest.approx(vector @ matrix @ vector + 0.25, abs=1e-10)
    lowest = np.linalg.eigvalsh(matrix.toarray()[sector][:, sector])[0]
    assert DMRGSweeper(ham).run().energy == pytest.approx(lowest + 0.25, abs=1e-9)
    assert not ham.is_two_index and not ham.has_singlet_mpos
    assert type(ham.two_index_part()) is IDAHamiltonian and np.array_equal(ham.two_index_part().h, ham.h)


@pytest.mark.parametrize("kind", [ByOpSum, ByMPOs])
def test_on_an_atom_the_sweeps_are_compressed_and_the_energy_is_exact(kind):
    ham, plain = (cls.from_basis(helium(4), 1, 1) for cls in (kind, IDAHamiltonian))
    state, rough = hartree_fock_state(plain), ham.checked_mpos(1e-3)
    found = ham.evaluate(state, rough)
    assert found.energy == pytest.approx(expectation(state, MPO.sum(ham.mpos())), abs=1e-9)
    assert abs(found.energy - plain.energy(state)) > 1e-4
    assert abs(found.energy - expectation(state, MPO.sum(rough))) > 1e-7
    assert found.compression_error == pytest.approx(plain.evaluate(state, plain.mpos(1e-3)).compression_error)
    assert ham.channel_estimate() > plain.channel_estimate()


def test_a_term_that_no_tolerance_changes_is_no_compression_error():
    ham = overriding(IDAHamiltonian, "mpos", lambda mpos: [*mpos, DensityMPO(V, threshold=1.0)])(H, V, 1, 1)
    assert ham.evaluate(STATE, ham.mpos(1e-12)).compression_error < 1e-20


def test_the_terms_of_the_matrices():
    terms = IDAHamiltonian(H, V, 1, 1).opsum()
    assert len(terms) == 2 * N**2 + N * (N + 1) // 2
    assert terms.adjoint().to_mpo(N).to_dense() == pytest.approx(MATRICES.toarray(), abs=1e-12)


def test_an_opsum_that_mpos_may_or_may_not_add_is_refused():
    class Unclear(IDAHamiltonian):
        def opsum(self):
            return exchange(N)

        def mpos(self, tolerance=0.0):
            return [*super().mpos(tolerance), self.opsum().to_mpo(N)]

    with pytest.raises(InputError, match="Unclear overrides opsum"):
        Unclear(H, V, 1, 1).checked_mpos()


def add_pairs(mpos):
    return [*mpos, onsite_mpo([OPERATORS["Nupdn"]] * len(mpos[0]))]


CHANGES = {
    "opsum": lambda terms: terms + exchange(N),
    "mpos": add_pairs,
    "singlet_mpos": add_pairs,
    "evaluate": lambda found: replace(found, energy=found.energy + 1e-5),
    "energy": lambda energy: energy + 1e-5,
    "interaction_energy": lambda energy: energy + 1e-5,
}
USERS_OF_MATRICES = {
    "Hartree-Fock": lambda ham: HartreeFock(ham).run().energy,
    "MP2": lambda ham: MP2(HartreeFock(ham).run()).run().energy,
    "two electrons": lambda ham: TwoElectronSolver(ham).run().energy,
    "DCSD": lambda ham: DCSD(ham).run().energy,
    "sampler": lambda ham: LocalEnergySampler(ham, STATE, seed=1).sample(3).mean,
    "ESVE": lambda ham: embedded_point(STATE, ham, n_samples=3).energy,
}


@pytest.mark.parametrize("user", USERS_OF_MATRICES)
@pytest.mark.parametrize("name", CHANGES)
def test_users_of_the_matrices_refuse_a_change_and_accept_a_harmless_override(name, user):
    run = USERS_OF_MATRICES[user]
    with pytest.raises(InputError, match=f"Custom overrides {name},"):
        run(overriding(IDAHamiltonian, name, CHANGES[name])(H, V, 1, 1))
    assert run(overriding(IDAHamiltonian, name)(H, V, 1, 1)) == run(IDAHamiltonian(H, V, 1, 1))


@pytest.mark.parametrize("name", CHANGES)
def test_a_stiff_atom_hides_no_change(name):
    basis = helium()
    plain = IDAHamiltonian.from_basis(basis, 1, 1)
    harmless = overriding(IDAHamiltonian, name).from_basis(basis, 1, 1)
    changed = overriding(IDAHamiltonian, name, CHANGES[name]).from_basis(basis, 1, 1)
    assert harmless.is_two_index and harmless.has_singlet_mpos and harmless.two_index_part() is harmless
    assert len(harmless.checked_mpos(1e-6, singlet=True)) == 3 and not changed.is_two_index
    if name != "singlet_mpos":  # which no sweeper accepts
        assert differing_part(fingerprint(plain), fingerprint(changed))


@pytest.mark.parametrize("name", ["evaluate", "interaction_energy"])
def test_the_sweeper_reports_what_an_override_measures(name):
    energy = DMRGSweeper(overriding(IDAHamiltonian, name, CHANGES[name])(H, V, 1, 1)).run().energy
    assert energy == pytest.approx(dense.lowest_energies(H, V, 1, 1)[0] + 1e-5, abs=1e-10)


@pytest.mark.parametrize("name", ["energy", "singlet_mpos"])
def test_sweeps_refuse_what_they_cannot_minimise(name):
    with pytest.raises(InputError, match=f"overrides {name},"):
        overriding(IDAHamiltonian, name, CHANGES[name])(H, V, 1, 1).checked_mpos()


def test_an_override_may_itself_run_hartree_fock():
    class Reporting(IDAHamiltonian):
        def evaluate(self, state, compressed=()):
            self.reference = HartreeFock(self).run().energy
            return super().evaluate(state, compressed)

    ham = Reporting(H, V, 1, 1)
    assert ham.energy(STATE) == IDAHamiltonian(H, V, 1, 1).energy(STATE)
    assert ham.reference == HartreeFock(IDAHamiltonian(H, V, 1, 1)).run().energy


def test_singlet_mpos_count_only_if_they_stand_for_mpos():
    def with_both(change):
        return overriding(overriding(IDAHamiltonian, "mpos", change), "singlet_mpos", change)

    with pytest.raises(InputError, match="ByOpSum overrides opsum"):
        ByOpSum(H, V, 1, 1).singlet_mpos()
    assert with_both(add_pairs)(H, V, 1, 1).has_singlet_mpos
    outdated = overriding(with_both(add_pairs), "mpos", add_pairs)(H, V, 1, 1)
    odd_channels = with_both(lambda mpos: [*mpos, exchange(N).to_mpo(N)])(H, V, 1, 1)
    field = with_both(lambda mpos: [*mpos, onsite_mpo([OPERATORS["Sz"]] * N)])(H, V, 1, 1)
    for ham in (outdated, odd_channels, field):
        assert not ham.has_singlet_mpos and len(ham.checked_mpos()) > 4
        with pytest.raises(InputError, match="overrides singlet_mpos"):
            ham.checked_mpos(singlet=True)


HOP = OpSum() + (1e-3, "Cdagup", 0, "Cup", 3)


@pytest.mark.parametrize("base", [Hamiltonian, IDAHamiltonian])
@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        ([HOP.to_mpo(N)], "not Hermitian"),
        (exchange(N).to_mpo(N), "list of MPOs, not MPO"),
        ([exchange(N)], "one is a OpSum"),
        ([], "at least one"),
        ([exchange(N).to_mpo(N + 1)], "5 sites, not 4"),
        ([onsite_mpo([OPERATORS["S+"] + OPERATORS["S-"]] * N)], "does not conserve"),
        ([MPO([[]] * (N + 1), [[SiteTerm(START, DONE, np.diag([np.nan, 0, 0, 0]))]] * N)], "non-finite"),
    ],
)
def test_unfit_mpos_are_refused_as_such(base, returned, cause):
    kind = type("Bad", (base,), {"mpos": lambda self, tolerance=0.0: returned})
    with pytest.raises(InputError, match=rf"Bad\.mpos\(\).*{cause}"):
        DMRGSweeper(kind(N, 1, 1) if base is Hamiltonian else kind(H, V, 1, 1)).run()


def test_hermiticity_is_that_of_the_sum_and_shows_beside_a_stiff_atom():
    basis = helium(4)
    hop, back = (terms.to_mpo(basis.n_sites) for terms in (HOP, HOP.adjoint()))
    whole = overriding(IDAHamiltonian, "mpos", lambda mpos: [*mpos, hop, back]).from_basis(basis, 1, 1)
    assert len(whole.checked_mpos(1e-6)) == 6
    with pytest.raises(InputError, match="not Hermitian"):
        overriding(IDAHamiltonian, "mpos", lambda mpos: [*mpos, hop]).from_basis(basis, 1, 1).checked_mpos(
            1e-6
        )


@pytest.mark.parametrize("kind", [ByOpSum, ByMPOs])
def test_the_fingerprint_sees_a_weak_term_and_accepts_a_file_without_the_newer_parts(kind):
    basis = helium(4)
    weak, again, other = (fingerprint(kind.from_basis(basis, 1, 1, J=J)) for J in (1e-6, 1e-6, 2e-6))
    assert differing_part(weak, again) is None and differing_part(weak, other) == "further_terms"
    assert differing_part({name: weak[name] for name in ("constant", "operator")}, again) is None


@pytest.mark.parametrize("options", [{"targets": [4]}, {"radial_mp2": True}])
def test_a_sequence_refuses_further_terms_before_it_needs_the_matrices(options):
    with pytest.raises(InputError, match=f"overrides opsum, which a sequence with {next(iter(options))}"):
        AngularSequence("He", [1, 4], s=1.0, r_max=2.0, hamiltonian=ByOpSum, **options).run()


def test_a_subclass_may_keep_attributes_with_the_names_of_properties():
    ham = IDAHamiltonian(*hubbard(), 1, 1)
    ham.is_two_index = ham.has_singlet_mpos = "mine"
    assert (ham.is_two_index, ham.has_singlet_mpos) == ("mine", "mine")


class Forwarding(IDAHamiltonian):
    def __init__(self, *arguments, omega=0.5, **options):
        super().__init__(*arguments, **options)
        self.omega = omega

    def one_body(self, basis):
        return basis.one_body() + self.omega * np.eye(basis.n_sites)


class Shifting(IDAHamiltonian):
    def __init__(self, h, V, n_up, n_dn, omega=0.5):
        super().__init__(h + omega * np.eye(len(h)), V, n_up, n_dn)


@pytest.mark.parametrize("kind", [Forwarding, Shifting])
@pytest.mark.parametrize(("parameters", "shift"), [({}, 0.5), ({"omega": 2.0, "constant": 1.0}, 2.0)])
def test_from_basis_runs_the_subclass_init(kind, parameters, shift):
    ham = kind.from_basis(basis := helium(), 1, 1, **parameters)
    assert ham.h - basis.one_body() == pytest.approx(shift * np.eye(basis.n_sites), abs=1e-7)
    assert ham.basis is basis and ham.constant == parameters.get("constant", 0.0)


def test_from_basis_warns_of_an_init_that_it_cannot_call():
    class Chain(IDAHamiltonian):
        constant = 1.5

        def __init__(self, length, t, U, filling):
            raise AssertionError("these are not h, V, n_up and n_dn")

    with pytest.warns(UserWarning, match="Chain overrides __init__") as caught:
        ham = Chain.from_basis(basis := helium(), 1, 1)
    assert caught[0].filename == __file__
    assert np.array_equal(ham.h, basis.one_body()) and ham.constant == 1.5
    with pytest.raises(InputError, match="no parameter 'irrep'"):
        IDAHamiltonian.from_basis(basis, 1, 1, irrep=2)
