"""The fits of an angular sequence, made from what its run file holds."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from gaussletdmrg.basis import AtomicBasis, Configuration
from gaussletdmrg.drivers.sequence import continuity, embedding, radial_mp2
from gaussletdmrg.drivers.sequence.recipe import Recipe, radial_key
from gaussletdmrg.drivers.stored_system import stored_atom
from gaussletdmrg.drivers.system import System
from gaussletdmrg.drivers.tables import aligned, remarks, state_cells
from gaussletdmrg.errors import InputError
from gaussletdmrg.extrapolation.esve import EmbeddedPoint, ida_errors
from gaussletdmrg.extrapolation.fits import (
    AngularFit,
    VarianceFit,
    extrapolate_angular,
    extrapolate_variance,
)
from gaussletdmrg.extrapolation.radial import radial_correction
from gaussletdmrg.extrapolation.sampling import Estimate
from gaussletdmrg.io.runs.run_file import RunFile
from gaussletdmrg.io.runs.solved_state import SolvedState, solved_state
from gaussletdmrg.io.runs.stored import from_record
from gaussletdmrg.networks import MPS
from gaussletdmrg.observables import BasisCheck, check_basis

_CLEARLY_WORSE = 1.25  # uncertainties closer than this factor change places from seed to seed


@dataclass(frozen=True, eq=False)
class SequenceResult:
    """What `AngularSequence` found. Energies are in Ha.

    Attributes
    ----------
    energy, uncertainty : float
        The limit of `fit`, with `radial` added if there is one. The uncertainty includes what `r_max` costs.
        It is infinite for one size alone, for levels that are different states, and for a state in a box.
    converged : bool
        Whether the run is complete, every DMRG run in it converged and kept its overlap with the level
        before, and the last state is neither held by `r_max` nor in need of an ℓ that its spheres lack.
    message : str
        Why it has not converged, or that it has.
    warnings : tuple of str
        Reasons not to trust `energy`.
    levels : list of SolvedState
        The DMRG runs, each with its `n_omega`, `energy` and `state`.
    targets : list of VarianceFit
        The zero-variance energies.
    points : list of EmbeddedPoint
        Each source in each target.
    fit : AngularFit or None
        The limit N_Ω → ∞ on the grid `s`, from the targets and from the levels that are not targets.
    radial : Estimate or None
        The correction from that grid to s → 0, made from `radial_levels` or by MP2.
    radial_levels : dict of float to SolvedState
        One level at each radial spacing, if `radial_s` asked for them.
    leakage : dict of (int, int) to float
        ξ of each level in each larger size.
    ida_errors : dict of int to float
        ⟨V⟩ of a level in its own basis, less that in the largest target.
    scan : dict of int to float
        The energy of the last level, truncated to each bond dimension.
    seconds : dict of str to float
        Wall-clock time by stage, over all restarts.
    overlaps : dict of int to float
        The squared overlap of each level with the one before, and of the first with an `initial_state`.
    basis_check : BasisCheck
        How well the last level's basis suits its state.
    """

    energy: float
    uncertainty: float
    converged: bool
    warnings: tuple[str, ...]
    levels: list[SolvedState] = field(repr=False)
    targets: list[VarianceFit] = field(repr=False)
    points: list[EmbeddedPoint] = field(repr=False)
    fit: AngularFit | None = field(repr=False)
    radial: Estimate | None = field(repr=False)
    radial_levels: dict[float, SolvedState] = field(repr=False)
    leakage: dict[tuple[int, int], float] = field(repr=False)
    ida_errors: dict[int, float] = field(repr=False)
    scan: dict[int, float] = field(repr=False)
    seconds: dict[str, float] = field(repr=False)
    _recipe: Recipe = field(repr=False)
    message: str
    overlaps: dict[int, float] = field(repr=False)
    basis_check: BasisCheck = field(repr=False)
    _atom: System | None = field(repr=False)

    @property
    def truncation_error(self) -> float:
        """The energy (Ha) that an unlimited bond dimension would gain at the last level."""
        return self.levels[-1].truncation_error

    @property
    def compression_error(self) -> float:
        """The energy (Ha) that exact MPOs would gain at the last level."""
        return self.levels[-1].compression_error

    @property
    def bond_error(self) -> float:
        """The sum of `truncation_error` and `compression_error` (Ha)."""
        return self.truncation_error + self.compression_error

    @property
    def configuration(self) -> Configuration | None:
        """The ground configuration, unless another spin than its own was asked for."""
        return None if self._atom is None else self._atom.configuration

    @property
    def state(self) -> MPS:
        """The state of the last level."""
        return self.levels[-1].state

    @property
    def n_sites(self) -> int:
        """The number of sites of the last level."""
        return self.levels[-1].n_sites

    def table(self) -> str:
        """The levels, the targets, the limit and its error budget, as text."""
        ida_cells: dict[int | None, str] = {size: f"{error:+.1e}" for size, error in self.ida_errors.items()}
        levels = [
            {"n_omega": str(level.n_omega), "s": f"{self._recipe.s:g}", "sites": str(level.n_sites)}
            | state_cells(level)
            | {"IDA error": ida_cells.get(level.n_omega, "")}
            for level in self.levels
        ]
        levels += [
            {"n_omega": str(level.n_omega), "s": f"{s:g}", "sites": str(level.n_sites), **state_cells(level)}
            for s, level in self.radial_levels.items()
            if s != self._recipe.s
        ]
        targets = [
            {
                "target": str(target.n_omega),
                "energy (Ha)": f"{target.energy:.7f}",
                "uncertainty": f"{target.uncertainty:.1e}",
                "sources": " ".join(map(str, sorted(target.sources))),
            }
            for target in self.targets
        ]
        scan = [
            {"truncated to": str(m), "energy (Ha)": f"{e:.7f}", "rise": f"{e - self.levels[-1].energy:.1e}"}
            for m, e in self.scan.items()
        ]
        return "\n\n".join([*(aligned(rows) for rows in (levels, scan, targets) if rows), self._conclusion()])

    def _conclusion(self) -> str:
        lines = []
        if fit := self.fit:
            lines.append(
                f"angular limit at s = {self._recipe.s:g}: {fit.energy:.7f}, from n_omega = "
                f"{' '.join(map(str, fit.n_omega))}\n  errors: sampling {fit.sampling_error:.1e}, "
                f"bond dimension {fit.bond_error:.1e}, fit {fit.fit_error:.1e}"
            )
            if self._recipe.bond_correction:
                lines.append("  each level was first lowered by its truncation and compression errors")
        if self.radial:
            lines.append(f"radial correction: {self.radial.value:+.7f} +/- {self.radial.error:.1e}")
        remark = "" if self.radial else " (the radial grid's error is not included)"
        remark += "" if self.converged else ", NOT CONVERGED"
        lines.append(f"energy: {self.energy:.7f} +/- {self.uncertainty:.1e} Ha{remark}")
        return "\n".join([*lines, *remarks(self._atom, self.warnings)])


def stored_mapping(file: RunFile, name: str) -> dict[int, float]:
    """The record `name` of `file` as a mapping from its `sizes` to its `values`; empty if there is none."""
    record = file.record(name)
    return {int(k): float(v) for k, v in zip(record.get("sizes", ()), record.get("values", ()), strict=True)}


def stored_sequence(file: RunFile) -> SequenceResult:
    """Fit what `file` holds of its recipe."""
    record = file.record("recipe")
    recipe = from_record(
        Recipe, {k: tuple(v.tolist()) if isinstance(v, np.ndarray) else v for k, v in record.items()}
    )
    radial_keys = {s: radial_key(recipe.radial_n_omega, s) for s in recipe.radial_s}
    keys = [*map(str, recipe.n_omega), *radial_keys.values()]
    solved = {
        key: solved_state(file, f"levels/{key}", f"bases/{key}")
        for key in keys
        if f"levels/{key}/result" in file
    }
    levels = {size: solved[str(size)] for size in recipe.n_omega if str(size) in solved}
    if not levels:
        raise InputError(f"the sequence in {file.path} has not finished a level yet: run it again")
    points = {pair: embedding.stored_point(file, *pair, recipe.n_samples) for pair in embedding.pairs(recipe)}
    targets = _target_fits(recipe, points)
    fit = _angular_fit(recipe, levels, targets)

    radial, radial_levels = None, {}
    if radial_keys and all(key in solved for key in keys):
        radial_levels = {
            s: solved[key] for s, key in ({recipe.s: str(recipe.radial_n_omega)} | radial_keys).items()
        }
        radial = Estimate(
            *radial_correction({s: level.energy for s, level in radial_levels.items()}, recipe.s)
        )
    elif recipe.radial_mp2:
        energies = {size: recipe.fitted_energy(level) for size, level in levels.items()}
        radial = radial_mp2.stored_correction(file, recipe, energies)

    finished = len(solved) == len(keys) and None not in points.values()
    finished &= radial is not None or not recipe.radial_mp2
    failures = [] if finished else ["the run is not finished; this is the fit of what it has so far"]
    failures += [
        f"level {key} did not converge: {it.message}" for key, it in solved.items() if not it.converged
    ]
    last, overlaps = max(levels), continuity.stored_weights(file, list(levels))
    breaks = continuity.breaks(overlaps, list(levels))
    gamma = file.record(f"levels/{last}/density_matrix").get("values")
    basis = AtomicBasis.from_arrays(file.record(f"bases/{last}"))
    check = check_basis(levels[last].state if gamma is None else gamma, basis)
    failures += [*breaks, *check.faults]
    warnings = failures + [warning for target in targets for warning in target.warnings]
    measured = [point for point in points.values() if point is not None]
    if any(point.differences is None for point in measured):
        warnings.append(
            "an earlier version sampled these targets with their sources' own variance, so they come out "
            "too low; ask for more samples to measure them again"
        )
    warnings += fit.warnings if fit else ["too few sizes for a fit: the energy is that of the last level"]
    warnings += [warning for warning in check.warnings if warning not in failures]
    limit = Estimate(fit.energy, fit.uncertainty) if fit else Estimate(levels[last].energy, math.inf)
    errors = limit.error, radial.error if radial else 0.0, check.wall_error
    scan = stored_mapping(file, f"measured/{last}/scan")
    return SequenceResult(
        energy=limit.value + (radial.value if radial else 0.0),
        uncertainty=math.inf if breaks or check.is_held else math.hypot(*errors),
        converged=not failures,
        warnings=tuple(warnings),
        levels=list(levels.values()),
        targets=targets,
        points=measured,
        fit=fit,
        radial=radial,
        radial_levels=radial_levels,
        leakage={
            (source, target): value
            for source in levels
            for target, value in sorted(stored_mapping(file, f"measured/{source}/leakage").items())
        },
        ida_errors=ida_errors(measured),
        scan={maxdim: scan[maxdim] for maxdim in recipe.scan if maxdim in scan},
        seconds={f"level {key}": level.seconds for key, level in solved.items()} | file.record("seconds"),
        _recipe=recipe,
        message="; ".join(failures) or "every level has converged",
        overlaps=overlaps,
        basis_check=check,
        _atom=stored_atom(file),
    )


def _target_fits(recipe: Recipe, points: dict[tuple[int, int], EmbeddedPoint | None]) -> list[VarianceFit]:
    fits = []
    for target in recipe.targets:
        family = [points[source, target] for source in embedding.sources_of(recipe, target)]
        if None not in family:
            fits.append(extrapolate_variance(filter(None, family), kept=recipe.kept, frozen=recipe.frozen))
    return fits


def _angular_fit(
    recipe: Recipe, levels: dict[int, SolvedState], targets: list[VarianceFit]
) -> AngularFit | None:
    """The fit with the targets, unless they are so uncertain that three or more levels alone do better."""
    last_error = levels[max(levels)].bond_error

    def fitted(estimates: dict[int, Estimate]) -> AngularFit:
        energies, errors = zip(*estimates.values(), strict=True)
        return extrapolate_angular(
            list(estimates), energies, errors, bond_error=last_error, terms=recipe.terms
        )

    direct = {size: Estimate(recipe.fitted_energy(level), 0.0) for size, level in levels.items()}
    estimates = direct | {  # the fit adds the bond error that they share with the levels
        target.n_omega: Estimate(target.energy, math.sqrt(target.uncertainty**2 - target.bond_error**2))
        for target in targets
    }
    if len(estimates) <= (recipe.terms or 1):
        return None
    fit = fitted(estimates)
    margin = 1.0 if any(target.warnings for target in targets) else _CLEARLY_WORSE
    if targets and len(direct) >= 3 and margin * (plain := fitted(direct)).uncertainty < fit.uncertainty:
        return replace(plain, warnings=(*plain.warnings, "the targets were too uncertain to improve the fit"))
    return fit
