import numpy as np
import pytest

from gaussletdmrg.basis import atomic_number, aufbau_subshells, electron_counts, element_symbol
from gaussletdmrg.errors import InputError


@pytest.mark.parametrize("name", ["be", "Be", "BE", " Be ", "4", 4, np.int64(4)])
def test_every_spelling_of_beryllium(name):
    assert (atomic_number(name), element_symbol(name)) == (4, "Be")


def test_symbols_equal_pyscf():
    elements = pytest.importorskip("pyscf.data.elements")
    assert [element_symbol(Z) for Z in range(1, 119)] == list(elements.ELEMENTS[1:119])


@pytest.mark.parametrize("name", ["Xx", "", "0", "-1", "4.5", "²", 0, 119, 4.5, True, None])
def test_unknown_elements(name):
    with pytest.raises(InputError, match="unknown element"):
        atomic_number(name)


def test_default_spins_are_those_of_the_ground_terms():
    multiplicities = [2, 1, 2, 1, 2, 3, 4, 3, 2, 1, 2, 1, 2, 3, 4, 3, 2, 1, 2, 1, 2, 3, 4]
    for Z, multiplicity in enumerate(multiplicities, start=1):
        n_up, n_dn = electron_counts(Z)
        assert (n_up + n_dn, n_up - n_dn + 1) == (Z, multiplicity)
    assert electron_counts("O", charge=1) == electron_counts("C", charge=-1) == (5, 2)
    assert electron_counts("Be", spin=4) == (4, 0)


def test_aufbau_order():
    assert aufbau_subshells(0) == []
    assert aufbau_subshells(26)[-3:] == [(3, 1, 6), (4, 0, 2), (3, 2, 6)]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"charge": 4}, "no electrons"),
        ({"charge": 0.5}, "charge"),
        ({"spin": 1}, "must be even"),
        ({"spin": 6}, "at most 4"),
        ({"spin": -2}, "spin"),
    ],
)
def test_impossible_charge_or_spin(options, cause):
    with pytest.raises(InputError, match=cause):
        electron_counts("Be", **options)
