"""A Trotter step on the reachable states: as a matrix, or as its action on a vector.

This is the fast way for fragments that are all Pauli layers.
A short job takes the step as NumPy's and SciPy's matrices, and a long one as compiled rotations.
"""

import functools

import numpy as np
from scipy.sparse import coo_array

from qpe_toolkit._machine import Workers, require_memory
from qpe_toolkit.engines.aer._simulator import MAX_SECONDS
from qpe_toolkit.engines.spectral._diagonalization import diagonalise, diagonalise_seconds
from qpe_toolkit.engines.spectral._factors import (
    PER_CALL,
    PER_ENTRY,
    Action,
    SparseStep,
    Stages,
    sparse_factors,
)
from qpe_toolkit.engines.spectral._sector import DENSE_STATES, Sector, too_slow
from qpe_toolkit.evolution.product_formulas._fragments import chain_factors
from qpe_toolkit.evolution.product_formulas._splitting import Splitting
from qpe_toolkit.gates._paulis import rows_by_label
from qpe_toolkit.gates._schemes import Scheme, outer_fraction
from qpe_toolkit.gates.states._state import State

#: A strip of a matrix with this many entries stays in a core's cache.
_STRIP = 2**15
#: A smaller matrix is diagonalised sooner than its sectors are found.
_SPLIT_FROM = 256
#: So many complex matrices are held at once while a step is diagonalised.
_MATRICES = 5
#: Rough costs in seconds of setting up a group's sparse matrix: for a state, and for a term in it.
_PER_STATE, _PER_TERM = 4e-8, 1e-8
#: The same of the compiled code: of loading it, of a call, and of its work on one amplitude.
LOADING_SECONDS, _PER_COMPILED_CALL, _PER_AMPLITUDE = 0.5, 1e-5, 7e-10


