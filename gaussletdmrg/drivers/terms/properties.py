"""The driver for the properties of one term."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from gaussletdmrg.basis import Term
from gaussletdmrg.dmrg import DMRGSweeper
from gaussletdmrg.dmrg.parallel.collective import collective
from gaussletdmrg.drivers.driver import Driver
from gaussletdmrg.drivers.sweep_options import SweepOptions
from gaussletdmrg.drivers.system import Model, System
from gaussletdmrg.drivers.terms import expectations
from gaussletdmrg.drivers.terms.guards import Member
from gaussletdmrg.drivers.terms.ladder import Ladder
from gaussletdmrg.drivers.terms.levels import lowest_members, term_level
from gaussletdmrg.drivers.terms.properties_result import PropertiesResult, Property
from gaussletdmrg.drivers.terms.request import Request
from gaussletdmrg.drivers.terms.response import NoPolarizability, polarizability
from gaussletdmrg.drivers.work import Work
from gaussletdmrg.errors import InputError, checked_integer, checked_real, checked_switch
from gaussletdmrg.extrapolation.cusp_limit import Estimate
from gaussletdmrg.io.atomic_write import PathLike

DEFAULT_MOMENTS = (-2, -1, 1, 2)
_POWERS = (-2, 6)  # beyond these, the nucleus or the end of the basis decides


class AtomProperties(Driver[PropertiesResult]):
    """The properties of one term of an atom, ion or trap, in the complete basis and with uncertainties.

    They are the static dipole polarisability, ⟨rⁿ⟩, ⟨1/r₁₂⟩, the density and the spin density at the nucleus,
    the mass polarisation, the kinetic energy and the virial ratio, in atomic units.

    Parameters
    ----------
    system : str, int or System
    term : str, optional
        Such as "2Po"; by default the ground term.
    index : int
        How many terms of that symmetry lie below the one that is meant.
    moments : sequence of float
        The powers n of ⟨rⁿ⟩, from -2 to 6.
    polarizability : bool
        False leaves it out, and with it more than half of the work.
    accuracy : float, optional
        The uncertainty (Ha) that the energy must reach. Those of the properties shrink with it.
    isotope, nuclear_mass, charge, hamiltonian, parameters, wall, n_omega, s, maxdim
        As in `AtomSpectrum`.
    memory, seed, sweeper, file, progress, executor, comm
        As in `AtomSpectrum`.

    Examples
    --------
    >>> found = AtomProperties("H").run().properties
    >>> print(f"{found['polarizability'].value:.4f} {found['r^2'].value:.4f}")
    4.5000 3.0000
    """

    _file_kind = "properties"

    @collective
    def __init__(
        self,
        system: System | str | int,
        *,
        term: str | Term | None = None,
        index: int = 0,
        moments: Iterable[float] = DEFAULT_MOMENTS,
        polarizability: bool = True,
        accuracy: float | None = None,
        isotope: int | None = None,
        nuclear_mass: float | None = None,
        charge: int | None = None,
        hamiltonian: Model | None = None,
        parameters: Mapping[str, Any] | None = None,
        wall: float | None = None,
        n_omega: Sequence[int] | None = None,
        s: float | None = None,
        maxdim: int | None = None,
        memory: float | None = None,
        seed: int = 0,
        sweeper: type[DMRGSweeper] = DMRGSweeper,
        file: PathLike | None = None,
        progress: bool = False,
        executor: Any = None,
        comm: Any = None,
    ) -> None:
        system = System.described(
            system, charge=charge, hamiltonian=hamiltonian, parameters=parameters, wall=wall
        )
        options = SweepOptions.checked(None, None, None, memory, seed, (), sweeper)
        if checked_integer("index", index, 0) and term is None:
            raise InputError("index needs a term")
        wanted = 1 if term is None else [(Term.named(term), index)]
        self._moments, self._is_polarized = (
            _checked_moments(moments),
            checked_switch("polarizability", polarizability),
        )
        self._mass = expectations.checked_mass(system, isotope, nuclear_mass)
        request = Request.checked(system, wanted, options, accuracy, n_omega=n_omega, s=s, maxdim=maxdim)
        # The state in a field reaches further, and has l + 1.
        self._request = replace(request, margin=1.25, further_ell=1, tightening=5.0)
        self._prepare(options, file, progress, executor)

    def _solve(self, work: Work) -> PropertiesResult:
        return self._request.result(work, self._on_ladder)

    def _on_ladder(self, ladder: Ladder) -> tuple[PropertiesResult, Estimate]:
        if isinstance(self._request.wanted, int):
            (member,) = lowest_members(ladder, 1)
        else:
            member = Member(ladder.outline.levels[0])
            ladder.solve([*member.predecessors(ladder.survey), member])
        failures, found = ladder.failures(member), {}
        if not ladder.fault(member):
            ladder.work.progress.say("measuring the properties")
            found = self._expectations(ladder, member)
            if self._is_polarized:
                try:
                    alpha, unsettled = polarizability(ladder, member)
                    found, failures = {"polarizability": (alpha, "bohr^3"), **found}, failures + unsettled
                except NoPolarizability as cause:
                    failures.append(f"the polarisability has no value: {cause}")
        properties = {name: Property(name, x.value, x.uncertainty, unit) for name, (x, unit) in found.items()}
        level = term_level(ladder, member, member, self._mass)
        result = PropertiesResult(str(ladder.system), level, properties, self._mass, tuple(failures), ())
        return result, ladder.energy(member)

    def _expectations(self, ladder: Ladder, member: Member) -> dict[str, tuple[Estimate, str]]:
        found = {
            f"r^{power:g}": (expectations.radial_moment(ladder, member, power), f"bohr^{power:g}")
            for power in self._moments
        }
        density = expectations.density_at_center(ladder, member)
        spin = expectations.spin_density_at_center(ladder, member, density)
        kinetic, energy = expectations.kinetic_energy(ladder, member), ladder.energy(member)
        ratio = energy.value / kinetic.value
        spread = math.hypot(energy.uncertainty, ratio * kinetic.uncertainty) / kinetic.value
        return found | {
            "1/r12": (expectations.inverse_distance(ladder, member), "bohr^-1"),
            "density_at_nucleus": (density, "bohr^-3"),
            "spin_density_at_nucleus": (spin, "bohr^-3"),
            "fermi_contact": (spin.scaled(4 * math.pi), "bohr^-3"),
            "mass_polarization": (expectations.mass_polarization(ladder, member), "bohr^-2"),
            "kinetic_energy": (kinetic, "Ha"),
            "virial_ratio": (Estimate(1 - ratio, {"all": spread}), ""),
        }


def _checked_moments(moments: object) -> list[float]:
    powers = [
        checked_real("each of moments", n) for n in (moments if isinstance(moments, Iterable) else [moments])
    ]
    if not all(_POWERS[0] <= power <= _POWERS[1] for power in powers):
        raise InputError(f"moments must lie from {_POWERS[0]} to {_POWERS[1]}, not {powers}")
    return powers
