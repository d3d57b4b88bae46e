"""The circuit that measures a response: a filter, a probe, and phase estimation once more."""

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from qpe_toolkit.circuits._experiment import append_stage
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.gates._lowering import lower
from qpe_toolkit.gates.states._state import State


def build_response_circuit(
    start: State | PhaseExperiment, probe: QuantumCircuit, reading: PhaseExperiment
) -> QuantumCircuit:
    """Join the stages. The ``reading`` must begin from |0…0⟩, so that it prepares no state.

    Each stage has ancillas of its own, so the circuit is static, and measures only at its end.
    """
    system = QuantumRegister(reading.state.num_qubits, "system")
    # Each of these registers is measured into a classical one, which is named by its key.
    measured = {
        "phase": QuantumRegister(reading.num_bits, "bit"),
        "failure": QuantumRegister(probe.num_qubits - len(system), "block"),
    }
    if isinstance(start, PhaseExperiment):
        measured["ground"] = QuantumRegister(start.num_bits, "filter")
    circuit = QuantumCircuit(*reversed(measured.values()), system, name="response")
    if isinstance(start, PhaseExperiment):
        circuit.compose(start.circuit(measure=False), [*measured["ground"], *system], inplace=True)
    else:
        append_stage(circuit, start.circuit(), system, "state", "state")
    append_stage(circuit, lower(probe), [*system, *measured["failure"]], "probe", "O")
    circuit.barrier()
    circuit.compose(reading.circuit(measure=False), [*measured["phase"], *system], inplace=True)
    circuit.barrier()
    for name, qubits in measured.items():
        bits = ClassicalRegister(len(qubits), name)
        circuit.add_register(bits)
        circuit.measure(qubits, bits)
    return circuit