class SectorStep:
    """The steps of a splitting, without the identity term.

    Attributes:
        sector: The basis states, and the initial state on them.
    """

    def __init__(self, splitting: Splitting, state: State) -> None:
        self.sector = Sector(splitting.terms, splitting.starts, state)
        self._size, self._real = len(self.sector.states), self.sector.real

    def matrix(self, scheme: Scheme, time: float) -> np.ndarray:
        """Return one step's matrix."""
        if scheme.order == 1:
            return self._sweep(time)
        if scheme.order > 2 and scheme.name == "suzuki":
            p, inner = outer_fraction(scheme.order), Scheme(scheme.order - 2)
            outer = self.matrix(inner, p * time)
            outer = outer @ outer
            return outer @ self.matrix(inner, (1 - 4 * p) * time) @ outer
        times = time * np.array(scheme.sweeps[: len(scheme.sweeps) // 2])
        half = self._sweeps(times)
        return (half.T if self._real else self._sweeps(-times).conj().T) @ half

    def eigensystem(self, scheme: Scheme, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Return one step's eigenangles and eigenvectors, for each symmetry sector on its own."""
        require_memory(_MATRICES * 16 * self._size**2, f"diagonalising {self._size:,} states")
        matrix, symmetric = self.matrix(scheme, time), self._real and scheme.order > 1
        if self._size < _SPLIT_FROM or len(sectors := self._sectors()) == 1:
            return diagonalise(matrix, symmetric=symmetric)
        angles = np.empty(self._size)
        for rows in sectors:
            block = np.ix_(rows, rows)
            angles[rows], matrix[block] = diagonalise(matrix[block], symmetric=symmetric)
        return angles, matrix

    def stages(self, scheme: Scheme, time: float) -> Stages:
        """Return one step, as each layer in turn and how long it acts."""
        return [(layer, part * time) for layer, part in scheme.schedule(len(self.sector.layers))]

    def actions(self, scheme: Scheme, steps: float) -> Action:
        """Return what turns stages into their action on a vector, in a job of so many steps."""
        sparse, compiled = self._stepping_seconds(scheme, steps)
        return self.sector.rotations.action if compiled < sparse else self._sparse.action

    def stepping_seconds(self, scheme: Scheme, steps: float) -> float:
        """Estimate the time that so many steps on a vector take."""
        return min(self._stepping_seconds(scheme, steps))

    def compiled_seconds(self, scheme: Scheme) -> float:
        """Estimate the time of one step by the compiled rotations, once they are listed."""
        moved = float(self.sector.moved.sum())
        return len(scheme.sweeps) * (_PER_COMPILED_CALL + _PER_AMPLITUDE * moved)

    def eigensystem_seconds(self, scheme: Scheme) -> float:
        """Estimate the time that `eigensystem` takes. It has no end if the states are too many."""
        if self._size > DENSE_STATES:
            return np.inf
        sweeps = len(set(scheme.sweeps)) * (2 - self._real) if scheme.order > 1 else 1
        symmetric = self._real and scheme.order > 1
        return sweeps * min(self._sweep_seconds()) + diagonalise_seconds(self._size, symmetric)

    def by_eigensystem(self, scheme: Scheme, steps: int) -> bool:
        """Tell whether so many steps are quicker to take at once. Refuse what takes too long."""
        stepping = self.stepping_seconds(scheme, steps)
        if self._size > DENSE_STATES and stepping > MAX_SECONDS:
            raise too_slow(self._size)
        return self.eigensystem_seconds(scheme) < stepping

    def _stepping_seconds(self, scheme: Scheme, steps: float) -> tuple[float, float]:
        """Estimate the time of steps on a vector: by sparse matrices, and by compiled rotations."""
        sector, size = self.sector, self._size
        setup = size * (_PER_STATE * len(sector.groups) + _PER_TERM * len(sector.labels))
        compiled = LOADING_SECONDS + setup / 8 + steps * self.compiled_seconds(scheme)
        return setup + steps * len(scheme.sweeps) * self._sparse.sweep_seconds, compiled

    def _sweep_seconds(self) -> tuple[float, float]:
        """Estimate the same of one sweep on a matrix."""
        amplitudes = float(self.sector.moved.sum()) * self._size
        sparse = 3 * PER_ENTRY * amplitudes + 40 * PER_CALL * len(self.sector.groups)
        return sparse, LOADING_SECONDS + _PER_AMPLITUDE / 2 * amplitudes

    @functools.cached_property
    def _sparse(self) -> SparseStep:
        return SparseStep(self.sector)

    def _sectors(self) -> list[np.ndarray]:
        """Return the sets of states that the terms link."""
        from scipy.sparse.csgraph import connected_components

        groups = self.sector.matrices
        ends = np.hstack([np.zeros((2, 1), int), *((own.sources, own.targets) for own in groups)])
        links = coo_array((np.ones(ends.shape[1], bool), tuple(ends)), shape=(self._size,) * 2)
        return rows_by_label(connected_components(links, directed=False)[1])

    def _sweeps(self, times: np.ndarray) -> np.ndarray:
        """Multiply sweeps that go forward and backward in turn."""
        sweeps = (
            self._sweep(-time).conj().T if index % 2 else self._sweep(time)
            for index, time in enumerate(times.tolist())
        )
        return functools.reduce(lambda product, sweep: sweep @ product, sweeps)

    def _sweep(self, time: float) -> np.ndarray:
        """Apply every group in turn to the identity, strip by strip, on all cores."""
        size, (sparse, compiled) = self._size, self._sweep_seconds()
        if compiled < sparse:
            stages = [(layer, time) for layer in range(len(self.sector.layers))]
            apply = self.sector.rotations.action(stages)
        else:
            apply = chain_factors(list(sparse_factors(self.sector.matrices, size, time)))
        width = max(8, _STRIP // size)

        def strip(start: int) -> np.ndarray:
            return apply(np.eye(size, min(width, size - start), -start, dtype=complex))

        if width >= size:
            return strip(0)
        return np.hstack(Workers().each(strip, range(0, size, width), "multiplying out a step"))
