"""Sweeps in another order of orbitals give results in the user's, checked against PySCF's FCI."""

import json
from functools import cache

import numpy as np
import pytest
from molecules import active_space, spectrum
from pyscf import ao2mo, fci, gto, lo, scf
from pyscf_reference import fci_energy

import gaussletdmrg as g
from gaussletdmrg import MPS, DMRGSweeper, GroundState, InputError, Observer, OrbitalHamiltonian
from gaussletdmrg.cli import main
from gaussletdmrg.dmrg import tuning
from gaussletdmrg.mean_field.orbital_order import orbital_order
from gaussletdmrg.networks.states import ordering

WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"
GIVEN, SHUFFLED = list(range(6)), [4, 0, 2, 5, 1, 3]
QUICK = {"search": False, "multiplicity": 1}


@pytest.fixture
def real_sweeps(monkeypatch):
    monkeypatch.setattr(tuning, "WHOLE_WORK", 0)


@pytest.fixture
def no_swaps(monkeypatch):
    monkeypatch.setattr(ordering, "sort_sites", lambda *_: pytest.fail("a state left its order"))


def water(cls=OrbitalHamiltonian, n_up=3, n_dn=3):
    ham = active_space(WATER, 6, 6, "C2v")
    return cls(ham.h, ham.eri, n_up, n_dn, constant=ham.constant, orbsym=ham.irreps.labels)


@cache
def exact(n_up=3, n_dn=3):
    """The energy and the density matrices of each spin, from the whole FCI matrix."""
    ham, sizes = water(), (6, (n_up, n_dn))
    addresses, matrix = fci.direct_spin1.pspace(np.array(ham.h), np.array(ham.eri), *sizes, np=10**6)
    energies, vectors = np.linalg.eigh(matrix)
    return energies[0] + ham.constant, fci.direct_spin1.make_rdm1s(vectors[np.argsort(addresses), 0], *sizes)


class Recorder(Observer):
    def __init__(self, last_sweep=99):
        self.sites, self.states, self.last_sweep = [], [], last_sweep

    def on_site(self, step):
        self.sites.append(step.site)

    def on_sweep(self, record, state):
        self.states.append(state)
        return record.sweep >= self.last_sweep


@pytest.mark.parametrize(
    "counts, multiplicity", [((3, 3), 1), ((3, 2), 2), pytest.param((3, 2), None, marks=pytest.mark.slow)]
)
def test_results_are_in_the_users_order(counts, multiplicity, real_sweeps, no_swaps):
    ham, recorder, (energy, gammas) = water(OrbitalHamiltonian, *counts), Recorder(), exact(*counts)
    result = DMRGSweeper(ham, tolerance=1e-13, multiplicity=multiplicity, observers=recorder).run()
    assert result.converged and result.order.tolist() == orbital_order(ham).tolist() != GIVEN
    assert result.energy == pytest.approx(energy, abs=1e-10) == ham.energy(result.state)
    assert np.allclose(g.spin_density_matrices(result.state), gammas, atol=1e-7)
    assert np.allclose(g.density_matrix(recorder.states[-1]), sum(gammas), atol=1e-7)
    assert recorder.sites[:6] in (result.order.tolist(), result.order.tolist()[::-1])


def test_the_vector_is_that_of_the_given_order():
    first, second = (DMRGSweeper(water(), order=order).run() for order in ("auto", SHUFFLED))
    assert first.order.tolist() == GIVEN and second.order.tolist() == SHUFFLED  # it is solved whole
    assert abs(first.state.to_dense() @ second.state.to_dense()) == pytest.approx(1, abs=1e-10)


def test_irreps_follow_their_orbitals():
    energy, irrep = next(level for level in spectrum(active_space(WATER, 6, 6, "C2v")) if level[1])
    result = DMRGSweeper(water(), irrep=irrep, order=SHUFFLED).run()
    assert (result.energy, result.irrep) == (pytest.approx(energy, abs=1e-8), irrep)


def test_states_pass_their_order_on(real_sweeps, no_swaps):
    class Named(MPS):
        pass

    first = DMRGSweeper(water(), order=SHUFFLED, **QUICK).run()
    second = DMRGSweeper(water(), orthogonal_to=first.state, **QUICK).run()
    assert second.order.tolist() == SHUFFLED and abs(g.inner(first.state, second.state)) < 1e-5
    start = ordering.with_order(first.state.stored_chain, first.order, Named.product(["Up"]))
    again = DMRGSweeper(water(), initial_state=start, multiplicity=1).run()
    assert again.order.tolist() == SHUFFLED and type(again.state) is Named
    assert DMRGSweeper(water(), **QUICK).starting_state().order.tolist() == orbital_order(water()).tolist()
    with pytest.raises(InputError, match="history goes on in the order"):
        DMRGSweeper(water(), initial_state=first.state, history=first.history, order="given").run()


def test_only_a_product_start_is_reordered(real_sweeps):
    product, entangled = MPS.product(["UpDn"] * 3 + ["Emp"] * 3), MPS.random(6, 3, 3, seed=0)
    result = DMRGSweeper(water(), initial_state=product, multiplicity=1).run()
    assert result.order.tolist() != GIVEN and result.state.sites == product.sites
    assert g.inner(product, result.state) ** 2 > 0.9
    assert DMRGSweeper(water(), initial_state=entangled, multiplicity=1).run().order.tolist() == GIVEN


