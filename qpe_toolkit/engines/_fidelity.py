"""The chance that no gate or measurement of a circuit errs. Idle qubits are not counted."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import process_fidelity
from qiskit.transpiler import Target


def has_noise_model(backend: Any) -> bool:
    """Tell whether a backend is a simulator with a noise model that does anything."""
    noise = getattr(getattr(backend, "options", None), "noise_model", None)
    return noise is not None and not noise.is_ideal()


def expected_fidelities(circuits: list[QuantumCircuit], backend: Any) -> list[float]:
    """Go by the backend's noise model, or else by its calibration. With neither, each is 1."""
    if backend is None:
        return [1.0] * len(circuits)
    uses = [_uses(circuit) for circuit in circuits]
    error: Callable[..., float]
    error, source = _calibrated_error, backend.target
    if has_noise_model(backend):
        error, source = _modelled_error, backend.options.noise_model
    kept = {key: 1 - error(source, *key) for key in set().union(*uses)}
    return [math.prod(kept[key] ** count for key, count in own.items()) for own in uses]


def least_two_qubit_error(target: Target | None) -> float:
    """Return the chance that a device's best two-qubit gate errs."""
    if target is None:
        return 0.0
    errors = (
        _calibrated_error(target, name, qubits)
        for name in target.operation_names
        for qubits in target[name]
        if qubits is not None and len(qubits) == 2
    )
    return min(errors, default=0.0)


def _uses(circuit: QuantumCircuit) -> Counter[tuple[str, tuple[int, ...]]]:
    place = {qubit: index for index, qubit in enumerate(circuit.qubits)}
    return Counter((item.name, tuple(place[q] for q in item.qubits)) for item in circuit.data)


def _calibrated_error(target: Any, name: str, qubits: tuple[int, ...]) -> float:
    """Return the chance that one gate or measurement errs, by a device's calibration.

    A gate's calibrated ``error`` r is its average infidelity. An error leaves a random state partly
    intact, so on d levels the chance of one is r (d + 1)/d: Nielsen, arXiv:quant-ph/0205035.
    """
    properties = target[name].get(qubits) if name in target else None
    error = getattr(properties, "error", None) or 0.0
    if name.startswith(("measure", "reset")):
        return error
    levels = 2 ** len(qubits)
    return min(1.0, error * (levels + 1) / levels)


def _modelled_error(model: Any, name: str, qubits: tuple[int, ...]) -> float:
    """Return the error of one gate or measurement in a noise model.

    Aer has no public way to ask for one gate's error. If these move, it counts as unknown.
    """
    tables = vars(model)
    kept, own = 1.0, tables.get("_local_quantum_errors", {}).get(name, {}).get(qubits)
    if (gate := own or tables.get("_default_quantum_errors", {}).get(name)) is not None:
        kept = process_fidelity(gate.to_quantumchannel(), require_cp=False, require_tp=False)
    own = tables.get("_local_readout_errors", {}).get(qubits)
    if name == "measure" and (readout := own or tables.get("_default_readout_error")) is not None:
        kept *= np.diagonal(readout.probabilities).min()
    return max(0.0, 1 - float(kept))
