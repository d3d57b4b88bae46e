"""From Pauli rotations to gates: CX ladders, and Pauli networks with fewer two-qubit gates."""
