"""ORBSYM and ISYM, from the file to the Hamiltonian and back."""

import re
from pathlib import Path

import numpy as np
import pytest
from complex_orbitals import lowest_energy
from pyscf import fci, gto, scf
from pyscf.tools import fcidump

from gaussletdmrg import IDAHamiltonian, OrbitalHamiltonian, read_hamiltonian, write_hamiltonian
from gaussletdmrg.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DATA = Path(__file__).parents[1] / "data"
H2 = (DATA / "h2_isym.fcidump").read_text().partition("&END")[2]
TRIPLET, SINGLET = -0.530773, -1.137284
TWO_INDEX = "\n3 1 1 1 1\n3 2 2 2 2\n1 1 1 2 2\n-4 1 1 0 0\n-1 2 2 0 0\n0 0 0 0 0\n"
MIXED = H2 + "0.1 2 1 0 0\n"
# A Fortran namelist, as in NECI, takes no further key, and CheMPS2 and Dice take no other layout.
USUAL_HEADER = r" &FCI NORB=\d+,NELEC=\d+,MS2=\d+,\n  ORBSYM=(\d+,)+\n  ISYM=\+?\d+,\n &END\n"


@pytest.fixture
def read(tmp_path):
    def read_text(header, body=H2, **options):
        (tmp_path / "FCIDUMP").write_text(f"&FCI NORB=2,NELEC=2,{header} &END{body}")
        return read_hamiltonian(tmp_path / "FCIDUMP", **options)

    return read_text


def test_the_triplet_of_hydrogen():
    assert lowest_energy(read_hamiltonian(DATA / "h2_isym.fcidump")) == pytest.approx(TRIPLET, abs=1e-6)


@pytest.mark.parametrize(
    "header, options, symmetric, irrep, expects, energy",
    [
        ("ORBSYM=1,5,ISYM=1", {}, 1, None, True, SINGLET),
        ("ORBSYM=0,5,ISYM=1", {}, 0, None, True, SINGLET),
        ("ORBSYM=1,5,ISYM=+1", {}, 1, 1, False, SINGLET),
        ("ORBSYM=0,1,ISYM=+1", {}, 0, 1, False, TRIPLET),
        ("ORBSYM=1,5", {}, 1, None, False, SINGLET),
        ("ORBSYM=1,5,ISYM=0", {}, 1, None, False, SINGLET),
        ("ORBSYM=0,5,ISYM=0", {}, 0, 0, False, SINGLET),
        ("ORBSYM=0,5,ISYM=5", {}, 0, 5, False, TRIPLET),
        ("ORBSYM=1,5,998*0,ISYM=5", {}, 1, 5, False, TRIPLET),
        ("ORBSYM=1,5,ISYM=5", {"irrep": 1}, 1, 1, False, SINGLET),
        ("ORBSYM=0,1,ISYM=1", {"irrep": 1}, 0, 1, False, TRIPLET),
        ("ORBSYM=1,5,ISYM=5", {"spin": 2}, 1, 5, False, TRIPLET),
    ],
)
def test_what_is_asked_for(read, header, options, symmetric, irrep, expects, energy):
    ham = read(header, **options)
    assert (ham.irreps.symmetric, ham.irrep, ham.expects_symmetric) == (symmetric, irrep, expects)
    assert lowest_energy(ham) == pytest.approx(energy, abs=1e-6)


@pytest.mark.parametrize(
    "header, body, options, cause",
    [
        ("ISYM=2", H2, {}, "ISYM = 2 .* without ORBSYM"),
        ("ISYM=1", H2, {"irrep": 1}, "irrep 1 .* no irrep labels"),
        ("ORBSYM=1,1,ISYM=2", H2, {}, "no state .* has irrep 2"),
        ("ORBSYM=1,5,ISYM=3", H2, {}, "give only 1, 5"),
        ("ORBSYM=1,5,ISYM=9", H2, {}, "irrep 9 is no irrep"),
        ("ORBSYM=1,5,ISYM=B1u", H2, {}, "ISYM must be"),
        ("ORBSYM=1,5,ISYM=5", H2, {"n_electrons": 4}, "no state of 2 up and 2 down"),
        ("ORBSYM=1,5", H2, {"irrep": "B1u"}, "irrep must be a whole number"),
        ("ORBSYM=1,5,ISYM=5", MIXED, {}, "contradict orbsym.* 0.1 of orbitals 1 2"),
        ("ORBSYM=1,5,ISYM=1", MIXED, {"irrep": 1}, "contradict orbsym"),
        ("ORBSYM=1,5,1,ISYM=5", H2, {}, "3 labels for 2"),
    ],
)
def test_an_irrep_that_cannot_be_had_is_refused(read, header, body, options, cause):
    with pytest.raises(InputError, match=cause):
        read(header, body, **options)


