"""Against dense Jordan–Wigner matrices, for random states, Hamiltonians and isometries."""

from functools import reduce
from itertools import accumulate, pairwise
from types import SimpleNamespace

import dense
import numpy as np
import pytest
import scipy.linalg
import scipy.stats

from gaussletdmrg.extrapolation.embedded_sampling import EmbeddedSampler
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.networks import MPS

OLD, NEW = (2, 1, 3), (3, 1, 4)


def shells(sizes):
    return SimpleNamespace(shell_slices=[slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))])


def transferred(vector, isometry):
    """Each basis state is built again from the new creators."""
    n_new, n_old = isometry.shape
    creators = [
        sum(weight * dense.annihilator(n_new, site, spin).T for site, weight in enumerate(column) if weight)
        for column in isometry.T
        for spin in (0, 1)
    ]
    vacuum, result = np.eye(1, 4**n_new)[0], 0
    for position in np.flatnonzero(np.abs(vector) > 1e-15):
        states = np.unravel_index(position, (4,) * n_old)
        modes = [mode for mode in range(2 * n_old) if states[mode // 2] >> mode % 2 & 1]
        result += vector[position] * reduce(lambda v, mode: creators[mode] @ v, reversed(modes), vacuum)
    return result


@pytest.fixture(scope="module", params=[(1, 0, 9), (2, 1, 40), (2, 2, 5), (3, 2, 40), (0, 3, 2)], ids=str)
def case(request):
    """A small link lacks some charges."""
    *electrons, linkdim = request.param
    rng = np.random.default_rng(request.param)
    blocks = [np.linalg.qr(rng.standard_normal(shape))[0] for shape in zip(NEW, OLD, strict=True)]
    source, target = (
        IDAHamiltonian(*(dense.random_symmetric(n, rng) for _ in "hV"), *electrons, constant=n / 10)
        for n in (sum(OLD), sum(NEW))
    )
    state = MPS.random(sum(OLD), *electrons, linkdim=linkdim, seed=rng)
    transfer = SimpleNamespace(isometries=blocks, source=shells(OLD), target=shells(NEW))
    sampler, isometry = EmbeddedSampler(state, source, target, transfer, 1), scipy.linalg.block_diag(*blocks)
    samples, psi = sampler.sample(6000), state.to_dense()
    return SimpleNamespace(
        source=source,
        target=target,
        psi=psi,
        phi=transferred(psi, isometry),
        isometry=isometry,
        sampler=sampler,
        samples=samples,
        positions=np.sum((1 + samples.spins) * 4 ** (sum(NEW) - 1 - samples.sites), axis=1),
    )


def applied(ham, vector):
    return dense.hamiltonian(ham.h, ham.V) @ vector + ham.constant * vector


def test_local_energies_and_their_differences(case):
    new, old = applied(case.target, case.phi), transferred(applied(case.source, case.psi), case.isometry)
    amplitudes = case.phi[case.positions]
    np.testing.assert_allclose(case.samples.local_energies, new[case.positions] / amplitudes, atol=1e-8)
    np.testing.assert_allclose(case.samples.differences, (new - old)[case.positions] / amplitudes, atol=1e-8)


def test_the_samples_follow_the_transferred_state(case):
    counts = np.bincount(case.positions, minlength=len(case.phi))
    expected = len(case.positions) * case.phi**2
    large = expected > 5
    misfit = np.sum((counts - expected)[large] ** 2 / expected[large])
    assert expected[large].sum() > 0.3 * len(case.positions)
    assert scipy.stats.chi2.sf(misfit, large.sum()) > 1e-3


def test_the_changes_of_repulsion_have_the_exact_mean(case):
    new, old = (
        v @ dense.interaction(ham.V) @ v for ham, v in [(case.target, case.phi), (case.source, case.psi)]
    )
    changes = case.samples.repulsion_changes
    assert changes.mean() == pytest.approx(new - old, abs=3 * scipy.stats.sem(changes) + 1e-12)


def test_a_sample_depends_only_on_its_number(case):
    for few, all_of_them in zip(case.sampler.sample(3, start=50), case.samples, strict=True):
        np.testing.assert_allclose(few, all_of_them[50:53], atol=1e-9)
