"""Pieces of circuits, and their counts. They know nothing of Hamiltonians."""

from qpe_toolkit._extras import import_qiskit as _import_qiskit

__all__: list[str] = []

_import_qiskit()
