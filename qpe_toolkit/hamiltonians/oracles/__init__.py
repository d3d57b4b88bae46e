"""Sparse Hamiltonians, which are given by circuits for their entries."""
