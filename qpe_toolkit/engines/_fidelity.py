"""The chance that no gate, delay or measurement of a circuit errs.

Only a scheduled circuit has delays, and so shows where its qubits idle.
"""

import math
from collections import Counter, defaultdict
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Qubit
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


def has_native_angles(circuits: list[QuantumCircuit]) -> bool:
    """Tell whether transpiled circuits have a two-qubit gate with an angle."""
    return any("rzz" in circuit.count_ops() for circuit in circuits)


def predict_fidelities(circuits: list[QuantumCircuit], backend: Any) -> list[float]:
    """Go by the backend's noise model, or else by its calibration. With neither, each is 1."""
    if backend is None:
        return [1.0] * len(circuits)
    uses = [_count_uses(circuit) for circuit in circuits]
    if has_noise_model(backend):
        find_error = partial(_find_modelled_error, backend.options.noise_model)
    else:
        find_error = partial(find_calibrated_error, backend.target)
    success = {(name, qubits): 1 - find_error(name, qubits) for name, qubits in set().union(*uses)}
    fidelities = []
    for circuit, counts in zip(circuits, uses, strict=True):
        of_gates = math.prod(success[use] ** count for use, count in counts.items())
        fidelities.append(of_gates * math.exp(-_find_idle_loss(circuit, backend.target)))
    return fidelities


def find_relaxation_times(target: Target, qubit: int) -> tuple[float, float]:
    """Return T1 and T2 in seconds, or infinity where a device states none. T2 is at most 2 T1."""
    properties = target.qubit_properties[qubit] if target.qubit_properties else None
    t1 = getattr(properties, "t1", None) or math.inf
    t2 = getattr(properties, "t2", None) or math.inf
    return t1, min(t2, 2 * t1)


def find_idle_rate(target: Target, qubit: int) -> float:
    """Return the chance per second that an idle qubit errs, which is (1/T1 + 2/T2)/4."""
    t1, t2 = find_relaxation_times(target, qubit)
    return (1 / t1 + 2 / t2) / 4


def _find_idle_loss(circuit: QuantumCircuit, target: Target) -> float:
    """Add up the chances of an error in the delays between a qubit's first and last instruction."""
    if "delay" not in circuit.count_ops() or target.dt is None:
        return 0.0
    paused: dict[Qubit, float] = {}
    idled: dict[Qubit, float] = defaultdict(float)
    for instruction in circuit.data:
        qubit = instruction.qubits[0]
        if instruction.name == "delay":
            if qubit in paused and instruction.operation.unit == "dt":
                paused[qubit] += instruction.params[0]
        elif instruction.name != "barrier":
            for qubit in instruction.qubits:
                idled[qubit] += paused.get(qubit, 0)
                paused[qubit] = 0
    rates = {qubit: find_idle_rate(target, circuit.find_bit(qubit).index) for qubit in idled}
    return target.dt * sum(rates[qubit] * samples for qubit, samples in idled.items())


def find_least_two_qubit_error(target: Target | None) -> float:
    """Return the chance that a device's best two-qubit gate errs."""
    if target is None:
        return 0.0
    errors = []
    for name in target.operation_names:
        for qubits in target[name]:
            if qubits is not None and len(qubits) == 2:
                errors.append(find_calibrated_error(target, name, qubits))
    return min(errors, default=0.0)


def _count_uses(circuit: QuantumCircuit) -> Counter[tuple[str, tuple[int, ...]]]:
    """Count how often each operation acts on each tuple of qubits."""
    places = {qubit: index for index, qubit in enumerate(circuit.qubits)}
    return Counter(
        (instruction.name, tuple(places[qubit] for qubit in instruction.qubits))
        for instruction in circuit.data
    )


def find_calibrated_error(target: Any, name: str, qubits: tuple[int, ...]) -> float:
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
