"""The commands that solve terms: an atom's spectrum, and the properties of one term."""

import math
from argparse import Namespace
from dataclasses import asdict
from typing import Any

from gaussletdmrg.cli.arguments import Output, checked_picture, cluster, given, named_system, running
from gaussletdmrg.drivers import AtomProperties, AtomSpectrum
from gaussletdmrg.drivers.stated_errors import verdict_fields
from gaussletdmrg.drivers.terms.results import TermLevel, TermResult
from gaussletdmrg.plots import plot_levels


def spectrum(options: Namespace) -> Output:
    """Run ``spectrum``: the terms in the complete basis, and the dipole lines between them."""
    picture, system = checked_picture(options), named_system(options)
    terms = options.terms and " ".join(options.terms)  # as one text, so that commas may part them too
    with cluster(options) as client:
        keywords = given(options, "levels") | _keywords(options)
        result = AtomSpectrum(system, terms=terms, **keywords, executor=client).run()
    report = _common_fields(result, result.terms[0]) | {
        "n_sites": max(level.n_sites for level in result.terms),
        "terms": [_term_fields(level) for level in result.terms],
        "lines": [_fields(line, "wavelength", "forms_agree") for line in result.lines],
    }
    if picture is None or not any(math.isfinite(level.energy) for level in result.terms):
        return report, result.table()
    plot_levels(result).savefig(picture, dpi=150)
    return report, f"{result.table()}\ndrew {picture}"


def properties(options: Namespace) -> Output:
    """Run ``properties``: the polarisability and the expectation values of one term."""
    system = named_system(options)
    with cluster(options) as client:
        keywords = given(options, "term", "index", "moments", "polarizability") | _keywords(options)
        result = AtomProperties(system, **keywords, executor=client).run()
    report = _term_fields(result.level) | _common_fields(result, result.level)
    report["properties"] = {name: asdict(found) for name, found in result.properties.items()}
    return report, result.table()


def _keywords(options: Namespace) -> dict[str, Any]:
    return given(options, "accuracy", "isotope", "nuclear_mass", "n_omega", "s", "maxdim") | running(options)


def _common_fields(result: TermResult, first: TermLevel) -> dict[str, Any]:
    names = ("energy", "system", "nuclear_mass", "failures", "notes")
    report = {name: getattr(result, name) for name in names} | verdict_fields(result)
    return report | {"configuration": first.configuration or None}


def _term_fields(level: TermLevel) -> dict[str, Any]:
    report = _fields(level, "L", "parity", "multiplicity", "excitation_ev", "wavenumber")
    del report["state_name"], report["basis_name"]  # they mean something only within a run file
    return report | {"configuration": level.configuration or None}


def _fields(record: Any, *derived: str) -> dict[str, Any]:
    return asdict(record) | {name: getattr(record, name) for name in derived}
