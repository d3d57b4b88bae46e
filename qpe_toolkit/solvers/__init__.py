"""Phase estimation as the active-space solver of PySCF."""

from qpe_toolkit._extras import import_qiskit as _import_qiskit

__all__: list[str] = []

_import_qiskit()
