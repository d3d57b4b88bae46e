"""Size the circuits of quantum Metropolis sampling, and run its chains."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._progress import progress
from qpe_toolkit.circuits._measurement_groups import MeasurementGroup, measurement_groups
from qpe_toolkit.circuits._metropolis import Metropolis
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.circuits._windows import Window
from qpe_toolkit.engines._chains import Chains
from qpe_toolkit.estimation.methods._base import bits_for_bins
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution._matrix_unitary import MatrixUnitary
from qpe_toolkit.evolution.product_formulas._trotter import Trotter, cheapest, derived
from qpe_toolkit.gates._paulis import pack
from qpe_toolkit.hamiltonians._base import Hamiltonian, SupportsMatrix
from qpe_toolkit.hamiltonians._matrix import HermitianMatrix
from qpe_toolkit.inference._markov_chains import chance_factor, correlation_time, drifts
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
#: The padding of a matrix is raised by so many 1/β above its levels, and so has no weight.
_PADDING = 30


class Design(NamedTuple):
    """The circuits, the standard deviation of their readings, and the width of a bin."""

    move: Metropolis
    resolution: float
    bin_width: float


class Record(NamedTuple):
    """For each chain and move: its first reading in bins, its sample, its tries and their end."""

    readings: np.ndarray
    samples: np.ndarray
    tries: np.ndarray
    cut_off: np.ndarray


class Run(NamedTuple):
    """A record, with its readings and each observable's samples after the moves of ``burn_in``."""

    record: Record
    readings: np.ndarray
    values: list[np.ndarray]
    burn_in: int

    def has_mixed(self, times: float, *, beyond_doubt: bool) -> bool:
        """Tell whether the energy has settled, and the burn-in took so many correlation times.

        With ``beyond_doubt``, the chains pass unless the opposite is significant.
        """
        for series in (self.readings, *self.values):
            steps = 1 + self.burn_in / times * series.shape[1] / self.readings.shape[1]
            if correlation_time(series) > steps * (chance_factor(series) if beyond_doubt else 1):
                return False
        return not drifts(self.readings)


def shared_groups(operators: list[Hamiltonian]) -> list[MeasurementGroup]:
    """Group the strings of all observables. A move needs a group, even for constants."""
    parts = (operator.merged_terms()[1] for operator in operators)
    sizes = [replace(own, coeffs=np.abs(own.coeffs) / (own.one_norm or 1)) for own in parts]
    groups = measurement_groups(SparsePauliOp.sum([own.operator() for own in sizes]))
    return groups or measurement_groups(SparsePauliOp("Z" * operators[0].num_qubits))


def values_of(
    operator: Hamiltonian, groups: list[MeasurementGroup], outcomes: np.ndarray, burn_in: int
) -> np.ndarray:
    """Return an observable's samples in each chain. One takes a move for each group."""
    constant, terms = operator.merged_terms()
    coefficients = dict(terms.operator().to_list())
    values, states = np.asarray(constant), np.arange(2**operator.num_qubits, dtype=np.uint64)
    for place, group in enumerate(groups):
        own = [coefficients.get(label, 0).real for label in group.terms.paulis.to_labels()]
        signs = np.sign((group.diagonal.coeffs / group.terms.coeffs).real)
        odd = np.bitwise_count(states[:, None] & pack(group.diagonal.paulis.z)[:, 0]) & 1
        first = burn_in + (place - burn_in) % len(groups)
        values = values + ((1 - 2.0 * odd) @ (signs * own))[outcomes[:, first :: len(groups)]]
    return values


def designed(
    operator: Hamiltonian, groups: list[MeasurementGroup], beta: float, samples: int
) -> Design:
    """Choose the window, the range and the product formula.

    The chains sample the Gibbs state of the formula's own generator. If that is within Δ of H, a
    mean moves by at most βΔ times the observable's standard deviation.
    """
    if (size := operator.matrix_size) and (extra := 2**operator.num_qubits - size):
        if not beta:
            raise ValueError("at beta=0 a matrix must have a power of 2 of rows")
        padding = (operator.bounds()[1] + _PADDING / beta) * np.eye(extra)
        operator = HermitianMatrix(scipy.linalg.block_diag(operator.dense()[:size, :size], padding))
    low, high = operator.bounds()
    coarsest = _COARSEST * (high - low) or 1.0
    resolution = min(coarsest, _RESOLUTION / beta) if beta else coarsest
    shift, width = beta * resolution**2, _BIN * resolution
    low -= _MARGIN * resolution + shift
    num_bits = bits_for_bins(max(_FEWEST_BINS, (high - low + _MARGIN * resolution) / width))
    time, window = (
        math.tau / (width * 2**num_bits),
        Window("gaussian", beta=2 * (math.pi / _BIN) ** 2),
    )
    unitaries: list[Evolution]
    if isinstance(operator, SupportsMatrix):
        unitaries = [
            MatrixUnitary.from_hamiltonian(operator, time, shift=-low - own) for own in (shift, 0)
        ]
    else:
        error = min(resolution, _BIAS_SHARE / (beta * math.sqrt(samples)) if beta else math.inf)
        formula = cheapest(Trotter(operator, time), error * time)
        unitaries = [derived(formula, shift=-low - own) for own in (shift, 0)]
    blank = as_state("0" * operator.num_qubits, None)
    opening, closing = (PhaseExperiment(own, blank, num_bits, window) for own in unitaries)
    return Design(Metropolis(opening, closing, groups), resolution, width)


def walked(
    design: Design,
    engine: Chains,
    shape: tuple[int, int],
    beta: float,
    max_tries: int,
    rng: np.random.Generator,
) -> Record:
    """Take so many chains through so many moves. Move k measures group k, counted around.

    The chains go at their own pace, so that one long move holds up no other chain.
    """
    move, size = design.move, 2**design.move.closing.num_bits
    record = Record(*(np.zeros(shape, dtype=kind) for kind in (int, int, int, bool)))
    chains, moves, thresholds = np.arange(shape[0]), np.zeros(shape[0], int), np.zeros(shape[0])
    bins_per_unit = 1 / (beta * design.bin_width) if beta else math.inf
    with progress("sampling", math.prod(shape)) as advance:
        while len(chains := chains[moves[chains] < shape[1]]):
            now = chains, moves[chains]
            if (first := record.tries[now] == 0).any():
                fresh = chains[first]
                # Minus the phase rises with the energy.
                record.readings[fresh, moves[fresh]] = readings = -engine.opened(fresh) % size
                thresholds[fresh] = readings + bins_per_unit * rng.exponential(size=len(fresh))
            kicks = rng.integers(3 * move.num_qubits, size=len(chains))
            samples, outcomes = engine.tried(chains, now[1] % len(move.groups), kicks)
            record.samples[now] += first * samples
            record.tries[now] += 1
            accepted = -outcomes % size <= thresholds[chains]
            record.cut_off[now] = cut_off = ~accepted & (record.tries[now] == max_tries)
            moves[chains] += (ended := accepted | cut_off)
            advance(int(ended.sum()))
    return record
