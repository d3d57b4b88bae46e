"""Sites with any number of levels: their codes on qubits, their operators and their Hamiltonian."""
