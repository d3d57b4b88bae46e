"""The robust method: Hadamard tests at growing times, fitted for several levels and for decay."""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qpe_toolkit._counts import Histogram
from qpe_toolkit.circuits._experiment import Experiment
from qpe_toolkit.circuits.signals._hadamard import HadamardExperiment
from qpe_toolkit.estimation.methods._base import ISOLATED_SHARE, PARTS_PER_BIN, Forecast, Method
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.inference._likelihood import MOST_WEIGHT, compute_deviance_threshold
from qpe_toolkit.inference._peaks import (
    GAP_REFUTED,
    FittedPeak,
    Reading,
    SideInformation,
    describe_too_few_shots,
    place_isolated_level,
)
from qpe_toolkit.inference.histograms._sizing import (
    LEAST_CONFIDENCE,
    MOST_MIN_WEIGHT,
    round_up_shots,
)
from qpe_toolkit.inference.time_series._exponentials import RESOLUTION_PER_WIDTH, Samples
from qpe_toolkit.inference.time_series._local_fit import FINE_RADIUS
from qpe_toolkit.inference.time_series._readout import (
    SHIFT_PER_WIDTH,
    WITHIN_GAP,
    SignalPeak,
    SignalReadout,
    compute_satellite_distance,
)

#: The half-width of an interval without a gap, in bins. With a lower figure, intervals exceed the
#: precision. A higher one lengthens the evolution for nothing. Calibrated.
_RESOLUTION = 0.55
#: The bins are made so fine that a gap spans so many of them. With less than one, intervals exceed
#: the precision. Calibrated.
_BINS_PER_GAP = 2.0
#: The powers in each octave, by the system's qubits: more levels need more samples. Calibrated.
_POWERS_PER_OCTAVE = (3, 3, 5, 8, 12, 16, 20)


