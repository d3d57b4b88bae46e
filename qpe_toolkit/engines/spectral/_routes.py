"""The ways to the spectrum of an experiment's unitary, and what each costs.

The spectrum is that of the gates in the circuit, and not that of exp(−iHt), so the outcomes include
the Trotter error. Each kind of evolution may register its own `routes`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial, singledispatch

import numpy as np

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._machine import require_memory
from qpe_toolkit.circuits._spectrum import Levels, Spectrum
from qpe_toolkit.circuits._windows import MAX_TABLE_BITS
from qpe_toolkit.engines.aer._simulator import MAX_SECONDS, circuit_matrix
from qpe_toolkit.engines.spectral._diagonalization import diagonalise, diagonalise_seconds
from qpe_toolkit.engines.spectral._factors import PER_CALL, PER_ENTRY
from qpe_toolkit.engines.spectral._recurrence import (
    Coefficient,
    Recurrence,
    coefficients,
    symmetric_coefficients,
    walk_coefficients,
)
from qpe_toolkit.engines.spectral._sector import DENSE_STATES, too_slow
from qpe_toolkit.engines.spectral._signal import TrotterSignal
from qpe_toolkit.engines.spectral._step import SectorStep
from qpe_toolkit.engines.spectral._walk_signal import WalkSignal, walk_signal
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution._matrix_unitary import MatrixUnitary
from qpe_toolkit.evolution._spectators import WithSpectators
from qpe_toolkit.evolution.block_encodings._block_encoding import Walk, oracles_of
from qpe_toolkit.evolution.product_formulas._product_formula import ProductFormula
from qpe_toolkit.evolution.product_formulas._trotter import Trotter, scheme_of, splitting_of
from qpe_toolkit.gates.states._state import State

_MAX_CIRCUIT_QUBITS = 11
#: A diagonalisation of so few seconds is done sooner than the other routes are priced.
_TRIFLING = 1e-3
#: A fragment's factors are taken to hold four complex numbers for each state.
_BYTES_PER_FRAGMENT = 64


class Routes(ABC):
    """A unitary on the states that an initial state reaches.

    Attributes:
        size: How many states there are.
    """

    size: int

    @abstractmethod
    def levels(self) -> Levels:
        """Diagonalise the unitary."""

    @abstractmethod
    def recurrence(self) -> Recurrence:
        """Return the Lanczos recurrence. Nothing is built until its first coefficient is needed."""

    def levels_seconds(self) -> float:
        """Estimate the time that `levels` takes."""
        return 0.0

    @property
    def signal(self) -> TrotterSignal | WalkSignal | None:
        """The exact route that needs no matrix, if there is one."""
        return None

    def seconds(self, num_bits: int) -> float:
        """Estimate the time of the quickest exact route to ⟨U^k⟩, for k below 2^num_bits."""
        dense = self.levels_seconds() if self.size <= DENSE_STATES else math.inf
        if dense <= _TRIFLING or self.signal is None or num_bits > MAX_TABLE_BITS:
            return dense
        return min(dense, self.signal.seconds(num_bits))

    def exact(self, num_bits: int) -> Spectrum:
        """Take that route, or refuse it if it is too slow."""
        if (seconds := self.seconds(num_bits)) > MAX_SECONDS:
            raise too_slow(self.size)
        by_levels = self.size <= DENSE_STATES and seconds == self.levels_seconds()
        return self.levels() if by_levels or self.signal is None else self.signal


class Diagonalised(Routes):
    """A unitary whose levels are known."""

    def __init__(self, levels: Levels) -> None:
        self._levels, self.size = levels, len(levels.phases)

    def levels(self) -> Levels:
        """Return them."""
        return self._levels

    def recurrence(self) -> Recurrence:
        """Apply the unitary in its eigenbasis."""
        step = partial(np.multiply, np.exp(1j * math.tau * self._levels.phases))
        return Recurrence(coefficients(step, np.sqrt(self._levels.weights)), 1, 0.0, 0.0)


class _FragmentRoutes(Routes):
    """A formula of any fragments. Each applies itself, to the amplitudes of all basis states."""

    def __init__(self, formula: ProductFormula, state: State) -> None:
        self.size = 2**formula.num_qubits
        require_memory(_BYTES_PER_FRAGMENT * len(formula.fragments) * self.size, "the fragments")
        self._formula = formula
        self._amplitudes = state.dense()
        self._apply_step = formula.make_step_factor(np.arange(self.size, dtype=np.uint64))
        self._turn = -formula.constant * formula.time
        # Each fragment is priced as a few passes through the vector.
        stages = len(formula.scheme.schedule(len(formula.fragments)))
        self._step_seconds = 4 * stages * (PER_CALL + PER_ENTRY * self.size)

    def levels_seconds(self) -> float:
        return self.size * self._step_seconds + diagonalise_seconds(self.size, False)

    def levels(self) -> Levels:
        columns = [self._apply_step(state) for state in np.eye(self.size, dtype=complex)]
        angles, basis = diagonalise(np.column_stack(columns))
        angles = angles * self._formula.steps + self._turn
        return Levels.of(angles / math.tau, basis, self._amplitudes)

    def recurrence(self) -> Recurrence:
        found = coefficients(self._apply_step, self._amplitudes)
        return Recurrence(found, self._formula.steps, self._turn, self._step_seconds)


class _TrotterRoutes(Routes):
    """A formula of Pauli layers, which are applied together and only on the reachable states."""

    def __init__(self, formula: Trotter, state: State) -> None:
        self._formula, self._step = formula, SectorStep(splitting_of(formula), state)
        self._scheme, self._time = scheme_of(formula), formula.time / formula.steps
        self._signal, self.size = TrotterSignal(formula, self._step), len(self._step.sector.states)

    @property
    def signal(self) -> TrotterSignal:
        return self._signal

    def levels_seconds(self) -> float:
        if (least := diagonalise_seconds(self.size, self._signal.symmetric)) <= _TRIFLING:
            return least
        return self._step.eigensystem_seconds(self._scheme)

    def levels(self) -> Levels:
        formula = self._formula
        angles, basis = self._step.eigensystem(self._scheme, self._time)
        angles = angles * formula.steps - formula.constant * formula.time
        return Levels.of(angles / math.tau, basis, self._step.sector.amplitudes)

    def recurrence(self) -> Recurrence:
        formula, sector = self._formula, self._step.sector
        parts, seconds = sector.real_parts, self._step.compiled_seconds(self._scheme)
        halved = self._signal.symmetric and len(parts) == 1 and bool(sector.layers)

        def found() -> Iterator[Coefficient]:
            stages = self._step.stages(self._scheme, self._time)
            action = partial(sector.rotations.action, in_place=True)
            if halved:
                *half, (middle, time) = stages[: len(stages) // 2 + 1]
                half.append((middle, time / 2))
                yield from symmetric_coefficients(action(half), action(half[::-1]), parts[0])
            else:
                yield from coefficients(action(stages), sector.amplitudes)

        turn = -formula.constant * formula.time
        return Recurrence(found(), formula.steps, turn, seconds / (1 + halved))


class _WalkRoutes(Routes):
    def __init__(self, walk: Walk, state: State) -> None:
        self._signal = walk_signal(oracles_of(walk), state)
        self.size = len(self._signal.start)

    @property
    def signal(self) -> WalkSignal:
        return self._signal

    def levels_seconds(self) -> float:
        return diagonalise_seconds(self.size, True)

    def levels(self) -> Levels:
        return self._signal.levels()

    def recurrence(self) -> Recurrence:
        found = walk_coefficients(self._signal)
        return Recurrence(found, 1, 0.0, self._signal.product_seconds() / 2)


@singledispatch
def routes(unitary: Evolution, state: State) -> Routes:
    """Diagonalise the unitary that the circuit holds. Any evolution can be read from its gates."""
    alone = unitary.inner if isinstance(unitary, WithSpectators) else unitary
    if isinstance(alone, MatrixUnitary):
        phases, basis = alone.eigensystem
    elif alone.num_qubits > _MAX_CIRCUIT_QUBITS:
        raise TooLargeError(
            f"the spectral engine takes a general circuit on up to {_MAX_CIRCUIT_QUBITS} qubits, "
            f"got {alone.num_qubits}"
        )
    else:
        angles, basis = diagonalise(circuit_matrix(alone.circuit()))
        phases = angles / math.tau
    # Each basis state of the spectators has a row. The ancillas, in |0⟩, select the first columns.
    rows = state.dense().reshape(-1, 2**alone.num_system_qubits)
    return Diagonalised(Levels.of(phases, basis[: rows.shape[1]], rows))


routes.register(ProductFormula, _FragmentRoutes)
routes.register(Trotter, _TrotterRoutes)
routes.register(Walk, _WalkRoutes)
