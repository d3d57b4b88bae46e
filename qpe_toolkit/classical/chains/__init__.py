"""Shallow starts for qubits on a line, fitted to a matrix product state."""
