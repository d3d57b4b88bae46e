"""Means, correlation functions and density matrices of a level, from shared shots."""

from qpe_toolkit._extras import import_qiskit as _import_qiskit

__all__: list[str] = []

_import_qiskit()
