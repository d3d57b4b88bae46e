"""A static circuit that is measured once, by its parts, so that an engine may use them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from qiskit import ClassicalRegister, QuantumCircuit

from qpe_toolkit.circuits._experiment import append_stage
from qpe_toolkit.evolution._boxes import size_of
from qpe_toolkit.problems._states import State


class Trial(ABC):
    """One circuit, which measures into one register, named ``outcome``."""

    @property
    @abstractmethod
    def num_qubits(self) -> int:
        """The width of the circuit."""

    @property
    @abstractmethod
    def num_gates(self) -> int:
        """About how many gates it has."""

    @abstractmethod
    def circuit(self) -> QuantumCircuit:
        """Return the circuit."""


@dataclass(frozen=True, eq=False)
class Measurement(Trial):
    """A state on the lowest qubits, then some gates, and then every qubit is measured."""

    state: State
    gates: QuantumCircuit

    @property
    def num_qubits(self) -> int:
        """The width of the circuit."""
        return self.gates.num_qubits

    @property
    def num_gates(self) -> int:
        """About how many gates it has."""
        return self.state.num_gates + size_of(self.gates)

    def circuit(self) -> QuantumCircuit:
        """Return the circuit."""
        circuit = QuantumCircuit(*self.gates.qregs, name=self.gates.name)
        system = circuit.qubits[: self.state.num_qubits]
        append_stage(circuit, self.state.circuit(), system, "state", "state")
        circuit.compose(self.gates, inplace=True)
        circuit.add_register(ClassicalRegister(self.num_qubits, "outcome"))
        circuit.measure(circuit.qubits, circuit.clbits)
        return circuit
