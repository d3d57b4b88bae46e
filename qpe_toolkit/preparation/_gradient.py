"""The energy of a parametrised circuit's state, and its gradient by the adjoint method."""

from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Parameter, ParameterExpression

from qpe_toolkit.gates._paulis import PAULI_MATRICES
from qpe_toolkit.hamiltonians._base import Hamiltonian

#: The Pauli matrix P of each rotation exp(−iθP/2).
_GENERATORS = {"rx": PAULI_MATRICES[1], "rz": PAULI_MATRICES[2], "ry": PAULI_MATRICES[3]}
#: The gates of a circuit that can be differentiated.
GRADIENT_GATES = (*_GENERATORS, "cx", "h", "x", "s", "sdg", "sx", "sxdg")


class _Gate(NamedTuple):
    """A gate of the circuit.

    Attributes:
        instruction: The gate as Qiskit has it.
        qubits: The numbers of its qubits.
        slopes: For each parameter in its angle, that parameter's place and the angle's derivative.
    """

    instruction: CircuitInstruction
    qubits: tuple[int, ...]
    slopes: list[tuple[int, Any]]

    def build_matrix(self, bindings: dict[Parameter, float]) -> np.ndarray:
        """Return the gate's matrix for these values of the parameters."""
        if not self.slopes:
            return self.instruction.matrix
        half_angle = _evaluate(self.instruction.params[0], bindings) / 2
        generator = _GENERATORS[self.instruction.name]
        return np.cos(half_angle) * PAULI_MATRICES[0] - 1j * np.sin(half_angle) * generator


class EnergySurface:
    """⟨H⟩ as a function of the parameters of a circuit in `GRADIENT_GATES`."""

    def __init__(
        self, operator: Hamiltonian, circuit: QuantumCircuit, parameters: list[Parameter]
    ) -> None:
        self._apply_hamiltonian = operator.action()
        self._parameters = parameters
        self._size = 2**circuit.num_qubits
        self._cx_permutations: dict[tuple[int, ...], np.ndarray] = {}
        place_of = {parameter: place for place, parameter in enumerate(parameters)}
        self._gates = []
        for item in circuit.data:
            qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
            slopes = []
            if item.is_parameterized():
                (angle,) = item.params
                for parameter in angle.parameters:
                    slopes.append((place_of[parameter], angle.gradient(parameter)))
            self._gates.append(_Gate(item, qubits, slopes))

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the energy, and by walking back through the gates its gradient."""
        bindings = dict(zip(self._parameters, values.tolist(), strict=True))
        matrices = [gate.build_matrix(bindings) for gate in self._gates]
        state = np.eye(1, self._size, dtype=complex)
        for gate, matrix in zip(self._gates, matrices, strict=True):
            state = self._apply_gate(matrix, gate.qubits, state)
        # The rows are |ψ⟩ and H|ψ⟩, and each gate is undone on both.
        pair = np.vstack([state, self._apply_hamiltonian(state[0])])
        energy = np.vdot(pair[0], pair[1]).real
        gradient = np.zeros(len(values))
        for gate, matrix in zip(reversed(self._gates), reversed(matrices), strict=True):
            if gate.slopes:
                generator = _GENERATORS[gate.instruction.name]
                image = self._apply_gate(generator, gate.qubits, pair[:1])
                by_angle = np.vdot(pair[1], image).imag
                for place, slope in gate.slopes:
                    gradient[place] += by_angle * _evaluate(slope, bindings)
            pair = self._apply_gate(matrix.conj().T, gate.qubits, pair)
        return float(energy), gradient

    def _apply_gate(
        self, matrix: np.ndarray, qubits: tuple[int, ...], rows: np.ndarray
    ) -> np.ndarray:
        """Apply a gate to each row. The only gate on two qubits is CX."""
        if len(qubits) == 2:
            return self._apply_cx(qubits, rows)
        halves = rows.reshape(-1, 2, 1 << qubits[0])
        return (matrix[:, :1] * halves[:, :1] + matrix[:, 1:] * halves[:, 1:]).reshape(rows.shape)

    def _apply_cx(self, qubits: tuple[int, ...], rows: np.ndarray) -> np.ndarray:
        if qubits not in self._cx_permutations:
            control, target = qubits
            states = np.arange(self._size)
            self._cx_permutations[qubits] = states ^ ((states >> control & 1) << target)
        return rows.take(self._cx_permutations[qubits], axis=1)


def _evaluate(expression: Any, bindings: dict[Parameter, float]) -> float:
    """Return the real number that an angle, or its derivative, has for these parameters."""
    if isinstance(expression, ParameterExpression):
        expression = expression.bind_all(bindings)
    return float(np.real(expression))
