"""The three lowest states of helium with S_z = 0, each orthogonal to those before it, and their terms.

Then a term by name, without solving the states below it.
"""

from gaussletdmrg import AtomicBasis, DMRGSweeper, GroundState, IDAHamiltonian, radial_moment, term_label

EXACT = {"1s2 1S": -2.903724, "1s 2s 3S": -2.175229, "1s 2s 1S": -2.145974}


def main(n_omega=10, s=0.4):
    basis = AtomicBasis("He", n_omega, s=s)
    ham = IDAHamiltonian.from_basis(basis, n_up=1, n_dn=1)
    results = []
    for _ in EXACT:
        result = DMRGSweeper(ham, orthogonal_to=[lower.state for lower in results]).run()
        name, radius = str(term_label(result.state, basis)), radial_moment(result.state, basis, 1) / 2
        print(f"{name}: E = {result.energy:.6f} Ha (exact: {EXACT.get(name)}), ⟨r⟩ = {radius:.3f} bohr")
        results.append(result)
    return ham, results


def one_term(term="1Po", n_omega=10, s=0.4):
    result = GroundState("He", n_omega=n_omega, s=s, term=term).run()
    print(result.table())
    return result


if __name__ == "__main__":
    main()
    one_term()
