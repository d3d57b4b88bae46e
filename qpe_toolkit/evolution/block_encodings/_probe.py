"""A block encoding of any Pauli sum, Hermitian or not."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit.evolution.block_encodings._oracles import PREPARE, SELECT, UNPREPARE
from qpe_toolkit.evolution.block_encodings._pauli_oracles import PauliOracles
from qpe_toolkit.gates._adders import append_phases
from qpe_toolkit.gates._paulis import Terms, apply_strings, merge_terms, pack


class Probe:
    """The circuit whose top-left block is O/λ, for O = Σ c·P and λ = Σ |c|.

    PREPARE has the sizes of the coefficients, and a diagonal gate on the index their phases. It
    takes no work qubits, since it acts only once.

    Attributes:
        operator: O, which must not be 0.
    """

    def __init__(self, operator: SparsePauliOp) -> None:
        self.operator = merge_terms(operator)
        paulis = self.operator.paulis
        sizes = np.abs(self.operator.coeffs)
        self._oracles = PauliOracles(Terms(paulis.x, paulis.z, sizes), work=False)

    @property
    def normalization(self) -> float:
        """The λ that the block is to be multiplied by."""
        return self._oracles.normalization

    def circuit(self) -> QuantumCircuit:
        """Return the circuit. The index lies above the system."""
        oracles = self._oracles
        qubits = range(oracles.num_qubits + oracles.index_qubits)
        index = list(qubits[oracles.num_qubits :])
        angles = np.angle(self.operator.coeffs)
        circuit = oracles.make_sequence([PREPARE, SELECT], qubits, name="O").circuit()
        append_phases(circuit, np.pad(angles, (0, 2 ** len(index) - len(angles))), index)
        oracles.make_sequence([UNPREPARE], qubits).append_to(circuit, circuit.qubits)
        return circuit

    def apply_block(self, vector: np.ndarray) -> np.ndarray:
        """Return O/λ times a state: what `circuit` leaves where the index is 0."""
        states = np.flatnonzero(vector).astype(np.uint64)
        x = pack(self.operator.paulis.x)[:, 0]
        z = pack(self.operator.paulis.z)[:, 0]
        image = np.zeros(len(vector), dtype=complex)
        for row, coefficient in enumerate(self.operator.coeffs / self.normalization):
            targets, factors = apply_strings(x[row : row + 1], z[row : row + 1], states)
            image[targets[0]] += coefficient * factors[0] * vector[states]
        return image
