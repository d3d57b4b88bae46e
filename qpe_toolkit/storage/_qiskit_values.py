"""The forms in which Qiskit's Pauli sums and circuits are stored. Importing this sets them up."""

from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import PauliList, SparsePauliOp

from qpe_toolkit._checks import require_integer, require_real
from qpe_toolkit.storage._converter import store_as

#: The letter of a Pauli matrix, indexed by x + 2z.
_LETTERS = np.frombuffer(b"IXZY", dtype=np.uint8)
#: No circuit of the toolkit is wider, and a damaged width must not fill the memory with qubits.
_MOST_QUBITS = 10**6


@dataclass(frozen=True)
class _StoredSum:
    """The terms in their order, on which Trotter steps depend. A label has qubit 0 last."""

    labels: np.ndarray
    coefficients: np.ndarray


def _describe_sum(terms: SparsePauliOp) -> _StoredSum:
    codes = terms.paulis.x.view(np.uint8) + 2 * terms.paulis.z.view(np.uint8)
    letters = np.ascontiguousarray(_LETTERS[codes[:, ::-1]])
    labels = letters.view(f"S{terms.num_qubits}").ravel()
    coefficients = terms.coeffs if terms.coeffs.imag.any() else terms.coeffs.real
    return _StoredSum(labels, coefficients)


def _build_sum(stored: _StoredSum) -> SparsePauliOp:
    labels = stored.labels
    if labels.dtype.kind != "S" or labels.ndim != 1 or labels.shape != stored.coefficients.shape:
        raise ValueError("a Pauli sum needs one coefficient for each label")
    letters = labels.view(np.uint8).reshape(len(labels), -1)[:, ::-1]
    if not np.isin(letters, _LETTERS).all():
        raise ValueError("the labels of a Pauli sum must have one length, and only I, X, Y and Z")
    is_y = letters == ord("Y")
    x = is_y | (letters == ord("X"))
    z = is_y | (letters == ord("Z"))
    return SparsePauliOp(PauliList.from_symplectic(z, x), stored.coefficients)


@dataclass(frozen=True)
class _StoredCircuit:
    """Standard gates with bound angles. Each takes its qubits and its angles from the lists."""

    name: str
    num_qubits: int
    global_phase: float
    metadata: dict[str, str]
    gates: np.ndarray
    qubits: np.ndarray
    angles: np.ndarray


def _describe_circuit(circuit: QuantumCircuit) -> _StoredCircuit:
    if circuit.num_clbits or circuit.parameters:
        raise ValueError("a circuit with classical bits or free parameters cannot be stored")
    places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    names: list[str] = []
    qubits: list[int] = []
    angles: list[float] = []
    for instruction in circuit.data:
        if not instruction.is_standard_gate():
            raise ValueError(f"the operation {instruction.name!r} cannot be stored")
        names.append(instruction.name)
        qubits.extend(places[qubit] for qubit in instruction.qubits)
        angles.extend(float(angle) for angle in instruction.params)
    return _StoredCircuit(
        name=circuit.name,
        num_qubits=circuit.num_qubits,
        global_phase=float(circuit.global_phase),
        metadata=circuit.metadata,
        gates=np.array(names, dtype=bytes),
        qubits=np.array(qubits, dtype=np.int32),
        angles=np.array(angles, dtype=float),
    )


def _build_circuit(stored: _StoredCircuit) -> QuantumCircuit:
    width = require_integer("a circuit's num_qubits", stored.num_qubits, most=_MOST_QUBITS)
    circuit = QuantumCircuit(width, name=stored.name, metadata=stored.metadata)
    circuit.global_phase = require_real("global_phase", stored.global_phase)
    if not np.isfinite(stored.angles).all() or (stored.qubits < 0).any():
        raise ValueError("a circuit has an angle that is not finite, or a negative qubit")
    standard_gates = get_standard_gate_name_mapping()
    qubits = stored.qubits.tolist()
    angles = stored.angles.tolist()
    used_qubits = 0
    used_angles = 0
    for name in stored.gates.astype(str).tolist():
        model = standard_gates[name]
        if name in ("measure", "reset", "delay"):
            raise ValueError(f"a stored circuit must hold gates only, but it has a {name!r}")
        gate = model.base_class(*angles[used_angles : used_angles + len(model.params)])
        circuit.append(gate, qubits[used_qubits : used_qubits + model.num_qubits], copy=False)
        used_angles += len(model.params)
        used_qubits += model.num_qubits
    if (used_qubits, used_angles) != (len(qubits), len(angles)):
        raise ValueError("a circuit's qubits and angles do not fit its gates")
    return circuit


store_as(SparsePauliOp, _StoredSum, _describe_sum, _build_sum)
store_as(QuantumCircuit, _StoredCircuit, _describe_circuit, _build_circuit)
