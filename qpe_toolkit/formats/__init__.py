"""Readers of files. They return integrals, Hamiltonians, geometries and states."""

from qpe_toolkit._extras import import_qiskit as _import_qiskit

__all__: list[str] = []

_import_qiskit()
