"""Each command: call the library, and return the result both as JSON's fields and as text."""

from argparse import Namespace
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from gaussletdmrg.cli.arguments import Output, check_counts, cluster, given, named_system, running
from gaussletdmrg.cli.energies import affinity, energy, ionization
from gaussletdmrg.cli.remarks import NO_DMRG, Remarks, configuration_note
from gaussletdmrg.cli.terms import properties, spectrum
from gaussletdmrg.dmrg.ordering import OrderOption
from gaussletdmrg.drivers import AngularSequence, GroundState, SolvedState, duration
from gaussletdmrg.drivers.energy.levels import determinant_density
from gaussletdmrg.drivers.grid import Grid
from gaussletdmrg.drivers.stated_errors import ERROR_NAMES, verdict_fields
from gaussletdmrg.drivers.tables import aligned, energy_cells
from gaussletdmrg.errors import InputError
from gaussletdmrg.hamiltonians import Hamiltonian, IDAHamiltonian, OrbitalHamiltonian
from gaussletdmrg.io import read_hamiltonian, write_hamiltonian
from gaussletdmrg.io.atomic_write import check_writable, checked_path
from gaussletdmrg.io.hamiltonian_files.formats import checked_destination
from gaussletdmrg.mean_field import HartreeFock
from gaussletdmrg.pairs import DCSD, MP2, TwoElectronSolver
from gaussletdmrg.plots.sequences import save_plots

_GRID_OPTIONS = ("s", "r_max", "profile")


def dmrg(options: Namespace) -> Output:
    """Run ``dmrg``: the lowest states in one basis."""
    common = {"n_states": options.states, **given(options, "search", "term"), **_sweep_options(options)}
    if _is_atom(options):
        if options.irrep is not None:
            raise InputError("--irrep goes with --from, and a file whose orbitals have symmetry labels")
        if options.order is not None:
            raise InputError("--order goes with --from, and a file of four-index integrals")
        driver = GroundState(named_system(options), **given(options, "n_omega", *_GRID_OPTIONS), **common)
    else:
        ham = _hamiltonian(options, **given(options, "irrep", "memory"))
        driver = GroundState(ham, order=_order(options.order, ham.n_sites), **common)
    result = driver.run()
    states = [_state_fields(state) for state in result.states]
    for fields, check in zip(states, result.basis_checks, strict=False):
        fields["basis_check"] = asdict(check)
    report = states[0] | verdict_fields(result) | {"energies": result.energies, "states": states}
    if options.source is not None:
        report["order"] = result.order + 1
    configuration = result.configuration and str(result.configuration)
    return report | {"configuration": configuration, "warnings": result.warnings}, result.table()


def sequence(options: Namespace) -> Output:
    """Run ``sequence``: DMRG at rising angular sizes, and the fit to the limit."""
    folder = None if options.plots is None else _checked_folder(options.plots)
    names = (
        "n_omega",
        "targets",
        "kept",
        "frozen",
        "terms",
        "radial_s",
        "radial_n_omega",
        "radial_mp2",
        "bond_correction",
        "scan",
        "batch_size",
    )
    with cluster(options) as client:
        result = AngularSequence(
            named_system(options),
            **given(options, *_GRID_OPTIONS, *names, n_samples="samples"),
            **_sweep_options(options),
            executor=client,
        ).run()
    report = {name: getattr(result, name) for name in ("energy", "n_sites", "warnings")}
    report |= verdict_fields(result) | {
        "configuration": result.configuration and str(result.configuration),
        "basis_check": asdict(result.basis_check),
        "levels": [
            _state_fields(level)
            | {
                "ida_error": result.ida_errors.get(level.n_omega or 0),
                "overlap": result.overlaps.get(level.n_omega or 0),
            }
            for level in result.levels
        ],
        "targets": [asdict(target) for target in result.targets],
        "fit": result.fit and asdict(result.fit),
        "radial": result.radial and result.radial._asdict(),
        "radial_levels": [{"s": s, **_state_fields(level)} for s, level in result.radial_levels.items()],
        "leakage": [{"source": s, "target": t, "leakage": value} for (s, t), value in result.leakage.items()],
        "scan": [{"maxdim": maxdim, "energy": energy} for maxdim, energy in result.scan.items()],
        "stage_seconds": result.seconds,
        "plots": [] if folder is None else list(map(str, save_plots(result, folder))),
    }
    return report, "\n".join([result.table(), *(f"drew {path}" for path in report["plots"])])


