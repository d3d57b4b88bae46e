"""The energy of a parametrised circuit's state, and its gradient by the adjoint method."""

import functools
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterExpression

from qpe_toolkit.gates._paulis import PAULI_MATRICES
from qpe_toolkit.hamiltonians._base import Hamiltonian

_GENERATORS = dict(zip(("rx", "rz", "ry"), PAULI_MATRICES[1:], strict=True))
#: The gates of a circuit that can be differentiated.
GRADIENT_GATES = (*_GENERATORS, "cx", "h", "x", "s", "sdg", "sx", "sxdg")


class EnergySurface:
    """⟨H⟩ as a function of the parameters of a circuit in `GRADIENT_GATES`."""

    def __init__(
        self, operator: Hamiltonian, circuit: QuantumCircuit, parameters: list[Parameter]
    ) -> None:
        self._apply, self._parameters = operator.action(), parameters
        self._size, places = 2**circuit.num_qubits, {p: k for k, p in enumerate(parameters)}
        self._gates: list[tuple[Any, tuple[int, ...], list[tuple[int, Any]]]] = []
        for item in circuit.data:
            qubits, slopes = tuple(circuit.find_bit(qubit).index for qubit in item.qubits), []
            if item.is_parameterized():
                (angle,) = item.params
                slopes = [(places[own], angle.gradient(own)) for own in angle.parameters]
            self._gates.append((item, qubits, slopes))
        self._flipped = functools.cache(self._permutation)

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the energy, and by walking back through the gates its gradient."""
        bound = dict(zip(self._parameters, values.tolist(), strict=True))

        def number(value: Any) -> float:
            return float(
                np.real(value.bind_all(bound) if isinstance(value, ParameterExpression) else value)
            )

        state, matrices = np.eye(1, self._size, dtype=complex), []
        for item, qubits, slopes in self._gates:
            if slopes:
                half = number(item.params[0]) / 2
                matrix = (
                    np.cos(half) * PAULI_MATRICES[0] - 1j * np.sin(half) * _GENERATORS[item.name]
                )
            else:
                matrix = item.matrix
            matrices.append(matrix)
            state = self._acted(matrix, qubits, state)
        pair = np.vstack([state, self._apply(state[0])])
        energy, gradient = np.vdot(*pair).real, np.zeros(len(values))
        for (item, qubits, slopes), matrix in zip(self._gates[::-1], matrices[::-1], strict=True):
            if slopes:
                rate = np.vdot(pair[1], self._acted(_GENERATORS[item.name], qubits, pair[:1])).imag
                for place, slope in slopes:
                    gradient[place] += rate * number(slope)
            pair = self._acted(matrix.conj().T, qubits, pair)
        return float(energy), gradient

    def _acted(self, matrix: np.ndarray, qubits: tuple[int, ...], rows: np.ndarray) -> np.ndarray:
        """Apply a gate to each row. The only gate on two qubits is CX."""
        if len(qubits) == 2:
            return rows.take(self._flipped(*qubits), axis=1)
        halves = rows.reshape(-1, 2, 1 << qubits[0])
        return (matrix[:, :1] * halves[:, :1] + matrix[:, 1:] * halves[:, 1:]).reshape(rows.shape)

    def _permutation(self, control: int, target: int) -> np.ndarray:
        states = np.arange(self._size)
        return states ^ (states >> control & 1) << target
