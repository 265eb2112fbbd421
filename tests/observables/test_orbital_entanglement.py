from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import entr
from spin_states import multiplet_member

from gaussletdmrg import MPS, InputError, orbital_entropies, plot_mutual_information, siteinds


def dense_entropy(state, chosen):
    """Moves the `chosen` sites to the front by swaps of fermions, and cuts the chain behind them."""
    amplitudes, is_odd = state.to_dense().reshape([4] * len(state)) / state.norm(), np.array([0, 1, 1, 0])
    for target, site in enumerate(chosen):
        for k in range(site, target, -1):
            signs = (1 - 2 * np.outer(is_odd, is_odd)).reshape(4, 4, *[1] * (len(state) - 1 - k))
            amplitudes = (amplitudes * signs).swapaxes(k - 1, k)
    return entr(np.linalg.svd(amplitudes.reshape(4 ** len(chosen), -1), compute_uv=False) ** 2).sum()


@pytest.mark.parametrize(
    ("n", "n_up", "n_dn", "multiplicity"),
    [(1, 1, 0, None), (2, 1, 1, 1), (6, 3, 2, None), (6, 3, 3, 1), (5, 2, 1, 2), (6, 2, 2, 3), (6, 2, 3, 4)],
)
def test_entropies_equal_those_of_dense_partial_traces(n, n_up, n_dn, multiplicity):
    state = (
        multiplet_member(n, n_up, n_dn, multiplicity) if multiplicity else MPS.random(n, n_up, n_dn, seed=1)
    )
    found = orbital_entropies(3 * state)
    one = np.array([dense_entropy(state, [i]) for i in range(n)])
    two, information = np.diag(one), np.zeros((n, n))
    for i, j in combinations(range(n), 2):
        two[i, j] = two[j, i] = dense_entropy(state, [i, j])
        information[i, j] = information[j, i] = (one[i] + one[j] - two[i, j]) / 2
    for values, expected in zip(found, (one, two, information), strict=True):
        assert_allclose(values, expected, rtol=0, atol=1e-11)


def test_other_sites_are_refused():
    with pytest.raises(InputError, match="orbital_entropies needs electron sites"):
        orbital_entropies(MPS.product(["Up", "Dn"], siteinds("S=1/2", 2)))


def test_the_plot_shows_the_entropies():
    entropies = orbital_entropies(MPS.random(4, 2, 2, seed=1))
    top, bottom, _ = plot_mutual_information(entropies, labels=list("abcd")).axes
    assert_allclose(top.images[0].get_array(), entropies.mutual_information)
    assert_allclose([bar.get_height() for bar in bottom.patches], entropies.one_orbital)
    assert [label.get_text() for label in bottom.get_xticklabels()] == list("abcd")
    with pytest.raises(InputError, match="3 labels do not fit 4"):
        plot_mutual_information(entropies, labels=list("abc"))


def test_a_product_state_can_be_drawn(tmp_path):
    figure = plot_mutual_information(MPS.product(["Up", "UpDn"]))
    figure.savefig(tmp_path / "product.png")
    assert figure.axes[0].images[0].get_array().max() < 1e-13
