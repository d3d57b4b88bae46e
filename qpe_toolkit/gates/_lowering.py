"""Turn a user's circuit into explicit gates, so that every engine sees the same operator."""

from collections.abc import Collection

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Gate, Instruction, Operation
from qiskit.circuit.library import Initialize, StatePreparation, SwapGate

from qpe_toolkit.gates._preparation import prepare_vector

#: Gates that Aer and the OpenQASM exporters all treat correctly.
PLAIN_GATES = (
    *("u", "p", "rx", "ry", "rz", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "sxdg"),
    *("cx", "cy", "cz", "cp", "crz", "cu", "ccx", "swap"),
)


def as_plain_gates(
    circuit: QuantumCircuit | Instruction, role: str, *, undo_layout: bool = True
) -> QuantumCircuit:
    """Return a user's ``"state"`` or ``"unitary"`` in plain gates, without classical bits.

    Qiskit's ``Operator`` and ``Statevector`` read a ``PauliEvolutionGate`` as the exact
    exponential, while Aer runs its product formula. After lowering, all see the formula.
    """
    if isinstance(circuit, Instruction):
        gate = circuit
        circuit = QuantumCircuit(gate.num_qubits, gate.num_clbits)
        circuit.append(gate, circuit.qubits, circuit.clbits)
    if not circuit.num_qubits:
        raise ValueError(f"the {role} must act on at least one qubit")
    if circuit.parameters:
        raise ValueError(f"the {role} has the unbound parameter {circuit.parameters[0]}")
    if undo_layout:
        circuit = remove_layout(circuit)
    flat = QuantumCircuit(circuit.num_qubits, name=role)
    _copy_gates(circuit, flat, list(range(flat.num_qubits)), role, touched=set())
    gates = lower(flat)
    angles = [angle for item in gates.data for angle in item.params]
    if not np.isfinite(angles).all():
        raise ValueError(f"the {role} has an angle that is not finite")
    return gates


def _copy_gates(
    source: QuantumCircuit, flat: QuantumCircuit, wires: list[int], role: str, touched: set[int]
) -> None:
    """Append ``source`` to ``flat``, expanding users' own gates to find what is not a gate."""
    flat.global_phase += source.global_phase
    for item in source.data:
        operation = item.operation
        qubits = [wires[source.find_bit(qubit).index] for qubit in item.qubits]
        # A state begins in |0…0⟩. There a reset does nothing, and an initialisation is unitary.
        still_zero = role == "state" and touched.isdisjoint(qubits)
        if operation.name in ("barrier", "delay") or (operation.name == "reset" and still_zero):
            continue
        amplitudes = read_state_preparation(operation) if still_zero else None
        if amplitudes is not None:
            flat.compose(prepare_vector(amplitudes), qubits, inplace=True)
        elif _is_wrapped_circuit(operation):
            _copy_gates(operation.definition, flat, qubits, role, touched)
        elif isinstance(operation, Instruction) and not isinstance(operation, Gate):
            raise ValueError(f"the {role} must hold gates only, but it has a {operation.name!r}")
        else:
            flat.append(operation, qubits)
        touched.update(qubits)


def read_state_preparation(operation: Instruction) -> np.ndarray | None:
    """Return the vector of an ``initialize`` or ``prepare_state``; see `prepare_vector` for why."""
    if (
        isinstance(operation, Initialize | StatePreparation)
        and not operation.name.endswith("_dg")
        and len(operation.params) == 2**operation.num_qubits
    ):
        return np.array(operation.params, dtype=complex)
    return None


def _is_wrapped_circuit(operation: Instruction) -> bool:
    """Tell a wrapped circuit from a library gate, which the transpiler knows how to lower."""
    if not isinstance(operation, Instruction):
        return False
    is_library_gate = isinstance(operation, Gate) and type(operation) is not Gate
    if is_library_gate:
        return False
    if type(operation) is Gate and operation.definition is None:
        raise ValueError(f"the gate {operation.name!r} has no definition")
    return operation.definition is not None


def lower(circuit: QuantumCircuit, basis: Collection[str] = PLAIN_GATES) -> QuantumCircuit:
    """Open every gate that is not in ``basis``, which holds u and cx. Nothing is optimised."""
    kept = {*basis, "measure", "reset", "barrier", "if_else"}
    if set(circuit.count_ops()) <= kept:
        return circuit.copy()
    flat = circuit.copy_empty_like()
    for item in circuit.data:
        if item.name in kept:
            flat._append(item)
        else:
            gates = lower(open_operation(item.operation), basis)
            flat.compose(gates, item.qubits, inplace=True)
    return flat


def open_operation(operation: Operation) -> QuantumCircuit:
    """Return the gates that an operation stands for."""
    definition = getattr(operation, "definition", None)
    if definition is not None:
        return definition
    alone = QuantumCircuit(operation.num_qubits)
    alone.append(operation, alone.qubits)
    return transpile(
        alone, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
    )


def count_original_qubits(circuit: QuantumCircuit | Instruction) -> int:
    """Return the number of qubits that a circuit had before it was transpiled."""
    layout = getattr(circuit, "layout", None)
    return len(layout.final_index_layout()) if layout else circuit.num_qubits


def remove_layout(circuit: QuantumCircuit) -> QuantumCircuit:
    """Undo the transpiler's renumbering of the qubits, and put back the swaps that it left out.

    The device's other qubits follow the original ones, if a gate acts on them.
    """
    layout = circuit.layout
    if layout is None:
        return circuit
    initial = layout.initial_index_layout()
    wire_of = {circuit.qubits[physical]: virtual for virtual, physical in enumerate(initial)}
    gates = []
    for item in circuit.data:
        if item.name not in ("barrier", "delay"):
            wires = [wire_of[qubit] for qubit in item.qubits]
            gates.append((item.operation, wires, item.clbits))
    final = layout.final_index_layout(filter_ancillas=False)
    final_wires = np.argsort(initial)[final].tolist()
    for wires in _list_swaps_home(final_wires):
        gates.append((SwapGate(), wires, ()))

    used = set(range(count_original_qubits(circuit)))
    for _, wires, _ in gates:
        used.update(wires)
    place_of = {wire: place for place, wire in enumerate(sorted(used))}
    plain = QuantumCircuit(QuantumRegister(len(used), "q"), circuit.clbits)
    plain.global_phase = circuit.global_phase
    for operation, wires, clbits in gates:
        plain.append(operation, [place_of[wire] for wire in wires], clbits)
    return plain


def _list_swaps_home(final_wires: list[int]) -> list[list[int]]:
    """Return the swaps that bring each qubit k from ``final_wires[k]`` back to wire k."""
    wires = list(final_wires)
    swaps = []
    for home in range(len(wires)):
        wire = wires[home]
        if wire != home:
            swaps.append([home, wire])
            displaced = wires.index(home)
            wires[displaced] = wire
            wires[home] = home
    return swaps