@dataclass(frozen=True)
class Robust(Method):
    """Phase estimation from the signal ⟨U^k⟩, for a few k below 2^num_bits.

    The signal is fitted as a sum of damped exponentials, at all times together. This is not the
    robust phase estimation of Kimmel, Low and Yoder (arXiv:1502.02677). That doubles the time in
    each round and picks the branch of the angle nearest to the last estimate, so it needs one
    dominant level, and gives that one alone.
    """

    tolerates_noise: ClassVar[bool] = True
    #: How many circuits measure the signal at one power.
    circuits_per_power: ClassVar[int] = 2
    #: The phase that noise adds to U, as a share of its decay: one standard deviation.
    noise_shift: ClassVar[float] = SHIFT_PER_WIDTH / 2

    @property
    def shares_steps(self) -> bool:
        """Whether a circuit has the gates of only half its steps, as under directional control."""
        return True

    def predict_variances(self, signal: np.ndarray, fidelities: np.ndarray) -> np.ndarray:
        """Return the shot noise of each part of a signal, if that is scaled by some fidelities."""
        shots_per_part = self.shots * self.circuits_per_power / 2
        return (1 - np.abs(fidelities * signal) ** 2 / 2) / shots_per_part

    def find_widest_bin(self, half_width: float, gap: float | None) -> float:
        """Without a gap two levels may share a peak, so the bin is about the half-width."""
        without_gap = half_width / _RESOLUTION
        if gap is None:
            return without_gap
        return max(without_gap, min(gap / _BINS_PER_GAP, PARTS_PER_BIN * half_width))

    def needs_gap(self, gap: float, half_width: float) -> bool:
        """Tell whether the bin is too wide without the gap, and the gap spans a bin at least.

        A bin that was chosen without the gap has just this resolution, but for rounding.
        """
        return half_width < 0.999 * _RESOLUTION and gap >= _BINS_PER_GAP / 2

    def list_powers(self, num_bits: int) -> tuple[int, ...]:
        """Return powers that grow up to 2^num_bits − 1, more of them for a larger system."""
        # Mirror images double the levels, as a further qubit does.
        qubits = self.system_qubits + 1 if self.mirrored else self.system_qubits
        per_octave = _POWERS_PER_OCTAVE[min(qubits, len(_POWERS_PER_OCTAVE) - 1)]
        return _list_growing_powers(2**num_bits - 1, per_octave)

    def require_powers(self) -> None:
        """Accept any stored powers that the bits resolve. The counts belong to exactly those."""
        if not self.powers or max(self.powers) >= self.num_bins:
            raise ValueError(f"the powers are not those of {self.num_bits} bits")

    def plan_shots(self) -> int:
        """Return the shots that tell a level of ``min_weight`` from one a quarter lighter.

        With P powers of n shots each, a weight has the variance 1/(Pn), hence the 4² below. A
        position has the variance 1/(n·leverage·(2πw)²), which a gap makes matter.
        """
        deviance = compute_deviance_threshold(max(self.confidence, LEAST_CONFIDENCE))
        weight = min(self.min_weight, MOST_MIN_WEIGHT)
        leverage = sum((power / self.num_bins) ** 2 for power in self.powers)
        shots = max(4**2 / len(self.powers), 1 / leverage) * deviance / weight**2
        if self.gap is not None:
            angle = math.tau * ISOLATED_SHARE * self.reachable_half_width
            shots = max(shots, deviance / (leverage * (self.min_weight * angle) ** 2))
        return round_up_shots(shots * self.num_images**2)

    def describe(self) -> str:
        """Say how long the longest evolution is."""
        return f"powers up to {self.powers[-1]:,}"

    @property
    def margin(self) -> float:
        """An interval may lie wholly on one side of its level, and needs half a bin to spare."""
        return 2 * _RESOLUTION + 0.5

    @property
    def widths(self) -> list[int]:
        """Each power has two circuits."""
        return [1] * (2 * len(self.powers))

    def build_experiment(self, unitary: Evolution, state: State) -> Experiment:
        """Return the Hadamard tests."""
        return HadamardExperiment(unitary, state, self.powers)

    def read(self, counts: list[Histogram], known: SideInformation, *, lowest: bool) -> Reading:
        """Fit the signal."""
        readout = SignalReadout(
            Samples(counts, self.powers, self.num_bins, mirror=lowest),
            confidence=self.confidence,
            min_weight=self.min_weight / self.num_images,
            wrapped_weight=known.wrapped_weight,
            noise=known.noise,
        )
        warnings = []
        visible_weight = readout.visible_weight * self.num_images
        may_overlook = lowest and visible_weight > self.min_weight
        if may_overlook:
            shots = min(sum(histogram.values()) for histogram in counts)
            warnings.append(describe_too_few_shots(shots, visible_weight))

        found = (
            readout.find_lowest_peak(known.lowest_position, self.gap)
            if lowest
            else readout.find_dominant_peak()
        )
        genuine = [peak for peak in readout.peaks if peak.genuine]
        if found is None:
            peaks = tuple(peak.widen_interval(readout.shift) for peak in genuine)
            return Reading(peaks, None, tuple(warnings), readout.noisy)

        # The chosen peak as it is listed, and with an interval that allows for hidden neighbours.
        listed, extended = found
        chosen = extended.widen_interval(readout.shift)
        is_gap_in_doubt = may_overlook and self.has_room_below(listed, known)
        if self.gap is not None and extended.alone and not is_gap_in_doubt:
            # Wrapped weight under the peak would pull it by about its share of a bin.
            bias = known.wrapped_weight / listed.weight + readout.shift
            isolated = self._place_isolated(listed, extended, self.gap, bias)
            if isolated is None:
                warnings.append(GAP_REFUTED)
            else:
                chosen = isolated
        peaks = tuple(
            chosen if peak is listed else peak.widen_interval(readout.shift) for peak in genuine
        )
        return Reading(peaks, chosen, tuple(warnings), readout.noisy)

    def forecast(self, fidelities: Sequence[float]) -> Forecast:
        """Take each circuit's signal to shrink by its fidelity, which the fit sees as decay."""
        surviving = np.maximum(fidelities, 1e-100)
        # The angle by which each circuit's signal turns when a level moves by one bin.
        angles_per_bin = math.tau * np.repeat(self.powers, 2) / self.num_bins
        # A sample counts in the fit as far as it is left.
        slope, _ = np.polyfit(angles_per_bin, np.log(surviving), 1, w=surviving + 1e-6)
        line_width = max(0.0, -slope)

        deviance = compute_deviance_threshold(self.confidence)
        signal_to_noise = math.sqrt(self.shots / 2) * surviving
        total_signal_to_noise = float(np.linalg.norm(signal_to_noise))
        visible_weight = 2 * math.sqrt(deviance) * self.num_images / total_signal_to_noise

        shift = SHIFT_PER_WIDTH * line_width
        if self.gap is None:
            half_width = _RESOLUTION * (1 + RESOLUTION_PER_WIDTH * line_width) + shift
        else:
            change_per_bin = float(np.linalg.norm(signal_to_noise * angles_per_bin))
            sensitivity = self.min_weight / self.num_images * change_per_bin
            shot_noise = math.sqrt(deviance) / sensitivity / ISOLATED_SHARE
            half_width = max(self.half_width, shot_noise + shift)

        best_fidelity = max(fidelities)
        # A peak counts as heavy until the shots show that it is lighter.
        lightest = min(self.min_weight, MOST_WEIGHT) * best_fidelity - visible_weight / 2
        distance = compute_satellite_distance(lightest, line_width, 1 - best_fidelity)
        return Forecast(half_width, visible_weight, distance, WITHIN_GAP * (self.gap or 0))

    def _place_isolated(
        self, peak: SignalPeak, extended: FittedPeak, gap: float, bias: float
    ) -> FittedPeak | None:
        """Place the level of a peak that has no neighbour within ``gap``, unless it has one.

        That level holds at least half of the peak. Its interval is widened by the ``bias``.
        """
        clearance = min(gap, FINE_RADIUS * peak.fit.resolution)

        def compute_deviance(offset: float) -> float:
            return peak.fit.compute_deviance_if_isolated(offset, peak.weight / 2, clearance)

        half_width = ISOLATED_SHARE * self.half_width - bias
        isolated = place_isolated_level(extended, compute_deviance, self.confidence, half_width)
        return None if isolated is None else isolated.widen_interval(bias)


def _list_growing_powers(longest: int, per_octave: int) -> tuple[int, ...]:
    """Return powers that grow about geometrically, and in no pattern that a level could alias."""
    rng = random.Random(longest)
    mean_ratio = 2 ** (-1 / per_octave)
    powers = [longest]
    while powers[-1] > 1:
        shorter = powers[-1] * mean_ratio ** (0.5 + rng.random())
        powers.append(max(1, min(powers[-1] - 1, round(shorter))))
    return tuple(reversed(powers))
