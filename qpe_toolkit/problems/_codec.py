"""Problems as plain JSON values, exact to the last bit."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_choice, require_integer, require_real
from qpe_toolkit.problems._lowering import PLAIN_GATES
from qpe_toolkit.problems._matrix import HermitianMatrix
from qpe_toolkit.problems._problem import Problem
from qpe_toolkit.problems._states import State


def encode_problem(problem: Problem) -> dict[str, Any]:
    """Return a problem's value. The terms keep their order, on which a product formula depends."""
    operator, state = problem._operator, problem._state
    if isinstance(operator, HermitianMatrix):
        hamiltonian: dict[str, Any] = {"matrix": _encode_array(operator.entries)}
    else:
        coefficients = operator.coeffs.real.tolist()
        hamiltonian = {"labels": operator.paulis.to_labels(), "coefficients": coefficients}
    return {
        "name": problem.name,
        "unit": problem.unit,
        "truncation_error": problem.truncation_error,
        "hamiltonian": hamiltonian,
        "state": state and _encode_state(state),
    }


def decode_problem(value: dict[str, Any]) -> Problem:
    """Undo `encode_problem`."""
    stored = value["hamiltonian"]
    if "matrix" in stored:
        hamiltonian = _decode_array(stored["matrix"])
    else:
        hamiltonian = SparsePauliOp(stored["labels"], stored["coefficients"])
    return Problem(
        hamiltonian,
        value["state"] and _decode_state(value["state"]),
        value["unit"],
        name=value["name"],
        truncation_error=value["truncation_error"],
    )


def _encode_state(state: State) -> dict[str, Any]:
    value: dict[str, Any] = {"num_qubits": state.num_qubits, "description": state.description}
    if state.spinors is not None:
        value["spinors"] = _encode_array(state.spinors)
    if state.vector is not None:
        value["vector"] = _encode_array(state.vector)
    if (circuit := state.gates) is not None:
        value["global_phase"] = float(circuit.global_phase)
        value["gates"] = [
            [
                item.name,
                [circuit.find_bit(q).index for q in item.qubits],
                [*map(float, item.params)],
            ]
            for item in circuit.data
        ]
    return value


def _decode_state(value: dict[str, Any]) -> State:
    num_qubits = require_integer("num_qubits", value["num_qubits"], most=10**6)
    parts: dict[str, Any] = {}
    for name, shape in ("spinors", (num_qubits, 2)), ("vector", (2**num_qubits,)):
        if name in value:
            parts[name] = array = _decode_array(value[name]).astype(complex)
            if array.shape != shape or not np.allclose(np.linalg.norm(array, axis=-1), 1):
                raise ValueError(f"the state's {name} have the wrong shape or norm")
    if "gates" in value or not parts:
        parts["gates"] = circuit = QuantumCircuit(num_qubits, name="state")
        for name, qubits, angles in value["gates"]:
            add = getattr(circuit, require_choice("a gate", name, PLAIN_GATES))
            add(*(require_real("an angle", angle) for angle in angles), *qubits)
        circuit.global_phase = require_real("global_phase", value["global_phase"])
    return State(num_qubits, str(value["description"]), **parts)


def _encode_array(array: np.ndarray) -> dict[str, Any]:
    parts = {"real": array.real, "imag": array.imag} if array.imag.any() else {"real": array.real}
    return {name: part.tolist() for name, part in parts.items()}


def _decode_array(value: dict[str, Any]) -> np.ndarray:
    real = np.array(value["real"], dtype=float)
    return real + 1j * np.array(value["imag"], dtype=float) if "imag" in value else real
