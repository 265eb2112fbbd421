import numpy as np
import pytest

from gaussletdmrg.basis import (
    atomic_number,
    aufbau_subshells,
    electron_counts,
    element_symbol,
    ground_configuration,
)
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


@pytest.mark.parametrize(
    ("name", "configuration", "spin"),
    [  # ground configurations and terms from the NIST Atomic Spectra Database
        ("He", "1s2", 0),
        ("Xe", "[Kr] 4d10 5s2 5p6", 0),
        ("Cr", "[Ar] 3d5 4s1", 6),
        ("Mo", "[Kr] 4d5 5s1", 6),
        ("Pd", "[Kr] 4d10", 0),
        ("Gd", "[Xe] 4f7 5d1 6s2", 8),
        ("Pt", "[Xe] 4f14 5d9 6s1", 2),
        ("Zn2+", "[Ar] 3d10", 0),
        ("Cu+", "[Ar] 3d10", 0),
        ("Fe+", "[Ar] 3d6 4s1", 5),
        ("Fe3+", "[Ar] 3d5", 5),
        ("Mn2+", "[Ar] 3d5", 5),
        ("Ni2+", "[Ar] 3d8", 2),
        ("Ti2+", "[Ar] 3d2", 2),
        ("Co+", "[Ar] 3d8", 2),
        ("Y+", "[Kr] 5s2", 0),
        ("Eu3+", "[Xe] 4f6", 6),
        ("Pb2+", "[Xe] 4f14 5d10 6s2", 0),
        ("W20+", "[Kr] 4d10 4f8", 6),
    ],
)
def test_known_configurations_give_the_default_spin(name, configuration, spin):
    n_up, n_dn = electron_counts(name)
    assert (str(ground_configuration(name)), n_up - n_dn) == (configuration, spin)


def test_an_anion_fills_the_open_subshells_of_its_atom():
    found = [str(ground_configuration(name)) for name in ("V-", "Cr-", "Pd-", "He-", "O2-")]
    assert found == ["[Ar] 3d4 4s2", "[Ar] 3d5 4s2", "[Kr] 4d10 5s1", "[He] 2s1", "[He] 2s2 2p6"]


def test_every_ion_has_its_electrons_in_subshells_that_hold_them():
    for Z in range(1, 119):
        for charge in range(-3, Z):
            subshells = ground_configuration(Z, charge).subshells
            assert sum(count for *_, count in subshells) == Z - charge
            assert all(ell < n and 0 < count <= 4 * ell + 2 for n, ell, count in subshells)
            assert len({subshell[:2] for subshell in subshells}) == len(subshells)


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
