"""A Trotter step on the reachable states: as a matrix, or as its action on a vector.

This is the fast way for fragments that are all Pauli layers. A short job takes the step as NumPy's
and SciPy's matrices, and a long one as compiled rotations. A *sweep* applies each layer once.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from qpe_toolkit._machine import Workers, require_memory
from qpe_toolkit.engines.aer._simulator import MAX_SECONDS
from qpe_toolkit.engines.spectral._diagonalization import (
    diagonalise,
    estimate_diagonalisation_seconds,
)
from qpe_toolkit.engines.spectral._sparse_step import (
    SECONDS_PER_CALL,
    SECONDS_PER_ENTRY,
    FactorMaker,
    SparseStep,
    Stages,
    make_sparse_factors,
)
from qpe_toolkit.engines.spectral._subspace import DENSE_STATES, Subspace, make_too_slow_error
from qpe_toolkit.evolution.product_formulas._fragments import chain_factors
from qpe_toolkit.evolution.product_formulas._splitting import Splitting
from qpe_toolkit.gates._schemes import Scheme, compute_suzuki_fraction
from qpe_toolkit.gates.states._state import State

#: A strip of a matrix with this many entries stays in a core's cache.
_STRIP_ENTRIES = 2**15
#: A strip has so many columns at least, so that a rotation does more than find its states.
_NARROWEST_STRIP = 8
#: A smaller matrix is diagonalised sooner than its blocks are found.
_SPLIT_FROM = 256
#: Five complex matrices are held at once while a step is diagonalised.
_BYTES_PER_ENTRY = 5 * 16
#: Setting up a group's sparse matrix takes about so many seconds for each state.
_SETUP_SECONDS_PER_GROUP = 4e-8
#: Each term of the group adds so many seconds for each state.
_SETUP_SECONDS_PER_TERM = 1e-8
#: The compiled code lists its rotations about so many times faster than that.
_COMPILED_SETUP_SPEEDUP = 8
#: The compiled code takes about so many seconds to load.
LOADING_SECONDS = 0.5
#: A call to the compiled code takes about so many seconds.
_SECONDS_PER_COMPILED_CALL = 1e-5
#: Its work on one amplitude takes about so many seconds.
_SECONDS_PER_AMPLITUDE = 7e-10


class _Seconds(NamedTuple):
    """About how long some work takes, by sparse matrices and by compiled rotations."""

    sparse: float
    compiled: float

    @property
    def favours_compiled(self) -> bool:
        return self.compiled < self.sparse


class SubspaceStep:
    """The steps of a splitting, without the identity term.

    Attributes:
        subspace: The basis states, and the initial state on them.
    """

    def __init__(self, splitting: Splitting, state: State) -> None:
        self.subspace = Subspace(splitting.terms, splitting.starts, state)
        self._size = len(self.subspace.states)

    def is_symmetric(self, scheme: Scheme) -> bool:
        """Tell whether a step is a symmetric matrix."""
        return self.subspace.is_real and scheme.order > 1

    def build_matrix(self, scheme: Scheme, time: float) -> np.ndarray:
        """Return one step's matrix."""
        if scheme.order == 1:
            return self._build_sweep(time)
        if scheme.order > 2 and scheme.name == "suzuki":
            fraction = compute_suzuki_fraction(scheme.order)
            lower_scheme = Scheme(scheme.order - 2)
            outer = self.build_matrix(lower_scheme, fraction * time)
            outer = outer @ outer
            return outer @ self.build_matrix(lower_scheme, (1 - 4 * fraction) * time) @ outer
        # The second half of the step has the factors of the first, in reverse order.
        times = time * np.array(scheme.sweeps[: len(scheme.sweeps) // 2])
        first_half = self._multiply_sweeps(times)
        if self.subspace.is_real:
            return first_half.T @ first_half
        return self._multiply_sweeps(-times).conj().T @ first_half

    def compute_eigensystem(self, scheme: Scheme, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Return one step's eigenangles and eigenvectors. Each block is diagonalised on its own."""
        require_memory(_BYTES_PER_ENTRY * self._size**2, f"diagonalising {self._size:,} states")
        matrix = self.build_matrix(scheme, time)
        symmetric = self.is_symmetric(scheme)
        if self._size < _SPLIT_FROM:
            return diagonalise(matrix, symmetric=symmetric)
        components = self.subspace.find_components()
        if len(components) == 1:
            return diagonalise(matrix, symmetric=symmetric)
        angles = np.empty(self._size)
        for rows in components:
            # The eigenvectors overwrite their block, which saves the memory of a second matrix.
            block = np.ix_(rows, rows)
            angles[rows], matrix[block] = diagonalise(matrix[block], symmetric=symmetric)
        return angles, matrix

    def list_stages(self, scheme: Scheme, time: float) -> Stages:
        """Return one step, as each layer in turn and how long it acts."""
        schedule = scheme.schedule(len(self.subspace.layers))
        return [(layer, fraction * time) for layer, fraction in schedule]

    def choose_factor_maker(self, scheme: Scheme, steps: float) -> FactorMaker:
        """Return the quicker way to apply stages to a vector, in a job of so many steps."""
        if self._compare_stepping(scheme, steps).favours_compiled:
            return self.subspace.rotations.make_factor
        return self._sparse_step.make_factor

    def estimate_stepping_seconds(self, scheme: Scheme, steps: float) -> float:
        """Estimate the time that so many steps on a vector take."""
        return min(self._compare_stepping(scheme, steps))

    def estimate_compiled_seconds(self, scheme: Scheme) -> float:
        """Estimate the time of one step by the compiled rotations, once they are listed."""
        amplitudes = float(self.subspace.states_per_group.sum())
        sweep_seconds = _SECONDS_PER_COMPILED_CALL + _SECONDS_PER_AMPLITUDE * amplitudes
        return len(scheme.sweeps) * sweep_seconds

    def estimate_eigensystem_seconds(self, scheme: Scheme) -> float:
        """Estimate the time of `compute_eigensystem`, which is infinite for too many states."""
        if self._size > DENSE_STATES:
            return np.inf
        if scheme.order == 1:
            num_sweeps = 1
        elif self.subspace.is_real:
            num_sweeps = len(set(scheme.sweeps))
        else:
            num_sweeps = 2 * len(set(scheme.sweeps))
        building = num_sweeps * min(self._compare_matrix_sweep())
        symmetric = self.is_symmetric(scheme)
        return building + estimate_diagonalisation_seconds(self._size, symmetric=symmetric)

    def prefers_eigensystem(self, scheme: Scheme, steps: int) -> bool:
        """Tell whether diagonalising is quicker than so many steps. Refuse what takes too long."""
        stepping_seconds = self.estimate_stepping_seconds(scheme, steps)
        if self._size > DENSE_STATES and stepping_seconds > MAX_SECONDS:
            raise make_too_slow_error(self._size)
        return self.estimate_eigensystem_seconds(scheme) < stepping_seconds

    @cached_property
    def _sparse_step(self) -> SparseStep:
        return SparseStep(self.subspace)

    def _compare_stepping(self, scheme: Scheme, steps: float) -> _Seconds:
        """Estimate the time of so many steps on a vector, with their setup."""
        sparse_setup = self._size * (
            _SETUP_SECONDS_PER_GROUP * len(self.subspace.groups)
            + _SETUP_SECONDS_PER_TERM * self.subspace.num_terms
        )
        compiled_setup = LOADING_SECONDS + sparse_setup / _COMPILED_SETUP_SPEEDUP
        return _Seconds(
            sparse=sparse_setup + steps * len(scheme.sweeps) * self._sparse_step.sweep_seconds,
            compiled=compiled_setup + steps * self.estimate_compiled_seconds(scheme),
        )

    def _compare_matrix_sweep(self) -> _Seconds:
        """Estimate the time of one sweep on a matrix."""
        amplitudes = float(self.subspace.states_per_group.sum()) * self._size
        num_groups = len(self.subspace.groups)
        return _Seconds(
            sparse=3 * SECONDS_PER_ENTRY * amplitudes + 40 * SECONDS_PER_CALL * num_groups,
            compiled=LOADING_SECONDS + _SECONDS_PER_AMPLITUDE / 2 * amplitudes,
        )

    def _multiply_sweeps(self, times: np.ndarray) -> np.ndarray:
        """Multiply sweeps that go forward and backward through the layers in turn."""
        first_time, *later_times = times.tolist()
        product = self._build_sweep(first_time)
        for index, time in enumerate(later_times, start=1):
            is_backward = index % 2 == 1
            sweep = self._build_sweep(-time).conj().T if is_backward else self._build_sweep(time)
            product = sweep @ product
        return product

    def _build_sweep(self, time: float) -> np.ndarray:
        """Apply every group in turn to the identity, strip by strip, on all cores."""
        size = self._size
        if self._compare_matrix_sweep().favours_compiled:
            stages = [(layer, time) for layer in range(len(self.subspace.layers))]
            apply_sweep = self.subspace.rotations.make_factor(stages)
        else:
            factors = make_sparse_factors(self.subspace.matrices, size, time)
            apply_sweep = chain_factors(list(factors))
        width = max(_NARROWEST_STRIP, _STRIP_ENTRIES // size)

        def build_strip(first_column: int) -> np.ndarray:
            num_columns = min(width, size - first_column)
            return apply_sweep(np.eye(size, num_columns, -first_column, dtype=complex))

        if width >= size:
            return build_strip(0)
        strips = Workers().map_in_batches(
            build_strip, range(0, size, width), "multiplying out a step"
        )
        return np.hstack(strips)
