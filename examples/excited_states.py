"""The three lowest states of helium with S_z = 0, each found orthogonal to those before it."""

from gaussletdmrg import AtomicBasis, DMRGSweeper, IDAHamiltonian, radial_moment, spin_squared

EXACT = {"1¹S": -2.903724, "2³S": -2.175229, "2¹S": -2.145974}


def main(n_omega=10, s=0.4):
    basis = AtomicBasis("He", n_omega, s=s)
    ham = IDAHamiltonian.from_basis(basis, n_up=1, n_dn=1)
    results = []
    for name, exact in EXACT.items():
        result = DMRGSweeper(ham, orthogonal_to=[lower.state for lower in results]).run()
        spin, radius = spin_squared(result.state), radial_moment(result.state, basis, 1) / 2
        print(
            f"{name}: E = {result.energy:.6f} Ha (exact: {exact}), ⟨S²⟩ = {spin:.3f}, ⟨r⟩ = {radius:.3f} bohr"
        )
        results.append(result)
    return ham, results


if __name__ == "__main__":
    main()
