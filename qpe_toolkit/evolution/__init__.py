"""Ways to realise exp(−iHt) in gates, and their error bounds."""

from qpe_toolkit._extras import import_qiskit as _import_qiskit

__all__: list[str] = []

_import_qiskit()
