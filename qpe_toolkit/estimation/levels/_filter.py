"""The states of a level, from the circuit of an exhaustive run."""

import numpy as np
from qiskit.quantum_info import Statevector

from qpe_toolkit._counts import Histogram
from qpe_toolkit._errors import TooLargeError, warn
from qpe_toolkit._progress import track_items
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.engines.lanczos._filter import filter_start
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation.ground._exhaustive import switch_to_random_start
from qpe_toolkit.gates.states._factors import MAX_SIMULATED_QUBITS

#: A filtered vector is new if so much of it lies outside the earlier ones. Other levels have less
#: than 1e-8 of it, so they stay negligible in that part.
_NEW_SHARE = 1e-3
#: So many vectors are filtered for each state at most.
_TRIES_PER_STATE = 20
#: Of a level whose degeneracy is not known, so many states are filtered at most.
_MOST_UNCOUNTED = 256
#: They have so many amplitudes at most, which take a gigabyte.
_MOST_AMPLITUDES = 2**26


def filter_level(
    design: Design,
    interval: tuple[float, float],
    counts: Histogram,
    num_states: int | None,
    rng: np.random.Generator,
) -> list[Statevector]:
    """Return orthonormal states that the outcomes within an interval of energies leave.

    If their number is not known, random vectors are filtered until one adds nothing new.
    """
    size = design.problem.num_qubits
    if size > MAX_SIMULATED_QUBITS:
        raise TooLargeError(f"a state on {size} qubits is too large to write out")
    outcomes = _list_peak_outcomes(design, interval, counts)
    most_states = num_states or min(_MOST_UNCOUNTED, _MOST_AMPLITUDES // 2**size)
    vectors: list[np.ndarray] = []
    for attempt in track_items(range(_TRIES_PER_STATE * most_states), "filtering"):
        randomised = switch_to_random_start(design, seed=int(rng.integers(2**53)))
        experiment = randomised.build_experiment()
        assert isinstance(experiment, PhaseExperiment)
        outcome = outcomes[attempt % len(outcomes)]
        method = randomised.method
        states, amplitudes = filter_start(experiment, outcome, method.shots, method.aim)
        vector = np.zeros(2**size, dtype=complex)
        vector[states] = amplitudes / np.linalg.norm(amplitudes)
        for earlier in 2 * vectors:  # A second pass removes the rounding of the first.
            vector -= np.vdot(earlier, vector) * earlier
        norm = np.linalg.norm(vector)
        if norm > _NEW_SHARE:
            vectors.append(fix_global_phase(vector / norm))
        is_spanned = num_states is None and norm <= _NEW_SHARE and attempt >= len(outcomes) - 1
        if num_states is None and len(vectors) == most_states:
            warn(f"this level has at least {most_states} states, and these are a random part of it")
        if is_spanned or len(vectors) == most_states:
            return [Statevector(vector) for vector in vectors]
    raise ValueError("the levels of this group cannot be filtered together; ask for more precision")


def _list_peak_outcomes(
    design: Design, interval: tuple[float, float], counts: Histogram
) -> list[int]:
    """Return the outcomes in an interval that are near the top of a peak, the fullest first."""
    num_bins = design.method.num_bins
    # An interval ends where the spectrum does, which may be short of its peak's fullest bin.
    low, high = interval[0] - design.bin_width, interval[1] + design.bin_width
    inside = {}
    for outcome, shots in counts.items():
        position = -outcome % num_bins
        is_mirror_image = design.method.mirrored and position > num_bins / 2
        if not is_mirror_image and low <= design.encoding.to_energy(position / num_bins) <= high:
            inside[outcome] = shots
    is_top = {
        outcome: shots >= max(inside.get((outcome + step) % num_bins, 0) for step in (-1, 1))
        for outcome, shots in inside.items()
    }
    return sorted((outcome for outcome in inside if is_top[outcome]), key=lambda q: -inside[q])


def fix_global_phase(vector: np.ndarray) -> np.ndarray:
    """Make the largest amplitude positive. Among those of one size, rounding must not decide."""
    largest = vector[np.abs(vector).round(9).argmax()]
    return vector * abs(largest) / largest
