"""Molecules whose levels are found through the survey and real sweeps, against PySCF's FCI."""

import numpy as np
import pytest
from molecules import active_space, levels_of_spin, spectrum, unlabelled

import gaussletdmrg as g
from gaussletdmrg.dmrg.engine import sectors, sizing
from gaussletdmrg.dmrg.space import Space
from gaussletdmrg.dmrg.starts.survey import survey
from gaussletdmrg.networks.sites.parities import Parities
from gaussletdmrg.networks.states.multiplets import multiplets_of
from gaussletdmrg.networks.states.parities import known_parities

pytestmark = pytest.mark.filterwarnings("error::gaussletdmrg.errors.ConvergenceWarning")
slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def no_whole_solution(monkeypatch):
    monkeypatch.setattr(sizing, "fits_whole", lambda *_: False)


@pytest.mark.parametrize(
    ("irrep", "multiplicity"),
    [
        pytest.param(i, m, marks=[slow] * ((i, m) not in ((4, 1), (5, 3))))
        for i in range(8)
        for m in (1, 3, 5, 7)
    ],
)
def test_every_irrep_and_spin_of_nitrogen(irrep, multiplicity):
    ham = active_space("N 0 0 0; N 0 0 1.2", 10, 10)
    result = g.DMRGSweeper(ham, 1200, irrep=irrep, multiplicity=multiplicity).run()
    assert result.energy == pytest.approx(levels_of_spin(ham, irrep, multiplicity)[0], abs=1e-7)
    assert result.irrep == irrep and len(known_parities(multiplets_of(result.state.stored_chain))) == 3


@pytest.mark.parametrize("n_orbitals", [7, pytest.param(14, marks=slow)])
def test_the_close_levels_of_a_square_come_in_order(n_orbitals):
    """Its point group is larger than D2h, so levels of one irrep differ in a symmetry that no charge has."""
    ham = active_space("H 0 0 0; H 0 0 1.2; H 0 1.2 0; H 0 1.2 1.2", n_orbitals, 4, basis="cc-pvdz")
    every = [energy for i in range(8) for m in (1, 3, 5) for energy in levels_of_spin(ham, i, m, 3)]
    found = g.GroundState(unlabelled(ham), n_states=4).run().energies
    np.testing.assert_allclose(found, sorted(every)[:4], atol=1e-6)


def test_one_candidate_is_left_of_water():
    ham = active_space("O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", 9, 8, "C2v")
    spaces = [Space(9, ham.qn, multiplicity) for multiplicity in (1, 3, 5)]
    parities = sectors.irrep_sector(ham.irreps, 0, ham.qn).parities
    ((space, (root,)),) = survey(
        sectors.integrals_of(ham), spaces, parities, (), 1, 1.0, np.random.default_rng(0)
    )
    exact = spectrum(ham)[0][0] - ham.constant
    assert (space.multiplicity, space.sector.values) == (1, (0, 0))
    assert root.energy + 1.5 * root.correction < exact < root.energy + 0.5 * root.correction
    assert ham.energy(root.state(9, 1000)) - ham.constant == pytest.approx(root.energy)


def test_local_orbitals_are_beyond_the_survey():
    chain = g.IDAHamiltonian(-np.eye(14, k=1) - np.eye(14, k=-1), 4 * np.eye(14), 7, 7)
    integrals = sectors.integrals_of(g.OrbitalHamiltonian.from_orbitals(chain, np.eye(14)))
    assert (
        survey(integrals, [Space(14, chain.qn, 1)], Parities(), (), 1, 1.0, np.random.default_rng(0)) is None
    )


def test_a_parity_that_is_weakly_broken_is_not_held():
    """The two lowest levels are split by the breaking term alone, in first order."""
    h = np.diag([0.0, 0.0, 1.0, 1.0]) + 0.1 * (np.eye(4, k=2) + np.eye(4, k=-2))
    h[0, 1] = h[1, 0] = 5e-7
    result = g.DMRGSweeper(g.OrbitalHamiltonian(h, np.zeros((4,) * 4), 1, 0), tolerance=1e-10).run()
    assert result.energy == pytest.approx(np.linalg.eigvalsh(h)[0], abs=1e-9)


@pytest.mark.parametrize("admixture", [1e-2, 1.0])
def test_an_earlier_state_of_mixed_spin_hides_no_level(admixture):
    """A triplet and the singlet of its configuration are the lowest levels of their irrep."""
    ham = active_space("O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", 6, 8, "C2v")
    triplet, singlet = (g.DMRGSweeper(ham, irrep=2, multiplicity=m).run() for m in (3, 1))
    earlier = triplet.state + admixture * singlet.state
    result = g.DMRGSweeper(ham, irrep=2, orthogonal_to=earlier).run()
    expected = (singlet.energy + admixture**2 * triplet.energy) / (1 + admixture**2)
    assert result.energy == pytest.approx(expected, abs=1e-4)
