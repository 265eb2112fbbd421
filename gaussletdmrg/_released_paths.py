"""Modules that have moved since a release, under their old names too, for users' programs and pickles."""

import sys
from importlib import import_module

MOVED = {
    "drivers.basis_plots": "plots.bases",
    "drivers.embedding": "drivers.sequence.embedding",
    "drivers.error_plots": "plots.energy_errors",
    "drivers.figures": "plots.figures",
    "drivers.radial_mp2": "drivers.sequence.radial_mp2",
    "drivers.recipe": "drivers.sequence.recipe",
    "drivers.sequence_options": "drivers.sequence.options",
    "drivers.sequence_plots": "plots.sequences",
    "drivers.sequence_result": "drivers.sequence.result",
    "drivers.solved_state": "io.solved_state",
    "drivers.state_plots": "plots.states",
    "drivers.stored": "io.stored",
    "io.fingerprint": "hamiltonians.fingerprint",
    "networks.compression": "networks.operators.compression",
    "networks.mpo": "networks.operators.mpo",
    "networks.opsum": "networks.operators.opsum",
    "networks.orbital_mpo": "networks.operators.orbital_mpo",
    "networks.pair_mpo": "networks.operators.pair_mpo",
    "networks.strings": "networks.operators.strings",
    "solvers.block_davidson": "linalg.davidson",
    "solvers.blocks": "dmrg.half_chain",
    "solvers.chain": "dmrg.chain",
    "solvers.cusp": "observables.cusp",
    "solvers.decimation": "dmrg.decimation",
    "solvers.determinant": "mean_field.determinant",
    "solvers.eigenmodes": "mean_field.eigenmodes",
    "solvers.esve": "extrapolation.esve",
    "solvers.extrapolation": "extrapolation.fits",
    "solvers.hartree_fock": "mean_field.hartree_fock",
    "solvers.mp2": "pairs.mp2",
    "solvers.noise": "dmrg.noise",
    "solvers.observables": "observables.properties",
    "solvers.observers": "dmrg.observers",
    "solvers.orbital_descent": "mean_field.orbital_descent",
    "solvers.overlaps": "dmrg.overlaps",
    "solvers.pair_operator": "pairs.pair_operator",
    "solvers.sampling": "extrapolation.sampling",
    "solvers.schedule": "dmrg.schedule",
    "solvers.sizing": "dmrg.sizing",
    "solvers.start": "dmrg.start",
    "solvers.sweeper": "dmrg.sweeper",
    "solvers.sweeps": "dmrg.sweep_loop",
    "solvers.transfer": "extrapolation.transfer",
    "solvers.two_electron": "pairs.two_electron",
}


def register() -> None:
    """Make each old name importable, and an attribute of its old package."""
    for old, new in MOVED.items():
        package, _, name = old.rpartition(".")
        module = sys.modules[f"{__package__}.{old}"] = import_module(f"{__package__}.{new}")
        setattr(import_module(f"{__package__}.{package}"), name, module)
