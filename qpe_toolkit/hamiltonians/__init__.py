"""The kinds of Hamiltonian, what each can offer, and their symmetry sectors."""

from qpe_toolkit._extras import import_qiskit as _import_qiskit

__all__: list[str] = []

_import_qiskit()
