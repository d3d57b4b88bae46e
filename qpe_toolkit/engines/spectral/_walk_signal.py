"""The signal of a qubitization walk, from the products of its block with a vector."""

import math
from abc import abstractmethod
from functools import cached_property, singledispatch

import numpy as np
from scipy.sparse import csr_array

from qpe_toolkit.circuits._spectrum import Levels, Spectrum
from qpe_toolkit.engines.spectral._factors import Factor
from qpe_toolkit.engines.spectral._sector import Sector
from qpe_toolkit.engines.spectral._signal import chebyshev_moments
from qpe_toolkit.evolution.block_encodings._oracles import Oracles
from qpe_toolkit.evolution.block_encodings._pauli_oracles import PauliOracles
from qpe_toolkit.evolution.block_encodings._sparse_oracles import SparseOracles
from qpe_toolkit.gates.states._state import State

#: Rough costs in seconds: of a step of the recurrence, and of its work on one entry of the block.
_PER_STEP, _PER_ENTRY = 2e-5, 2e-9
#: From so many states times groups on, the sparse matrix takes as long to set up as the compiled
#: code takes to load, and far more memory.
_COMPILED_ENTRIES = 2**23


class WalkSignal(Spectrum):
    """The walk's top-left block X on the reachable states. That of W^k is exactly T_k(X).

    Attributes:
        start: The initial state, in real numbers if it has only those.
    """

    def __init__(self, start: np.ndarray, entries: float) -> None:
        self.start, self._entries = start if start.imag.any() else start.real, entries

    @abstractmethod
    def matrix(self) -> csr_array:
        """Return X."""

    @cached_property
    def block(self) -> Factor:
        """The product with X."""
        return self.matrix().dot

    def product_seconds(self) -> float:
        """Estimate the time that the `block` takes on one vector."""
        return _PER_STEP + _PER_ENTRY * (self._entries + 4 * len(self.start))

    def seconds(self, num_bits: int) -> float:
        """Estimate the time that `powers` takes."""
        return 2 ** (num_bits - 1) * self.product_seconds()

    def powers(self, num_bits: int) -> np.ndarray:
        """Return ⟨W^k⟩ for k below 2^num_bits."""
        return chebyshev_moments(self.block, self.start, 2**num_bits)

    def levels(self) -> Levels:
        """Return the walk's eigenphases. Each level of the block shares its weight between two."""
        cosines, basis = np.linalg.eigh(self.matrix().toarray())
        half = Levels.of(np.arccos(cosines.clip(-1, 1)) / math.tau, basis, self.start)
        return Levels(np.append(half.phases, -half.phases % 1), np.tile(half.weights / 2, 2))


class _PauliSignal(WalkSignal):
    def __init__(self, oracles: PauliOracles, state: State) -> None:
        self._sector, self._norm = Sector(oracles.terms, (0,), state), oracles.normalization
        super().__init__(self._sector.amplitudes, self._sector.moved.sum())

    def matrix(self) -> csr_array:
        return self._sector.hamiltonian() / self._norm

    @cached_property
    def block(self) -> Factor:
        if len(self.start) * len(self._sector.groups) < _COMPILED_ENTRIES:
            return self.matrix().dot
        return lambda vector: self._sector.rotations.multiply(vector) / self._norm


class _SparseSignal(WalkSignal):
    def __init__(self, oracles: SparseOracles, state: State) -> None:
        self._matrix = oracles.matrix.matrix() / oracles.normalization
        super().__init__(state.dense(), self._matrix.nnz)

    def matrix(self) -> csr_array:
        return self._matrix


@singledispatch
def walk_signal(oracles: Oracles, state: State) -> WalkSignal:
    """Return the signal of the walk on some oracles, or raise `TooLargeError`."""
    raise NotImplementedError(f"no route to the block of {type(oracles).__name__}")


walk_signal.register(PauliOracles, _PauliSignal)
walk_signal.register(SparseOracles, _SparseSignal)
