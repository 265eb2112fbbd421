"""ESVE from the levels of a finished sequence, over five seeds, against the energy in the target.

Every three neighbouring levels are taken to each target up to twice the largest of them. The true energy is
that of the target's own level less its bond error; beyond the last level, DCSD's change is added to that.
`--paper` follows the paper's procedure instead. The samples are kept in a folder beside the run file.
"""

import argparse
import pickle
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from gaussletdmrg import DCSD, AtomicBasis, IDAHamiltonian, ShellProfile, load_run
from gaussletdmrg.extrapolation import EmbeddedPoint, embedded_point, extrapolate_variance
from gaussletdmrg.extrapolation.esve import DEFAULT_SAMPLES

MICRO, N_SEEDS = 1e6, 5
PAPER_TARGETS, PAPER_SAMPLES, PAPER_SMALLEST = (36, 48, 64, 80), 2000, 15

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("run", type=Path)
parser.add_argument("--targets", type=int, nargs="+", default=[32, 36, 48, 64, 80])
parser.add_argument("--samples", type=int, default=DEFAULT_SAMPLES)
parser.add_argument("--truth", type=Path, help="a better converged sequence to take the true energies from")
parser.add_argument("--paper", action="store_true")
args = parser.parse_args()

levels = {level.n_omega: level for level in load_run(args.run).levels}
references = {level.n_omega: level for level in load_run(args.truth or args.run).levels}
folder = args.run.with_suffix(".samples")
folder.mkdir(exist_ok=True)


def kept_on_disk(name, make):
    if not (path := folder / name).exists():
        path.write_bytes(pickle.dumps(make()))
    return pickle.loads(path.read_bytes())


@cache
def hamiltonian(size: int) -> IDAHamiltonian:
    last, qn = levels[max(levels)].basis, levels[min(levels)].state.qn
    shells = ShellProfile(last.Z, size) if len(set(last.shell_sizes)) > 1 else size
    basis = levels[size].basis if size in levels else AtomicBasis(last.Z, shells, last.s, last.r_max)
    return IDAHamiltonian.from_basis(basis, qn.n_up, qn.n_dn)


def true_energy(size: int) -> float:
    nearest = max(n for n in references if n <= size)
    energy = references[nearest].energy - references[nearest].bond_error
    if nearest == size:
        return energy
    small, large = (
        kept_on_disk(f"dcsd-{n}", lambda n=n: DCSD(hamiltonian(n)).run().energy) for n in (nearest, size)
    )
    return energy + large - small


def measured(source: int, target: int, n_samples: int) -> EmbeddedPoint:
    level = levels[source]
    return kept_on_disk(
        f"{source}-{target}-{n_samples}",
        lambda: embedded_point(
            level.state,
            hamiltonian(source),
            hamiltonian(target),
            density_matrix=level.density_matrix,
            seed=1000 * source + target,
            n_samples=n_samples,
            energy=level.energy,
            bond_error=level.bond_error,
        ),
    )


def by_seed(source: int, target: int) -> list[EmbeddedPoint]:
    """Samples are independent, so equal parts of one long draw are as good as so many seeds."""
    point, names = measured(source, target, N_SEEDS * args.samples), ("local_energies", "differences")
    rolled = (
        {name: np.roll(getattr(point, name), k * args.samples) for name in (*names, "repulsion_changes")}
        for k in range(N_SEEDS)
    )
    return [replace(point, **arrays).first(args.samples) for arrays in rolled]


def check_seeds() -> None:
    print("errors in µHa: the best source; the total variance's mean; each seed's, with its uncertainty")
    sizes = sorted(levels)
    for sources in zip(sizes, sizes[1:], sizes[2:], strict=False):
        for target in (size for size in args.targets if sources[-1] < size <= 2 * sources[-1]):
            families, truth = (
                list(zip(*(by_seed(n, target) for n in sources), strict=True)),
                true_energy(target),
            )
            fits = list(map(extrapolate_variance, families))
            total = [extrapolate_variance(replace(p, differences=None) for p in f).energy for f in families]
            gap, errors = families[0][-1].energy - truth, np.array([fit.energy - truth for fit in fits])
            print(
                f"{sources} in {target}: {MICRO * gap:+4.0f}; {MICRO * (np.mean(total) - truth):+5.0f}; ",
                *(f"{MICRO * (fit.energy - truth):+4.0f}±{MICRO * fit.uncertainty:.0f}" for fit in fits),
                f" worst: {np.abs(errors).max() / gap:.0%} of the source's,",
                f"{max(abs(fit.energy - truth) / fit.uncertainty for fit in fits):.1f} σ",
                *{warning for fit in fits for warning in fit.warnings},
                flush=True,
            )


def variance_about_the_mean(values: np.ndarray, kept: float) -> float:
    return float(np.var(values[np.argsort(np.abs(values - values.mean()))[: round(kept * len(values))]]))


def follow_paper() -> None:
    """The total variance about the mean, the frozen ⟨H₁⟩, and a plain line through the lowest three."""
    sources = [size for size in levels if size >= PAPER_SMALLEST]
    points = {t: [measured(s, t, PAPER_SAMPLES) for s in sources if s <= t] for t in PAPER_TARGETS}
    print("in the largest target (µHa): IDA error of ⟨V⟩; error of the frozen ⟨H₁⟩")
    for point in points[PAPER_TARGETS[-1]]:
        frozen = point.frozen_one_body - point.one_body
        print(f"  {point.n_source}: {-MICRO * point.repulsion_changes.mean():+.1f}; {MICRO * frozen:+.1f}")
    for kept in (0.9, 0.85):
        print(f"kept {kept}: source (variance in Ha², error in µHa); the error at zero variance")
        intercepts = []
        for target, family in points.items():
            truth = true_energy(target)
            places = [
                (variance_about_the_mean(p.local_energies, kept), p.frozen_energy, p.n_source) for p in family
            ]
            variances, energies, _ = np.transpose(sorted(places)[:3])
            intercepts.append(np.polyfit(variances, energies, 1)[1])
            cells = (
                f"{source} ({variance:.1e}, {MICRO * (e - truth):+.0f})" for variance, e, source in places
            )
            print(f"  {target}:", *cells, f"; {MICRO * (intercepts[-1] - truth):+.0f}", flush=True)
        print(f"  limit: {np.polyfit(np.power(PAPER_TARGETS, -1.5), intercepts, 1)[1]:.6f} Ha")


if args.paper:
    follow_paper()
else:
    check_seeds()
