"""Small active spaces of molecules, and their spectra from PySCF's FCI, one irrep at a time."""

from functools import cache

import numpy as np
from pyscf import ao2mo, fci, gto, lib, mcscf, scf

from gaussletdmrg.hamiltonians import OrbitalHamiltonian


@cache
def active_space(atoms, n_orbitals, n_electrons, group="D2h", basis="6-31g"):
    """A Hamiltonian with PySCF's labels, in canonical orbitals."""
    field = scf.RHF(gto.M(atom=atoms, basis=basis, symmetry=group, verbose=0)).run()
    space = mcscf.CASCI(field, n_orbitals, n_electrons)
    h, constant = space.get_h1eff()
    orbsym = field.get_orbsym()[space.ncore :][:n_orbitals]
    eri, half = ao2mo.restore(1, space.get_h2eff(), n_orbitals), n_electrons // 2
    return OrbitalHamiltonian(h, eri, half, half, constant=constant, orbsym=orbsym)


def unlabelled(ham, mixing=0.0):
    """Without the labels, and with degenerate orbitals turned into each other, which hides a reflection."""
    turn = np.eye(ham.n_sites)
    for count, i in enumerate(np.flatnonzero(np.abs(np.diff(ham.h.diagonal())) < 1e-6), 1):
        cos, sin = np.cos(count * mixing), np.sin(count * mixing)
        turn[i : i + 2, i : i + 2] = [[cos, sin], [-sin, cos]]
    eri = np.einsum("pqrs,pa,qb,rc,sd->abcd", ham.eri, turn, turn, turn, turn, optimize=True)
    return OrbitalHamiltonian(turn.T @ ham.h @ turn, eri, ham.n_up, ham.n_dn, constant=ham.constant)


@cache
def spectrum(ham):
    """(energy, irrep) of the two lowest states of each irrep, rising. Noisy starts miss no spin."""
    solver, sizes = fci.direct_spin1_symm.FCI(), (ham.n_sites, (ham.n_up, ham.n_dn))
    h, eri, orbsym, levels = np.array(ham.h), np.array(ham.eri), ham.irreps.codes, []
    strings = fci.cistring.make_strings(range(ham.n_sites), ham.n_up)
    codes = np.bitwise_xor.reduce((strings[:, None] >> np.arange(ham.n_sites) & 1) * orbsym, axis=1)
    irreps, diagonal = np.bitwise_xor.outer(codes, codes).ravel(), solver.make_hdiag(h, eri, *sizes).ravel()
    for irrep in np.unique(irreps).tolist():
        lowest = np.argsort(np.where(irreps == irrep, diagonal, np.inf))[:20]
        starts = np.zeros((3, len(diagonal)))
        starts[:, lowest] = np.eye(3, 20) + 0.1 * np.random.default_rng(irrep).standard_normal((3, 20))
        options = {"orbsym": orbsym, "wfnsym": irrep, "nroots": 3, "tol": 1e-9, "max_cycle": 300}
        energies = solver.kernel(h, eri, *sizes, ci0=list(starts), ecore=ham.constant, **options)[0]
        assert all(solver.converged[:2])  # from wholly random starts, PySCF can stall above the lowest state
        levels += [(energy, ham.irreps.label(irrep)) for energy in energies[:2]]
    return sorted(levels)


def levels_of_spin(ham, irrep, multiplicity, count=1):
    """The lowest energies of one irrep and total spin, from PySCF's FCI of the highest members."""
    electrons = ham.n_up + multiplicity // 2, ham.n_dn - multiplicity // 2
    sizes, h, eri, orbsym = (ham.n_sites, electrons), np.array(ham.h), np.array(ham.eri), ham.irreps.codes
    strings = (fci.cistring.make_strings(range(ham.n_sites), n) for n in electrons)
    codes = [
        np.bitwise_xor.reduce((s[:, None] >> np.arange(ham.n_sites) & 1) * orbsym, axis=1) for s in strings
    ]
    inside = np.flatnonzero(np.bitwise_xor.outer(*codes) == irrep)
    operator, shape = fci.direct_spin1.absorb_h1e(h, eri, *sizes, 0.5), tuple(map(len, codes))
    own_spin = (multiplicity**2 - 1) / 4

    def multiply(part):
        vector = np.zeros(shape)
        vector.flat[inside] = part
        excess = fci.spin_op.contract_ss(vector, *sizes).reshape(shape) - own_spin * vector
        return (np.asarray(fci.direct_spin1.contract_2e(operator, vector, *sizes)) + 0.5 * excess).flat[
            inside
        ]

    if not len(inside):
        return []
    diagonal = fci.direct_spin1.make_hdiag(h, eri, *sizes).flat[inside]
    lowest, starts = np.argsort(diagonal)[:30], np.zeros((min(count + 1, len(inside)), len(inside)))
    starts[:, lowest] = np.random.default_rng(0).standard_normal((len(starts), len(lowest)))
    options = {"nroots": len(starts), "tol": 1e-11, "max_cycle": 300, "max_space": 40, "verbose": 0}
    converged, energies, _ = lib.davidson1(
        lambda parts: list(map(multiply, parts)),
        list(starts),
        lambda r, e, _: r / (np.abs(diagonal - e) + 0.1),
        **options,
    )
    assert all(converged[:count])
    return list(energies[:count] + ham.constant)
