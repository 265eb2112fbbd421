"""The survey's states on the sites, measured with the Hamiltonian and the matrices of the basis."""

from functools import cache

import numpy as np
import pytest

import gaussletdmrg as g
from gaussletdmrg.basis.terms import Term
from gaussletdmrg.central_field import TermSurvey, angular_factors
from gaussletdmrg.central_field import level as level_module
from gaussletdmrg.networks.states.projection import spin_part


@cache
def atom(Z, n_up, n_dn, n_omega=18):
    return g.IDAHamiltonian.from_basis(g.AtomicBasis(Z, n_omega, s=0.8, r_max=15), n_up, n_dn)


@cache
def helium():
    return TermSurvey(atom(2, 1, 1, 32))


def members(term):
    level = helium().level(term)
    return np.array([level.amplitudes(atom(2, 1, 1, 32).basis, m) for m in range(2 * level.term.L + 1)])


@pytest.mark.parametrize("term", ["1S", "3Po", "1D", "3P"])
def test_members_are_orthonormal_and_have_the_levels_energy(term):
    ham, level, psi = atom(2, 1, 1, 32), helium().level(term), members(term)
    assert np.tensordot(psi, psi, ((1, 2), (1, 2))) == pytest.approx(np.eye(len(psi)), abs=1e-8)
    assert np.allclose(psi, psi.transpose(0, 2, 1) * (-1 if level.term.spin else 1))
    energies = np.sum(psi * (2 * ham.h @ psi + ham.V * psi), axis=(1, 2))
    assert energies == pytest.approx(level.energy, abs=5e-5)
    on_shells = np.sum(psi[0].reshape(ham.basis.n_shells, 32, -1, 32) ** 2, axis=(1, 3))
    assert level.shell_occupations == pytest.approx(2 * on_shells.sum(axis=1), abs=1e-4)
    assert level.shell_pairs == pytest.approx(on_shells.diagonal(), abs=1e-4)


@pytest.mark.parametrize("pair", ["1S 1Po", "3D 3Po", "3Po 3P", "3D 3Do", "3P 3Do", "3F 3Fo"])
def test_angular_factors_equal_the_sum_over_members(pair):
    first, second = pair.split()
    bras, kets, basis = members(first), members(second), atom(2, 1, 1, 32).basis
    dipoles = np.array([np.tensordot(bras, basis.position(x) @ kets, ((1, 2), (1, 2))) for x in "xyz"])
    measured = dipoles[:, 0, 0] / np.linalg.norm(dipoles)
    factors = angular_factors(Term.named(first), Term.named(second))
    assert measured * np.sign(measured @ factors) == pytest.approx(factors, abs=1e-6)


def test_no_allowed_line_vanishes_between_the_first_members():
    for even in (Term(1, L, 1) for L in range(5)):
        for odd in (Term(1, L, -1) for L in range(5)):
            size = np.linalg.norm(angular_factors(even, odd))
            assert size > 0.05 if even.has_dipole_line_to(odd) else size == 0


@pytest.mark.parametrize(("Z", "term", "member"), [(3, "2Po", 2), (4, "3P", 0), (4, "1Po", 1)])
def test_an_untruncated_state_has_the_levels_energy(Z, term, member, monkeypatch):
    monkeypatch.setattr(level_module, "_LEAST", 1e-5)
    monkeypatch.setattr(level_module, "_N_ORBITALS", 26)
    spin = Term.named(term).spin
    ham = atom(Z, (Z + spin) // 2, (Z - spin) // 2)
    level = TermSurvey(ham).level(term)
    assert ham.energy(level.state(ham.basis, member, maxdim=200)) == pytest.approx(level.energy, abs=3e-4)


def test_truncated_states_on_small_spheres_keep_their_spin_and_stay_orthogonal():
    level = TermSurvey(atom(4, 2, 2)).level("3D")
    basis = g.AtomicBasis(4, lambda r: 18 if 1 < r < 10 else 10, s=0.8, r_max=15)
    first, second = (level.state(basis, member, maxdim=30) for member in (0, 3))
    assert (first.qn, first.maxlinkdim() <= 30) == (g.QN(3, 1), True)
    assert spin_part(g.MPS(list(first)), first.qn, 100).norm() == pytest.approx(1)
    assert g.inner(first, first) == pytest.approx(1)
    assert abs(g.inner(first, second)) < 0.02


def test_a_state_is_refused_where_it_does_not_fit():
    level = TermSurvey(atom(3, 2, 1)).level("2D")
    for cause, request in {
        "other radial functions": (atom(4, 2, 2).basis,),
        "members of 2D": (atom(3, 2, 1).basis, 5),
        "too small for the l = 2": (g.AtomicBasis(3, 1, s=0.8, r_max=15),),
    }.items():
        with pytest.raises(g.InputError, match=cause):
            level.state(*request)
    with pytest.raises(g.InputError, match="one or two electrons"):
        level.amplitudes(atom(3, 2, 1).basis)
