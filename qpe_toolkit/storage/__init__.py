"""The one converter between the toolkit's values and JSON, and the files that hold them."""

from qpe_toolkit._extras import import_qiskit as _import_qiskit

__all__: list[str] = []

_import_qiskit()
