"""Methods that solve a Hamiltonian, and the analysis of their results."""
