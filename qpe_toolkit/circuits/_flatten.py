"""Write a circuit out in standard gates, for a device or a file."""

from collections.abc import Collection

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitInstruction, ControlFlowOp, Qubit, get_control_flow_name_mapping
from qiskit.transpiler import TranspilerError

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.gates._lazy import estimate_circuit_size
from qpe_toolkit.gates._lowering import open_operation, read_state_preparation
from qpe_toolkit.gates._preparation import prepare_vector

#: So many gates take a few GiB to transpile or export.
MAX_WRITTEN_GATES = 20_000_000
#: This advice ends each refusal of a circuit that is too deep.
SHALLOWER = "ask for less precision, taper, or give a gap (a false one can give a wrong interval)"
#: These instructions are no gates, and are written as they stand.
_NON_GATES = ("measure", "reset", "barrier", "delay", "store", "break_loop", "continue_loop")


def flatten_circuit(
    circuit: QuantumCircuit, basis: Collection[str] | None = None, *, is_fresh: bool = True
) -> QuantumCircuit:
    """Return the circuit in Qiskit's standard gates, or in ``basis``. Nothing is optimised.

    Unless it ``is_fresh``, it is a part of a larger one, and its qubits need not start in |0⟩.
    """
    require_writable([require_circuit(circuit)])
    try:
        flat = _expand_gates(circuit, set(circuit.qubits) if is_fresh else set())
    except TranspilerError as error:
        raise ValueError(f"the circuit has a gate with no definition: {error.message}") from None
    if basis is None:
        return flat
    non_gates = ("measure", "reset", "delay", *get_control_flow_name_mapping())
    return transpile(
        flat, basis_gates=[*basis, *non_gates], optimization_level=0, qubits_initially_zero=False
    )


def require_circuit(circuit: object) -> QuantumCircuit:
    """Return a user's circuit."""
    if not isinstance(circuit, QuantumCircuit):
        hint = "; pass each of a list on its own" if isinstance(circuit, list) else ""
        raise TypeError(f"expected a QuantumCircuit, got {type(circuit).__name__}{hint}")
    return circuit


def require_writable(circuits: list[QuantumCircuit]) -> None:
    """Refuse circuits whose lazy gates hold more gates than memory does."""
    size = sum(map(estimate_circuit_size, circuits))
    if size > MAX_WRITTEN_GATES:
        raise TooLargeError(
            f"writing out about {size:.1e} gates is past the limit of {MAX_WRITTEN_GATES:.0e}; "
            + SHALLOWER
        )


def _expand_gates(circuit: QuantumCircuit, fresh: set[Qubit]) -> QuantumCircuit:
    """Expand composite gates. The ``fresh`` qubits are in |0⟩, so a state can be made on them."""
    if all(map(_is_plain, circuit.data)):
        return circuit
    flat = circuit.copy_empty_like()
    for instruction in circuit.data:
        if _is_plain(instruction):
            flat._append(instruction)
        elif isinstance(instruction.operation, ControlFlowOp):
            blocks = [_expand_gates(block, set()) for block in instruction.operation.blocks]
            operation = instruction.operation.replace_blocks(blocks)
            flat._append(instruction.replace(operation=operation))
        else:
            block = _open_gate(instruction, circuit, fresh)
            qubit_pairs = zip(block.qubits, instruction.qubits, strict=True)
            fresh_inside = {inner for inner, outer in qubit_pairs if outer in fresh}
            expanded = _expand_gates(block, fresh_inside)
            flat.compose(expanded, instruction.qubits, instruction.clbits, inplace=True)
        fresh.difference_update(instruction.qubits)
    return flat


def _open_gate(
    instruction: CircuitInstruction, circuit: QuantumCircuit, fresh: set[Qubit]
) -> QuantumCircuit:
    """Return a composite gate's contents. A state on ``fresh`` qubits gets the toolkit's gates."""
    if fresh.issuperset(instruction.qubits):
        amplitudes = read_state_preparation(instruction.operation)
        # Qiskit's inverse undoes only Qiskit's own preparation.
        if amplitudes is not None and "state_preparation_dg" not in circuit.count_ops():
            return prepare_vector(amplitudes)
    return open_operation(instruction.operation)


def _is_plain(instruction: CircuitInstruction) -> bool:
    """Tell whether an instruction needs no expanding."""
    if instruction.is_standard_gate():
        return True
    # A user's own gate may have any name, so the name alone does not tell.
    return instruction.name in _NON_GATES and instruction.operation.definition is None