def test_overrides_keep_the_given_order(real_sweeps):
    class Shifted(OrbitalHamiltonian):
        def opsum(self):
            return super().opsum() + (0.01, "Ntot", 0)

    class Scaled(OrbitalHamiltonian):
        def energy_scale(self):
            return 0.5

    class Counting(DMRGSweeper):
        def kept_count(self, link):
            return super().kept_count(link)

    first = DMRGSweeper(water(Scaled), **QUICK).run()
    assert first.order.tolist() != GIVEN
    shifted = water(Shifted).energy(first.state)
    assert shifted == pytest.approx(first.energy + 0.01 * sum(exact()[1])[0, 0], abs=1e-8)
    plain = water()
    lowest = (
        fci_energy(OrbitalHamiltonian(plain.h + np.diag(0.01 * np.eye(6)[0]), plain.eri, 3, 3))
        + plain.constant
    )
    for sweeper, ham, energy in [(DMRGSweeper, water(Shifted), lowest), (Counting, plain, exact()[0])]:
        result = sweeper(ham, initial_state=first.state, multiplicity=1).run()
        assert result.order.tolist() == GIVEN and result.energy == pytest.approx(energy, abs=1e-8)
    with pytest.raises(InputError, match="order needs .* Shifted overrides opsum"):
        DMRGSweeper(water(Shifted), order=SHUFFLED)


@pytest.mark.parametrize(
    "order, cause",
    [
        ("fiedler", "auto"),
        (True, "must be a list"),
        ([0, 1, 2], "3 entries for 6"),
        ([1, 2, 3, 4, 5, 6], "lacks orbital 0"),
        ([0.0, 1, 2, 3, 4, 5], "whole number"),
    ],
)
def test_bad_orders_are_refused(order, cause):
    for solver in (DMRGSweeper, GroundState):
        with pytest.raises(InputError, match=cause):
            solver(water(), order=order)


def test_other_hamiltonians_refuse_an_order():
    dimer = g.IDAHamiltonian([[0, -1], [-1, 0]], [[3, 0], [0, 3]], n_up=1, n_dn=1)
    assert DMRGSweeper(dimer, order="given").run().energy == pytest.approx(-1)
    with pytest.raises(InputError, match="order needs four-index"):
        DMRGSweeper(dimer, order=[1, 0])


@pytest.mark.filterwarnings("ignore::gaussletdmrg.errors.ConvergenceWarning")
def test_a_run_file_resumes_in_its_order(real_sweeps, no_swaps, tmp_path):
    options = QUICK | {"file": tmp_path / "water.h5"}
    assert not GroundState(water(), order=SHUFFLED, observers=Recorder(1), **options).run().converged
    with pytest.raises(InputError, match="swept in the order 4 0 2 5 1 3"):
        GroundState(water(), order="given", **options).run()
    result = GroundState(water(), n_states=2, **options).run()
    assert result.converged and result.energy == pytest.approx(exact()[0], abs=1e-8)
    loaded = g.load_run(options["file"])
    assert [state.order.tolist() for state in loaded.states] == [SHUFFLED] * 2
    assert np.allclose(g.density_matrix(loaded.state), sum(exact()[1]), atol=1e-4)


def test_the_command_counts_orbitals_from_one(tmp_path, capsys):
    g.write_hamiltonian(water(), path := tmp_path / "water.fcidump")
    command = ["dmrg", "--from", str(path), "--json", "--quiet", "--order"]
    assert main([*command, "5,1,3,6,2,4"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["order"] == [5, 1, 3, 6, 2, 4] and report["energy"] == pytest.approx(exact()[0], abs=1e-8)
    assert main([*command, "0,1,2,3,4,5"]) == 2 and "orbitals 1 to 6" in capsys.readouterr().err
    assert main(["dmrg", "He", "--n-omega", "1", "--order", "given"]) == 2


def test_a_shuffled_hydrogen_chain_is_sorted():
    molecule = gto.M(atom=[("H", (0, 0, z)) for z in range(12)], basis="sto-3g", verbose=0)
    atoms = np.random.default_rng(0).permutation(12)
    orbitals = lo.orth_ao(molecule, "lowdin", pre_orth_ao=None)[:, atoms]
    h, eri = (
        orbitals.T @ scf.hf.get_hcore(molecule) @ orbitals,
        ao2mo.restore(1, ao2mo.full(molecule, orbitals), 12),
    )
    for counts in [(6, 6), (7, 4), (1, 0), (0, 0), (12, 12)]:
        assert set(np.diff(atoms[orbital_order(OrbitalHamiltonian(h, eri, *counts))])) in ({1}, {-1})


def test_nitrogen_has_its_pi_orbitals_together():
    ham = active_space("N 0 0 0; N 0 0 1.1", 16, 10)
    is_pi = np.isin(ham.irreps.codes, [2, 3, 6, 7])
    assert np.count_nonzero(np.diff(is_pi[orbital_order(ham)])) == 1 < np.count_nonzero(np.diff(is_pi))


def test_a_lattice_keeps_its_order():
    ring = np.roll(np.eye(4), 1, axis=0)
    hopping = -np.kron(np.eye(4, k=1), np.eye(4)) - np.kron(np.eye(4), ring)
    lattice = g.IDAHamiltonian(hopping + hopping.T, 4 * np.eye(16), 8, 8)
    assert orbital_order(OrbitalHamiltonian.from_orbitals(lattice, np.eye(16))).tolist() == list(range(16))


def test_layers_that_only_repel_stay_interleaved():
    repulsion = np.kron(np.eye(8), np.ones((2, 2)))
    layers = g.IDAHamiltonian(-np.eye(16, k=2) - np.eye(16, k=-2), 4 * repulsion, 8, 8)
    assert orbital_order(OrbitalHamiltonian.from_orbitals(layers, np.eye(16))).tolist() == list(range(16))
