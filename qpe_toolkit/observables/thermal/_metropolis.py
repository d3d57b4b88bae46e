"""Size the circuits of quantum Metropolis sampling, and run its chains."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._progress import track_progress
from qpe_toolkit.circuits._measurement_groups import MeasurementGroup, measurement_groups
from qpe_toolkit.circuits._metropolis import Metropolis
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.circuits._windows import Window
from qpe_toolkit.engines._base import PreparedMove
from qpe_toolkit.estimation.methods._base import choose_num_bits
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution._matrix_unitary import MatrixUnitary
from qpe_toolkit.evolution.product_formulas._trotter import (
    Trotter,
    choose_cheapest_formula,
    derive_formula,
)
from qpe_toolkit.gates._paulis import pack
from qpe_toolkit.hamiltonians._base import Hamiltonian, SupportsMatrix
from qpe_toolkit.inference._markov_chains import (
    compute_chance_factor,
    estimate_correlation_time,
    has_drift,
)
from qpe_toolkit.problems._state_input import as_state

#: The readings' standard deviation s, times β. A larger one gives shorter circuits, but more often
#: a threshold so far below every level that the move is cut off.
_RESOLUTION = 0.2
#: At a high temperature s is still at most this share of the spectrum.
_COARSEST = 1 / 4
#: A bin is so many s wide. The window is then 0.002 of its height at the ends of the register.
_BIN = 1.25
#: The range has so many s to spare at each end, past which a reading wraps once in 10⁹ times.
_MARGIN = 6
#: The window's 15 harmonics need so many bins.
_FEWEST_BINS = 16
#: The Trotter error moves a mean by at most this share of the error of independent samples.
_BIAS_SHARE = 1 / 4


@dataclass(frozen=True, eq=False)
class MoveDesign:
    """Chooses the window, the range and the product formula of a move.

    The chains sample the Gibbs state of the formula's own generator. If that is within Δ of H, a
    mean moves by at most βΔ times the observable's standard deviation.

    Attributes:
        hamiltonian: H, on all basis states of its qubits.
        groups: The terms that a try may measure.
        beta: The inverse temperature.
        samples: How often each term is sampled, which sets the Trotter error that is allowed.
        basis: Orthonormal columns that span the states of the trace, unless those are all.
    """

    hamiltonian: Hamiltonian
    groups: list[MeasurementGroup]
    beta: float
    samples: int
    basis: np.ndarray | None = None

    def draw_starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return a row of amplitudes for each chain, as at an infinite temperature."""
        basis = np.eye(2**self.hamiltonian.num_qubits) if self.basis is None else self.basis
        return basis.T[rng.integers(basis.shape[1], size=count)].astype(complex)

    @cached_property
    def resolution(self) -> float:
        """The standard deviation s of a reading."""
        low, high = self._bounds
        coarsest = _COARSEST * (high - low) or 1.0
        return min(coarsest, _RESOLUTION / self.beta) if self.beta else coarsest

    @property
    def bin_width(self) -> float:
        """The width of a bin, as an energy."""
        return _BIN * self.resolution

    @property
    def num_bits(self) -> int:
        """The bits of a reading."""
        _, high = self._bounds
        energy_range = high - self._range_start + _MARGIN * self.resolution
        return choose_num_bits(max(_FEWEST_BINS, energy_range / self.bin_width))

    @cached_property
    def move(self) -> Metropolis:
        """The circuits."""
        window = Window("gaussian", beta=2 * (math.pi / _BIN) ** 2)
        blank = as_state("0" * self.hamiltonian.num_qubits, None)
        opening, closing = (
            PhaseExperiment(unitary, blank, self.num_bits, window)
            for unitary in self._build_unitaries()
        )
        return Metropolis(opening, closing, self.groups, self.basis)

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        return self.hamiltonian.bounds()

    @property
    def _threshold_shift(self) -> float:
        """βs², by which the reading that begins a move is lowered."""
        return self.beta * self.resolution**2

    @property
    def _range_start(self) -> float:
        """The energy that has the phase 0."""
        low, _ = self._bounds
        return low - (_MARGIN * self.resolution + self._threshold_shift)

    def _build_unitaries(self) -> list[Evolution]:
        """Return the U of the reading that begins a move, and that of one that ends a try."""
        time = math.tau / (self.bin_width * 2**self.num_bits)
        shifts = (-self._range_start - self._threshold_shift, -self._range_start)
        hamiltonian = self.hamiltonian
        if isinstance(hamiltonian, SupportsMatrix):
            return [
                MatrixUnitary.from_hamiltonian(hamiltonian, time, shift=shift) for shift in shifts
            ]
        energy_error = self.resolution
        if self.beta:
            energy_error = min(energy_error, _BIAS_SHARE / (self.beta * math.sqrt(self.samples)))
        formula = choose_cheapest_formula(Trotter(hamiltonian, time), energy_error * time)
        return [derive_formula(formula, shift=shift) for shift in shifts]


class History(NamedTuple):
    """What the chains did. Each array has a row for each chain, and a column for each move.

    Attributes:
        readings: The reading that began the move, in bins.
        samples: The bits that its first try measured.
        tries: How many tries it took.
        cut_off: Whether it ran out of tries.
        populations: This alone has a row for each move: the chains' mean weight on each basis state
            when it ended. A simulator reads that from the amplitudes, to check a cut-off.
    """

    readings: np.ndarray
    samples: np.ndarray
    tries: np.ndarray
    cut_off: np.ndarray
    populations: np.ndarray


