"""The eigenphases of any unitary."""

from dataclasses import dataclass

import numpy as np

from qpe_toolkit._checks import Seed, require_integer, require_positive, require_probability
from qpe_toolkit._counts import Outcome, as_bitstrings, as_histograms
from qpe_toolkit._errors import warn
from qpe_toolkit._files import PathLike
from qpe_toolkit._progress import track_progress
from qpe_toolkit._quadrature import QuadratureBound
from qpe_toolkit._tables import Rows, Tabulated, format_confidence, format_interval, format_number
from qpe_toolkit.circuits._experiment import MAX_BITS, as_system
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.circuits._windows import MAX_TABLE_BITS, Window
from qpe_toolkit.engines._choice import BackendLike, compute_distribution
from qpe_toolkit.engines._run import run
from qpe_toolkit.estimation._choices import ReadoutSettings
from qpe_toolkit.estimation._peaks import PhasePeak, list_engine_rows, list_peak_rows, require_peak
from qpe_toolkit.estimation.methods._base import Method, choose_num_bits, make_method
from qpe_toolkit.evolution._unitaries import UnitaryLike
from qpe_toolkit.inference._peaks import (
    FittedPeak,
    SideInformation,
    centre_estimate,
    describe_wide_interval,
    measure_half_width,
)
from qpe_toolkit.problems._state_input import StateLike
from qpe_toolkit.storage._converter import to_stored
from qpe_toolkit.storage._results import Result

#: A phase of 0 would read 0.9999 half of the time. Within so many bins it reads 0, which is four
#: standard errors for a level of ``min_weight``. The interval does not change.
_SNAP_TO_ZERO = 0.15
#: No range keeps these phases apart, so the circle has 16 bins at least, for five main lobes.
_FEWEST_BITS = 4


@dataclass(frozen=True, eq=False, repr=False)
class PhaseResult(Result, Tabulated):
    """A measured phase.

    Attributes:
        phase: The dominant eigenphase, in [0, 1). One just beside 0 reads 0, if `interval` allows.
        interval: Lies around ``phase``, so near 0 or 1 it runs past them.
        weight: That phase's share of the initial state.
        peaks: Every phase found, lowest first.
        counts: For each circuit, its counts by bit string.
        num_bits: The number of phase bits.
        confidence: The probability with which the interval holds an eigenphase.
        engine: What ran the circuits.
        warnings: Where the result falls short of what was asked, and why.
        quadrature: The bound on the error of the ``"lanczos"`` engine, if that gave the counts.
    """

    phase: float
    interval: tuple[float, float]
    weight: float
    peaks: tuple[PhasePeak, ...]
    counts: list[dict[str, int]]
    num_bits: int
    confidence: float
    engine: str
    warnings: tuple[str, ...]
    quadrature: QuadratureBound | None = None

    def __post_init__(self) -> None:
        require_integer("num_bits", self.num_bits, most=MAX_BITS)
        require_probability("confidence", self.confidence)
        require_peak(self.phase, self.weight, self.interval)
        for peak in self.peaks:
            require_peak(peak.phase, peak.weight, peak.interval)
        # A result holds no method, so each circuit's first bit string gives its width.
        widths = [len(next(iter(counts), "")) for counts in self.counts]
        as_histograms(self.counts, widths)

    def _rows(self) -> Rows:
        scale = 2.0**-self.num_bits
        confidence = format_confidence(self.confidence)
        peaks = [(peak.phase, peak.weight, peak.interval) for peak in self.peaks]
        return [
            ("phase", f"{format_number(self.phase, scale)} turns, the dominant one in this state"),
            ("interval", f"{format_interval(self.interval, scale)} at {confidence}"),
            *list_peak_rows(peaks, self.phase, scale),
            ("bits", str(self.num_bits)),
            *list_engine_rows(self.engine, self.quadrature),
            *(("warning", text) for text in self.warnings),
        ]


