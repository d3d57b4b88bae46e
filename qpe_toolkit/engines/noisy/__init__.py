"""What noise calls for: the choice of qubits, mitigation, and a quick simulation of fakes."""
