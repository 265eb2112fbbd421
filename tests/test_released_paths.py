"""Programs and pickles of a release name modules that have moved since."""

import dataclasses
import pickle
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import gaussletdmrg
from gaussletdmrg.compat.paths import MOVED

ROOT = Path(__file__).parents[1]
# Each line of the file is a module of a release, and the public names that it offered.
RELEASED = [line.split() for line in (ROOT / "tests/data/released_names.txt").read_text().splitlines()]


@pytest.mark.parametrize(
    "module, names", [(row[0], row[1:]) for row in RELEASED], ids=[r[0] for r in RELEASED]
)
def test_released_names_are_where_they_were(module, names):
    found = import_module(module)
    for name in names:
        assert getattr(found, name) is getattr(gaussletdmrg, name, getattr(found, name))


def test_an_old_path_works_as_the_first_import_and_as_an_attribute():
    program = (
        "from gaussletdmrg.solvers.extrapolation import extrapolate_angular\n"
        "from gaussletdmrg.drivers import basis_plots, error_plots\n"
        "import gaussletdmrg\n"
        "assert gaussletdmrg.solvers.sweeper.DMRGSweeper is gaussletdmrg.DMRGSweeper\n"
    )
    assert subprocess.run([sys.executable, "-W", "error", "-c", program]).returncode == 0


def test_a_pickle_finds_its_class():
    assert pickle.loads(b"cgaussletdmrg.solvers.observers\nSweepRecord\n.") is gaussletdmrg.SweepRecord


def test_the_atom_in_a_pickled_result_still_has_its_configuration():
    atom = object.__new__(pickle.loads(b"cgaussletdmrg.drivers.atom\nAtom\n."))
    vars(atom).update(Z=3, n_up=2, n_dn=1, s=0.2, r_max=30.0, profile=False)
    assert (str(atom), str(atom.configuration)) == ("Li", "[He] 2s1")


def test_the_project_uses_no_old_path():
    old = re.compile(rf"gaussletdmrg\.(solvers|{'|'.join(map(re.escape, MOVED))})\b")
    folders = ("gaussletdmrg", "examples", "benchmarks", "docs", "tests")
    paths = [
        path for folder in folders for kind in ("py", "md") for path in (ROOT / folder).rglob(f"*.{kind}")
    ]
    assert [path.name for path in paths if old.search(path.read_text("utf-8"))] == [Path(__file__).name]


def test_a_charge_is_still_a_dataclass():
    qn = dataclasses.replace(gaussletdmrg.QN(2, 1), n_dn=3)
    assert dataclasses.asdict(qn) == {"n_up": 2, "n_dn": 3}
