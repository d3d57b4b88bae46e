"""The states of a level, from the circuit of an exhaustive run."""

import itertools
from collections.abc import Iterator

import numpy as np
from qiskit.quantum_info import Statevector

from qpe_toolkit._counts import Histogram
from qpe_toolkit._errors import TooLargeError, warn
from qpe_toolkit._progress import track_progress
from qpe_toolkit.circuits._qpe import PhaseExperiment
from qpe_toolkit.engines.lanczos._filter import filter_start
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation.ground._exhaustive import switch_to_random_start
from qpe_toolkit.gates.states._factors import MAX_SIMULATED_QUBITS, Factor, Support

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
    most_states = num_states or min(_MOST_UNCOUNTED, _MOST_AMPLITUDES // 2**size)
    found = generate_level_states(design, interval, counts, rng, is_counted=num_states is not None)
    supports = list(itertools.islice(found, most_states))
    if num_states is None and len(supports) == most_states:
        warn(f"this level has at least {most_states} states, and these are a random part of it")
    return [Statevector(Factor(np.arange(size), *support).to_vector()) for support in supports]


def generate_level_states(
    design: Design,
    interval: tuple[float, float],
    counts: Histogram,
    rng: np.random.Generator,
    *,
    is_counted: bool = False,
) -> Iterator[Support]:
    """Yield orthonormal states until a random vector adds none, or on and on if ``is_counted``."""
    outcomes = _list_peak_outcomes(design, interval, counts)
    vectors: list[np.ndarray] = []
    failures = 0
    for attempt, outcome in enumerate(itertools.cycle(outcomes)):
        randomised = switch_to_random_start(design, seed=int(rng.integers(2**53)))
        experiment = randomised.build_experiment()
        assert isinstance(experiment, PhaseExperiment)
        method = randomised.method
        # Every vector of the sector reaches the same basis states.
        with track_progress("filtering"):
            states, amplitudes = filter_start(experiment, outcome, method.shots, method.aim)
        vector = amplitudes.astype(complex) / np.linalg.norm(amplitudes)
        for earlier in 2 * vectors:  # A second pass removes the rounding of the first.
            vector -= np.vdot(earlier, vector) * earlier
        norm = np.linalg.norm(vector)
        if norm > _NEW_SHARE:
            vectors.append(fix_global_phase(vector / norm))
            yield states, vectors[-1]
        elif not is_counted and attempt >= len(outcomes) - 1:
            return
        else:
            failures += 1
        if failures > _TRIES_PER_STATE * (1 + len(vectors)):
            break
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
