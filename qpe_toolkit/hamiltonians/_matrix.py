"""Hermitian matrices of any size, as Hamiltonians on qubits."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy.linalg
import scipy.sparse
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_numbers
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._storage import Value, encode_array
from qpe_toolkit.classical._mean_field import matrix_mean_field
from qpe_toolkit.classical._variational_bound import krylov_energy
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian, Start

#: A matrix is held dense and exponentiated exactly.
MAX_MATRIX_SIZE = 4096


def require_square(name: str, shape: tuple[int, ...]) -> None:
    """Refuse a shape that is not square, or too large."""
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] < 1:
        raise ValueError(f"the {name} must be a square matrix, got shape {shape}")
    if shape[0] > MAX_MATRIX_SIZE:
        raise TooLargeError(
            f"a matrix may have {MAX_MATRIX_SIZE:,} rows at most, got {shape[0]:,}; "
            f"give the {name} in Pauli terms or gates instead"
        )


def as_square_array(name: str, value: Any) -> np.ndarray:
    """Return a dense, finite, complex copy of a square matrix."""
    if not scipy.sparse.issparse(value):
        value = require_numbers(f"the {name}", value)
    require_square(name, value.shape)
    matrix = np.array(value.toarray() if scipy.sparse.issparse(value) else value, dtype=complex)
    if not np.isfinite(matrix).all():
        raise ValueError(f"the {name} has an entry that is not finite")
    return matrix


def decomposed(matrix: np.ndarray) -> SparsePauliOp:
    """Return a matrix on qubits as a Pauli sum. What is dropped is rounding, in any unit."""
    scale = np.abs(matrix).max() or 1.0
    terms = SparsePauliOp.from_operator(matrix / scale, atol=1e-15, rtol=0)
    return SparsePauliOp(terms.paulis, terms.coeffs * scale)


class HermitianMatrix(Hamiltonian):
    """A Hamiltonian given as a matrix, on the first `matrix_size` basis states of its qubits."""

    is_dense: ClassVar[bool] = True

    def __init__(self, value: Any) -> None:
        matrix = as_square_array("Hamiltonian", value)
        # Row by row, since the largest matrix takes 268 MB for each copy.
        diagonal = matrix.diagonal()
        beside = max(np.abs(row[i + 1 :]).max(initial=0) for i, row in enumerate(matrix))
        varying = max(beside, np.abs(diagonal - diagonal[0].real).max())
        single = getattr(value, "dtype", None) in (np.float32, np.complex64)
        tolerance = 1e-10 * varying + (2e-6 if single else 1e-14) * max(beside, *np.abs(diagonal))
        for i in range(len(matrix)):
            row, column = matrix[i, i:], matrix[i:, i].conj()
            if (asymmetry := np.abs(row - column)).max() > tolerance:
                j = i + asymmetry.argmax()
                raise ValueError(
                    f"the Hamiltonian is not Hermitian: entry ({i}, {j}) is {matrix[i, j]:.12g} "
                    f"and entry ({j}, {i}) is {matrix[j, i]:.12g}"
                )
            mean = (row + column) / 2
            matrix[i:, i], matrix[i, i:] = mean.conj(), mean
        self.entries = matrix if matrix.imag.any() else matrix.real

    @property
    def matrix_size(self) -> int:
        """The number of rows, before padding."""
        return len(self.entries)

    @property
    def num_qubits(self) -> int:
        """The fewest qubits that hold the matrix."""
        return max(1, (self.matrix_size - 1).bit_length())

    @property
    def is_real(self) -> bool:
        """Whether every entry is real."""
        return np.isrealobj(self.entries)

    def dense(self) -> np.ndarray:
        """Return the matrix with its padding."""
        return self._padded

    @cached_property
    def _padded(self) -> np.ndarray:
        """The matrix on all basis states. The padding repeats the highest level, and adds none."""
        extra = 2**self.num_qubits - self.matrix_size
        if not extra:
            return self.entries
        highest = np.linalg.eigvalsh(self.entries)[-1]
        return scipy.linalg.block_diag(self.entries, highest * np.eye(extra))

    @cached_property
    def pauli_sum(self) -> SparsePauliOp:
        """The Pauli decomposition of `dense`."""
        terms = decomposed(self._padded)
        return SparsePauliOp(terms.paulis, terms.coeffs.real)

    def bounds(self) -> tuple[float, float]:
        """Return Gershgorin's bounds on the spectrum."""
        diagonal = self.entries.diagonal().real
        radii = np.abs(self.entries - np.diag(diagonal)).sum(axis=1)
        return float((diagonal - radii).min()), float((diagonal + radii).max())

    def moments(self, state: State) -> tuple[float, float]:
        """Return ⟨H⟩ and its standard deviation."""
        vector = state.dense()[: self.matrix_size]
        image = self.entries @ vector
        mean = np.vdot(vector, image).real
        return float(mean), float(np.linalg.norm(image - mean * vector))

    def mean(self, vector: np.ndarray) -> float:
        """Return ⟨H⟩ from all amplitudes of a state."""
        return np.vdot(vector, self._padded @ vector).real

    def action(self) -> Callable[[np.ndarray], np.ndarray]:
        """Return the product with the padded matrix."""
        return self._padded.dot

    def conserves_ones(self) -> bool:
        """Tell whether the matrix fills its qubits, and links no two numbers of ones."""
        ones = np.bitwise_count(np.arange(self.matrix_size))
        whole = self.matrix_size == 2**self.num_qubits
        return whole and not self.entries[ones[:, None] != ones].any()

    def mean_field_state(self) -> State:
        """Return the product state of lowest energy, with its part on the padding removed."""
        return matrix_mean_field(self._padded, self.matrix_size)

    @cached_property
    def ground_start(self) -> Start:
        """The product state. The qubits of a matrix are no sites, so they form no clusters."""
        return Start(self.mean_field_state())

    def variational_energy(self, state: State) -> float:
        """Return the lowest energy in a small Krylov space, which does not depend on the state."""
        return krylov_energy(self.entries)

    def encode(self) -> Value:
        """Return the entries, without the padding."""
        return {"matrix": encode_array(self.entries)}
