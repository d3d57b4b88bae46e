"""From a histogram of outcomes to peaks, each with an interval that holds a level.

A peak's own interval holds *some* level. But the level that is asked for may be a light one that
hides on the flank of a heavy one. So the chosen peak comes twice: as it is *listed* among all
peaks, and with its interval *extended* to every place where the counts allow such a level.

Under noise, ``odds`` is the number of corrupted shots for each good one.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qpe_toolkit.inference._likelihood import (
    MOST_WEIGHT,
    RISK_DIVISOR,
    compute_chi_squared_limit,
    compute_deviance_threshold,
    find_least_distance,
    measure_offsets,
)
from qpe_toolkit.inference._peaks import FittedPeak
from qpe_toolkit.inference.histograms._local_fit import (
    GRID_STEP,
    Kernel,
    LocalFit,
    can_fill_bins,
    cover_with_fits,
)

#: Fitted levels nearer than this, in bins, are one peak. A larger distance would merge levels that
#: can be resolved, and widen their interval. Calibrated.
_SAME_PEAK = 0.5
#: No peak's own interval has a larger half-width, in bins. Calibrated.
_WIDEST = 4.0
#: Peaks below this share of ``min_weight``, or of its default 0.02, are not sought. Calibrated.
_LIGHTEST = 1 / 16
#: The spacing of the search for a level that could hide beside a peak. Limits err outward by it.
_SCAN_STEP = 1 / 8
#: With more corrupted shots for each good one, even the top peak may be a satellite. A much lower
#: limit gives up on counts that still hold a level. Calibrated.
MOST_ODDS = 4.0
#: No count where μ is expected has the deviance 2μ, and two bins get 8/π² of a level. So a level
#: with π²/16 shots for each unit of the threshold is seen. This rounds that up.
_EMPTY_BIN_FACTOR = 0.65


@dataclass(frozen=True)
class HistogramPeak(FittedPeak):
    """A peak, with the local likelihood fit that found it."""

    fit: LocalFit = field(repr=False)


class _Cluster(NamedTuple):
    """One or more fitted levels: their centre of weight, and their total weight."""

    position: float
    weight: float


class HistogramReadout:
    """The peaks in the counts of a register with ``size`` outcomes.

    Attributes:
        shots: The number of shots.
        visible_weight: The weight from which a level cannot be overlooked: ``min_weight``, unless
            the shots are too few for that.
    """

    def __init__(
        self,
        counts: Mapping[int, int],
        size: int,
        kernel: Kernel,
        *,
        confidence: float,
        min_weight: float,
        wrapped_weight: float = 0.0,
    ) -> None:
        self.shots = sum(counts.values())
        self._size = size
        self._risk = 1 - confidence
        self._wrapped_weight = wrapped_weight
        self._fills_bins = can_fill_bins(kernel)
        self._threshold = compute_deviance_threshold(confidence, fills_bins=self._fills_bins)

        # A lighter level than this could leave its bins empty.
        self._detectable_weight = _EMPTY_BIN_FACTOR * self._threshold / self.shots
        self.visible_weight = max(min_weight, self._detectable_weight)
        # A level of this weight is heavy: the interval of the lowest level must reach it.
        self._heavy_weight = min(self.visible_weight, MOST_WEIGHT)
        # Lighter peaks than this are not listed.
        self._lightest_weight = _LIGHTEST * min(min_weight, 0.02)

        least_counts = max(1, self._lightest_weight * self.shots)
        self._fits = cover_with_fits(counts, size, kernel, least_counts)

    @cached_property
    def peaks(self) -> list[HistogramPeak]:
        """Every significant peak that cannot be only wrapped weight, by position from 0 up."""
        peaks = []
        for fit in self._fits:
            peaks += self._find_peaks(fit)
        most_wrapped = self._wrapped_weight + self._bound_shot_noise(self._wrapped_weight)
        peaks = [peak for peak in peaks if peak.weight > most_wrapped]
        return sorted(peaks, key=lambda peak: peak.position)

    def find_lowest_peak(
        self, half_width: float, odds: float = 0.0
    ) -> tuple[HistogramPeak, HistogramPeak] | None:
        """Return the peak of the lowest heavy level, as listed and extended.

        The extended interval starts where a heavy level could first be, and the peak is sought
        within two ``half_width`` above there. There is none if no level anywhere can be heavy.
        """
        if not self.peaks:
            return None
        # Levels that share a peak count as one, so a heavy peak is a start in its own right.
        starts = [peak.ends[0] for peak in self.peaks if self._may_be_heavy(peak)]
        hiding_place = self._find_first_hiding_place()
        if hiding_place is not None:
            starts.append(hiding_place)
        if not starts:
            return None
        start = min(starts)
        peak = self._choose_peak_near(start, half_width)

        # A peak that may be only the tail of a higher one is extended up to that.
        from_peak_up = self.peaks[self.peaks.index(peak) :]
        genuine = next((higher for higher in from_peak_up if self._is_genuine(higher, odds)), peak)
        end = max(start, genuine.ends[1])
        return peak, _extend_interval(peak, below=peak.position - start, above=end - peak.position)

    def find_dominant_peak(self) -> tuple[HistogramPeak, HistogramPeak] | None:
        """Return the heaviest peak as listed, and extended to any level that holds a third of it.

        Of up to three levels that share the peak, one holds that much. It lies in the main lobe.
        """
        if not self.peaks:
            return None
        peak = max(self.peaks, key=lambda peak: peak.weight)
        weight = min(MOST_WEIGHT, max(peak.weight / 3, self._detectable_weight))

        # Scan two bins to each side, but leave out the places that are nearer to another peak.
        places = peak.position + np.arange(-2, 2 + _SCAN_STEP, _SCAN_STEP)
        peak_positions = np.array([listed.position for listed in self.peaks])
        distances = np.abs(measure_offsets(peak_positions[:, None], places, self._size))
        places = places[distances.argmin(axis=0) == self.peaks.index(peak)]
        places = places[peak.fit.has_counts_for(places, weight, self._threshold)]

        def find_first_allowed(scan: np.ndarray) -> float:
            for place in scan:
                if peak.fit.may_hide_level(place, weight, self._threshold):
                    return place
            return peak.position

        below = peak.position - find_first_allowed(places) + _SCAN_STEP
        above = find_first_allowed(places[::-1]) - peak.position + _SCAN_STEP
        return peak, _extend_interval(peak, below=below, above=above)

    def find_peaks_despite_noise(
        self, odds: float, lowest_position: float, *, lowest: bool
    ) -> tuple[list[HistogramPeak], tuple[HistogramPeak, FittedPeak] | None]:
        """Read counts of which noise has corrupted ``odds`` shots for each good one.

        Return the peaks that cannot be satellites, and the lowest heavy one or else the heaviest,
        as listed and extended.
        """
        if odds > MOST_ODDS:
            return [], None
        genuine_peaks = [peak for peak in self.peaks if self._is_genuine(peak, odds)]
        if lowest:
            found = self._find_lowest_genuine(genuine_peaks, lowest_position)
        else:
            found = self.find_dominant_peak()
        if found is None:
            return genuine_peaks, None
        listed, extended = found
        # Satellites under a peak pull at it, by about their share of a bin.
        return genuine_peaks, (listed, extended.widen_interval(odds))

    def _find_peaks(self, fit: LocalFit) -> list[HistogramPeak]:
        """Return the peaks of one fit, each with the narrowest interval that must hold a level."""
        peaks = []
        for position, weight in self._cluster_levels(fit):
            # A cluster in the margins belongs to the neighbouring fit.
            if fit.is_whole_circle or fit.start - 0.5 <= position < fit.stop - 0.5:
                radius = self._find_radius(fit, position)
                on_circle = float(position % self._size)
                peaks.append(
                    HistogramPeak(on_circle, float(weight), below=radius, above=radius, fit=fit)
                )
        return peaks

    def _cluster_levels(self, fit: LocalFit) -> list[_Cluster]:
        """Merge the fitted levels, lightest first, until each cluster that is left is significant.

        A cluster that is not joins its neighbour if that lies within two bins, where their main
        lobes overlap, and is dropped otherwise. Levels that far into the margins take part too.
        """
        clusters = [
            _Cluster(position, weight)
            for position, weight in fit.levels
            if fit.start - 3 < position < fit.stop + 2
        ]
        threshold = self._compute_discovery_threshold(fit)
        significant: set[_Cluster] = set()
        while not significant.issuperset(clusters):
            doubtful = [cluster for cluster in clusters if cluster not in significant]
            lightest = min(doubtful, key=lambda cluster: cluster.weight)
            rest = [cluster for cluster in clusters if cluster is not lightest]

            # A cluster must hold a level of its own, nearer than halfway to its neighbours.
            positions = np.array([cluster.position for cluster in rest])
            offsets = measure_offsets(positions, lightest.position, self._size)
            room_below = min(_WIDEST, (-offsets[offsets < 0]).min(initial=np.inf) / 2)
            room_above = min(_WIDEST, offsets[offsets >= 0].min(initial=np.inf) / 2)
            separation = 2 * min(room_below, room_above)
            if (
                separation >= _SAME_PEAK
                and lightest.weight >= self._lightest_weight
                and fit.must_hold_level(lightest.position, room_below, room_above, threshold)
            ):
                significant.add(lightest)
                continue

            if separation <= 2:
                nearest = int(np.abs(offsets).argmin())
                weight = lightest.weight + rest[nearest].weight
                position = rest[nearest].position - offsets[nearest] * lightest.weight / weight
                rest[nearest] = _Cluster(position, weight)
            clusters = rest
        return clusters

    def _compute_discovery_threshold(self, fit: LocalFit) -> float:
        """Return the deviance that a new peak must explain, with the look-elsewhere effect."""
        # Any shot in a tail could start a false peak, so the risk is shared among them all.
        threshold = max(self._threshold, 2 * math.log(self.shots / self._risk))
        if not self._fills_bins:
            return threshold
        # Levels that fill single bins explain the shot noise of every bin.
        return max(threshold, compute_chi_squared_limit(fit.num_bins, self._risk / RISK_DIVISOR))

    def _find_radius(self, fit: LocalFit, centre: float) -> float:
        """Return the least distance from ``centre`` within which there must be a level."""

        def holds_level(radius: float) -> bool:
            return fit.must_hold_level(centre, radius, radius, self._threshold)

        return find_least_distance(holds_level, limit=_WIDEST, step=GRID_STEP)

    def _find_first_hiding_place(self, lowest_position: float = 0.0) -> float | None:
        """Return the position below which the counts exclude every heavy level.

        It is None if they exclude one everywhere. The search begins at ``lowest_position``.
        """
        # A place is as its own fit counts it, which may be past the end of the circle.
        candidates = []
        for fit in self._fits:
            candidates += [(place, fit) for place in self._list_possible_places(fit)]
        candidates.sort(key=lambda candidate: candidate[0] % self._size)

        for place, fit in candidates:
            position = place % self._size
            if position >= lowest_position and self._may_hide_heavy_level(fit, place):
                # Step down to the first place that is excluded, past 0 if need be.
                drop = 2 * GRID_STEP
                while drop < _WIDEST and self._may_hide_heavy_level(fit, place - drop):
                    drop += 2 * GRID_STEP
                return position - drop
        return None

    def _list_possible_places(self, fit: LocalFit) -> list[float]:
        """Return the places of one fit at which a heavy level is worth a full test.

        With many shots a level fits only very near its own place, which the scan may step over. So
        the fitted levels are tried too, down to a quarter of the heavy weight, since the fit may
        split a level among neighbouring grid points.
        """
        scan = np.arange(fit.start - 2, fit.stop + 1, _SCAN_STEP)
        places = list(scan[fit.has_counts_for(scan, self._heavy_weight, self._threshold)])
        for position, weight in fit.levels:
            if weight > self._heavy_weight / 4 and scan[0] <= position <= scan[-1]:
                places.append(position)
        return places

    def _choose_peak_near(self, start: float, half_width: float) -> HistogramPeak:
        """Return the peak that best stands for a heavy level at ``start``, or just above it."""
        near = [peak for peak in self.peaks if start - 1 <= peak.position <= start + 2 * half_width]
        for peak in near:
            if self._may_be_heavy(peak):
                return peak
        if near:
            return max(near, key=lambda peak: peak.weight)
        for peak in self.peaks:
            if peak.position >= start:
                return peak
        return self.peaks[-1]

    def _find_lowest_genuine(
        self, genuine_peaks: list[HistogramPeak], lowest_position: float
    ) -> tuple[HistogramPeak, HistogramPeak] | None:
        """Return the lowest heavy peak that is no satellite, as listed and extended.

        The interval extends down past all that may be satellites, since they may be levels too.
        """
        peak = next((peak for peak in genuine_peaks if self._may_be_heavy(peak)), None)
        if peak is None:
            return None
        hiding_place = self._find_first_hiding_place(max(0.0, lowest_position - 1))
        below = 0.0 if hiding_place is None else peak.position - hiding_place
        return peak, _extend_interval(peak, below=below, above=0.0)

    def _is_genuine(self, peak: HistogramPeak, odds: float) -> bool:
        """Tell whether a peak is more than the satellites and the tails of heavier ones."""
        heavier = [listed for listed in self.peaks if listed.weight > peak.weight]
        if not heavier:
            return True
        # At worst, all corrupted shots have landed in this peak.
        false_weight = odds / (1 + odds)
        if self._fills_bins:
            # A slight excess in a tail is then fitted as a level, which takes the tail's weight
            # too. At a distance d that tail is at most 1/(πd)².
            positions = np.array([listed.position for listed in heavier])
            weights = np.array([listed.weight for listed in heavier])
            distances = np.abs(measure_offsets(positions, peak.position, self._size))
            tail_heights = (np.pi * np.maximum(distances - 0.5, 0.5)) ** -2
            false_weight += weights @ tail_heights
        return peak.weight >= false_weight

    def _may_hide_heavy_level(self, fit: LocalFit, place: float) -> bool:
        return fit.may_hide_level(place, self._heavy_weight, self._threshold)

    def _may_be_heavy(self, peak: HistogramPeak) -> bool:
        return peak.weight >= self._heavy_weight - self._bound_shot_noise(self._heavy_weight)

    def _bound_shot_noise(self, weight: float) -> float:
        """Return how far a measured weight may lie from the true ``weight``."""
        return math.sqrt(self._threshold * weight / self.shots)


def _extend_interval(peak: HistogramPeak, *, below: float, above: float) -> HistogramPeak:
    """Return the peak with an interval that reaches at least so far to each side."""
    return replace(peak, below=max(peak.below, below), above=max(peak.above, above))
