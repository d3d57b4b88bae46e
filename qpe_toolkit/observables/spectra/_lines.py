"""What `response` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qpe_toolkit._checks import require_choice, require_positive, require_reals
from qpe_toolkit._quadrature import QuadratureBound
from qpe_toolkit._tables import (
    Rows,
    Tabulated,
    format_confidence,
    format_interval,
    format_mean,
    format_number,
    format_unit,
)
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.circuits._response import build_response_circuit
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._peaks import Peak, list_engine_rows
from qpe_toolkit.estimation._survey import build_phase_experiment
from qpe_toolkit.evolution.block_encodings._probe import Probe
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.problems._problem import get_state
from qpe_toolkit.problems._state_input import as_state
from qpe_toolkit.storage._results import Result

#: A report lists so many of the heaviest peaks, so that it fits on a screen.
_MOST_PEAKS = 12


def compute_line_shape(offsets: np.ndarray, width: float, shape: str) -> np.ndarray:
    """Return a curve of area 1 that falls to half its height at an offset of ``width``."""
    squares = (offsets / width) ** 2
    if require_choice("shape", shape, ("lorentzian", "gaussian")) == "lorentzian":
        return 1 / (np.pi * width * (1 + squares))
    return np.sqrt(np.log(2) / np.pi) / width * 0.5**squares


def broaden_lines(
    lines: Sequence[Peak], energies: Sequence[float] | np.ndarray, width: float, shape: str
) -> np.ndarray:
    """Return the sum of a curve for each line, whose area is its weight."""
    width = require_positive("width", width)
    offsets = require_reals("energies", energies)[:, None] - [line.energy for line in lines]
    return compute_line_shape(offsets, width, shape) @ [line.weight for line in lines]


@dataclass(frozen=True)
class ResponsePeak(Peak):
    r"""A line of a spectrum, or several that are too close to tell apart.

    Attributes:
        energy: The excitation energy $E_n - E_0$.
        weight: The line's strength $|\langle n|O|0\rangle|^2$, summed over the levels in the peak.
        interval: The limits of the excitation energy, with the errors of both energies.
        std_error: The standard error of the weight.
        weight_interval: The limits of the weight. They hold for all peaks at once, and allow for
            what the filter has left of other levels.
    """

    std_error: float
    weight_interval: tuple[float, float]


@dataclass(frozen=True, eq=False, repr=False)
class Response(Result, Tabulated):
    r"""The lines of a response function, as `response` measures them.

    Attributes:
        peaks: The lines, by rising energy.
        total: The weight of all lines, $\langle O^\dagger O\rangle$, from how often the block
            encoding succeeded. By the sum rule, the peaks add up to it, but for very light ones.
        total_std_error: Its standard error.
        success_probability: How often the block encoding succeeded.
        normalization: Its $\lambda$. That probability is `total` over $\lambda^2$.
        ground: The level $E_0$ from which energies are counted. Its weight is the chance that the
            filter succeeds, or else the given state's weight on it.
        ground_outcomes: The outcomes of the filter for which a shot is kept, if there is a filter.
        counts: The outcomes of the shots that were kept, by bit string.
        precision: The half-width that was asked for.
        confidence: The probability with which the intervals hold.
        unit: The problem's unit of energy.
        engine: The name of what ran the last phase estimation.
        warnings: Where the result falls short of what was asked, and why.
        quadrature: The bound on the error of the ``"lanczos"`` engine, if that gave the counts. The
            intervals allow for it.
    """

    peaks: tuple[ResponsePeak, ...]
    total: float
    total_std_error: float
    success_probability: float
    normalization: float
    ground: Peak
    ground_outcomes: tuple[int, ...]
    counts: dict[str, int]
    precision: float
    confidence: float
    unit: str
    engine: str
    warnings: tuple[str, ...]
    _design: Design = field(repr=False)
    _filter: Design | None = field(repr=False)
    _operators: tuple[SparsePauliOp, ...] = field(repr=False)
    quadrature: QuadratureBound | None = None
    _states: tuple[State, ...] = field(default=(), repr=False)

    @property
    def num_averaged(self) -> int:
        """How many states of the ground level the lines are averaged over."""
        return max(1, len(self._states))

    def describe_ground(self) -> str:
        """Return the ground energy in words, with where its state comes from."""
        energy = f"{format_number(self.ground.energy, self.precision)}{format_unit(self.unit)}"
        if self._states:
            return f"{energy}; the mean over its {len(self._states)} states, by an exhaustive run"
        source = "the filter succeeds with" if self.ground_outcomes else "the state's weight is"
        return f"{energy}; {source} {self.ground.weight:.3g}"

    def circuits(self) -> list[QuantumCircuit]:
        """Build the whole experiment: the filter, the block encoding and phase estimation.

        Keep a shot if its register ``failure`` is 0, and ``ground`` is one of `ground_outcomes`.
        Then `excitation` turns its register ``phase`` into an energy.

        Returns:
            A circuit for each operator that is not 0. A level that was averaged over has those
            for each of its states, which are prepared from their amplitudes, with no filter.
        """
        problem = self._design.problem
        preparation: State | PhaseExperiment = get_state(problem)
        if self._filter is not None:
            preparation = build_phase_experiment(self._filter, get_state(self._filter.problem))
        reading = build_phase_experiment(self._design, as_state("0" * problem.num_qubits, None))
        return [
            build_response_circuit(start, Probe(operator).circuit(), reading)
            for start in self._states or [preparation]
            for operator in self._operators
        ]

    def excitation(self, outcome: int | str) -> float:
        """Return the excitation energy that an outcome stands for.

        Args:
            outcome: The value of the register ``phase``, as a number or a bit string.

        Returns:
            The energy, less that of `ground`.
        """
        number = int(outcome, 2) if isinstance(outcome, str) else outcome
        num_bins = 2**self._design.method.num_bits
        return self._design.encoding.to_energy(-number % num_bins / num_bins) - self.ground.energy

    def broadened(
        self, energies: Sequence[float] | np.ndarray, width: float, *, shape: str = "lorentzian"
    ) -> np.ndarray:
        r"""Return $S(\omega)$, with each line widened to a curve whose area is its weight.

        Args:
            energies: The excitation energies $\omega$.
            width: Each curve's half-width at half its height.
            shape: ``"lorentzian"`` or ``"gaussian"``.

        Returns:
            The value at each energy.
        """
        return broaden_lines(self.peaks, energies, width, shape)

    def _rows(self) -> Rows:
        unit = format_unit(self.unit)
        first_line, *further_lines = self._describe_peaks()
        share_in_peaks = sum(peak.weight for peak in self.peaks) / (self.total or 1)
        total = format_mean(self.total, self.total_std_error)
        success = f"succeeds with {self.success_probability:.3g}"
        return [
            ("peaks", first_line),
            *(("", line) for line in further_lines),
            ("total", f"{total}, {share_in_peaks:.1%} of it in peaks"),
            ("ground", self.describe_ground()),
            ("operator", f"{success}, as a block with normalization {self.normalization:.4g}"),
            ("precision", f"{self.precision:g}{unit} at {format_confidence(self.confidence)}"),
            ("engine", f"{self.engine}, {sum(self.counts.values()):,} shots kept"),
            *list_engine_rows(self.engine, self.quadrature)[1:],
            *(("warning", text) for text in self.warnings),
        ]

    def _describe_peaks(self) -> list[str]:
        """Return a line for each of the heaviest peaks, by rising energy."""
        if not self.peaks:
            return ["none"]
        heaviest = sorted(self.peaks, key=lambda peak: -peak.weight)[:_MOST_PEAKS]
        lines = []
        for peak in sorted(heaviest, key=lambda peak: peak.energy):
            energy = format_number(peak.energy, self.precision)
            interval = format_interval(peak.interval, self.precision)
            lines.append(f"{energy}  {interval}  weight {format_mean(peak.weight, peak.std_error)}")
        if len(self.peaks) > len(heaviest):
            lines.append(f"and {len(self.peaks) - len(heaviest)} others")
        return lines
