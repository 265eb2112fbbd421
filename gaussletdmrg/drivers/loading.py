"""Results from a run file."""

from gaussletdmrg.drivers.energy.difference import DifferenceResult, stored_difference
from gaussletdmrg.drivers.energy.result import EnergyResult, stored_energy
from gaussletdmrg.drivers.ground_state import GroundStateResult, stored_ground_state
from gaussletdmrg.drivers.sequence.result import SequenceResult, stored_sequence
from gaussletdmrg.drivers.terms.properties_result import PropertiesResult, stored_properties
from gaussletdmrg.drivers.terms.spectrum_result import SpectrumResult, stored_spectrum
from gaussletdmrg.errors import InputError
from gaussletdmrg.io.atomic_write import PathLike, checked_path
from gaussletdmrg.io.runs.run_file import RunFile


def load_run(
    path: PathLike,
) -> GroundStateResult | SequenceResult | EnergyResult | DifferenceResult | SpectrumResult | PropertiesResult:
    """The result that a driver left in a run file; it only reads.

    States stay on disk until asked for. Of a run that is still going, this gives the parts that are finished,
    or for the drivers that reach the complete basis, other than `AngularSequence`, the last whole result.

    Examples
    --------
    >>> import tempfile
    >>> from gaussletdmrg import GroundState, IDAHamiltonian
    >>> dimer = IDAHamiltonian([[0, -1], [-1, 0]], [[3, 0], [0, 3]], n_up=1, n_dn=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = GroundState(dimer, file=f"{folder}/run.h5").run()
    ...     print(f"{load_run(f'{folder}/run.h5').energy:.6f}")
    -1.000000
    """
    file = RunFile(checked_path(path))
    if file.kind == "state":
        raise InputError(f"{file.path} holds a saved state, not a run; use load_state")
    if file.kind == "spectrum":
        return stored_spectrum(file)
    if file.kind == "properties":
        return stored_properties(file)
    if file.kind == "difference":
        return stored_difference(file)
    if file.kind == "energy":
        return stored_energy(file)
    return stored_sequence(file) if file.kind == "sequence" else stored_ground_state(file)
