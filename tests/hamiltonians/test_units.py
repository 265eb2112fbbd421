"""No result depends on the unit in which a Hamiltonian is written."""

import numpy as np
import pytest
from gauntlet import Model, as_terms, bonds
from molecules import active_space

import gaussletdmrg as g

FACTORS = (1e-6, 1.0, 1e6)
LEVELS = np.diag(np.random.default_rng(0).normal(0, 1, 16))


def helium(factor, with_basis=True):
    basis = g.AtomicBasis("He", 1, s=0.7, r_max=8.0)
    h, V = factor * basis.one_body(), factor * basis.interaction()
    return g.IDAHamiltonian(h, V, 1, 1, basis=basis if with_basis else None)


def water(factor):
    ham = active_space("O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", 6, 8, "C2v")
    return g.OrbitalHamiltonian(factor * ham.h, factor * ham.eri, 4, 4)


def matrices(factor, n_up=3, n_dn=3):
    return g.IDAHamiltonian(factor * (LEVELS - bonds(16)), 4 * factor * np.eye(16), n_up, n_dn)


def terms(factor):
    return Model(factor * as_terms(LEVELS - bonds(16), 4 * np.eye(16)), 16, 3, 3)


@pytest.mark.parametrize("system", [matrices, terms, water, helium, lambda factor: helium(factor, False)])
def test_dmrg_gives_one_state_and_one_verdict(system):
    plain = g.GroundState(system(1.0), maxdim=64).run()
    for factor in FACTORS:
        assert system(factor).energy_unit() == pytest.approx(factor)
        result = g.GroundState(system(factor), maxdim=64).run()
        assert result.converged and abs(g.inner(result.state, plain.state)) > 1 - 1e-5
        assert result.energy / factor == pytest.approx(plain.energy, abs=plain.bond_error + 1e-7)


@pytest.mark.parametrize("factor", [1e-3, 1.0])
def test_a_starved_cylinder_has_not_converged_in_any_unit(factor):
    h = -np.kron(bonds(6), np.eye(3)) - np.kron(np.eye(6), 1 - np.eye(3))
    with pytest.warns(g.ConvergenceWarning, match="maxdim = 100"):
        result = g.DMRGSweeper(g.IDAHamiltonian(factor * h, 4 * factor * np.eye(18), 9, 9), 100).run()
    assert 0 < result.energy / factor + 13.7148954 < 2 * result.truncation_error / factor  # at maxdim 1600


@pytest.mark.parametrize("solver", [g.HartreeFock, g.TwoElectronSolver])
def test_the_other_solvers_scale_too(solver):
    energies = [solver(matrices(factor, 1, 1)).run().energy / factor for factor in FACTORS]
    assert energies == pytest.approx([energies[1]] * 3, abs=1e-8)


def test_a_subclass_may_name_its_unit():
    class InKelvin(g.IDAHamiltonian):
        def energy_unit(self):
            return 300.0

    ham = matrices(1.0)
    assert g.DMRGSweeper(InKelvin(ham.h, ham.V, 3, 3)).tolerance == 300 * g.DMRGSweeper(ham).tolerance
