"""What a user must be told about a system's energy."""

from collections.abc import Mapping, Sequence

import numpy as np

from gaussletdmrg.drivers.energy.levels import DMRGLevel, PairLevel
from gaussletdmrg.drivers.energy.result import correlation_fit
from gaussletdmrg.drivers.system import System
from gaussletdmrg.io.runs.records import Record
from gaussletdmrg.mean_field import HartreeFockResult
from gaussletdmrg.observables import check_basis
from gaussletdmrg.pairs.dcsd import POOR_REFERENCE

_SPIN_IMPURITY, _SPIN_CONTAMINATION = 0.05, 0.2  # of ⟨S²⟩, in DMRG and in Hartree-Fock
_MOST_ELECTRONS_CHECKED = 10


def failures(
    system: System, pairs: Sequence[PairLevel], dmrg: Sequence[DMRGLevel], breaks_hund: bool = False
) -> tuple[str, ...]:
    """Why the stated uncertainty cannot be trusted; empty if it can.

    `breaks_hund` is `has_two_open_spins` of the determinant. A plain atom's configuration replaces it.
    """
    if system.n_electrons <= 2:
        return ()
    found, pure = [], system.spin / 2 * (system.spin / 2 + 1)
    if system.is_coulomb:
        breaks_hund = system.spin < system.with_count(system.n_electrons).spin
    poor = "one determinant is a poor reference for DCSD"
    if breaks_hund:
        found.append(f"{poor}: with 2S = {system.spin}, below Hund's rule, the open shell needs several")
    elif (diagnostic := max(level.diagnostic for level in pairs)) > POOR_REFERENCE:
        found.append(f"{poor}: the diagnostic is {diagnostic:.2f}")
    elif (spin_squared := max(level.spin_squared for level in pairs)) > pure + _SPIN_CONTAMINATION:
        found.append(f"{poor}: Hartree-Fock has <S^2> = {spin_squared:.2f}, not {pure:g}")
    for level in dmrg:
        name = f"DMRG at n_omega = {level.n_omega}"
        if not level.converged:
            found.append(f"{name} has not converged; raise maxdim from {level.maxdim}")
        elif abs(level.spin_squared - pure) > _SPIN_IMPURITY:
            found.append(f"{name} found a state with <S^2> = {level.spin_squared:.2f}, not {pure:g}")
    return tuple(found)


def has_two_open_spins(reference: HartreeFockResult) -> bool:
    """Whether the determinant has a partly filled subshell of each spin, against Hund's rule."""
    basis = reference.hamiltonian.basis
    assert basis is not None

    def is_open(orbitals: np.ndarray) -> bool:
        by_ell = check_basis(orbitals @ orbitals.T, basis).electrons_by_ell
        return any(round(electrons) % (2 * ell + 1) for ell, electrons in enumerate(by_ell))

    return is_open(reference.orbitals_up) and is_open(reference.orbitals_dn)


def basis_verdict(
    pairs: Mapping[int, Record], dmrg: Mapping[int, Record]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The failures and the notes that follow from the levels' basis checks, which are given by size.

    A `wall` warning is always a failure, since no fit can see what `r_max` costs. An `angular` warning is
    only a note if the largest size is free of it, since the missing ℓ then shows as a change from size to
    size.
    """
    largest = max(pairs)
    levels = [(f"at n_omega = {size}", check) for size, check in reversed(list(pairs.items()))]
    levels += [(f"in DMRG at n_omega = {size}", check) for size, check in dmrg.items()]
    walls, spheres = (
        tuple(f"{where}, {check[kind]}" for where, check in levels if check.get(kind))
        for kind in ("wall", "angular")
    )
    if pairs[largest].get("angular"):
        return walls[:1] + spheres[:1], ()
    return walls[:1], spheres[:1]


def notes(system: System, pairs: Sequence[PairLevel], dmrg: Sequence[DMRGLevel]) -> tuple[str, ...]:
    """What has made the uncertainty wider, or less sure, than usual."""
    found = list(correlation_fit(pairs).warnings) if system.n_electrons > 1 else []
    if system.n_electrons > 2 and not dmrg:
        found.append(
            "DMRG was left out, so this is coupled-cluster theory alone; the uncertainty allows for that"
        )
    if system.n_electrons > _MOST_ELECTRONS_CHECKED:
        found.append(f"the uncertainty has been checked only with up to {_MOST_ELECTRONS_CHECKED} electrons")
    return tuple(found)
