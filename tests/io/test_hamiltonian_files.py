import os
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from pyscf_reference import fci_energy, four_index, random_pair

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.errors import InputError
from gaussletdmrg.hamiltonians import Hamiltonian, IDAHamiltonian, OrbitalHamiltonian
from gaussletdmrg.io import read_hamiltonian, write_hamiltonian
from gaussletdmrg.io.atomic_write import atomic_write, leftover_temporaries

DATA = Path(__file__).parents[1] / "data"
H, V = random_pair(4, seed=0)
HAM = IDAHamiltonian(H, V, 2, 1, constant=0.25)


def write_jld2(path, **entries):
    """As JLD2 lays a file out: a 512-byte text header, and every array's axes reversed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in entries.items():
            file[name.replace("__", "/")] = np.transpose(value)
    with open(path, "r+b") as stream:
        stream.write(b"HDF5-based Julia Data Format, version 0.2.0\0")
    return path


def molecule(n_nuclei):
    return {
        "kinetic": H,
        "electron_electron_ida": V,
        "nuclear_attraction_unit_by_center": np.dstack([-(k + 1) * np.eye(4) for k in range(n_nuclei)]),
        "nuclear_charges": np.array([2.0, 1.0, 1.0][:n_nuclei]),
        "nuclear_positions": np.array([[0, 0, 0], [0, 0, 3.0], [0, 4.0, 0]][:n_nuclei]),
        "nup": 2,
        "ndn": 1,
        "format_version": 1,
    }


@pytest.mark.parametrize("name", ["a.h5", "a.npz", "a.fcidump"])
@pytest.mark.parametrize("general", [False, True])
def test_round_trip_is_exact_and_told_by_content(tmp_path, name, general):
    ham = OrbitalHamiltonian.from_orbitals(HAM, np.linalg.qr(H)[0]) if general else HAM
    write_hamiltonian(ham, tmp_path / name)
    again = read_hamiltonian((tmp_path / name).rename(tmp_path / "renamed.txt"))
    assert type(again) is type(ham) and (again.n_up, again.n_dn, again.constant) == (2, 1, 0.25)
    np.testing.assert_array_equal(again.h, ham.h)
    np.testing.assert_array_equal(four_index(again), four_index(ham))


@pytest.mark.parametrize("name", ["a.h5", "a.npz"])
def test_the_basis_comes_back(tmp_path, name):
    ham = IDAHamiltonian.from_basis(AtomicBasis(6, lambda r: 4 if r > 0.3 else 1, s=0.8, r_max=6), 3, 3)
    write_hamiltonian(ham, tmp_path / name)
    again = read_hamiltonian(tmp_path / name, charge=-1)
    np.testing.assert_allclose(again.basis.one_body(), ham.h, rtol=1e-10, atol=1e-8)
    assert (again.n_up, again.n_dn) == (5, 2)


@pytest.mark.parametrize("name", ["hamiltonian_v1.h5", "hamiltonian_v1.npz"])
def test_version_1_stays_readable(name):
    ham = read_hamiltonian(DATA / name)
    assert (ham.n_up, ham.n_dn, ham.basis.Z, ham.n_sites) == (1, 1, 2, ham.basis.n_sites)
    assert fci_energy(ham) == pytest.approx(-2.879, abs=2e-3)  # the s-wave limit of helium


def test_a_run_file_is_named_as_such(tmp_path):
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file.attrs["format"] = "gaussletdmrg run"
    with pytest.raises(InputError, match="run file"):
        read_hamiltonian(tmp_path / "run.h5")


@pytest.mark.parametrize(
    "options, expected",
    [
        ({}, (2, 1)),
        ({"n_up": 0, "n_dn": 3}, (0, 3)),
        ({"spin": 3}, (3, 0)),
        ({"n_electrons": 4}, (2, 2)),
        ({"charge": 1, "spin": 2}, (2, 0)),
        ({"n_up": 1}, "both n_up and n_dn"),
        ({"n_up": 1, "n_dn": 1, "spin": 0}, "no other count"),
        ({"n_electrons": 2, "charge": 1}, "not both"),
        ({"spin": 2}, "impossible spin"),
        ({"charge": 4}, "impossible charge"),
        ({"n_electrons": 9}, "more electrons than orbitals"),
        ({"n_electrons": 2.5}, "whole number"),
    ],
)
def test_electron_options(tmp_path, options, expected):
    path = write_jld2(tmp_path / "m.jld2", **molecule(2))
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read_hamiltonian(path, **options)
    else:
        ham = read_hamiltonian(path, **options)
        assert (ham.n_up, ham.n_dn) == expected


def test_a_bare_npz_needs_counts(tmp_path):
    np.savez_compressed(tmp_path / "bare.npz", h=H, V=V, notes=np.array([{}], dtype=object))
    np.testing.assert_array_equal(read_hamiltonian(tmp_path / "bare.npz", n_up=1, n_dn=1).V, V)
    with pytest.raises(InputError, match="no electron counts"):
        read_hamiltonian(tmp_path / "bare.npz")
    with pytest.raises(InputError, match="nuclear charges"):
        read_hamiltonian(tmp_path / "bare.npz", charge=0)


@pytest.mark.parametrize("shells", ["dims_per_shell", "shell_dimensions"])
def test_atomic_jld2(tmp_path, shells):
    uneven = H + 1e-9 * np.tri(4)
    entries = {"H1": uneven, "Vee": V, shells: [1, 3], "meta__Z": 3.0, "bridge__nelec": 0}
    ham = read_hamiltonian(write_jld2(tmp_path / "a.jld2", **entries), charge=0)
    np.testing.assert_allclose(ham.h, H, atol=2e-9)
    np.testing.assert_array_equal(ham.V, V)
    assert (ham.n_up, ham.n_dn) == (2, 1)
    with pytest.raises(InputError, match="no electron counts"):
        read_hamiltonian(tmp_path / "a.jld2")
    assert read_hamiltonian(write_jld2(tmp_path / "b.jld2", **entries | {"bridge__nelec": 2})).n_up == 1
    with pytest.raises(InputError, match="adds up to 5"):
        read_hamiltonian(write_jld2(tmp_path / "c.jld2", **entries | {shells: [2, 3]}), charge=0)


@pytest.mark.parametrize("n_up, n_dn", [(2, 1), (3, 0), (1, 1)])
def test_angular_jld2_has_its_charge_and_electrons_elsewhere(tmp_path, n_up, n_dn):
    entries = {"H1": H, "Vee": V, "meta__manifest__source__atomic_charge": 3.0}
    path = write_jld2(tmp_path / "a.jld2", **entries, psiup0=H[:, :n_up], psidn0=H[:, :n_dn])
    ham, anion = read_hamiltonian(path), read_hamiltonian(path, charge=-1)
    assert (ham.n_up, ham.n_dn, anion.n_up, anion.n_dn) == (n_up, n_dn, 2, 2)
    with h5py.File(path, "r+") as file:  # JLD2 gives an array without elements no shape
        del file["psidn0"]
        file["psidn0"] = h5py.Empty("f8")
    assert read_hamiltonian(path).qn == IDAHamiltonian(H, V, n_up, 0).qn
    with pytest.raises(InputError, match=r"psiup0 has the Julia size \(3, 2\)"):
        read_hamiltonian(write_jld2(path, **entries, psiup0=H[:3, :2], psidn0=H[:, :1]))


@pytest.mark.parametrize(
    "entries, kind",
    [
        ({"layout__dims": [2, 2], "onebody__H1blocks": H, "twobody__Vblocks": V}, "sliced .* GaussletBases"),
        ({"H1_L": H, "Vee_L": V, "nup": 1, "ndn": 1}, "protected-localized .*H1_L"),
        ({"overlap": H, "source_labels": [1], "target_labels": [1]}, "overlap between two levels"),
    ],
)
def test_other_jld2_exports_are_named(tmp_path, entries, kind):
    with pytest.raises(InputError, match=kind):
        read_hamiltonian(write_jld2(tmp_path / "a.jld2", **entries))


@pytest.mark.parametrize(
    "n_nuclei, shift, repulsion", [(1, 2, 0), (2, 4, 2 / 3), (3, 7, 2 / 3 + 2 / 4 + 1 / 5)]
)
def test_cartesian_jld2(tmp_path, n_nuclei, shift, repulsion):
    ham = read_hamiltonian(write_jld2(tmp_path / "m.jld2", **molecule(n_nuclei)))
    np.testing.assert_allclose(ham.h, H - shift * np.eye(4), atol=1e-14)
    assert ham.constant == pytest.approx(repulsion)


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"nuclear_positions": np.zeros((2, 3))}, "same position"),
        ({"nuclear_positions": np.zeros((2, 2))}, "2×3"),
        ({"nuclear_charges": [1.0]}, "Julia size"),
        ({"nuclear_charges": [1.0, np.nan]}, "finite"),
        ({"kinetic": np.tri(4)}, "kinetic is not symmetric"),
        ({"kinetic": np.zeros((4, 4), dtype=[("re", "f8"), ("im", "f8")])}, "complex"),
        ({"format_version": 2}, "version is 2"),
    ],
)
def test_faulty_jld2(tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        read_hamiltonian(write_jld2(tmp_path / "m.jld2", **molecule(2) | change))


class MakesAFolder:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_pickles_are_never_loaded(tmp_path):
    np.savez(tmp_path / "a.npz", h=np.array([MakesAFolder(tmp_path / "ran")]), V=V)
    with pytest.raises(InputError, match="never loaded"):
        read_hamiltonian(tmp_path / "a.npz", n_electrons=2)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "arrays, cause",
    [
        ({"h": H}, "V is missing"),
        ({"h": H, "V": V + 0j}, "complex"),
        ({"h": H, "V": V[:3, :3]}, "same shape"),
        ({"h": H, "V": four_index(HAM)}, "2 indices"),
        ({"h": H, "V": V, "eri": four_index(HAM)}, "ambiguous"),
        ({"h": H, "V": V, "format_version": 2}, "version is 2"),
        ({"h": H, "V": V, "format_version": 3}, "version is 3"),
        ({"h": H, "V": V, "orbsym": [1.5] * 4}, "orbsym must be"),
        ({"h": H, "V": V, "irrep": 2}, "no irrep labels"),
        ({"h": H, "V": V, "n_up": 1.5, "n_dn": 1}, "whole number"),
        ({"h": H, "V": V, "n_up": 1}, "one spin only"),
        ({"h": H, "V": V, "constant": [1, 2]}, "one finite number"),
        ({"h": H, "V": V, "basis/Z": 2}, "basis is incomplete"),
    ],
)
def test_faulty_npz(tmp_path, arrays, cause):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=cause):
        read_hamiltonian(tmp_path / "a.npz", n_electrons=2)


@pytest.mark.parametrize("n", [5000, 10**9])
def test_absurd_shapes_are_refused_from_the_header(tmp_path, n):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, h5py.File(tmp_path / "a.h5", "w") as file:
        for name in "hV":
            file.create_dataset(name, (n, n), "f8", chunks=(10, 10))
            with archive.open(f"{name}.npy", "w") as stream:
                np.lib.format.write_array_header_1_0(
                    stream, {"descr": "<f8", "fortran_order": False, "shape": (n, n)}
                )
    for name in ("a.npz", "a.h5"):
        with pytest.raises(InputError, match="far more than the file holds"):
            read_hamiltonian(tmp_path / name, n_electrons=2)


def test_links_to_other_files_are_not_followed(tmp_path):
    write_hamiltonian(HAM, tmp_path / "other.h5")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["h"], file["V"] = h5py.ExternalLink(tmp_path / "other.h5", "h"), V
    with pytest.raises(InputError, match="link"):
        read_hamiltonian(tmp_path / "a.h5", n_electrons=2)


@pytest.mark.parametrize("name", ["a.h5", "a.npz"])
def test_truncation_and_flipped_bits_are_noticed(tmp_path, name):
    write_hamiltonian(HAM, tmp_path / name)
    whole = (tmp_path / name).read_bytes()
    flipped = bytearray(whole)
    flipped[whole.index(HAM.V.tobytes())] ^= 1
    for damaged in (whole[:12], whole[: len(whole) // 2], whole[:-30], flipped):
        (tmp_path / name).write_bytes(damaged)
        with pytest.raises(InputError, match="truncated or damaged"):
            read_hamiltonian(tmp_path / name)


def test_files_that_are_no_hamiltonian(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "noise").write_bytes(np.random.default_rng(0).bytes(5000))
    write_jld2(tmp_path / "points", points=np.eye(3))
    causes = {
        "empty": "empty",
        "noise": "neither",
        "points": "no Hamiltonian",
        "gone": "No such",
        ".": "regular",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_hamiltonian(tmp_path / name)


def test_bad_destinations(tmp_path):
    (tmp_path / "mine.h5").write_text("precious")
    for ham, name, cause in [
        (HAM, "mine.h5", "exists already"),
        (HAM, "a.txt", "cannot tell the format"),
        (HAM, "missing/a.h5", "does not exist"),
        (Hamiltonian(2, 1, 1), "a.h5", "only an IDAHamiltonian"),
    ]:
        with pytest.raises(InputError, match=cause):
            write_hamiltonian(ham, tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
    write_hamiltonian(HAM, tmp_path / "mine.h5", format="npz", overwrite=True)
    np.testing.assert_array_equal(np.load(tmp_path / "mine.h5")["h"], H)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    target = tmp_path / "run[1].h5"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(target) as temporary:
        temporary.write_text("half")
        assert leftover_temporaries(target) == [temporary]
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_write_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    with atomic_write(link) as temporary:
        temporary.write_text("new")
    assert link.is_symlink() and target.read_text() == "new" and target.stat().st_mode & 0o777 == 0o600
