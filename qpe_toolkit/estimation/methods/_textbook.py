"""The textbook method and its iterative form: one circuit, whose every shot is a whole phase."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

from qpe_toolkit._counts import Histogram
from qpe_toolkit.circuits._qpe import IterativeExperiment, PhaseExperiment
from qpe_toolkit.estimation.methods._base import ISOLATED_SHARE, PARTS_PER_BIN, Forecast, Method
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.gates.states._state import State
from qpe_toolkit.inference._low_shots import LowShots, find_low_shots
from qpe_toolkit.inference._peaks import (
    GAP_REFUTED,
    FittedPeak,
    Reading,
    SideInformation,
    describe_too_few_shots,
    place_isolated_level,
)
from qpe_toolkit.inference.histograms._local_fit import Kernel
from qpe_toolkit.inference.histograms._readout import MOST_ODDS, HistogramPeak, HistogramReadout
from qpe_toolkit.inference.histograms._satellites import CALIBRATION_SLACK, Satellites
from qpe_toolkit.inference.histograms._sizing import (
    plan_histogram_shots,
    plan_shots_for_isolated_level,
    predict_half_width,
)

#: Beyond so many bits a window's kernel changes by less than 0.001.
_KERNEL_BITS = 12
#: The bins are made so fine that a gap spans so many half-widths of a peak. With far fewer, many
#: intervals exceed the precision. Calibrated.
_HALF_WIDTHS_PER_GAP = 5
#: A gap is tested, and relied on, out to this many bins. Calibrated.
_CLEARANCE = 4.0
#: Noise that corrupts less than this share of ``min_weight`` is ignored. Calibrated.
_SLIGHT = 0.5
#: With a gap, the shots are planned for this share of the half-width. Calibrated.
_AIM = 0.75
#: Intervals are planned to be wider where the risk is below ten to the minus this. Calibrated.
_RISK_DIGITS = 6


@dataclass(frozen=True)
class Textbook(Method):
    """Phase estimation with a register of ``num_bits`` qubits and an inverse Fourier transform.

    Noise is measured by its *odds*: the number of corrupted shots for each good one.

    References:
        - Cleve, Ekert, Macchiavello and Mosca, Quantum algorithms revisited,
          arXiv:quant-ph/9708016.
    """

    windows: ClassVar[tuple[str, ...]] = ("sine", "uniform", "kaiser")

    def find_widest_bin(self, half_width: float, gap: float | None) -> float:
        """Without a gap two levels may share a peak, so the bin is about the half-width."""
        without_gap = half_width / self._resolution
        if gap is None:
            return without_gap
        resolving_gap = gap / (_HALF_WIDTHS_PER_GAP * self._resolution)
        return max(without_gap, min(resolving_gap, PARTS_PER_BIN * half_width))

    def needs_gap(self, gap: float, half_width: float) -> bool:
        """Tell whether the bin is too wide without the gap, and the gap parts two peaks.

        A bin that was chosen without the gap has just this resolution, but for rounding.
        """
        return half_width < 0.999 * self._resolution and gap >= 2 * self._resolution

    def plan_shots(self) -> int:
        """Return the shots that find a level of ``min_weight``. With a gap they also place it."""
        kernel = self._make_kernel(_KERNEL_BITS)
        shots = plan_histogram_shots(kernel, self.confidence, self.min_weight)
        if self.gap is not None:
            half_width = _AIM * self.reachable_half_width
            shots_to_place = plan_shots_for_isolated_level(
                kernel, self.confidence, self.min_weight, half_width
            )
            shots = max(shots, shots_to_place)
        return shots * self.num_images

    @property
    def margin(self) -> float:
        """An interval may lie wholly on one side of its level, and needs a bin to spare."""
        return 2 * self._resolution + 1

    def build_experiment(self, unitary: Evolution, state: State) -> PhaseExperiment:
        """Return the circuit with a register."""
        return PhaseExperiment(unitary, state, self.num_bits, self.window)

    def read(self, counts: list[Histogram], known: SideInformation, *, lowest: bool) -> Reading:
        """Fit the histogram."""
        sign = -1 if lowest else 1
        histogram = {sign * outcome % self.num_bins: shots for outcome, shots in counts[0].items()}
        kernel = self._make_kernel(self.num_bits)
        satellites = Satellites(histogram, self.num_bins, kernel, mirror=lowest)
        reading = self._fit_histogram(histogram, known, satellites.estimate_odds(known), lowest)

        # Counts of unknown origin may have noise that shows only in the peak that was chosen.
        may_hide_noise = known.noise.present is None and not reading.noisy
        chosen = reading.chosen
        if may_hide_noise and chosen is not None and satellites.is_satellite(chosen.position):
            return self._fit_histogram(histogram, known, satellites.odds, lowest)
        return reading

    def find_low_shots(self, counts: list[Histogram], limit: float) -> Iterator[LowShots]:
        """Yield those that the tails of the higher levels do not explain."""
        histogram: Counter[int] = Counter()
        for outcome, shots in counts[0].items():
            position = -outcome % self.num_bins
            if self.mirrored:
                position = min(position, self.num_bins - position)
            histogram[position] += shots
        return find_low_shots(histogram, limit, self.num_bins, self._make_kernel(self.num_bits))

    def forecast(self, fidelities: Sequence[float]) -> Forecast:
        """Noise widens a peak by its odds, and beyond slight noise the gap is not used."""
        odds = 1 / max(*fidelities, 1e-300) - 1
        # A peak must have enough shots, and more than noise has corrupted.
        visible_without_noise = self.min_weight * self.plan_shots() / self.shots
        visible_weight = max(visible_without_noise, odds * self.num_images)
        if CALIBRATION_SLACK * odds * self.num_images <= _SLIGHT * self.min_weight:
            half_width = self._resolution if self.gap is None else self.half_width
            return Forecast(half_width + odds, visible_weight)
        half_width = self._resolution / 2 + odds if odds <= MOST_ODDS else math.inf
        return Forecast(half_width, visible_weight, satellite_distance=math.inf)

    def _fit_histogram(
        self, histogram: Histogram, known: SideInformation, odds: float, lowest: bool
    ) -> Reading:
        """Fit counts by position, with noise of these ``odds``."""
        min_peak_weight = self.min_weight / self.num_images
        min_share_of_shots = min_peak_weight / (1 + odds)
        readout = HistogramReadout(
            histogram,
            self.num_bins,
            self._make_kernel(self.num_bits),
            confidence=self.confidence,
            min_weight=min_share_of_shots,
            wrapped_weight=known.wrapped_weight,
        )
        warnings = []
        may_overlook = lowest and readout.visible_weight > min_share_of_shots
        if may_overlook:
            visible_weight = readout.visible_weight * (1 + odds) * self.num_images
            warnings.append(describe_too_few_shots(readout.shots, visible_weight))

        slight_odds = _SLIGHT * min_peak_weight
        is_noisy = odds > slight_odds
        if is_noisy:
            peaks, found = readout.find_peaks_despite_noise(
                odds, known.lowest_position, lowest=lowest
            )
        else:
            peaks = readout.peaks
            unseen_odds = slight_odds if known.noise.present is None else odds
            found = (
                readout.find_lowest_peak(self._resolution, unseen_odds)
                if lowest
                else readout.find_dominant_peak()
            )
        if found is None:
            widened_peaks = tuple(peak.widen_interval(odds) for peak in peaks)
            return Reading(widened_peaks, None, tuple(warnings), noisy=odds > 0)

        # The chosen peak as it is listed, and with an interval that allows for hidden neighbours.
        listed, chosen = found
        is_gap_in_doubt = is_noisy or (may_overlook and self.has_room_below(listed, known))
        if self.gap and not is_gap_in_doubt:
            isolated = self._place_isolated(listed, chosen, self.gap, known.wrapped_weight + odds)
            if isolated is None:
                warnings.append(GAP_REFUTED)
            else:
                chosen = isolated
        chosen = chosen.widen_interval()
        widened_peaks = tuple(
            chosen if peak is listed else peak.widen_interval(odds) for peak in peaks
        )
        return Reading(widened_peaks, chosen, tuple(warnings), noisy=odds > 0)

    def _place_isolated(
        self, peak: HistogramPeak, extended: FittedPeak, gap: float, wrapped_weight: float
    ) -> FittedPeak | None:
        """Place the level of a peak that has no neighbour within ``gap``, unless it has one.

        That level holds at least half of the peak. Wrapped weight under the peak would pull it by
        about its share of a bin, and the interval is widened by that.
        """
        bias = wrapped_weight / peak.weight
        clearance = min(gap, _CLEARANCE)

        def compute_deviance(offset: float) -> float:
            return peak.fit.compute_deviance_if_isolated(
                peak.position + offset, peak.weight / 2, clearance
            )

        isolated = place_isolated_level(
            extended,
            compute_deviance,
            self.confidence,
            ISOLATED_SHARE * self.half_width - bias,
            filled_bins=peak.fit.num_bins if self.window.name == "uniform" else 0,
        )
        if isolated is None or extended.below > max(gap, _CLEARANCE):
            return None
        return isolated.widen_interval(bias)

    def _make_kernel(self, num_bits: int) -> Kernel:
        return partial(self.window.kernel, num_bits=min(num_bits, _KERNEL_BITS))

    @cached_property
    def _resolution(self) -> float:
        """The half-width without a gap, in bins. At a tiny risk it grows as a quantile does."""
        half_width = predict_half_width(self._make_kernel(_KERNEL_BITS), self.min_weight)
        risk_digits = -math.log10(1 - self.confidence)
        return half_width * math.sqrt(max(1, risk_digits / _RISK_DIGITS))


@dataclass(frozen=True)
class Iterative(Textbook):
    """Kitaev's phase estimation with one ancilla, in the form that reads a phase in a shot.

    The inverse Fourier transform is done one measured bit at a time, so the distribution is the
    textbook's. One ancilla can hold no window but the uniform one.

    References:
        - Kitaev, Quantum measurements and the Abelian stabilizer problem, arXiv:quant-ph/9511026.
        - Griffiths and Niu, Semiclassical Fourier transform for quantum computation,
          arXiv:quant-ph/9511007.
    """

    windows: ClassVar[tuple[str, ...]] = ("uniform",)
    is_dynamic: ClassVar[bool] = True

    def build_experiment(self, unitary: Evolution, state: State) -> PhaseExperiment:
        """Return the dynamic circuit."""
        return IterativeExperiment(unitary, state, self.num_bits, self.window)
