import dense
import numpy as np
import pytest

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.dmrg import DMRGSweeper, Observer, hartree_fock_state
from gaussletdmrg.dmrg.engine import sizing
from gaussletdmrg.dmrg.engine.chain import Chain
from gaussletdmrg.errors import ConvergenceWarning, InputError, ResourceError
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.networks import MPS, inner
from gaussletdmrg.pairs import TwoElectronSolver


@pytest.fixture(params=["whole", "swept"])
def either_way(request, monkeypatch):
    """Small systems are diagonalised whole, which says nothing of the sweeps."""
    if request.param == "swept":
        monkeypatch.setattr(sizing, "fits_whole", lambda *_: False)
    return request.param


def random_hamiltonian(n, n_up, n_dn, seed=0):
    rng = np.random.default_rng([n, n_up, n_dn, seed])
    return IDAHamiltonian(dense.random_symmetric(n, rng), dense.random_symmetric(n, rng), n_up, n_dn)


def exact(ham, count=1):
    return dense.lowest_energies(ham.h, ham.V, ham.n_up, ham.n_dn, count)


def product_state(ham):
    return MPS.product([(i < ham.n_up) + 2 * (i < ham.n_dn) for i in range(ham.n_sites)])


def soft_chain(n, n_up, n_dn):
    """Electrons in a well, with long-range hopping and repulsion."""
    x = np.arange(n) - 0.45 * n
    distance = np.abs(np.subtract.outer(x, x))
    return IDAHamiltonian(np.diag(0.02 * x**2) - 0.4**distance, 1 / np.hypot(distance, 2), n_up, n_dn)


SECTORS = [(n, up, dn) for n in (1, 2, 3) for up in range(n + 1) for dn in range(n + 1)]
SECTORS += [
    (4, 2, 2),
    (5, 3, 2),
    (6, 0, 3),
    (7, 4, 3),
    (8, 8, 3),
    (9, 2, 3),
    (10, 0, 0),
    (10, 10, 10),
    (10, 5, 5),
]


@pytest.mark.parametrize("sector", SECTORS)
def test_defaults_equal_exact_diagonalisation(sector, either_way):
    ham = random_hamiltonian(*sector)
    result = DMRGSweeper(ham, 1024 if sector == (10, 5, 5) else None).run()
    assert result.converged
    assert result.energy == pytest.approx(exact(ham)[0], abs=1e-8)


@pytest.mark.parametrize("sector", [(6, 3, 3), (7, 2, 1), (8, 3, 0), (14, 2, 1)])
def test_sweeps_from_a_product_state_reach_the_ground_state(sector):
    ham = random_hamiltonian(*sector)
    result = DMRGSweeper(ham, initial_state=product_state(ham)).run()
    assert result.converged
    assert result.energy == pytest.approx(exact(ham)[0], abs=1e-8)


@pytest.mark.parametrize("reach", [2, 3])
def test_hopping_that_skips_neighbours_does_not_trap(reach, either_way):
    h = -np.eye(8, k=reach) - np.eye(8, k=-reach) - 0.7 * np.eye(8, k=5) - 0.7 * np.eye(8, k=-5)
    ham = IDAHamiltonian(h, 2 * np.eye(8), 2, 2)
    for start in (None, product_state(ham)):
        assert DMRGSweeper(ham, initial_state=start).run().energy == pytest.approx(exact(ham)[0], abs=1e-8)