@dataclass(frozen=True)
class PhasePlan:
    """All that the analysis needs. ``precision`` is in turns."""

    method: Method
    precision: float

    def __post_init__(self) -> None:
        self.method.require_sound()
        require_positive("precision", self.precision)

    @track_progress("fitting the counts")
    def analyze(self, outcome: Outcome) -> PhaseResult:
        """Return the result, and issue its warnings."""
        method = self.method
        reading = method.read_outcome(outcome, SideInformation(outcome.noise), lowest=False)
        peaks = [self._convert_to_phase(fitted) for fitted in reading.peaks]
        warnings = [*reading.warnings, *outcome.warnings]
        if reading.chosen is None:
            warnings.append("the counts show no phase, so the interval is the whole circle")
            dominant = PhasePeak(phase=0.5, weight=0.0, interval=(0.0, 1.0))
        else:
            dominant = peaks[reading.peaks.index(reading.chosen)]
            half_width = measure_half_width(dominant.phase, dominant.interval)
            if half_width > self.precision:
                cause = "the shots or bits are too few for these phases, or the counts are noisy"
                warnings.append(describe_wide_interval(half_width, self.precision, cause))
        for text in warnings:
            warn(text)
        return PhaseResult(
            phase=dominant.phase,
            interval=dominant.interval,
            weight=dominant.weight,
            peaks=tuple(sorted(peaks, key=lambda peak: peak.phase)),
            counts=as_bitstrings(outcome.counts, method.widths),
            num_bits=method.num_bits,
            confidence=method.confidence,
            engine=outcome.engine,
            warnings=tuple(warnings),
            quadrature=outcome.bound,
        )

    def _convert_to_phase(self, fitted: FittedPeak) -> PhasePeak:
        """Turn bins into turns, with the estimate in [0, 1) and its interval around it."""
        num_bins = self.method.num_bins
        low, high = (end / num_bins for end in fitted.ends)
        phase = centre_estimate(fitted.position / num_bins, low, high, self.precision)
        whole_turn = round(phase)
        keeps_precision = (
            max(low, high - self.precision) <= whole_turn <= min(high, low + self.precision)
        )
        if keeps_precision and abs(phase - whole_turn) * num_bins < _SNAP_TO_ZERO:
            phase = whole_turn
        turns = phase // 1
        return PhasePeak(float(phase - turns), fitted.weight, (low - turns, high - turns))


def phase_distribution(
    unitary: UnitaryLike,
    num_bits: int,
    state: StateLike,
    *,
    window: Window | str = "uniform",
    backend: BackendLike = "auto",
) -> np.ndarray:
    r"""Return the exact distribution of the outcomes of `qpe_circuit`.

    For eigenphases $\varphi_n$ with weights $w_n$ in the state, and the window's kernel $K$, it is

    $$P(q) = \sum_n w_n K(q - 2^m \varphi_n)$$

    Args:
        unitary: The unitary $U$: an `Evolution` such as `Trotter` or `Powers`, a circuit, a gate,
            a ``Pauli``, a ``Clifford`` or a matrix.
        num_bits: The number $m$ of phase qubits.
        state: The system's initial state: a label such as ``"01+"`` with qubit 0 last, a circuit, a
            vector of amplitudes, a ``DensityMatrix`` or a file.
        window: The `Window` of the phase register, or its name.
        backend: ``"auto"``, ``"aer"``, ``"spectral"`` or a noiseless ``AerSimulator``.

    Returns:
        The $2^m$ probabilities, by outcome $q$.

    >>> from qiskit.circuit.library import SGate
    >>> phase_distribution(SGate(), 2, "1").round(9)
    array([0., 1., 0., 0.])
    """
    require_integer("num_bits", num_bits, most=MAX_TABLE_BITS)
    experiment = PhaseExperiment.from_arguments(unitary, num_bits, state, window)
    return compute_distribution(experiment, backend)


