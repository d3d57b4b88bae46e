"""A block encoding of any Pauli sum, Hermitian or not."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit.evolution.block_encodings._oracles import PREPARE, SELECT, UNPREPARE
from qpe_toolkit.evolution.block_encodings._pauli_oracles import PauliOracles
from qpe_toolkit.gates._adders import append_phases
from qpe_toolkit.gates._paulis import (
    Terms,
    add_by_label,
    apply_strings,
    group_rows_by_label,
    label_rows,
    merge_terms,
    pack,
)
from qpe_toolkit.gates.states._factors import Support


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

    def apply_block(self, support: Support) -> Support:
        """Return O/λ times a state: what `circuit` leaves where the index is 0."""
        states, amplitudes = support
        x = pack(self.operator.paulis.x)
        z = pack(self.operator.paulis.z)
        coefficients = self.operator.coeffs / self.normalization
        reached = []
        parts = []
        for rows in group_rows_by_label(label_rows(x)[1]):
            entries = np.zeros(len(states), dtype=complex)
            for row in rows:
                _, factors = apply_strings(x[row], z[row], states)
                entries += coefficients[row] * factors[0]
            reached.append(states[entries != 0] ^ x[rows[0], 0])
            parts.append((entries * amplitudes)[entries != 0])
        targets, labels = np.unique(np.concatenate(reached), return_inverse=True)
        return targets, add_by_label(labels, np.concatenate(parts))