@pytest.mark.parametrize("hopping", [0.0, 1.0])
def test_electrons_find_their_way_between_uncoupled_parts(hopping):
    n = 30
    links = np.where(np.arange(n - 1) == n // 2, 0.0, -hopping)
    energies = np.where(np.arange(n) <= n // 2, 1.0, 0.0) + 0.3 * np.random.default_rng(0).random(n)
    h = np.diag(energies) + np.diag(links, 1) + np.diag(links, -1)
    ham, levels = IDAHamiltonian(h, np.zeros((n, n)), 3, 2), np.linalg.eigvalsh(h)
    with pytest.warns(UserWarning, match="left the symmetry sector"):
        result = DMRGSweeper(ham, initial_state=product_state(ham)).run()
    assert "left the symmetry sector" in result.message
    assert result.energy == pytest.approx(levels[:3].sum() + levels[:2].sum(), abs=1e-7)


def test_a_starved_bond_dimension_is_not_called_converged():
    ham = soft_chain(12, 3, 3)
    for maxdim in (1, 4):
        with pytest.warns(ConvergenceWarning, match=f"maxdim = {maxdim}"):
            assert not DMRGSweeper(ham, maxdim, initial_state=hartree_fock_state(ham)).run().converged


def test_no_noise_cannot_fake_convergence():
    ham = soft_chain(8, 2, 1)
    result = DMRGSweeper(ham, noise=0, initial_state=product_state(ham)).run()
    assert result.history[0].maxlinkdim == 1
    assert result.energy == pytest.approx(exact(ham)[0], abs=1e-8)


@pytest.mark.parametrize("pairs", [1, 2, 3])
def test_spin_flip_symmetry_changes_nothing(pairs):
    ham = soft_chain(9, pairs, pairs)
    result = DMRGSweeper(ham, initial_state=hartree_fock_state(ham), spin_flip=True).run()
    assert result.energy == pytest.approx(exact(ham)[0], abs=1e-8)
    assert result.history[-1].energy == pytest.approx(result.energy, abs=1e-5)


def test_energy_is_that_of_the_state_under_the_whole_hamiltonian(either_way):
    ham = random_hamiltonian(7, 3, 3)
    with pytest.warns(ConvergenceWarning, match="limit of 1 sweeps"):
        result = DMRGSweeper(ham, maxdim=6, tolerance=0.5, nsweeps=1).run()
    vector = result.state.to_dense()
    assert not result.converged and result.state.maxlinkdim() <= 6
    assert result.energy == pytest.approx(vector @ (dense.hamiltonian(ham.h, ham.V) @ vector), abs=1e-12)


@pytest.mark.parametrize("scale", [1, 300])
def test_excited_states_equal_exact_diagonalisation(scale, either_way):
    small = random_hamiltonian(5, 2, 2)
    ham, states = IDAHamiltonian(scale * small.h, scale * small.V, 2, 2), []
    for energy in exact(ham, 3):
        result = DMRGSweeper(ham, orthogonal_to=states).run()
        assert result.energy == pytest.approx(energy, abs=1e-8 * scale)
        # Sweeps stop once the squared overlap costs less than the tolerance of 1e-8.
        assert all(
            abs(inner(state, result.state)) < (1e-5 if either_way == "whole" else 1e-4) for state in states
        )
        states.append(result.state)


@pytest.mark.parametrize("n_omega", [4, lambda r: 1 if r < 0.1 else 8 if r < 1 else 4])
def test_helium_equals_the_two_electron_solver(n_omega):
    ham = IDAHamiltonian.from_basis(AtomicBasis(2, n_omega, s=1.0, r_max=5), 1, 1)
    result = DMRGSweeper(ham).run()
    assert result.converged
    assert result.energy == pytest.approx(TwoElectronSolver(ham).run().energy, abs=1e-7)


def test_schedule_repeats_its_last_value_and_observers_can_stop():
    class Watch(Observer):
        sites, sizes = [], []

        def on_site(self, step):
            self.sites.append(step.site)

        def on_sweep(self, record, state):
            self.sizes.append(state.maxlinkdim())
            return record.sweep == 3

    ham = random_hamiltonian(8, 3, 3)
    with pytest.warns(ConvergenceWarning, match="observer"):
        result = DMRGSweeper(
            ham, [5, 10], cutoff=[0.0] * 4, initial_state=MPS.random(8, 3, 3, seed=1), observers=[Watch()]
        ).run()
    assert not result.converged
    assert Watch.sizes == [5, 10, 10]
    assert Watch.sites == [*range(8), *reversed(range(8))] * 3


def test_a_snapshot_resumes_to_the_same_energy():
    class Interrupt(Observer):
        def on_site(self, step):
            if (step.sweep, step.done) == (2, 17):
                self.saved = sweeper.snapshot()
                raise KeyboardInterrupt

    ham, interrupt = soft_chain(12, 2, 1), Interrupt()
    sweeper = DMRGSweeper(ham, initial_state=product_state(ham), observers=[interrupt])
    with pytest.raises(KeyboardInterrupt):
        sweeper.run()
    state, history = interrupt.saved
    result = DMRGSweeper(ham, initial_state=state, history=history).run()
    assert [record.sweep for record in result.history[:2]] == [1, 2]
    assert result.energy == pytest.approx(exact(ham)[0], abs=1e-8)


def test_bad_input_is_refused_by_the_constructor():
    ham = random_hamiltonian(2, 1, 0)
    for options, cause in [
        ({"maxdim": 0}, "maxdim"),
        ({"maxdim": [10, 2.5]}, "maxdim"),
        ({"maxdim": []}, "empty"),
        ({"cutoff": -1}, "cutoff"),
        ({"noise": float("nan")}, "noise"),
        ({"tolerance": 0}, "tolerance"),
        ({"memory": -1}, "memory"),
        ({"initial_state": MPS.product(["Up", "Up"])}, "the state has"),
        ({"orthogonal_to": [MPS.product(["Up", "Emp"])] * 2}, "only 2 states"),
        ({"observers": [print]}, "Observer"),
        ({"spin_flip": True}, "n_up = n_dn"),
    ]:
        with pytest.raises(InputError, match=cause):
            DMRGSweeper(ham, **options)
    with pytest.raises(ResourceError, match=r"needs about .* GB"):
        DMRGSweeper(soft_chain(400, 4, 4), maxdim=20000)


def precisions_of(ham, **options):
    """The result of a run at a tight tolerance, and whether each sweep ended in single precision."""
    chains, rounded, turn = [], [], Chain.turn

    class Watch(Observer):
        def on_sweep(self, record, state):
            rounded.append(bool(chains[-1].rounding))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Chain, "turn", lambda chain: (chains.append(chain), turn(chain))[1])
        options = dict(options, initial_state=product_state(ham), tolerance=1e-11, observers=[Watch()])
        return DMRGSweeper(ham, **options).run(), rounded


def test_products_are_rounded_only_while_truncation_costs_far_more():
    ham = soft_chain(10, 2, 2)
    result, rounded = precisions_of(ham, maxdim=[8, 8, 8, 200])
    assert rounded[2] and not rounded[-1]
    assert result.converged and result.energy == pytest.approx(exact(ham)[0], abs=1e-10)
    assert not any(precisions_of(ham, maxdim=[200])[1])