def estimate_phase(
    unitary: UnitaryLike,
    state: StateLike,
    *,
    precision: float,
    confidence: float = 0.95,
    gap: float | None = None,
    min_weight: float = 0.02,
    method: str = "textbook",
    num_bits: int | None = None,
    window: Window | str | None = None,
    backend: BackendLike = "auto",
    shots: int | None = None,
    seed: Seed = None,
    record: PathLike | None = None,
) -> PhaseResult:
    r"""Measure the eigenphase of a unitary that holds the most weight in the initial state.

    Phases are in turns, from 0 to 1:

    $$U|u\rangle = e^{2\pi i\varphi}|u\rangle$$

    Args:
        unitary: The unitary $U$: an `Evolution` such as `Trotter` or `Powers`, a circuit, a gate,
            a ``Pauli``, a ``Clifford`` or a matrix.
        state: The system's initial state: a label such as ``"01+"`` with qubit 0 last, a circuit, a
            vector of amplitudes, a ``DensityMatrix`` or a file.
        precision: The largest half-width of the interval, in turns.
        confidence: The probability with which the interval holds a true eigenphase.
        gap: A distance in turns within which the phase is known to have no neighbour. The circuits
            are then shallower. A false gap can give a wrong interval.
        min_weight: The least weight of a phase that the shots are planned to find.
        method: How the phases are measured: ``"textbook"``, with a phase qubit for each bit;
            ``"iterative"``, Kitaev's form with one ancilla; ``"robust"``, by Hadamard tests; or,
            with few shots, ``"kitaev"`` for a dominant phase and ``"minimum"``, which here takes
            the phase that most shots hit.
        num_bits: The number of phase bits, in place of the planner's choice.
        window: The `Window` of the phase register, or its name.
        backend: What runs the circuits: ``"auto"``, ``"aer"``, ``"spectral"``, ``"lanczos"``, a
            ``BackendV2``, a ``BaseSamplerV2``, or the name of an IBM device or its fake.
        shots: The shots of each circuit, in place of the planner's choice.
        seed: Fixes the shots of a simulation: an integer or a NumPy ``Generator``.
        record: A new file for the record of the job, which `resume` reads.

    Returns:
        The `PhaseResult`: the phase and its interval, every peak that was found, and the counts.

    References:
        - Kitaev, Quantum measurements and the Abelian stabilizer problem, arXiv:quant-ph/9511026.
        - Cleve, Ekert, Macchiavello and Mosca, Quantum algorithms revisited,
          arXiv:quant-ph/9708016.

    >>> from qiskit.circuit.library import TGate
    >>> round(estimate_phase(TGate(), "1", precision=1e-3, seed=1).phase, 3)
    0.125
    """
    precision = require_positive("precision", precision)
    gap = None if gap is None else require_positive("gap", gap)
    readout = ReadoutSettings.from_keywords(
        {"num_bits": num_bits, "window": window, "shots": shots}
    )
    unitary, start = as_system(unitary, state)
    unsized_method = make_method(method, confidence, min_weight, readout.window, unitary.num_qubits)
    if not unsized_method.controls_evolution:
        raise ValueError(f"the {method} method needs a Hamiltonian; use estimate_energy")
    plan = PhasePlan(_size_method(unsized_method, precision, gap, readout), precision)
    experiment = plan.method.build_experiment(unitary, start)
    outcome = run(
        experiment,
        plan.method.shots,
        backend,
        seed,
        record,
        lambda: {"phase_plan": to_stored(plan)},
        plan.method.aim,
    )
    return plan.analyze(outcome)


def _size_method(
    method: Method, precision: float, gap: float | None, readout: ReadoutSettings
) -> Method:
    """Choose the bits and the shots for a precision and a gap, both in turns."""
    num_bits = readout.num_bits
    if num_bits is None:
        num_bits = max(_FEWEST_BITS, choose_num_bits(1 / method.find_widest_bin(precision, gap)))
    num_bins = 2**num_bits
    gap_in_bins = None if gap is None else gap * num_bins
    return method.size_for(num_bits, precision * num_bins, gap_in_bins, readout.shots)
