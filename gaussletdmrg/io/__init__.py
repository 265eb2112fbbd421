"""Run files and Hamiltonian files."""
