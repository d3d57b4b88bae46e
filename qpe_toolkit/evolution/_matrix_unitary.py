"""A unitary that is given as a matrix, or as the exact exponential of one."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.linalg
from qiskit import QuantumCircuit
from qiskit.circuit.library import DiagonalGate, UnitaryGate

from qpe_toolkit._checks import require_integer
from qpe_toolkit._errors import warn
from qpe_toolkit.classical._remember import remember
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.gates._block import GateCount
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._matrix import as_square_array

#: A wider matrix is not decomposed just to count its gates.
_MAX_COUNTED_QUBITS = 5
#: U·U† is this near to the identity after long arithmetic.
_ROUNDED = 1e-7
#: It is this near for a matrix that was typed with 0.7071. Anything further off is more likely a
#: mistake than a rounding.
_TYPED = 1e-4


class MatrixUnitary(Evolution):
    """U = V·diag(exp(2πiφ))·V†. A power scales φ, so it never drifts from unitary."""

    repeats_itself = True

    def __init__(
        self, num_qubits: int, diagonalise: Callable[[], tuple[np.ndarray, np.ndarray]]
    ) -> None:
        self._num_qubits = num_qubits
        self._diagonalise = diagonalise

    @classmethod
    def from_unitary(cls, given: Any) -> "MatrixUnitary":
        """Build from a user's unitary matrix, or from the unitary nearest to a rounded one."""
        matrix = as_square_array("unitary", given)
        size = len(matrix)
        defect = np.abs(matrix @ matrix.conj().T - np.eye(size)).max()
        if defect > _TYPED:
            raise ValueError(f"the matrix is not unitary: U·U† is {defect:.2g} from the identity")
        if defect > _ROUNDED:
            nearest = scipy.linalg.polar(matrix)[0]
            distance = np.linalg.norm(matrix - nearest, 2)
            matrix = nearest
            warn(
                "the matrix is not quite unitary, so the nearest unitary is taken, which is "
                f"{distance:.1g} from it; its phases are no more exact than the digits that were "
                "given"
            )
        num_qubits = max(1, (size - 1).bit_length())
        unitary = cls(num_qubits, partial(_diagonalise_unitary, matrix, 2**num_qubits))
        unitary.matrix_size = size
        return unitary

    @classmethod
    def from_hamiltonian(
        cls, matrix: Hamiltonian, time: float, *, shift: float = 0.0
    ) -> "MatrixUnitary":
        """Build exp(−i(matrix + shift)·time), exactly, but not before a circuit is needed."""
        return cls(matrix.num_qubits, partial(_diagonalise_exponential, matrix, time, shift))

    @property
    def num_qubits(self) -> int:
        """The number of qubits that U acts on."""
        return self._num_qubits

    def circuit(self) -> QuantumCircuit:
        """Return U, global phase included."""
        return self._write_in_eigenbasis(np.exp(2j * np.pi * self.eigensystem[0]))

    def controlled(self, power: int = 1) -> QuantumCircuit:
        """Return U to the ``power``, controlled by qubit 0."""
        turns = self.eigensystem[0] * require_integer("power", power) % 1
        diagonal = np.ones(2 * len(turns), dtype=complex)
        diagonal[1::2] = np.exp(2j * np.pi * turns)
        return self._write_in_eigenbasis(diagonal)

    def power(self, power: int) -> "MatrixUnitary":
        """Return a power of U."""
        phases, basis = self.eigensystem
        return MatrixUnitary(self.num_qubits, lambda: (phases * power % 1, basis))

    def phase_kickback_count(self, power: int) -> GateCount:
        if self.num_qubits <= _MAX_COUNTED_QUBITS:
            return super().phase_kickback_count(power)
        # What Qiskit's Shannon decomposition takes for V and V†, and a ladder for the diagonal.
        size = 2**self.num_qubits
        dense = GateCount((11 * size**2 - 36 * size + 40) // 24, round(1.35 * size**2))
        return dense * 2 + GateCount(2 * size - 2, 2 * size - 1)

    def phase_kickback_size(self, power: int) -> int:
        # Aer applies a dense block in about the time of one small gate for each of its rows.
        return 2 * 2**self.num_qubits

    def repeating_unit(self, power: int) -> tuple[QuantumCircuit, int]:
        return self.controlled(power), 1

    @cached_property
    def eigensystem(self) -> tuple[np.ndarray, np.ndarray]:
        """The phases φ, in turns, and the matrix V of eigenvectors."""
        return self._diagonalise()

    def _write_in_eigenbasis(self, diagonal: np.ndarray) -> QuantumCircuit:
        """Return V·diagonal·V†. A diagonal of twice the size has a control as qubit 0."""
        circuit = QuantumCircuit(len(diagonal).bit_length() - 1)
        system = circuit.qubits[-self.num_qubits :]
        basis = self.eigensystem[1]
        circuit.append(UnitaryGate(basis.conj().T, label="V†", check_input=False), system)
        circuit.append(DiagonalGate(diagonal.tolist()), circuit.qubits)
        circuit.append(UnitaryGate(basis, label="V", check_input=False), system)
        return circuit


def _diagonalise_unitary(matrix: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Diagonalise a unitary, padded to ``size`` rows. The padding repeats one of its phases."""
    triangle, basis = scipy.linalg.schur(matrix, output="complex")
    phases = np.angle(triangle.diagonal()) / math.tau
    extra = size - len(matrix)
    return np.pad(phases, (0, extra), "edge"), scipy.linalg.block_diag(basis, np.eye(extra))


def _diagonalise_exponential(
    matrix: Hamiltonian, time: float, shift: float
) -> tuple[np.ndarray, np.ndarray]:
    centre, energies, basis = _diagonalise_hamiltonian(matrix)
    return -(energies + (centre + shift)) * time / math.tau, basis


@remember
def _diagonalise_hamiltonian(matrix: Hamiltonian) -> tuple[float, np.ndarray, np.ndarray]:
    """Return a constant c and the eigensystem of H − c, which rounds less than that of H."""
    entries = matrix.dense()
    centre = float(entries.diagonal().real.mean())
    energies, basis = np.linalg.eigh(entries - centre * np.eye(len(entries)))
    return centre, energies, basis
