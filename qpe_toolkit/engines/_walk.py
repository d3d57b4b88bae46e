"""⟨W^k⟩ for a qubitization walk, from the linear combination that its circuit holds."""

import math

import numpy as np
import scipy.sparse

from qpe_toolkit.engines._levels import Levels
from qpe_toolkit.engines._sector import Sector
from qpe_toolkit.engines._signal import chebyshev_moments
from qpe_toolkit.problems._paulis import Terms
from qpe_toolkit.problems._states import State

#: Rough costs in seconds: of a step of the recurrence, and of its work on one entry of the block.
_PER_STEP, _PER_ENTRY = 2e-5, 2e-9


class WalkSignal:
    """The walk's top-left block X on the reachable states. That of W^k is exactly T_k(X).

    Attributes:
        size: How many states there are.
    """

    def __init__(self, terms: Terms, state: State) -> None:
        sector = Sector(terms, (0,), state)
        self.size, hops = len(sector.states), sector.hops()
        self._start = sector.amplitudes if sector.amplitudes.imag.any() else sector.amplitudes.real
        values = np.concatenate([hop.values * hop.phase for hop in hops]) / terms.one_norm
        places = np.hstack([(hop.targets, hop.sources) for hop in hops])
        self._block = scipy.sparse.csr_array(
            (values.real if sector.real else values, tuple(places)), shape=(self.size, self.size)
        )

    def seconds(self, num_bits: int) -> float:
        """Estimate the time that `powers` takes."""
        return 2 ** (num_bits - 1) * (_PER_STEP + _PER_ENTRY * (self._block.nnz + 4 * self.size))

    def powers(self, num_bits: int) -> np.ndarray:
        """Return ⟨W^k⟩ for k below 2^num_bits."""
        return chebyshev_moments(self._block.dot, self._start, 2**num_bits)

    def levels(self) -> Levels:
        """Return the walk's eigenphases. Each level of the block shares its weight between two."""
        cosines, basis = np.linalg.eigh(self._block.toarray())
        half = Levels.of(np.arccos(cosines.clip(-1, 1)) / math.tau, basis, self._start)
        return Levels(np.append(half.phases, -half.phases % 1), np.tile(half.weights / 2, 2))
