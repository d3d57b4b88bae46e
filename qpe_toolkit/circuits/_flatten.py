"""Write a circuit out in standard gates, for a device or a file."""

from collections.abc import Collection

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitInstruction, ControlFlowOp, Qubit, get_control_flow_name_mapping
from qiskit.transpiler import TranspilerError

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.gates._lazy import size_of
from qpe_toolkit.gates._lowering import opened, prepared_amplitudes
from qpe_toolkit.gates._preparation import prepare_vector

#: So many gates take a few GiB to transpile or export.
MAX_WRITTEN_GATES = 20_000_000

SHALLOWER = "ask for less precision, taper, or give a gap (a false one can give a wrong interval)"
_NO_GATES = ("measure", "reset", "barrier", "delay", "store", "break_loop", "continue_loop")


def flatten(circuit: QuantumCircuit, basis: Collection[str] | None = None) -> QuantumCircuit:
    """Return the circuit in Qiskit's standard gates, or in ``basis``. Nothing is optimised."""
    if not isinstance(circuit, QuantumCircuit):
        hint = "; pass each of a list on its own" if isinstance(circuit, list) else ""
        raise TypeError(f"expected a QuantumCircuit, got {type(circuit).__name__}{hint}")
    require_writable([circuit])
    try:
        flat = _flat(circuit, set(circuit.qubits))
    except TranspilerError as error:
        raise ValueError(f"the circuit has a gate with no definition: {error.message}") from None
    if basis is None:
        return flat
    others = ("measure", "reset", "delay", *get_control_flow_name_mapping())
    return transpile(
        flat, basis_gates=[*basis, *others], optimization_level=0, qubits_initially_zero=False
    )


def require_writable(circuits: list[QuantumCircuit]) -> None:
    """Refuse circuits whose lazy gates hold more gates than memory does."""
    size = sum(map(size_of, circuits))
    if size > MAX_WRITTEN_GATES:
        raise TooLargeError(
            f"writing out about {size:.1e} gates is past the limit of {MAX_WRITTEN_GATES:.0e}; "
            + SHALLOWER
        )


def _flat(circuit: QuantumCircuit, fresh: set[Qubit]) -> QuantumCircuit:
    """Expand composite gates. The ``fresh`` qubits are in |0⟩, so a state can be made on them."""
    if all(map(_is_plain, circuit.data)):
        return circuit
    flat = circuit.copy_empty_like()
    for item in circuit.data:
        if _is_plain(item):
            flat._append(item)
        elif isinstance(operation := item.operation, ControlFlowOp):
            blocks = [_flat(block, set()) for block in operation.blocks]
            flat._append(item.replace(operation=operation.replace_blocks(blocks)))
        else:
            amplitudes = prepared_amplitudes(operation) if fresh >= set(item.qubits) else None
            # Qiskit's inverse undoes only Qiskit's own preparation.
            if amplitudes is not None and "state_preparation_dg" not in circuit.count_ops():
                block = prepare_vector(amplitudes)
            else:
                block = opened(operation)
            inner = {
                q for q, outer in zip(block.qubits, item.qubits, strict=True) if outer in fresh
            }
            flat.compose(_flat(block, inner), item.qubits, item.clbits, inplace=True)
        fresh.difference_update(item.qubits)
    return flat


def _is_plain(item: CircuitInstruction) -> bool:
    """A user's own gate may have any name, so the name alone does not tell."""
    return item.is_standard_gate() or (item.name in _NO_GATES and item.operation.definition is None)
