"""The term of an atom's energy: that of a term asked for by name, and the one that the usual run finds."""

from __future__ import annotations

import math

import numpy as np

from gaussletdmrg.basis import Term
from gaussletdmrg.drivers.energy.result import EnergyPart, EnergyResult
from gaussletdmrg.drivers.terms.guards import Member
from gaussletdmrg.drivers.terms.ladder import Ladder
from gaussletdmrg.drivers.terms.levels import term_level
from gaussletdmrg.extrapolation.cusp_limit import Estimate
from gaussletdmrg.mean_field import HartreeFockResult

_IMPURITY = 0.2  # of ⟨L²⟩ and of the parity, up to which a determinant stands for one term


def term_energy(ladder: Ladder) -> tuple[EnergyResult, Estimate]:
    """The energy of the one level of `ladder`, in the parts that `AtomEnergy` names."""
    member, system = Member(ladder.outline.levels[0]), ladder.system
    ladder.solve([member])
    energy, last = ladder.energy(member), ladder.solutions(member.key)[-1]
    parts = {}
    if not ladder.fault(member):
        grid, method = ladder.outline.energy_change(member.level), "DMRG" if ladder.is_swept else "exactly"
        parts = {
            "base": EnergyPart(last.energy, energy.parts["bond"], f"{method} at n_omega = {last.n_omega}"),
            "angular": EnergyPart(
                energy.value - last.energy - grid, energy.parts["angular"], "the cusp, from two electrons"
            ),
            "radial": EnergyPart(grid, energy.parts["radial"], "the orbitals on a finer and wider grid"),
        }
    level, failures = term_level(ladder, member, member, None), tuple(ladder.failures(member))
    labels = {"is_coulomb": system.is_coulomb, "term": str(member.term), "level": level}
    return EnergyResult(str(system), member.term.spin, parts, [], [], failures, **labels), energy  # type: ignore[arg-type]


def determinant_term(reference: HartreeFockResult) -> Term | None:
    """The term of a determinant in an atomic basis, unless it mixes several L or both parities."""
    ham, spins = reference.hamiltonian, (reference.orbitals_up, reference.orbitals_dn)
    assert ham.basis is not None
    squared = 0.0
    for generator in map(ham.basis.angular_momentum, "xyz"):
        # L takes a real determinant to single excitations alone.
        squared += sum(np.sum((generator @ c) ** 2) - np.sum((c.T @ generator @ c) ** 2) for c in spins)
    inversion = ham.basis.parity()
    parity = math.prod(float(np.linalg.det(c.T @ inversion @ c)) for c in spins)
    L = round(math.sqrt(squared + 0.25) - 0.5)
    if max(abs(squared - L * (L + 1)), 1 - abs(parity)) > _IMPURITY:
        return None
    return Term(abs(ham.n_up - ham.n_dn) + 1, L, 1 if parity > 0 else -1)
