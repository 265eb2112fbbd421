import numpy as np
import pytest

from gaussletdmrg.basis import AtomicBasis
from gaussletdmrg.hamiltonians import IDAHamiltonian
from gaussletdmrg.mean_field.eigenmodes import DenseModes, SeparableModes, bare_modes
from gaussletdmrg.pairs import TwoElectronSolver


@pytest.mark.parametrize(
    "n_omega, field, kind",
    [
        (1, 0, SeparableModes),
        (10, 0, SeparableModes),
        (10, 1e-7, DenseModes),
        (lambda r: 10 if r > 0.1 else 1, 0, DenseModes),
    ],
)
def test_modes_diagonalise_h_plus_their_potential(n_omega, field, kind):
    basis = AtomicBasis(2, n_omega, s=0.6, r_max=8)
    h = basis.one_body() + field * basis.position("z")
    bare = bare_modes(IDAHamiltonian(h, basis.interaction(), 1, 1, basis=basis))
    modes = bare.with_potential(np.random.default_rng(0).random(basis.n_sites))
    assert type(modes) is kind
    U = modes.to_sites(np.eye(basis.n_sites))
    np.testing.assert_allclose(modes.to_modes(U), np.eye(basis.n_sites), atol=1e-13)
    np.testing.assert_allclose(U * modes.levels @ U.T, h + np.diag(modes.potential), atol=1e-14 * h.max())
    assert bare.lowest(1).T @ h @ bare.lowest(1) == pytest.approx(np.linalg.eigvalsh(h)[0], abs=1e-8)


@pytest.mark.parametrize("spin", [0, 2])
def test_two_electron_states_do_not_depend_on_the_kind_of_modes(spin):
    atom = IDAHamiltonian.from_basis(AtomicBasis(2, 10, s=0.7, r_max=20), 1, 1)
    separable, dense = (
        TwoElectronSolver(ham, spin=spin, n_states=5).run()
        for ham in (atom, IDAHamiltonian(atom.h, atom.V, 1, 1))
    )
    np.testing.assert_allclose(separable.energies, dense.energies, atol=1e-8)
    assert abs(np.vdot(separable.wavefunctions[0], dense.wavefunctions[0])) == pytest.approx(1, abs=1e-8)
