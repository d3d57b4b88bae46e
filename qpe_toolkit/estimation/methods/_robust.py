"""The robust method: Hadamard tests at growing times, fitted for several levels and for decay."""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qpe_toolkit._counts import Histogram
from qpe_toolkit.circuits._hadamard import HadamardExperiment
from qpe_toolkit.estimation.methods._base import ISOLATED_SHARE, PARTS_PER_BIN, Forecast, Method
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.inference._likelihood import MOST_WEIGHT, deviance_threshold
from qpe_toolkit.inference._peaks import (
    GAP_REFUTED,
    FittedPeak,
    Reading,
    SideInformation,
    isolated_eigenvalue,
    overlooked,
)
from qpe_toolkit.inference.histograms._sizing import LEAST_CONFIDENCE, MOST_MIN_WEIGHT, round_up
from qpe_toolkit.inference.time_series._exponentials import RESOLUTION_PER_WIDTH, Samples
from qpe_toolkit.inference.time_series._local_fit import FINE_RADIUS
from qpe_toolkit.inference.time_series._readout import (
    SHIFT_PER_WIDTH,
    WITHIN_GAP,
    SignalPeak,
    SignalReadout,
    satellite_distance,
)

#: The half-width of an interval without a gap, in bins. Calibrated.
_RESOLUTION = 0.55
#: The bins are made so fine that a gap spans so many of them. Calibrated.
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

    def widest_bin(self, half_width: float, gap: float | None) -> float:
        """Without a gap two levels may share a peak, so the bin is about the half-width."""
        spread = min((gap or 0) / _BINS_PER_GAP, PARTS_PER_BIN * half_width)
        return max(half_width / _RESOLUTION, spread)

    def relies_on(self, gap: float, half_width: float) -> bool:
        """Tell whether the bin is too wide without the gap, and the gap spans a bin at least.

        A bin that was chosen without the gap has just this resolution, but for rounding.
        """
        return half_width < 0.999 * _RESOLUTION and gap >= _BINS_PER_GAP / 2

    def powers_for(self, num_bits: int) -> tuple[int, ...]:
        """Return powers that grow up to 2^num_bits − 1, more of them for a larger system."""
        qubits = min(self.system_qubits + self.mirrored, len(_POWERS_PER_OCTAVE) - 1)
        return _growing_powers(2**num_bits - 1, _POWERS_PER_OCTAVE[qubits])

    def require_powers(self) -> None:
        """Accept any stored powers that the bits resolve. The counts belong to exactly those."""
        if not self.powers or max(self.powers) >= 2**self.num_bits:
            raise ValueError(f"the powers are not those of {self.num_bits} bits")

    def shots_needed(self) -> int:
        """Return the shots that tell a level of ``min_weight`` from one a quarter lighter.

        With P powers of n shots each, a weight has the variance 1/(Pn), hence the 4² below. A
        position has the variance 1/(n·leverage·(2πw)²), which a gap makes matter.
        """
        deviance = deviance_threshold(max(self.confidence, LEAST_CONFIDENCE))
        weight = min(self.min_weight, MOST_MIN_WEIGHT)
        leverage = sum((power / 2**self.num_bits) ** 2 for power in self.powers)
        need = max(4**2 / len(self.powers), 1 / leverage) * deviance / weight**2
        if self.gap is not None:
            aim = math.tau * ISOLATED_SHARE * max(self.half_width, 1 / PARTS_PER_BIN)
            need = max(need, deviance / (leverage * (self.min_weight * aim) ** 2))
        return round_up(need * self.images**2)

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

    def experiment(self, unitary: Evolution, state: State) -> HadamardExperiment:
        """Return the Hadamard tests."""
        return HadamardExperiment(unitary, state, self.powers)

    def read(self, counts: list[Histogram], known: SideInformation, *, lowest: bool) -> Reading:
        """Fit the signal."""
        readout = SignalReadout(
            Samples(counts, self.powers, 2**self.num_bits, mirror=lowest),
            confidence=self.confidence,
            min_weight=self.min_weight / self.images,
            wrapped_weight=known.wrapped_weight,
            noise=known.noise,
        )
        warnings = []
        visible = readout.visible_weight * self.images
        if blind := lowest and visible > self.min_weight:
            warnings.append(overlooked(min(sum(c.values()) for c in counts), visible))
        listed, chosen = self._choose(readout, known, lowest, blind, warnings)
        peaks = tuple(
            chosen if peak is listed and chosen else peak.widened(readout.shift)
            for peak in readout.peaks
            if peak.genuine
        )
        return Reading(peaks, chosen, tuple(warnings), readout.noisy)

    def forecast(self, fidelities: Sequence[float]) -> Forecast:
        """Take each circuit's signal to shrink by its fidelity, which the fit sees as decay."""
        kept = np.maximum(fidelities, 1e-300)
        rates = math.tau * np.repeat(self.powers, 2) / 2**self.num_bits
        # A sample counts in the fit as far as it is left.
        width = max(0.0, -np.polyfit(rates, np.log(kept), 1, w=kept + 1e-6)[0])
        deviance, signal = deviance_threshold(self.confidence), math.sqrt(self.shots / 2) * kept
        visible = 2 * math.sqrt(deviance) * self.images / float(np.linalg.norm(signal))
        shift, intact = SHIFT_PER_WIDTH * width, max(fidelities)
        if self.gap is None:
            half_width = _RESOLUTION * (1 + RESOLUTION_PER_WIDTH * width) + shift
        else:
            sensitivity = self.min_weight / self.images * float(np.linalg.norm(signal * rates))
            placed = math.sqrt(deviance) / sensitivity / ISOLATED_SHARE
            half_width = max(self.half_width, placed + shift)
        # A peak counts as heavy until the shots show that it is lighter.
        lightest = min(self.min_weight, MOST_WEIGHT) * intact - visible / 2
        distance = satellite_distance(lightest, width, 1 - intact)
        return Forecast(half_width, visible, distance, WITHIN_GAP * (self.gap or 0))

    def _choose(
        self,
        readout: SignalReadout,
        known: SideInformation,
        lowest: bool,
        blind: bool,
        warnings: list[str],
    ) -> tuple[SignalPeak | None, FittedPeak | None]:
        """Return the peak that is asked for as it is listed, and with the interval to report."""
        found = readout.lowest(known.lowest_position, self.gap) if lowest else readout.dominant()
        if found is None:
            return None, None
        peak, chosen = found
        if self.gap is None or not chosen.alone or (blind and self.has_room_below(peak, known)):
            return peak, chosen.widened(readout.shift)
        # Wrapped weight under the peak would pull it by about its share of a bin.
        bias = known.wrapped_weight / peak.weight + readout.shift
        clearance = min(self.gap, FINE_RADIUS * peak.fit.resolution)
        isolated = isolated_eigenvalue(
            chosen,
            lambda offset: peak.fit.deviance_if_isolated(offset, peak.weight / 2, clearance),
            self.confidence,
            ISOLATED_SHARE * self.half_width - bias,
        )
        if isolated is None:
            warnings.append(GAP_REFUTED)
        return peak, chosen.widened(readout.shift) if isolated is None else isolated.widened(bias)


def _growing_powers(longest: int, per_octave: int) -> tuple[int, ...]:
    """Return powers that grow about geometrically, and in no pattern that a level could alias."""
    rng, powers, step = random.Random(longest), [longest], 2 ** (-1 / per_octave)
    while powers[-1] > 1:
        shorter = powers[-1] * step ** (0.5 + rng.random())
        powers.append(max(1, min(powers[-1] - 1, round(shorter))))
    return tuple(reversed(powers))
