"""Where the error of the paper's Be sequence comes from, given the run file of `paper_sequence.py`."""

import argparse
from functools import cache

import numpy as np
from harness import EXACT

from gaussletdmrg import (
    MP2,
    AtomicBasis,
    DMRGSweeper,
    HartreeFock,
    IDAHamiltonian,
    ShellProfile,
    TwoElectronSolver,
    extrapolate_angular,
    load_run,
)
from gaussletdmrg.drivers import SequenceResult
from gaussletdmrg.extrapolation.radial import radial_correction

MICRO = 1e6


def beryllium(n_omega: int, s: float, n_pairs: int) -> IDAHamiltonian:
    return IDAHamiltonian.from_basis(AtomicBasis("Be", ShellProfile("Be", n_omega), s=s), n_pairs, n_pairs)


@cache
def mp2(n_omega: int, s: float, n_pairs: int = 2) -> float:
    return MP2(HartreeFock(beryllium(n_omega, s, n_pairs)).run()).run().energy


def lowered(result: SequenceResult) -> dict[int, float]:
    return {
        level.n_omega: level.energy - level.truncation_error - level.compression_error
        for level in result.levels
    }


def mp2_scale(result: SequenceResult) -> float:
    """The true gain from N_Ω = 24 to 48, over that of MP2."""
    energies = lowered(result)
    return (energies[48] - energies[24]) / (mp2(48, 0.2) - mp2(24, 0.2))


def radial(result: SequenceResult) -> None:
    print(f"radial grid, from MP2 scaled by {mp2_scale(result):.2f}")
    for n_omega in (24, 48):
        shift, _ = radial_correction({s: mp2(n_omega, s) for s in (0.2, 0.14)}, 0.2)
        print(f"  Be at N_Ω = {n_omega}: {-MICRO * mp2_scale(result) * shift:+.1f}")
    exact = {s: TwoElectronSolver(beryllium(48, s, 1)).run().energy for s in (0.2, 0.14)}
    print(f"  Be²⁺ at N_Ω = 48, solved exactly: {-MICRO * radial_correction(exact, 0.2)[0]:+.1f}")


def angular(result: SequenceResult) -> None:
    print("angular fit: the limit above exact, by what is fitted")
    direct, energies = {level.n_omega: level.energy for level in result.levels}, lowered(result)
    targets = {target.n_omega: target.energy for target in result.targets}
    for name, values, sizes in [
        ("as swept", direct, (24, 32, 36, 48)),
        ("as swept", direct | targets, (36, 48, 64, 80)),
        ("lowered", energies, (24, 32, 36, 48)),
        ("lowered", energies, (24, 36, 48)),
        ("lowered", energies | targets, (36, 48, 64, 80)),
    ]:
        limit = np.polyfit(np.power(sizes, -1.5), [values[size] for size in sizes], 1)[1]
        print(f"  {name} {sizes}, unweighted: {MICRO * (limit - EXACT['Be']):+.0f}")
    far = extrapolate_angular(large := (100, 140, 200), [mp2(size, 0.3) for size in large]).energy
    for sizes in ((24, 32, 36, 48), (36, 48, 64, 80)):
        bias = extrapolate_angular(sizes, [mp2(size, 0.3) for size in sizes]).energy - far
        print(
            f"  the law's own error at {sizes}, from MP2 up to 200: {MICRO * mp2_scale(result) * bias:+.0f}"
        )


def bond(result: SequenceResult) -> None:
    last = result.levels[-1]
    print("bond dimension: estimates", *(f"{MICRO * level.truncation_error:.0f}" for level in result.levels))
    print(
        "  the scan's rises:", *(f"{MICRO * (energy - last.energy):.0f}" for energy in result.scan.values())
    )


def compression(result: SequenceResult) -> None:
    print("MPO truncation: estimates", *(f"{MICRO * level.compression_error:.0f}" for level in result.levels))
    first = result.levels[0]
    ham = IDAHamiltonian.from_basis(first.basis, 2, 2)
    tighter = DMRGSweeper(ham, first.maxdim, tolerance=4e-7, initial_state=first.state).run()
    print(
        f"  N_Ω = 10 at a tenth of the tolerance gains {MICRO * (first.energy - tighter.energy):.1f}; "
        f"the estimate falls by {MICRO * (first.compression_error - tighter.compression_error):.1f}"
    )


def esve(result: SequenceResult) -> None:
    print("ESVE: above the curve through the levels")
    curve = extrapolate_angular(list(lowered(result)), list(lowered(result).values()))
    for target in result.targets:
        error = target.energy - curve(target.n_omega)
        best = min(point.energy for point in result.points if point.n_target == target.n_omega)
        print(
            f"  N_Ω = {target.n_omega}: {MICRO * error:+.0f} ± {MICRO * target.uncertainty:.0f}; "
            f"its best source {MICRO * (best - curve(target.n_omega)):+.0f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run")
    sequence = load_run(parser.parse_args().run)
    print("errors in µHa")
    for part in (radial, angular, bond, compression, esve):
        part(sequence)
