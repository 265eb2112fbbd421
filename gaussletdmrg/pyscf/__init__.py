"""DMRG as the active-space solver of PySCF's CASCI and CASSCF."""

from importlib.util import find_spec

if find_spec("pyscf") is None:
    raise ModuleNotFoundError(
        "gaussletdmrg.pyscf needs PySCF; install it with pip install 'gaussletdmrg[pyscf]'", name="pyscf"
    )

from gaussletdmrg.pyscf.root import Root
from gaussletdmrg.pyscf.solver import DMRGSolver

__all__ = ["DMRGSolver", "Root"]
