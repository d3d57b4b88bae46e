"""Parametrised circuits that start from a given state."""

from collections.abc import Collection

from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import efficient_su2, real_amplitudes

from qpe_toolkit._checks import require_choice
from qpe_toolkit.problems._lowering import explicit_gates, without_layout
from qpe_toolkit.problems._states import State

_LIBRARY = {"real_amplitudes": real_amplitudes, "efficient_su2": efficient_su2}


def from_library(name: str, reps: int, state: State) -> QuantumCircuit:
    """Return one of Qiskit's circuits, and then the state's gates.

    With all angles 0 the CX gates leave |0…0⟩ alone, so the search then starts at the state.
    """
    build = _LIBRARY[require_choice("ansatz", name, _LIBRARY)]
    return build(state.num_qubits, reps=reps).compose(state.circuit())


def from_user(ansatz: QuantumCircuit, state: State) -> QuantumCircuit:
    """Return the state's gates, and then a user's circuit."""
    if not isinstance(ansatz, QuantumCircuit):
        raise TypeError(f"ansatz must be a name or a circuit, got {type(ansatz).__name__}")
    ansatz = without_layout(ansatz)
    if ansatz.num_qubits != state.num_qubits:
        raise ValueError(
            f"the ansatz has {ansatz.num_qubits} qubits, but the system has {state.num_qubits}"
        )
    if not ansatz.num_parameters:
        raise ValueError("the ansatz has no parameters to vary")
    # This refuses measurements, and all else that is no gate.
    explicit_gates(ansatz.assign_parameters([1.0] * ansatz.num_parameters), "ansatz")
    circuit = state.circuit()
    for item in ansatz.data:
        if item.name not in ("barrier", "delay"):
            circuit.append(item.operation, [ansatz.find_bit(qubit).index for qubit in item.qubits])
    circuit.global_phase += ansatz.global_phase
    return circuit


def in_basis(circuit: QuantumCircuit, basis: Collection[str]) -> QuantumCircuit:
    """Lower a circuit whose parameters are still free."""
    return transpile(circuit, basis_gates=list(basis), optimization_level=0)
