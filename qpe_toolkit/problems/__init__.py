"""Hamiltonians and states: file formats, Jordan-Wigner, lattice models."""

__all__: list[str] = []
