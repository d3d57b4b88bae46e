"""A sparse Hermitian matrix that is too large to be made dense."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._machine import require_memory
from qpe_toolkit.gates.states._factors import Factor
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians._base import Hamiltonian
from qpe_toolkit.hamiltonians._matrix import (
    MAX_MATRIX_SIZE,
    HermitianMatrix,
    find_rounding,
    require_square,
)
from qpe_toolkit.hamiltonians._sector import Symmetries
from qpe_toolkit.storage._converter import store_as

#: The engines hold so many basis states.
MAX_SPARSE_SIZE = 2**24
#: A job holds about five copies of the matrix, each with an index and a value for every entry.
_COPIES = 5


def as_matrix_hamiltonian(given: Any) -> Hamiltonian:
    """Return a user's matrix as a dense one, unless it is sparse and too large for that."""
    if scipy.sparse.issparse(given) and given.shape[0] > MAX_MATRIX_SIZE:
        return SparseMatrix(_make_hermitian(given))
    return HermitianMatrix(given)


def require_sparse_shape(shape: tuple[int, ...]) -> None:
    """Refuse the shape of a sparse matrix if it is not square, or too large."""
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] <= MAX_MATRIX_SIZE:
        require_square("Hamiltonian", shape)
    elif shape[0] > MAX_SPARSE_SIZE:
        raise TooLargeError(
            f"a sparse matrix may have {MAX_SPARSE_SIZE:,} rows at most, got {shape[0]:,}"
        )


def _make_hermitian(given: Any) -> scipy.sparse.csr_array:
    """Return (H + H†)/2 for a user's matrix H, which may differ from that only by rounding."""
    require_sparse_shape(given.shape)
    dtype = np.dtype(complex if given.dtype.kind == "c" else float)
    require_memory(_COPIES * given.nnz * (4 + dtype.itemsize), "the sparse matrix")
    # In a narrow type of integers, entries that are listed twice could overflow as they add up.
    matrix = scipy.sparse.csr_array(given.astype(dtype))
    if not np.isfinite(matrix.data).all():
        raise ValueError("the Hamiltonian has an entry that is not finite")
    adjoint = matrix.conj().T.tocsr()
    asymmetry = (matrix - adjoint).tocoo()
    if asymmetry.nnz:
        diagonal = matrix.diagonal()
        largest_coupling = np.abs(scipy.sparse.triu(matrix, 1).data).max(initial=0)
        worst = np.abs(asymmetry.data).argmax()
        if abs(asymmetry.data[worst]) > find_rounding(diagonal, largest_coupling, given.dtype):
            i, j = sorted((asymmetry.row[worst], asymmetry.col[worst]))
            raise ValueError(
                f"the Hamiltonian is not Hermitian: entry ({i}, {j}) is {matrix[i, j]:.12g} "
                f"and entry ({j}, {i}) is {matrix[j, i]:.12g}"
            )
    hermitian = (matrix + adjoint) / 2
    return hermitian if hermitian.data.imag.any() else hermitian.real


@dataclass(frozen=True, eq=False)
class SparseMatrix(Hamiltonian):
    """A sparse matrix, on the first `matrix_size` basis states of its qubits.

    It has no Pauli terms, since those could be as many as the entries of a dense one. A block
    encoding looks its entries up instead.

    Attributes:
        entries: The matrix, which is exactly Hermitian.
    """

    entries: scipy.sparse.csr_array

    @property
    def matrix_size(self) -> int:
        """The number of rows, before padding."""
        return int(self.entries.shape[0])

    @property
    def num_qubits(self) -> int:
        """The fewest qubits that hold the matrix."""
        return max(1, (self.matrix_size - 1).bit_length())

    @cached_property
    def symmetries(self) -> Symmetries:
        """The qubits number the rows, and count nothing."""
        return Symmetries()

    @property
    def is_real(self) -> bool:
        """Whether every entry is real."""
        return bool(np.isrealobj(self.entries))

    @cached_property
    def row_sums(self) -> np.ndarray:
        """For each row, the sum of the sizes of its entries."""
        return abs(self.entries).sum(axis=1)

    @property
    def one_norm(self) -> float:
        """The largest of those sums."""
        return float(self.row_sums.max())

    def bounds(self) -> tuple[float, float]:
        """Return Gershgorin's bounds on the spectrum."""
        diagonal = self.entries.diagonal().real
        radii = self.row_sums - np.abs(diagonal)
        return float((diagonal - radii).min()), float((diagonal + radii).max())

    def without_constant(self, sign: int = 1) -> tuple[float, Hamiltonian]:
        """Take out the middle of those bounds, which leaves the least `one_norm`."""
        centre = sum(self.bounds()) / 2
        shifted = self.entries - centre * scipy.sparse.eye_array(self.matrix_size, format="csr")
        return centre, SparseMatrix(sign * shifted)

    def read_amplitudes(self, state: State) -> np.ndarray:
        """Return a state's amplitude on each row."""
        support = state.find_support(MAX_SPARSE_SIZE)
        if support is None:
            raise TooLargeError(f"the state on {state.num_qubits} qubits is too large to write out")
        return Factor(np.arange(self.num_qubits), *support).to_vector()[: self.matrix_size]

    def moments(self, state: State) -> tuple[float, float]:
        """Return ⟨H⟩ and its standard deviation."""
        vector = self.read_amplitudes(state)
        image = self.entries @ vector
        mean = np.vdot(vector, image).real
        return float(mean), float(np.linalg.norm(image - mean * vector))


class _StoredRows(NamedTuple):
    """A square matrix in compressed rows, as SciPy has them."""

    values: np.ndarray
    columns: np.ndarray
    row_starts: np.ndarray


def _restore_rows(stored: _StoredRows) -> scipy.sparse.csr_array:
    """A file may have been damaged, and bad indices would be followed in compiled code."""
    size = len(stored.row_starts) - 1
    matrix = scipy.sparse.csr_array(tuple(stored), shape=(size, size))
    matrix.check_format(full_check=True)
    return _make_hermitian(matrix)


store_as(
    scipy.sparse.csr_array,
    _StoredRows,
    lambda matrix: _StoredRows(matrix.data, matrix.indices, matrix.indptr),
    _restore_rows,
)