def hf(options: Namespace) -> Output:
    """Run ``hf``: the Hartree-Fock determinant."""
    ham, settings = _determinant_problem(options, "hf")
    result = HartreeFock(ham, **settings).run()
    names = ("energy", "converged", "restricted", "spin_squared", "iterations", "gradient_norm")
    report = {name: getattr(result, name) for name in (*names, "orbital_energies_up", "orbital_energies_dn")}
    row = {
        "method": "RHF" if result.restricted else "UHF",
        "sites": str(ham.n_sites),
        "energy (Ha)": f"{result.energy:.9f}",
        "<S^2>": f"{result.spin_squared:.5f}",
        "iterations": str(result.iterations),
        "converged": "yes" if result.converged else "NO",
    }
    remarks = _remarks(options, ham, [determinant_density(result)])
    report |= NO_DMRG | {"n_sites": ham.n_sites, "message": _ending(result.converged, result.iterations)}
    return remarks.added_to(report, "\n".join([aligned([row]), *configuration_note(remarks)]))


def dcsd(options: Namespace) -> Output:
    """Run ``dcsd``: distinguishable-cluster singles and doubles."""
    ham, settings = _determinant_problem(options, "dcsd")
    solver = DCSD(ham, **settings)
    seconds = duration.dcsd_seconds(ham.n_sites, (ham.n_up, ham.n_dn)[: 1 if solver.restricted else 2])
    duration.announce(f"DCSD on {ham.n_sites} sites", seconds, "fewer sites are faster")
    result = solver.run()
    names = ("energy", "converged", "correlation_energy", "diagnostic", "iterations", "message")
    report = {name: getattr(result, name) for name in names}
    reference = result.reference
    row = {
        "reference": "RHF" if reference.restricted else "UHF",
        "sites": str(ham.n_sites),
        "energy (Ha)": f"{result.energy:.9f}",
        "correlation": f"{result.correlation_energy:.9f}",
        "diagnostic": f"{result.diagnostic:.2f}",
        "iterations": str(result.iterations),
        "converged": "yes" if result.converged else "NO",
    }
    report |= NO_DMRG | {"hartree_fock_energy": reference.energy, "n_sites": ham.n_sites}
    return _remarks(options, ham, [determinant_density(reference)]).added_to(report, aligned([row]))


def ed(options: Namespace) -> Output:
    """Run ``ed``: exact diagonalisation for two electrons."""
    check_counts(options, "iterations", "states")
    if _is_atom(options) and (atom := named_system(options)).n_electrons != 2:
        raise InputError(
            f"ed needs 2 electrons, but {atom} has {atom.n_electrons}; use dmrg, or an ion such as Li+"
        )
    ham = _two_index(_hamiltonian(options), "ed")
    solver = TwoElectronSolver(ham, **given(options, n_states="states", max_iterations="iterations"))
    seconds = duration.two_electron_seconds(ham.n_sites, options.states)
    duration.announce(f"ed on {ham.n_sites} sites", seconds, "fewer sites or states are faster")
    result = solver.run()
    remarks = _remarks(options, ham, map(result.density_matrix, range(options.states)))
    spin_squared = result.spin / 2 * (result.spin / 2 + 1)
    states, rows = [], []
    for number, level in enumerate(result.energies):
        cusp = None if ham.basis is None else result.cusp_correction(number)
        states.append({"energy": level, "cusp_correction": cusp, "spin_squared": spin_squared})
        rows.append(
            {"state": str(number), "sites": str(ham.n_sites), **energy_cells(level, cusp)}
            | {"<S^2>": f"{spin_squared:g}", "converged": "yes" if result.converged else "NO"}
        )
    for fields, check in zip(states, remarks.checks, strict=False):
        fields["basis_check"] = asdict(check)
    report = verdict_fields(result) | {"n_sites": ham.n_sites, "energies": result.energies, "states": states}
    return remarks.added_to(states[0] | report, aligned(rows))


def export(options: Namespace) -> Output:
    """Write a Hamiltonian, whole or in natural orbitals. The energy is that of MP2, if it was run."""
    format = checked_destination(options.out, options.format, options.overwrite)
    check_counts(options, "orbitals")
    ham, mp2_energy, converged = _hamiltonian(options), None, True
    remarks = _remarks(options, ham, [])
    if options.orbitals is not None:
        if not (fewest := max(ham.n_up, ham.n_dn)) <= options.orbitals <= ham.n_sites:
            raise InputError(f"--orbitals must be between {fewest} and {ham.n_sites}, not {options.orbitals}")
        reference = HartreeFock(_two_index(ham, "--orbitals")).run()
        mp2, remarks = MP2(reference).run(), _remarks(options, ham, [determinant_density(reference)])
        ham = OrbitalHamiltonian.from_orbitals(
            reference.hamiltonian, mp2.natural_orbitals[:, : options.orbitals]
        )
        mp2_energy, converged = mp2.energy, reference.converged
    write_hamiltonian(ham, options.out, format=format, overwrite=options.overwrite)
    report: dict[str, Any] = {
        "energy": mp2_energy,
        "converged": converged,
        "n_sites": ham.n_sites,
        "n_up": ham.n_up,
        "n_dn": ham.n_dn,
    }
    text = (
        f"wrote {options.out} ({format}): {ham.n_sites} orbitals, {ham.n_up} up and {ham.n_dn} down electrons"
    )
    report |= NO_DMRG | {"message": text if converged else f"Hartree-Fock did not converge; {text}"}
    return remarks.added_to(report | {"file": options.out, "format": format}, text)


