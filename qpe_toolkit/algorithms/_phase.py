"""The eigenphases of any unitary."""

import numpy as np

from qpe_toolkit._checks import Seed, random_generator, require_integer, require_positive
from qpe_toolkit._errors import warn
from qpe_toolkit.algorithms._method import bits_for
from qpe_toolkit.algorithms._request import Forced, checked_method
from qpe_toolkit.algorithms._results import PhasePeak, PhaseResult
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.circuits._windows import MAX_TABLE_BITS, Window
from qpe_toolkit.engines._choice import BackendLike, engine_for, run
from qpe_toolkit.evolution._given import UnitaryLike, as_unitary
from qpe_toolkit.inference._counts import as_bitstrings
from qpe_toolkit.inference._reading import Line, centred
from qpe_toolkit.problems._states import StateLike, as_state


def phase_distribution(
    unitary: UnitaryLike,
    num_bits: int,
    state: StateLike,
    *,
    window: Window | str = "uniform",
    backend: BackendLike = "auto",
) -> np.ndarray:
    """Return the exact probability of each outcome q of `qpe_circuit`.

    >>> from qiskit.circuit.library import SGate
    >>> phase_distribution(SGate(), 2, "1").round(9)
    array([0., 1., 0., 0.])
    """
    require_integer("num_bits", num_bits, most=MAX_TABLE_BITS)
    experiment = PhaseExperiment.checked(unitary, num_bits, state, window)
    return engine_for(experiment, backend).distribution()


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
) -> PhaseResult:
    r"""Measure the dominant :math:`\varphi` with :math:`U|\psi\rangle = e^{2\pi i\varphi}|\psi\rangle`.

    ``precision`` and ``gap`` are in turns. The other options are those of `estimate_energy`.

    >>> from qiskit.circuit.library import TGate
    >>> round(estimate_phase(TGate(), "1", precision=1e-3, seed=1).phase, 3)
    0.125
    """  # noqa: E501
    precision = require_positive("precision", precision)
    gap = None if gap is None else require_positive("gap", gap)
    forced = Forced.checked({"num_bits": num_bits, "window": window, "shots": shots})
    unsized = checked_method(method, confidence, min_weight, forced)
    rng, unitary = random_generator(seed), as_unitary(unitary)
    start = as_state(state, unitary.num_qubits)
    num_bits = forced.num_bits or max(4, bits_for(1 / unsized.widest_bin(precision, gap)))
    size = 2**num_bits
    sized = unsized.sized(num_bits, precision * size, gap and gap * size, forced.shots)
    outcome = run(sized.experiments(unitary, start), sized.shots, backend, rng)
    reading = sized.read(outcome.counts, lowest=False)
    warnings = list(reading.warnings)
    peaks = [_peak(line, size, precision) for line in reading.lines]
    if reading.chosen is None:
        warnings.append("the counts show no phase, so the interval is the whole circle")
        best = PhasePeak(0.5, 0.0, (0.0, 1.0))
    else:
        best = peaks[reading.lines.index(reading.chosen)]
        reach = max(best.phase - best.interval[0], best.interval[1] - best.phase)
        if reach > precision:
            warnings.append(
                f"the interval reaches {reach:.3g}, beyond the precision {precision:g}: "
                "the shots or bits are too few for these phases, or the counts are noisy"
            )
    for text in warnings:
        warn(text)
    return PhaseResult(
        best.phase,
        best.interval,
        best.weight,
        tuple(sorted(peaks, key=lambda peak: peak.phase)),
        as_bitstrings(outcome.counts, sized.widths),
        num_bits,
        sized.confidence,
        outcome.engine,
        tuple(warnings),
    )


def _peak(line: Line, size: int, precision: float) -> PhasePeak:
    low, high = (end / size for end in line.ends)
    phase = centred(line.position / size, low, high, precision)
    # Shot noise would make a phase of 0 read 0.9999 half of the time.
    whole = round(phase)
    keeps_reach = max(low, high - precision) <= whole <= min(high, low + precision)
    if keeps_reach and abs(phase - whole) * size < 0.15:
        phase = whole
    turns = phase // 1
    return PhasePeak(float(phase - turns), line.weight, (low - turns, high - turns))
