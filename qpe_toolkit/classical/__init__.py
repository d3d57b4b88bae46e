"""Cheap classical approximations. They choose a start or size a step, and give no answer."""

from qpe_toolkit._extras import import_qiskit as _import_qiskit

__all__: list[str] = []

_import_qiskit()
