"""One state in a file of its own."""

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.errors import InputError
from gaussletdmrg.io.atomic_write import PathLike, checked_path
from gaussletdmrg.io.runs.run_file import KINDS, RunFile
from gaussletdmrg.networks.sites import Lattice
from gaussletdmrg.networks.states.mps import MPS

_FIRST_STATE = "states/0/mps"


def save_state(path: PathLike, state: MPS, *, basis: AtomicBasis | None = None) -> None:
    """Write `state` to an HDF5 file, atomically. It replaces an earlier saved state, and no other file.

    The file keeps the states, operators and charges of the sites, so it loads without a `Site` of your own.
    Give an atom's `basis` to keep it, and its site order, with the state; `load_basis` returns it.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_state(f"{folder}/psi.h5", MPS.product(["Up", "Emp", "Dn"]))
    ...     load_state(f"{folder}/psi.h5")
    MPS(3 sites, QN(n_up=1, n_dn=1), maxlinkdim=1)
    """
    if not isinstance(state, MPS):
        raise InputError(f"save_state(path, state) needs an MPS, not {type(state).__name__}")
    if basis is not None:
        Lattice.of(state.sites).require_electrons("an atomic basis")
    if basis is not None and basis.n_sites != len(state):
        raise InputError(f"the basis has {basis.n_sites} sites, but the state has {len(state)}")
    with RunFile(checked_path(path), "state") as file:
        file.discard("basis")
        file.put(_FIRST_STATE, state)
        if basis is not None:
            file.put("basis", basis.to_arrays())
        file.commit()


def load_state(path: PathLike) -> MPS:
    """The state that `save_state` wrote, or the latest ground state of a ``dmrg`` run, finished or not."""
    return _opened(path).state(_FIRST_STATE)


def load_basis(path: PathLike) -> AtomicBasis:
    """The basis of the state that `load_state` returns, in the site order that was saved."""
    if "basis" not in (file := _opened(path)):
        raise InputError(f"{file.path} holds no basis")
    return AtomicBasis.from_arrays(file.record("basis"))


def _opened(path: PathLike) -> RunFile:
    file = RunFile(checked_path(path))
    if file.kind == "sequence":
        raise InputError(f"{file.path} holds an angular sequence; use load_run, and pick one of its levels")
    if file.kind not in ("dmrg", "state"):
        raise InputError(f"{file.path} holds {KINDS[str(file.kind)]}, not one state; use load_run")
    return file
