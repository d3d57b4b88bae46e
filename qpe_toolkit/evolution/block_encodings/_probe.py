"""A block encoding of any Pauli sum, Hermitian or not."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit.evolution.block_encodings._pauli_oracles import PauliOracles
from qpe_toolkit.gates._adders import append_phases
from qpe_toolkit.gates._paulis import Terms, merge_terms, pack, string_images


class Probe:
    """The circuit whose top-left block is O/λ, for O = Σ c·P and λ = Σ |c|.

    PREPARE has the sizes of the coefficients, and a diagonal gate on the index their phases. It
    takes no work qubits, since it acts only once.

    Attributes:
        operator: O, which must not be 0.
    """

    def __init__(self, operator: SparsePauliOp) -> None:
        self.operator = merge_terms(operator)
        sizes, paulis = np.abs(self.operator.coeffs), self.operator.paulis
        self._oracles = PauliOracles(Terms(paulis.x, paulis.z, sizes), False)

    @property
    def normalization(self) -> float:
        """λ."""
        return self._oracles.normalization

    def circuit(self) -> QuantumCircuit:
        """Return the circuit. The index lies above the system."""
        oracles, angles = self._oracles, np.angle(self.operator.coeffs)
        circuit = QuantumCircuit(oracles.num_qubits + oracles.index_qubits, name="O")
        index = range(oracles.num_qubits, circuit.num_qubits)
        oracles.append(circuit, circuit.qubits, "prepare", "select")
        append_phases(circuit, np.pad(angles, (0, 2 ** len(index) - len(angles))), list(index))
        oracles.append(circuit, circuit.qubits, "unprepare")
        return circuit

    def block_times(self, vector: np.ndarray) -> np.ndarray:
        """Return O/λ times a state: what `circuit` leaves where the index is 0."""
        states, image = np.flatnonzero(vector).astype(np.uint64), np.zeros(len(vector), complex)
        x, z = (pack(own)[:, 0] for own in (self.operator.paulis.x, self.operator.paulis.z))
        for row, coefficient in enumerate(self.operator.coeffs / self.normalization):
            targets, factors = string_images(x[row : row + 1], z[row : row + 1], states)
            image[targets[0]] += coefficient * factors[0] * vector[states]
        return image
