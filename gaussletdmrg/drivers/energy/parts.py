"""From the solved levels to the parts of the energy and their uncertainties."""

from __future__ import annotations

import math
from collections.abc import Sequence

from gaussletdmrg.drivers.energy.levels import DMRGLevel, Levels, TriplesLevel, pair_method
from gaussletdmrg.drivers.energy.result import EnergyPart, correlation_fit
from gaussletdmrg.drivers.system import System
from gaussletdmrg.extrapolation.radial import radial_correction

# Triple excitations are 1 to 3% of a first-row atom's correlation energy, and DCSD gets about half of them.
_BEYOND_DCSD = 0.015
_BOND_ERROR_SCATTER = 0.5  # the true error has been 0.5 to 1.3 times the stated one


def energy_parts(system: System, levels: Levels) -> dict[str, EnergyPart]:
    """The parts that add up to the energy of `system`, by name. docs/energy.md has their formulas."""
    pairs, coarse, dmrg, triples = levels.pairs, levels.coarse, levels.dmrg, levels.triples
    last, method = pairs[-1], pair_method(system.n_electrons)
    if dmrg:
        level, start = dmrg[-1], dmrg[-1].dcsd_energy
        where = f"DMRG at n_omega = {level.n_omega}, less its bond error"
        base = EnergyPart(level.energy - level.bond_error, _BOND_ERROR_SCATTER * level.bond_error, where)
    else:
        start = last.energy
        base = EnergyPart(start, last.error, f"{method} at n_omega = {last.n_omega}")
    parts = {"base": base, "angular": EnergyPart(0.0, 0.0, "one electron has no cusp to resolve")}
    limit = 0.0
    if system.n_electrons > 1:
        # Hartree-Fock converges much faster than the cusp, but unevenly, so it is kept out of the fit.
        fit = correlation_fit(pairs)
        limit, uncertainty = (
            fit.energy,
            math.hypot(fit.uncertainty, last.hartree_fock - pairs[-2].hartree_fock),
        )
        where = f"{method}, from there to the limit"
        parts["angular"] = EnergyPart(last.hartree_fock + limit - start, uncertainty, where)
    correlations = {x.s: x.correlation for x in (*pairs, coarse) if x.n_omega == coarse.n_omega}
    cusp, uncertainty = radial_correction(correlations, last.s)
    where = f"{method}, from s = {last.s:g} to 0"
    uncertainty = math.hypot(uncertainty, levels.grid_shift, levels.grid_error)
    parts["radial"] = EnergyPart(cusp + levels.grid_shift, uncertainty, where)
    if triples:
        parts["beyond_pairs"] = _from_triples(triples, last.diagnostic)
    elif system.n_electrons > 2:
        parts["beyond_pairs"] = _beyond_pairs(dmrg, limit + cusp)
    return parts


def _from_triples(levels: Sequence[TriplesLevel], diagnostic: float) -> EnergyPart:
    """The part "beyond_pairs", as the change of X = CCSD(T) - DCSD from DMRG's basis to the limit.

    Its energy is 2 X_large - X_small - X_dmrg, from the last two `levels` and the one in DMRG's basis, if
    any.
    """
    *at_dmrg, small, large = levels
    # Twice the orbitals halve what is missing, since both go with the cube of the highest ℓ.
    missing, missing_triples = large.beyond_dcsd - small.beyond_dcsd, large.triples - small.triples
    energy = large.beyond_dcsd + missing - sum(level.beyond_dcsd for level in at_dmrg)
    triples = large.triples + missing_triples - sum(level.triples for level in at_dmrg)
    # The next order has one amplitude more than (T). The two terms of `missing` may cancel by accident.
    uncertainty = math.hypot(diagnostic * triples, missing_triples / 2, (missing - missing_triples) / 2)
    where = f"CCSD(T) - DCSD in {small.n_orbitals} and {large.n_orbitals} natural orbitals"
    return EnergyPart(energy, uncertainty, where + ", less that in DMRG's basis" * len(at_dmrg))


def _beyond_pairs(dmrg: Sequence[DMRGLevel], correlation: float) -> EnergyPart:
    """The part "beyond_pairs" as an uncertainty alone: what DCSD may miss beyond DMRG's largest basis.

    Let D be DMRG - DCSD and E the DCSD correlation energy, at DMRG's last two sizes 1 and 2. With the
    complete basis's `correlation` C, and the remainder R = |C - E₂|, the uncertainty is::

        max(|D₂ - D₁| · max(1, R / |E₂ - E₁|), |D₂| · R / |C|)

    With one size of DMRG it is 3% of R, and with none 1.5% of |C|.
    """
    if not dmrg:
        return EnergyPart(0.0, _BEYOND_DCSD * abs(correlation), "left out, since there is no DMRG")
    last = dmrg[-1]
    remaining = abs(correlation - last.dcsd_correlation)
    if len(dmrg) == 1:  # a small basis holds less of the triples than of the pairs
        return EnergyPart(0.0, 2 * _BEYOND_DCSD * remaining, "not measured beyond DMRG's one size")
    before = dmrg[-2]
    drift, step = last.beyond_dcsd - before.beyond_dcsd, last.dcsd_correlation - before.dcsd_correlation
    further_steps = max(1.0, remaining / abs(step)) if step else math.inf
    # The second term holds if the two sizes agree by accident.
    uncertainty = max(further_steps * abs(drift), abs(last.beyond_dcsd) * remaining / abs(correlation))
    where = f"DMRG - DCSD drifts by {drift:+.1e} from n_omega = {before.n_omega} to {last.n_omega}"
    return EnergyPart(0.0, uncertainty, where)
