"""The signal of a qubitization walk, from the products of its block with a vector."""

from abc import abstractmethod
from functools import cached_property, singledispatch

import numpy as np
from scipy.sparse import csr_array

from qpe_toolkit.circuits._spectrum import Levels, Spectrum
from qpe_toolkit.engines.spectral._subspace import Subspace
from qpe_toolkit.engines.spectral._trotter_signal import compute_chebyshev_moments
from qpe_toolkit.evolution.block_encodings._oracles import Oracles
from qpe_toolkit.evolution.block_encodings._pauli_oracles import PauliOracles
from qpe_toolkit.evolution.block_encodings._row_oracles import RowOracles
from qpe_toolkit.evolution.block_encodings._sparse_oracles import SparseOracles
from qpe_toolkit.evolution.block_encodings.tables._oracles import TableOracles
from qpe_toolkit.evolution.product_formulas._fragments import Factor
from qpe_toolkit.gates.states._state import State

#: A step of the recurrence takes about so many seconds, however small the block.
_SECONDS_PER_STEP = 2e-5
#: Each entry of the block adds so many seconds.
_SECONDS_PER_ENTRY = 2e-9
#: From so many states times groups on, the sparse matrix takes as long to set up as the compiled
#: code takes to load, and far more memory.
_COMPILED_ENTRIES = 2**23


class WalkSignal(Spectrum):
    """The walk's top-left block X on the reachable states. That of W^k is exactly T_k(X).

    Attributes:
        states: Those basis states, sorted.
        start: The initial state, in real numbers if it has only those.
    """

    def __init__(self, states: np.ndarray, start: np.ndarray, num_entries: float) -> None:
        self.states = states
        self.start = start if start.imag.any() else start.real
        self._num_entries = num_entries

    @abstractmethod
    def build_matrix(self) -> csr_array:
        """Return X."""

    @cached_property
    def apply_block(self) -> Factor:
        """The product with X."""
        return self.build_matrix().dot

    def estimate_product_seconds(self) -> float:
        """Estimate the time that `apply_block` takes on one vector."""
        return _SECONDS_PER_STEP + _SECONDS_PER_ENTRY * (self._num_entries + 4 * len(self.start))

    def estimate_seconds(self, num_bits: int) -> float:
        """Estimate the time that `compute_signal` takes."""
        return 2 ** (num_bits - 1) * self.estimate_product_seconds()

    def compute_signal(self, num_bits: int) -> np.ndarray:
        """Return ⟨W^k⟩ for k below 2^num_bits."""
        return compute_chebyshev_moments(self.apply_block, self.start, 2**num_bits)

    def compute_levels(self) -> Levels:
        """Return the walk's eigenphases."""
        cosines, basis = np.linalg.eigh(self.build_matrix().toarray())
        return Levels.from_cosines(cosines, np.abs(self.start.conj() @ basis) ** 2)


class _PauliSignal(WalkSignal):
    """The walk of a Pauli sum, given or held in tables, on the states that its terms reach."""

    def __init__(self, oracles: PauliOracles | TableOracles, state: State) -> None:
        self._subspace = Subspace(oracles.terms, (0,), state)
        self._normalization = oracles.normalization
        num_entries = self._subspace.states_per_group.sum()
        super().__init__(self._subspace.states, self._subspace.amplitudes, num_entries)

    def build_matrix(self) -> csr_array:
        return self._subspace.build_hamiltonian() / self._normalization

    @cached_property
    def apply_block(self) -> Factor:
        if len(self.start) * len(self._subspace.groups) < _COMPILED_ENTRIES:
            return self.build_matrix().dot
        return lambda vector: self._subspace.rotations.multiply_vector(vector) / self._normalization


class _SparseSignal(WalkSignal):
    """The walk of a sparse matrix, on all states."""

    def __init__(self, oracles: SparseOracles, state: State) -> None:
        self._matrix = oracles.matrix.read_matrix() / oracles.normalization
        states = np.arange(2**state.num_qubits, dtype=np.uint64)
        super().__init__(states, state.to_vector(), self._matrix.nnz)

    def build_matrix(self) -> csr_array:
        return self._matrix


class _RowSignal(WalkSignal):
    """The walk of a matrix in tables, on its rows. No entry leads to the padding."""

    def __init__(self, oracles: RowOracles, state: State) -> None:
        matrix = oracles.matrix
        self._matrix = matrix.entries / oracles.normalization
        states = np.arange(matrix.matrix_size, dtype=np.uint64)
        super().__init__(states, matrix.read_amplitudes(state), self._matrix.nnz)

    def build_matrix(self) -> csr_array:
        return self._matrix


@singledispatch
def make_walk_signal(oracles: Oracles, state: State) -> WalkSignal:
    """Return the signal of the walk on some oracles, or raise `TooLargeError`."""
    raise NotImplementedError(f"no route to the block of {type(oracles).__name__}")


make_walk_signal.register(PauliOracles, _PauliSignal)
make_walk_signal.register(TableOracles, _PauliSignal)
make_walk_signal.register(SparseOracles, _SparseSignal)
make_walk_signal.register(RowOracles, _RowSignal)