class Run(NamedTuple):
    """A history, with its readings and each observable's values after the moves of ``burn_in``."""

    history: History
    readings: np.ndarray
    values: list[np.ndarray]
    burn_in: int

    def has_mixed(self, times: float, *, beyond_doubt: bool) -> bool:
        """Tell whether the energy has settled, and the burn-in took so many correlation times.

        With ``beyond_doubt``, the chains pass unless the opposite is significant.
        """
        for series in (self.readings, *self.values):
            longest_allowed = 1 + self.burn_in / times * series.shape[1] / self.readings.shape[1]
            if beyond_doubt:
                longest_allowed *= compute_chance_factor(series)
            if estimate_correlation_time(series) > longest_allowed:
                return False
        return not has_drift(self.readings)


class Chains:
    """Markov chains that share an engine. Move k of each measures group k, counted around."""

    def __init__(
        self, design: MoveDesign, prepared: PreparedMove, starts: np.ndarray, max_tries: int
    ) -> None:
        """Each chain begins in its row of ``starts``."""
        self._design = design
        self._prepared = prepared
        self._max_tries = max_tries
        self._num_kicks = 3 * design.hamiltonian.num_qubits
        self._num_bins = 2**design.num_bits
        self._states = starts

    def advance(self, num_moves: int, rng: np.random.Generator) -> History:
        """Take every chain through so many further moves.

        The chains go at their own pace, so that one long move holds up no other chain.
        """
        num_chains = len(self._states)
        shape = (num_chains, num_moves)
        history = History(
            readings=np.zeros(shape, dtype=int),
            samples=np.zeros(shape, dtype=int),
            tries=np.zeros(shape, dtype=int),
            cut_off=np.zeros(shape, dtype=bool),
            populations=np.zeros((num_moves, self._states.shape[1]), dtype=np.float32),
        )
        moves_done = np.zeros(num_chains, dtype=int)
        thresholds = np.zeros(num_chains)
        active = np.arange(num_chains)
        with track_progress("sampling", num_chains * num_moves) as count_moves:
            while len(active):
                moves = moves_done[active]
                tries = history.tries[active, moves] + 1
                is_first_try = tries == 1
                if is_first_try.any():
                    beginning = active[is_first_try]
                    readings, thresholds[beginning] = self._begin_moves(beginning, rng)
                    history.readings[beginning, moves[is_first_try]] = readings
                samples, readings, is_outside = self._try_kicks(active, moves, rng)
                history.samples[active, moves] += np.where(is_first_try, samples, 0)
                history.tries[active, moves] = tries
                is_accepted = (readings <= thresholds[active]) & ~is_outside
                is_cut_off = ~is_accepted & (tries == self._max_tries)
                history.cut_off[active, moves] = is_cut_off
                has_ended = is_accepted | is_cut_off
                weights = np.abs(self._states[active[is_accepted]]) ** 2 / num_chains
                np.add.at(history.populations, moves[is_accepted], weights)
                moves_done[active] += has_ended
                count_moves(int(has_ended.sum()))
                active = active[moves_done[active] < num_moves]
        return history

    def _begin_moves(
        self, chains: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the readings that begin a move and the thresholds drawn from them, in bins."""
        outcomes, self._states[chains] = self._prepared.open_move(self._states[chains], rng)
        readings = self._to_readings(outcomes)
        beta = self._design.beta
        temperature_in_bins = 1 / (beta * self._design.bin_width) if beta else math.inf
        return readings, readings + temperature_in_bins * rng.exponential(size=len(chains))

    def _try_kicks(
        self, chains: np.ndarray, moves: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the samples of one try, the readings that end it, and which left the sector."""
        kicks = rng.integers(self._num_kicks, size=len(chains))
        groups = moves % len(self._design.groups)
        tried = self._prepared.try_kicks(self._states[chains], groups, kicks, rng)
        self._states[chains] = tried.states
        return tried.samples, self._to_readings(tried.outcomes), tried.is_outside

    def _to_readings(self, outcomes: np.ndarray) -> np.ndarray:
        """Minus the phase rises with the energy."""
        return -outcomes % self._num_bins


def group_observables(operators: list[Hamiltonian]) -> list[MeasurementGroup]:
    """Group the strings of all observables. A move needs a group, even for constants."""
    # With positive sizes for coefficients, no string of one observable cancels that of another.
    sizes = []
    for operator in operators:
        _, terms = operator.split_terms()
        sizes.append(
            replace(terms, coeffs=np.abs(terms.coeffs) / (terms.one_norm or 1)).to_operator()
        )
    groups = measurement_groups(SparsePauliOp.sum(sizes))
    if not groups:
        return measurement_groups(SparsePauliOp("Z" * operators[0].num_qubits))
    return groups


def evaluate_samples(
    operator: Hamiltonian, groups: list[MeasurementGroup], samples: np.ndarray, burn_in: int
) -> np.ndarray:
    """Return an observable's values along each chain. One value takes a move for each group."""
    constant, terms = operator.split_terms()
    coefficient_of = dict(terms.to_operator().to_list())
    basis_states = np.arange(2**operator.num_qubits, dtype=np.uint64)
    values = np.asarray(constant)
    for index, group in enumerate(groups):
        labels = group.terms.paulis.to_labels()
        coefficients = [coefficient_of.get(label, 0).real for label in labels]
        # The rotation may turn a string into minus a string of Z.
        signs = np.sign((group.diagonal.coeffs / group.terms.coeffs).real)
        z_masks = pack(group.diagonal.paulis.z)[:, 0]
        parities = np.bitwise_count(basis_states[:, None] & z_masks) & 1
        value_by_sample = (1 - 2.0 * parities) @ (signs * coefficients)
        first_move = burn_in + (index - burn_in) % len(groups)
        values = values + value_by_sample[samples[:, first_move :: len(groups)]]
    return values