COMMANDS = {
    command.__name__: command
    for command in (energy, ionization, affinity, spectrum, properties, dmrg, sequence, hf, dcsd, ed, export)
}


def _sweep_options(options: Namespace) -> dict[str, Any]:
    check_counts(options, "sweeps")
    return given(options, "maxdim", "tolerance", "multiplicity", nsweeps="sweeps") | running(options)


def _is_atom(options: Namespace) -> bool:
    """Whether the system is an atom and not a file. Options that belong to the other kind are refused."""
    is_atom = options.atom is not None
    if is_atom == (options.source is not None):
        raise InputError("give either an element, such as Be, or --from FILE")
    foreign = ("n_up", "n_dn") if is_atom else ("n_omega", *_GRID_OPTIONS, "wall", "omega")
    for name in given(options, *foreign):
        place = "--from; for an atom use --charge and --spin" if is_atom else "an element, not with --from"
        raise InputError(f"--{name.replace('_', '-')} goes with {place}")
    if is_atom and options.n_omega is None:
        raise InputError(
            f"{named_system(options)} needs --n-omega, the angular functions on a shell, such as 10"
        )
    return is_atom


def _hamiltonian(options: Namespace, **reading: Any) -> IDAHamiltonian | OrbitalHamiltonian:
    """The atom's Hamiltonian or the file's. `reading` has further keywords for `read_hamiltonian`."""
    if _is_atom(options):
        atom = named_system(options)
        grid = Grid.checked(atom, options.s, options.r_max, options.profile)
        return atom.hamiltonian(grid.basis(atom, options.n_omega))
    electrons = given(options, "n_up", "n_dn", "charge", "spin", n_electrons="electrons")
    return read_hamiltonian(options.source, **electrons, **reading)


def _order(text: str | None, n_orbitals: int) -> OrderOption:
    """The value of ``--order``, which counts the orbitals from 1 as a file does."""
    if text in (None, "auto", "given"):
        return text
    words = str(text).replace(",", " ").split()
    if sorted(words) != sorted(str(number + 1) for number in range(n_orbitals)):
        raise InputError(
            f"--order must be auto, given, or each of the orbitals 1 to {n_orbitals} once, not {text}"
        )
    return [int(word) - 1 for word in words]


def _remarks(options: Namespace, ham: Hamiltonian, density_matrices: Iterable[np.ndarray]) -> Remarks:
    return Remarks.measured(named_system(options) if _is_atom(options) else None, ham, density_matrices)


def _ending(converged: bool, iterations: int) -> str:
    return f"{'converged' if converged else 'not converged'} after {iterations} iterations"


def _determinant_problem(options: Namespace, command: str) -> tuple[IDAHamiltonian, dict[str, Any]]:
    """The Hamiltonian and the keywords that `hf` and `dcsd` share."""
    check_counts(options, "iterations")
    settings = {"restricted": False if options.unrestricted else None}
    return _two_index(_hamiltonian(options), command), settings | given(options, max_iterations="iterations")


def _two_index(ham: IDAHamiltonian | OrbitalHamiltonian, user: str) -> IDAHamiltonian:
    if ham.irrep is not None:
        raise InputError(f"{user} cannot keep to irrep {ham.irrep}, which the file's ISYM asks for; use dmrg")
    if not isinstance(ham, IDAHamiltonian):
        raise InputError(f"{user} needs a two-index interaction, but the file has four-index integrals")
    return ham


def _checked_folder(name: str) -> Path:
    folder = checked_path(name)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--plots needs a folder, but {folder} is a file")
    check_writable(folder / "fit.png" if folder.exists() else folder)
    return folder


def _state_fields(state: SolvedState) -> dict[str, Any]:
    names = (
        "energy",
        "converged",
        "n_sites",
        "n_omega",
        "spin_squared",
        "irrep",
        "cusp_correction",
        "maxdim",
        "maxlinkdim",
    )
    fields = {name: getattr(state, name) for name in (*names, *ERROR_NAMES, "message", "seconds")}
    term, label = state.term, state.label
    return fields | {
        "sweeps": len(state.history),
        "term": term and str(term),
        "L": term and term.L,
        "parity": term and term.parity,
        "configuration": label and label.configuration,
        "label": label and asdict(label),
    }
