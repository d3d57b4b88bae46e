"""A Hamiltonian with its start: the models, the molecules, and the bridges to other packages."""

from qpe_toolkit._extras import import_qiskit as _import_qiskit

__all__: list[str] = []

_import_qiskit()
