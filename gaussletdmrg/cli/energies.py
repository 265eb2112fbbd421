"""The commands that give an energy, or a difference of two, in the complete basis."""

from argparse import Namespace
from dataclasses import asdict
from typing import Any

from gaussletdmrg.basis import Term
from gaussletdmrg.cli.arguments import Output, checked_picture, given, named_system, running
from gaussletdmrg.drivers import (
    AtomEnergy,
    DifferenceResult,
    ElectronAffinity,
    EnergyResult,
    IonizationEnergy,
)
from gaussletdmrg.drivers.stated_errors import verdict_fields
from gaussletdmrg.errors import InputError
from gaussletdmrg.plots import plot_energy


def energy(options: Namespace) -> Output:
    """Run ``energy``: an atom's energy in the complete basis."""
    picture = checked_picture(options)
    if picture is not None and options.term is not None:
        raise InputError("--plot draws the pair method's levels, and a --term has none; spectrum draws terms")
    result = AtomEnergy(named_system(options), **_keywords(options), term=options.term).run()
    if picture is None or not result.parts:
        return _energy_fields(result), result.table()
    plot_energy(result).savefig(picture, dpi=150)
    return _energy_fields(result), f"{result.table()}\ndrew {picture}"


def ionization(options: Namespace) -> Output:
    """Run ``ionization``: the energy that removes one electron."""
    return _difference(IonizationEnergy(named_system(options), **_keywords(options)).run(), "attached")


def affinity(options: Namespace) -> Output:
    """Run ``affinity``: the energy that one more electron releases."""
    return _difference(ElectronAffinity(named_system(options), **_keywords(options)).run(), "detached")


def _keywords(options: Namespace) -> dict[str, Any]:
    names = ("accuracy", "n_omega", "dmrg_n_omega", "s", "maxdim", "multiplicity")
    return given(options, *names) | running(options)


def _energy_fields(result: EnergyResult) -> dict[str, Any]:
    report: dict[str, Any] = asdict(result) | verdict_fields(result) | {"energy": result.energy}
    report["configuration"] = result.configuration and str(result.configuration)
    report["n_sites"] = max((level.n_sites for level in result.pair_levels), default=None)
    if level := report.pop("level"):
        report |= {name: level[name] for name in ("configuration", "n_sites")}
    term = None if result.term is None else Term.named(result.term)
    return report | {"L": term and term.L, "parity": term and term.parity}


def _difference(result: DifferenceResult, named_side: str) -> Output:
    sides = {"attached": result.attached, "detached": result.detached}
    fields = {name: side and _energy_fields(side) for name, side in sides.items()}
    report = asdict(result) | verdict_fields(result) | fields | {"energy": result.energy}
    report |= {key: (fields[named_side] or {}).get(key) for key in ("configuration", "n_sites")}
    report["energy_ev"], report["uncertainty_ev"] = result.electron_volts
    return report, result.table()
