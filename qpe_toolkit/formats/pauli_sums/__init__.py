"""The readers of Pauli sums in every notation, and of ladder operators, which become one."""
