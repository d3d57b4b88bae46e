"""Hermitian matrices of any size, as Hamiltonians on qubits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_numbers
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._sector import NumberOperator, Symmetries

#: A matrix is held dense and exponentiated exactly.
MAX_MATRIX_SIZE = 4096


def require_square(name: str, shape: tuple[int, ...]) -> None:
    """Refuse a shape that is not square, or too large."""
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] < 1:
        raise ValueError(f"the {name} must be a square matrix, got shape {shape}")
    if shape[0] > MAX_MATRIX_SIZE:
        raise TooLargeError(
            f"a matrix may have {MAX_MATRIX_SIZE:,} rows at most, got {shape[0]:,}; "
            f"give the {name} in Pauli terms or gates instead, or for energies as a sparse matrix"
        )


def as_square_array(name: str, given: Any) -> np.ndarray:
    """Return a dense, finite, complex copy of a square matrix."""
    if scipy.sparse.issparse(given):
        require_square(name, given.shape)
        entries = given.toarray()
    else:
        entries = require_numbers(f"the {name}", given)
        require_square(name, entries.shape)
    matrix = np.array(entries, dtype=complex)
    if not np.isfinite(matrix).all():
        raise ValueError(f"the {name} has an entry that is not finite")
    return matrix


def decompose_into_paulis(matrix: np.ndarray) -> SparsePauliOp:
    """Return a matrix on qubits as a Pauli sum. What is dropped is rounding, in any unit."""
    scale = np.abs(matrix).max() or 1.0
    terms = SparsePauliOp.from_operator(matrix / scale, atol=1e-15, rtol=0)
    return SparsePauliOp(terms.paulis, terms.coeffs * scale)


def find_rounding(diagonal: np.ndarray, largest_coupling: float, dtype: Any) -> float:
    """Return by how much an entry of a Hermitian matrix may differ from its mirror image."""
    largest_entry = max(largest_coupling, np.abs(diagonal).max())
    # A multiple of the identity must not hide an asymmetry, so it counts only as rounding.
    variation = max(largest_coupling, np.abs(diagonal - diagonal[0].real).max())
    rounding = 2e-6 if dtype in (np.float32, np.complex64) else 1e-14
    return float(1e-10 * variation + rounding * largest_entry)


def _make_hermitian(given: Any) -> np.ndarray:
    """Return (H + H†)/2 for a user's matrix H, which may differ from that only by rounding."""
    matrix = as_square_array("Hamiltonian", given)
    # Row by row, since the largest matrix takes 268 MB for each copy.
    largest_coupling = max(np.abs(row[i + 1 :]).max(initial=0) for i, row in enumerate(matrix))
    tolerance = find_rounding(matrix.diagonal(), largest_coupling, getattr(given, "dtype", None))
    for i in range(len(matrix)):
        row = matrix[i, i:]
        mirrored = matrix[i:, i].conj()
        asymmetry = np.abs(row - mirrored)
        if asymmetry.max() > tolerance:
            j = i + asymmetry.argmax()
            raise ValueError(
                f"the Hamiltonian is not Hermitian: entry ({i}, {j}) is {matrix[i, j]:.12g} "
                f"and entry ({j}, {i}) is {matrix[j, i]:.12g}"
            )
        mean = (row + mirrored) / 2
        matrix[i:, i] = mean.conj()
        matrix[i, i:] = mean
    return matrix if matrix.imag.any() else matrix.real


@dataclass(frozen=True, eq=False)
class HermitianMatrix(Hamiltonian):
    """A Hamiltonian given as a matrix, on the first `matrix_size` basis states of its qubits.

    Attributes:
        entries: The matrix. What is given is checked, and replaced by a dense Hermitian copy.
    """

    entries: np.ndarray

    def __post_init__(self) -> None:
        object.__setattr__(self, "entries", _make_hermitian(self.entries))

    def get_entries(self) -> np.ndarray:
        """Return the matrix, without its padding."""
        return self.entries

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

    def map_to_paulis(self) -> SparsePauliOp:
        """Return the Pauli decomposition of `dense`."""
        terms = decompose_into_paulis(self._padded)
        return SparsePauliOp(terms.paulis, terms.coeffs.real)

    def bounds(self) -> tuple[float, float]:
        """Return Gershgorin's bounds on the spectrum."""
        diagonal = self.entries.diagonal().real
        radii = np.abs(self.entries - np.diag(diagonal)).sum(axis=1)
        return float((diagonal - radii).min()), float((diagonal + radii).max())

    def moments(self, state: State) -> tuple[float, float]:
        """Return ⟨H⟩ and its standard deviation."""
        vector = state.to_vector()[: self.matrix_size]
        image = self.entries @ vector
        mean = np.vdot(vector, image).real
        return float(mean), float(np.linalg.norm(image - mean * vector))

    def mean(self, vector: np.ndarray) -> float:
        """Return ⟨H⟩ from all amplitudes of a state."""
        return np.vdot(vector, self._padded @ vector).real

    def action(self) -> Callable[[np.ndarray], np.ndarray]:
        """Return the product with the padded matrix."""
        return self._padded.dot

    @cached_property
    def symmetries(self) -> Symmetries:
        """The number of ones, if the matrix fills its qubits and links no two values of that."""
        if self.matrix_size < 2**self.num_qubits:
            return Symmetries()
        total = NumberOperator.on(range(self.num_qubits))
        ones = total.evaluate(np.arange(self.matrix_size, dtype=np.uint64))
        changes_number = self.entries[ones[:, None] != ones].any()
        return Symmetries(None if changes_number else total)
