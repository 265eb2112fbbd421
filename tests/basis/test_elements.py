import numpy as np
import pytest

from gaussletdmrg.basis import atomic_number, aufbau_subshells, electron_counts, element_symbol
from gaussletdmrg.errors import InputError


@pytest.mark.parametrize(
    "name", ["be", "Be", "BE", " Be ", "beryllium", "BERYLLIUM", "Be2+", "4", 4, np.int64(4)]
)
def test_every_spelling_of_beryllium(name):
    assert (atomic_number(name), element_symbol(name)) == (4, "Be")


@pytest.mark.parametrize(
    ("names", "counts"),
    [
        (["Li+", "li+", "LI1+", "Li+1", "Li⁺", "lithium+", "H-", "h\u2212", "H⁻", "H1-"], (1, 1)),
        (["Be2+", "Be++", "Be+2", "Be^2+", "Be^{2+}", "Be(2+)", "Be 2+", "Be²⁺", "Beryllium 2+"], (1, 1)),
        (["O2-", "O--", "O-2", "O²⁻", "O2\u2212", "Ca10+"], (5, 5)),
        (["N+", "B-"], (4, 2)),
    ],
)
def test_every_spelling_of_an_ion(names, counts):
    assert {name: electron_counts(name) for name in names} == dict.fromkeys(names, counts)


def test_a_charge_must_agree_with_the_name():
    assert electron_counts("Li+", charge=1) == electron_counts("lithium", charge=1) == (1, 1)
    for charge in (0, 2, -1):
        with pytest.raises(InputError, match=rf"Li\+ has charge \+1, but the charge given is {charge}"):
            electron_counts("Li+", charge)


@pytest.mark.parametrize("name", ["He-3", "carbon-14", "H-1"])
def test_an_isotope_is_not_taken_for_an_anion(name):
    with pytest.raises(InputError, match="isotope"):
        electron_counts(name)


def test_names_equal_pyscf():
    names = pytest.importorskip("pyscf.data.elements").ATOMIC_NAMES[1:110]  # it misspells the next
    assert [atomic_number(name) for name in names] == list(range(1, 110))


def test_symbols_equal_pyscf():
    elements = pytest.importorskip("pyscf.data.elements")
    assert [element_symbol(Z) for Z in range(1, 119)] == list(elements.ELEMENTS[1:119])


@pytest.mark.parametrize(
    "name",
    [
        *("Xx", "", "0", "-1", "4.5", "²", 0, 119, 4.5, True, None),
        *("Xx+", "+", "4+", "Be2", "Be+-", "Be2++", "Be+2+", "Be0+", "Be^", "Be(2+", "O₂⁻", "beryl"),
    ],
)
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
