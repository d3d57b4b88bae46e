"""The chance that no gate or measurement of a circuit errs. Idle qubits are not counted."""

import math
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import process_fidelity
from qiskit.transpiler import Target


def has_noise_model(backend: Any) -> bool:
    """Tell whether a backend is a simulator with a noise model that does anything."""
    noise = getattr(getattr(backend, "options", None), "noise_model", None)
    return noise is not None and not noise.is_ideal()


def has_calibrated_errors(backend: Any) -> bool:
    """Tell whether a backend's target states an error for any operation."""
    target = getattr(backend, "target", None)
    if target is None:
        return False
    for by_qubits in target.values():
        if any(getattr(properties, "error", None) for properties in by_qubits.values()):
            return True
    return False


def predict_fidelities(circuits: list[QuantumCircuit], backend: Any) -> list[float]:
    """Go by the backend's noise model, or else by its calibration. With neither, each is 1."""
    if backend is None:
        return [1.0] * len(circuits)
    uses = [_count_uses(circuit) for circuit in circuits]
    if has_noise_model(backend):
        find_error = partial(_find_modelled_error, backend.options.noise_model)
    else:
        find_error = partial(_find_calibrated_error, backend.target)
    success = {(name, qubits): 1 - find_error(name, qubits) for name, qubits in set().union(*uses)}
    return [math.prod(success[use] ** count for use, count in counts.items()) for counts in uses]


def find_least_two_qubit_error(target: Target | None) -> float:
    """Return the chance that a device's best two-qubit gate errs."""
    if target is None:
        return 0.0
    errors = []
    for name in target.operation_names:
        for qubits in target[name]:
            if qubits is not None and len(qubits) == 2:
                errors.append(_find_calibrated_error(target, name, qubits))
    return min(errors, default=0.0)


def _count_uses(circuit: QuantumCircuit) -> Counter[tuple[str, tuple[int, ...]]]:
    """Count how often each operation acts on each tuple of qubits."""
    places = {qubit: index for index, qubit in enumerate(circuit.qubits)}
    return Counter(
        (instruction.name, tuple(places[qubit] for qubit in instruction.qubits))
        for instruction in circuit.data
    )


def _find_calibrated_error(target: Any, name: str, qubits: tuple[int, ...]) -> float:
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


def _find_modelled_error(model: Any, name: str, qubits: tuple[int, ...]) -> float:
    """Return the error of one gate or measurement in a noise model.

    Aer has no public way to ask for one gate's error. If these move, it counts as unknown.
    """
    tables = vars(model)
    success = 1.0
    gate_error = tables.get("_local_quantum_errors", {}).get(name, {}).get(qubits)
    if gate_error is None:
        gate_error = tables.get("_default_quantum_errors", {}).get(name)
    if gate_error is not None:
        channel = gate_error.to_quantumchannel()
        success = process_fidelity(channel, require_cp=False, require_tp=False)
    readout_error = tables.get("_local_readout_errors", {}).get(qubits)
    if readout_error is None:
        readout_error = tables.get("_default_readout_error")
    if name == "measure" and readout_error is not None:
        success *= np.diagonal(readout_error.probabilities).min()
    return max(0.0, 1 - float(success))
