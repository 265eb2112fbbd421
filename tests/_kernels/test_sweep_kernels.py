"""The sweep kernels against plain NumPy on dense arrays."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from opt_einsum import contract

from gaussletdmrg._kernels import environment as environment_kernel
from gaussletdmrg._kernels.products import limit_vector_bits, rounded
from gaussletdmrg._kernels.site import SiteContraction
from gaussletdmrg.dmrg import hartree_fock_state
from gaussletdmrg.dmrg.chain import Chain
from gaussletdmrg.dmrg.decimation import Decimation
from gaussletdmrg.dmrg.half_chain import CARRY_ENERGY
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.networks import MPO, MPS, expectation
from gaussletdmrg.networks.environment import CARRY_OVERLAP
from gaussletdmrg.networks.operators.mpo import DONE, START, SiteTerm
from gaussletdmrg.networks.sites import OPERATORS, siteinds
from gaussletdmrg.pairs import TwoElectronSolver
from gaussletdmrg.tensors import QN, Index, ITensor

CHANNELS = [(QN(), 1), (QN(), 1), (QN(1, 0), 30), (QN(), 12)]


def random_link(rng, size):
    return Index([(QN(up, dn), int(rng.integers(1, size))) for up in range(3) for dn in range(2)])


def random_environment(link, rng):
    """With the identity in its first channel."""
    tensor = ITensor.random(Index(CHANNELS).dag(), link.dag().prime(), link, seed=rng)
    for key, block in tensor.blocks.items():
        if key[0] == START:
            block[0] = np.eye(block.shape[1])
    return tensor


def random_terms(rng):
    """Every way in which a term can pass, mix, open and close channels."""
    opener = OPERATORS["Cdagup"] @ OPERATORS["F"]
    return [
        CARRY_OVERLAP,
        CARRY_ENERGY,
        SiteTerm(START, DONE, 0.7 * OPERATORS["Nupdn"]),
        SiteTerm(2, 2, OPERATORS["F"], 25, 1, 3),
        SiteTerm(START, 2, opener, rng.standard_normal((1, 28)), target_start=2),
        SiteTerm(2, DONE, OPERATORS["Cup"], rng.standard_normal((29, 1)), source_start=1),
        SiteTerm(3, 3, OPERATORS["Id"], rng.standard_normal((12, 12))),
        SiteTerm(3, 2, opener, rng.standard_normal((5, 9)), 4, 20),
        SiteTerm(2, 3, OPERATORS["Cup"], rng.standard_normal((9, 5)), 2, 1),
    ]


def dense_mpo_tensor(terms):
    starts = np.cumsum([0, *(size for _, size in CHANNELS)])
    W = np.zeros((starts[-1], 4, 4, starts[-1]))
    for term in terms:
        matrix = term.weights if isinstance(term.weights, np.ndarray) else np.eye(term.weights)
        corner = W[starts[term.source] + term.source_start :, :, :, starts[term.target] + term.target_start :]
        corner[: len(matrix), :, :, : matrix.shape[1]] += contract("kl,st->kstl", matrix, term.operator)
    return W


@pytest.fixture(
    params=[(4, 1, 512), (32, 3, 512), (9, 1, 256), (40, 2, 256), (20, 2, 0)],
    ids=["small", "threaded", "small-avx2", "threaded-avx2", "blas"],
)
def case(request):
    size, n_threads, vector_bits = request.param
    limit_vector_bits(vector_bits)
    request.addfinalizer(lambda: limit_vector_bits(512))
    rng = np.random.default_rng(size)
    tensor = ITensor.random(random_link(rng, size), siteinds(1)[0], random_link(rng, size).dag(), seed=rng)
    return rng, tensor, random_terms(rng), n_threads


@pytest.mark.parametrize("orthonormal", [False, True])
def test_environment_update(case, orthonormal):
    rng, tensor, terms, n_threads = case
    old, new = random_environment(tensor.inds[0].dag(), rng), random_environment(tensor.inds[2], rng)
    environment_kernel.extend(old, terms, tensor, new, orthonormal, n_threads)
    A = tensor.to_dense()
    expected = contract("kab,asc,kstl,btd->lcd", old.to_dense(), A, dense_mpo_tensor(terms), A)
    assert_allclose(new.to_dense(), expected, atol=1e-10)


def test_site_contraction_and_its_diagonal(case):
    rng, tensor, terms, n_threads = case
    left, right = random_environment(tensor.inds[0].dag(), rng), random_environment(tensor.inds[2].dag(), rng)
    halved = [2 in (term.source, term.target) for term in terms]
    contraction = SiteContraction(left, terms, halved, right, tensor, tensor, n_threads)
    L, R, X = left.to_dense(), right.to_dense(), tensor.to_dense()
    R[[START, DONE]] = R[[DONE, START]]
    W = dense_mpo_tensor(terms)
    half = dense_mpo_tensor([term for term, is_halved in zip(terms, halved, strict=True) if is_halved])
    expected = contract("kab,btd,kstl,ldc->asc", L, X, W, R)
    expected += contract("kab,asc,kstl,ldc->btd", L, X, half, R)
    assert_allclose(tensor.with_data(contraction.apply(tensor.data)).to_dense(), expected, atol=1e-9)
    assert contraction.expectation(tensor.data) == pytest.approx(np.sum(X * expected), abs=1e-7)
    diagonal = contract("kaa,kssl,lcc->asc", L, W + half, R) * (X != 0)
    assert_allclose(tensor.with_data(contraction.diagonal()).to_dense(), diagonal, atol=1e-10)


def in_single(tensor):
    return tensor._like(tensor.inds, rounded(tensor.data, 2))


def test_rounding_equals_numpy():
    values = np.random.default_rng(0).standard_normal(200_001)
    assert np.array_equal(rounded(values, 2), values.astype(np.float32))


def test_single_precision_agrees_with_double(case):
    rng, tensor, terms, n_threads = case
    left, right = random_environment(tensor.inds[0].dag(), rng), random_environment(tensor.inds[2].dag(), rng)
    halved = [2 in (term.source, term.target) for term in terms]
    double = SiteContraction(left, terms, halved, right, tensor, tensor, n_threads)
    single = SiteContraction(in_single(left), terms, halved, in_single(right), tensor, tensor, n_threads)
    for found, expected in [
        (single.apply(tensor.data), double.apply(tensor.data)),
        (single.diagonal(), double.diagonal()),
    ]:
        assert found.dtype == float and 0 < np.abs(found - expected).max() < 2e-6 * np.abs(expected).max()
    with pytest.raises(ValueError, match="precision"):
        SiteContraction(in_single(left), terms, halved, right, tensor, tensor, n_threads)


@pytest.mark.parametrize(("convert", "tolerance"), [(ITensor.copy, 1e-14), (in_single, 2e-6)])
def test_every_tile_shape_of_the_small_products(convert, tolerance):
    rng, term = np.random.default_rng(0), SiteTerm(2, 2, OPERATORS["Id"], 2)
    channels, site = Index([(QN(), 1), (QN(), 1), (QN(), 2)]).dag(), siteinds(1)[0]
    for rows in (*range(1, 10), 13, 17):
        for columns in (1, 7, 8, 9, 16, 17, 25, 33, 48, 49, 64, 65, 97, 330):
            near, far = Index(rows), Index(columns)
            tensor = ITensor.random(near, site, far.dag(), seed=rng)
            left, right = (ITensor.random(channels, i.dag().prime(), i, seed=rng) for i in (near.dag(), far))
            contraction = SiteContraction(convert(left), [term], [True], convert(right), tensor, tensor, 1)
            L, R, X = left.to_dense()[2:], right.to_dense()[2:], tensor.data.reshape(rows, columns)
            expected = (L @ X @ R + L.mT @ X @ R.mT).sum(axis=0)
            assert_allclose(
                contraction.apply(tensor.data), expected.ravel(), atol=tolerance * abs(expected).max()
            )


def random_hamiltonian(n, n_up, n_dn):
    rng = np.random.default_rng(n)
    return IDAHamiltonian(dense.random_symmetric(n, rng), dense.random_symmetric(n, rng), n_up, n_dn)


def chain_at(site, ham, singlet, sweeps=1, **options):
    start = (
        hartree_fock_state(ham)
        if singlet
        else MPS.random(ham.n_sites, ham.n_up, ham.n_dn, linkdim=40, seed=0)
    )
    mpos = ham.singlet_mpos() if singlet else ham.mpos()
    chain = Chain(MPO.sum(mpos), start, np.random.default_rng(0), singlet=singlet, **options)
    for count in range(2 * sweeps * (ham.n_sites - 1) + site):
        chain.optimize(2, 1e-9)
        chain.move(60, 10, 0.0, 1e-4)
        if (count + 1) % (ham.n_sites - 1) == 0:
            chain.turn()
    chain.optimize(2, 1e-9)
    return chain


@pytest.mark.parametrize("singlet", [False, True])
def test_link_states_equals_a_dense_svd_and_diagonalises_the_half_chain(singlet):
    ham = random_hamiltonian(7, 2, 2)
    chain = chain_at(3, ham, singlet)
    vector = chain.state().to_dense()
    assert chain.energy == pytest.approx(vector @ (dense.hamiltonian(ham.h, ham.V) @ vector), abs=1e-10)

    decimation = Decimation(chain._near, chain.center, ham.qn, chain._far.flip)
    discarded, basis = decimation.keep(None, 1e-3), decimation.link_basis()
    states = np.ones((1, 1))
    for tensor in [*list(chain.state())[:3], basis.isometry]:
        states = np.tensordot(states, tensor.to_dense(), 1).reshape(-1, tensor.inds[2].dim)
    matrix, n_kept = vector.reshape(len(states), -1), states.shape[1]
    weights = np.linalg.svd(matrix, compute_uv=False) ** 2
    assert 0 < discarded <= 1e-3
    assert_allclose(states.T @ states, np.eye(n_kept), atol=1e-12)
    assert_allclose(np.linalg.svd(states.T @ matrix, compute_uv=False) ** 2, weights[:n_kept], atol=1e-12)
    left_hamiltonian = dense.hamiltonian(ham.h[:4, :4], ham.V[:4, :4])
    assert_allclose(
        states.T @ (left_hamiltonian @ states), np.diag(np.concatenate(basis.energies)), atol=1e-10
    )


@pytest.mark.parametrize("singlet", [False, True])
def test_recomputed_environments_give_the_same_sweep_in_less_memory(singlet):
    ham = random_hamiltonian(25, 1, 1)
    roomy, tight = (chain_at(12, ham, singlet, memory=memory) for memory in (np.inf, 0))
    assert tight.energy == pytest.approx(roomy.energy, abs=1e-12)
    assert tight.energy == pytest.approx(expectation(tight.state(), MPO.sum(ham.mpos())), abs=1e-10)
    held = [sum(half.n_bytes for half in chain._halves) for chain in (roomy, tight)]
    assert held[1] < 0.7 * held[0]


@pytest.mark.parametrize("singlet", [False, True])
def test_single_precision_keeps_the_energy_at_the_ends_exact(singlet):
    ham = random_hamiltonian(12, 1, 1)
    single = chain_at(0, ham, singlet, sweeps=12, rounding=1e-3, memory=0)
    assert single.rounding and single._far.environment().data.dtype == np.float32
    assert single.energy == pytest.approx(expectation(single.state(), MPO.sum(ham.mpos())), abs=1e-11)
    assert single.energy == pytest.approx(TwoElectronSolver(ham).run().energy, abs=1e-9)


def test_too_much_rounding_brings_double_precision_back():
    ham = random_hamiltonian(12, 1, 1)
    stiff = IDAHamiltonian(ham.h, ham.V + 1e4, 1, 1)  # a constant, but one that runs through the channels
    chain = chain_at(6, stiff, True, sweeps=12, rounding=1e-4)
    assert chain.rounding == 0 and chain._far.environment().data.dtype == float
    assert chain.energy == pytest.approx(TwoElectronSolver(ham).run().energy + 1e4, abs=1e-9)
