"""Imports point down the layers, never up."""

import re
from pathlib import Path

import gaussletdmrg

LAYERS = ["cli", "drivers", "io", "solvers", "hamiltonians", "networks", "tensors", "_kernels", "basis"]


def test_imports_point_down():
    root, upward = Path(gaussletdmrg.__file__).parent, []
    for level, layer in enumerate(LAYERS):
        for path in (root / layer).glob("*.py*"):
            imported = re.findall(
                r"^\s*(?:from|import) gaussletdmrg\.(\w+)", path.read_text("utf-8"), re.MULTILINE
            )
            upward += [(path.name, name) for name in imported if name in LAYERS[:level]]
    assert upward == []