@pytest.mark.parametrize("labels", ["1,5", "1,5,1", "Ag,B1u", "1,9", "-1,1"])
def test_wrong_labels_are_dropped_when_nothing_rests_on_them(read, labels):
    with pytest.warns(UserWarning, match="labels are ignored"):
        ham = read(f"ORBSYM={labels},ISYM=1", MIXED)
    assert (ham.irreps, ham.expects_symmetric, ham.h[0, 1]) == (None, False, 0.1)


def test_other_electrons_keep_the_irrep_with_a_warning(read):
    with pytest.warns(UserWarning, match="irrep 5, meant for 2 electrons, is kept for 1"):
        assert read("ORBSYM=1,5,ISYM=5", n_electrons=1).irrep == 5
    assert read("ORBSYM=1,5,ISYM=5", n_electrons=1, irrep=1).irrep == 1


def test_labels_of_either_numbering_are_molpros_with_a_warning(read):
    with pytest.warns(UserWarning, match="may count from 0 or from 1"):
        assert read("ORBSYM=2,3,ISYM=1", irrep=1).irreps.symmetric == 1
    assert read("ORBSYM=2,3,ISYM=1", irrep=0).irreps.symmetric == 0


def test_two_index_integrals_keep_their_irrep(read):
    assert lowest_energy(read("ORBSYM=1,2,ISYM=2", TWO_INDEX)) == pytest.approx(-4 - 1 + 1)
    ham = read("ORBSYM=1,2,ISYM=1", TWO_INDEX)
    assert isinstance(ham, IDAHamiltonian) and ham.irreps.labels == (1, 2) and ham.expects_symmetric
    assert isinstance(read("ORBSYM=1,1", TWO_INDEX, irrep=1), IDAHamiltonian)


@pytest.mark.parametrize("molpro", [False, True])
def test_each_irrep_agrees_with_pyscf(tmp_path, molpro):
    rectangle = "H 0 0 0; H 0 0 0.9; H 0 1.3 0; H 0 1.3 0.9"
    field = scf.RHF(gto.M(atom=rectangle, basis="sto-3g", symmetry=True, verbose=0)).run()
    fcidump.from_scf(field, tmp_path / "FCIDUMP", molpro_orbsym=molpro)
    for irrep in set(field.get_orbsym().tolist()):
        expected = fci.FCI(field).kernel(wfnsym=irrep)[0]
        label = fcidump.ORBSYM_MAP["D2h"][irrep] if molpro else irrep
        ham = read_hamiltonian(tmp_path / "FCIDUMP", irrep=label)
        assert lowest_energy(ham) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", ["a.fcidump", "a.h5", "a.npz"])
@pytest.mark.parametrize("body", [H2, TWO_INDEX], ids=["four indices", "two indices"])
@pytest.mark.parametrize(
    "labels, irrep", [("1,5", None), ("1,5", 1), ("1,5", 5), ("0,1", 0), ("0,1", 1), ("2,3", 0), ("0,15", 5)]
)
def test_labels_and_irrep_survive_every_format(read, tmp_path, name, body, labels, irrep):
    ham = read(f"ORBSYM={labels},ISYM=1", body, irrep=irrep)
    write_hamiltonian(ham, tmp_path / name)
    again = read_hamiltonian(tmp_path / name)
    assert type(again) is type(ham) and again.irreps is not None
    assert (again.irreps, again.irrep, again.expects_symmetric) == (ham.irreps, irrep, irrep is None)
    if name == "a.npz":
        assert np.load(tmp_path / name)["format_version"] == (1 if irrep is None else 2)
    if name == "a.fcidump":
        theirs = fcidump.read(tmp_path / name, verbose=False)
        assert (tuple(theirs["ORBSYM"]), theirs["ISYM"]) == (ham.irreps.labels, 1 if irrep is None else irrep)
        assert re.match(USUAL_HEADER, (tmp_path / name).read_text())


def test_our_earlier_files_with_an_irrep_key_stay_readable(read):
    ham = read_hamiltonian(DATA / "h2_irrep_key.fcidump")
    assert (ham.irrep, ham.expects_symmetric) == (1, False)
    assert lowest_energy(ham) == pytest.approx(SINGLET, abs=1e-6)
    assert read("ORBSYM=2,3,ISYM=0,IRREP=0").irrep == 0


@pytest.mark.parametrize("name", ["hamiltonian_v2.h5", "hamiltonian_v2.npz"])
def test_version_2_stays_readable(name):
    ham = read_hamiltonian(DATA / name)
    assert isinstance(ham, OrbitalHamiltonian) and lowest_energy(ham) == pytest.approx(TRIPLET, abs=1e-6)
