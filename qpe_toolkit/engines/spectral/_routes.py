"""The ways to the spectrum of an experiment's unitary, and what each costs.

The spectrum is that of the gates in the circuit, and not that of exp(−iHt), so the outcomes include
the Trotter error. Each kind of evolution may register a faster way with `make_routes`.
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
from qpe_toolkit.engines.aer._simulator import MAX_SECONDS, compute_circuit_matrix
from qpe_toolkit.engines.spectral._diagonalization import (
    diagonalise,
    estimate_diagonalisation_seconds,
)
from qpe_toolkit.engines.spectral._fermions import FermionicSteps
from qpe_toolkit.engines.spectral._recurrence import (
    Coefficient,
    Recurrence,
    generate_coefficients,
    generate_symmetric_coefficients,
    generate_walk_coefficients,
)
from qpe_toolkit.engines.spectral._sector_levels import compute_sector_levels
from qpe_toolkit.engines.spectral._sparse_step import SECONDS_PER_CALL, SECONDS_PER_ENTRY
from qpe_toolkit.engines.spectral._step import SubspaceStep
from qpe_toolkit.engines.spectral._subspace import DENSE_STATES, make_too_slow_error
from qpe_toolkit.engines.spectral._trotter_signal import TrotterSignal
from qpe_toolkit.engines.spectral._walk_signal import WalkSignal, make_walk_signal
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution._matrix_unitary import MatrixUnitary
from qpe_toolkit.evolution._spectators import WithSpectators
from qpe_toolkit.evolution.block_encodings._block_encoding import Walk, get_oracles
from qpe_toolkit.evolution.product_formulas._fragments import Factor
from qpe_toolkit.evolution.product_formulas._product_formula import ProductFormula
from qpe_toolkit.evolution.product_formulas._trotter import (
    Trotter,
    get_product_formula,
    get_scheme,
    get_splitting,
)
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.hamiltonians.sectors._unbiased import MixedStart

#: A general circuit is multiplied out on up to so many qubits, where its matrix takes 64 MiB.
_MAX_CIRCUIT_QUBITS = 11
#: A diagonalisation of so few seconds is done sooner than the other routes are priced.
_TRIFLING_SECONDS = 1e-3
#: A fragment's factors are taken to hold four complex numbers for each state.
_BYTES_PER_FRAGMENT = 64


class Routes(ABC):
    """A unitary on the states that an initial state reaches.

    There are up to three routes to its spectrum. Two are exact: its levels by diagonalising, and
    its signal by applying it to a vector. The third is the Lanczos recurrence.

    Attributes:
        size: How many states there are.
    """

    size: int

    @abstractmethod
    def compute_levels(self) -> Levels:
        """Diagonalise the unitary."""

    @abstractmethod
    def make_recurrence(self) -> Recurrence:
        """Return the Lanczos recurrence. Nothing is built until its first coefficient is needed."""

    def estimate_levels_seconds(self) -> float:
        """Estimate the time that `compute_levels` takes."""
        return 0.0

    @property
    def signal(self) -> TrotterSignal | WalkSignal | None:
        """The exact route that needs no matrix, if there is one."""
        return None

    def estimate_seconds(self, num_bits: int) -> float:
        """Estimate the time of the quickest exact route to ⟨U^k⟩, for k below 2^num_bits."""
        levels_seconds = self.estimate_levels_seconds() if self.size <= DENSE_STATES else math.inf
        if levels_seconds <= _TRIFLING_SECONDS or self.signal is None or num_bits > MAX_TABLE_BITS:
            return levels_seconds
        return min(levels_seconds, self.signal.estimate_seconds(num_bits))

    def compute_exact_spectrum(self, num_bits: int) -> Spectrum:
        """Take the quickest exact route, or refuse it if it is too slow."""
        seconds = self.estimate_seconds(num_bits)
        if seconds > MAX_SECONDS:
            raise make_too_slow_error(self.size)
        levels_are_quickest = (
            self.size <= DENSE_STATES and seconds == self.estimate_levels_seconds()
        )
        if levels_are_quickest or self.signal is None:
            return self.compute_levels()
        return self.signal


class DiagonalRoutes(Routes):
    """A unitary whose levels are known."""

    def __init__(self, levels: Levels) -> None:
        self._levels = levels
        self.size = len(levels.phases)

    def compute_levels(self) -> Levels:
        """Return the known levels."""
        return self._levels

    def estimate_seconds(self, num_bits: int) -> float:
        """Nothing is left to do."""
        return 0.0

    def compute_exact_spectrum(self, num_bits: int) -> Spectrum:
        """Return the known levels, however many."""
        return self._levels

    def make_recurrence(self) -> Recurrence:
        """Apply the unitary in its eigenbasis."""
        eigenvalues = np.exp(1j * math.tau * self._levels.phases)
        amplitudes = np.sqrt(self._levels.weights)
        coefficients = generate_coefficients(partial(np.multiply, eigenvalues), amplitudes)
        return Recurrence(coefficients, steps=1, turn=0.0, seconds=0.0)


class _FragmentRoutes(Routes):
    """A formula whose fragments each apply themselves, to the amplitudes of some basis states."""

    def __init__(
        self, formula: ProductFormula, apply_step: Factor, amplitudes: np.ndarray, seconds: float
    ) -> None:
        self.size = len(amplitudes)
        self._formula = formula
        self._amplitudes = amplitudes
        self._apply_step = apply_step
        self._turn = -formula.constant * formula.time
        self._step_seconds = seconds

    def estimate_levels_seconds(self) -> float:
        building = self.size * self._step_seconds
        return building + estimate_diagonalisation_seconds(self.size, symmetric=False)

    def compute_levels(self) -> Levels:
        columns = [self._apply_step(state) for state in np.eye(self.size, dtype=complex)]
        step_angles, basis = diagonalise(np.column_stack(columns))
        angles = step_angles * self._formula.steps + self._turn
        return Levels.from_eigenvectors(angles / math.tau, basis, self._amplitudes)

    def make_recurrence(self) -> Recurrence:
        coefficients = generate_coefficients(self._apply_step, self._amplitudes)
        return Recurrence(coefficients, self._formula.steps, self._turn, self._step_seconds)


class _TrotterRoutes(Routes):
    """A formula of Pauli layers, which are applied together and only on the reachable states."""

    def __init__(self, formula: Trotter, state: State) -> None:
        self._step = SubspaceStep(get_splitting(formula), state)
        self._subspace = self._step.subspace
        self._scheme = get_scheme(formula)
        self._is_symmetric = self._step.is_symmetric(self._scheme)
        self._steps = formula.steps
        self._step_time = formula.time / formula.steps
        self._turn = -formula.constant * formula.time
        self._signal = TrotterSignal(formula, self._step)
        self.size = len(self._subspace.states)

    @property
    def signal(self) -> TrotterSignal:
        return self._signal

    def estimate_levels_seconds(self) -> float:
        least_seconds = estimate_diagonalisation_seconds(self.size, symmetric=self._is_symmetric)
        if least_seconds <= _TRIFLING_SECONDS:
            return least_seconds
        return self._step.estimate_eigensystem_seconds(self._scheme)

    def compute_levels(self) -> Levels:
        step_angles, basis = self._step.compute_eigensystem(self._scheme, self._step_time)
        angles = step_angles * self._steps + self._turn
        return Levels.from_eigenvectors(angles / math.tau, basis, self._subspace.amplitudes)

    def make_recurrence(self) -> Recurrence:
        step_seconds = self._step.estimate_compiled_seconds(self._scheme)
        has_real_start = len(self._subspace.real_parts) == 1
        if self._is_symmetric and has_real_start and self._subspace.layers:
            coefficients = self._generate_by_half_steps()
            return Recurrence(coefficients, self._steps, self._turn, step_seconds / 2)
        return Recurrence(self._generate_by_steps(), self._steps, self._turn, step_seconds)

    def _generate_by_steps(self) -> Iterator[Coefficient]:
        stages = self._step.list_stages(self._scheme, self._step_time)
        apply_step = self._subspace.rotations.make_factor(stages, in_place=True)
        yield from generate_coefficients(apply_step, self._subspace.amplitudes)

    def _generate_by_half_steps(self) -> Iterator[Coefficient]:
        stages = self._step.list_stages(self._scheme, self._step_time)
        middle = len(stages) // 2
        middle_layer, middle_time = stages[middle]
        first_half = [*stages[:middle], (middle_layer, middle_time / 2)]
        apply_first_half = self._subspace.rotations.make_factor(first_half, in_place=True)
        apply_second_half = self._subspace.rotations.make_factor(first_half[::-1], in_place=True)
        (start,) = self._subspace.real_parts
        yield from generate_symmetric_coefficients(apply_first_half, apply_second_half, start)


class _WalkRoutes(Routes):
    """A qubitization walk, whose spectrum follows from its Hermitian block."""

    def __init__(self, walk: Walk, state: State) -> None:
        self._signal = make_walk_signal(get_oracles(walk), state)
        self.size = len(self._signal.start)

    @property
    def signal(self) -> WalkSignal:
        return self._signal

    def estimate_levels_seconds(self) -> float:
        return estimate_diagonalisation_seconds(self.size, symmetric=True)

    def compute_levels(self) -> Levels:
        return self._signal.compute_levels()

    def make_recurrence(self) -> Recurrence:
        coefficients = generate_walk_coefficients(self._signal)
        # Each product gives two coefficients.
        seconds = self._signal.estimate_product_seconds() / 2
        return Recurrence(coefficients, steps=1, turn=0.0, seconds=seconds)


@singledispatch
def make_routes(unitary: Evolution, state: State) -> Routes:
    """Return the routes to a unitary's spectrum in a state.

    An evolution with no routes of its own is read from its gates, and diagonalised.
    """
    acting = unitary.inner if isinstance(unitary, WithSpectators) else unitary
    if isinstance(state.recipe, MixedStart):
        return DiagonalRoutes(compute_sector_levels(acting, state.recipe))
    if isinstance(acting, MatrixUnitary):
        phases, basis = acting.eigensystem
    elif acting.num_qubits > _MAX_CIRCUIT_QUBITS:
        raise TooLargeError(
            f"the spectral engine takes a general circuit on up to {_MAX_CIRCUIT_QUBITS} qubits, "
            f"got {acting.num_qubits}"
        )
    else:
        angles, basis = diagonalise(compute_circuit_matrix(acting.circuit()))
        phases = angles / math.tau
    # Each basis state of the spectators has a row. The ancillas, in |0⟩, select the first columns.
    rows = state.to_vector().reshape(-1, 2**acting.num_system_qubits)
    return DiagonalRoutes(Levels.from_eigenvectors(phases, basis[: rows.shape[1]], rows))


@make_routes.register
def _make_fragment_routes(formula: ProductFormula, state: State) -> Routes:
    """Fragments of any kind act on all basis states. Each is priced as a few passes over those."""
    size = 2**formula.width
    require_memory(_BYTES_PER_FRAGMENT * len(formula.fragments) * size, "the fragments")
    apply_step = formula.make_step_factor(np.arange(size, dtype=np.uint64))
    num_stages = len(formula.scheme.schedule(len(formula.fragments)))
    seconds = 4 * num_stages * (SECONDS_PER_CALL + SECONDS_PER_ENTRY * size)
    return _FragmentRoutes(formula, apply_step, state.to_vector(), seconds)


@make_routes.register
def _make_trotter_routes(formula: Trotter, state: State) -> Routes:
    if formula.splitting == "pauli":
        return _TrotterRoutes(formula, state)
    steps = FermionicSteps(formula, state)
    apply_step = steps.make_step_factor(formula)
    seconds = steps.estimate_step_seconds(formula)
    return _FragmentRoutes(get_product_formula(formula), apply_step, steps.amplitudes, seconds)


make_routes.register(Walk, _WalkRoutes)
