"""From a histogram of outcomes to peaks, each with an interval that holds a level."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from qpe_toolkit.inference._likelihood import (
    MOST_WEIGHT,
    RISK_DIVISOR,
    deviance_threshold,
    least_distance,
)
from qpe_toolkit.inference._peaks import FittedPeak
from qpe_toolkit.inference.histograms._local_fit import (
    GRID_STEP,
    Kernel,
    LocalFit,
    fills_bins,
    local_fits,
)

#: Fitted levels nearer than this, in bins, are one peak. Calibrated.
_SAME_PEAK = 0.5
#: No peak's own interval has a larger half-width, in bins. Calibrated.
_WIDEST = 4.0
#: Peaks below this share of ``min_weight``, or of its default 0.02, are not sought. Calibrated.
_LIGHTEST = 1 / 16
#: The spacing of the search for a level that could hide beside a peak. Limits err outward by it.
_SCAN_STEP = 1 / 8
#: With more corrupted shots for each good one, even the top peak may be a satellite. Calibrated.
MOST_ODDS = 4.0
#: No count where μ is expected has the deviance 2μ, and two bins get 8/π² of a level. So a level
#: with π²/16 shots for each unit of the threshold is seen. This rounds that up.
_EMPTY_BIN_FACTOR = 0.65


@dataclass(frozen=True)
class HistogramPeak(FittedPeak):
    """A peak, with the local likelihood fit that found it."""

    fit: LocalFit = field(repr=False)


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
        self._size, self._risk, self._wrapped_weight = size, 1 - confidence, wrapped_weight
        self._fills_bins = fills_bins(kernel)
        self._threshold = deviance_threshold(confidence, fills_bins=self._fills_bins)
        # Any shot in a tail could start a false peak, so the risk is shared among them all.
        self._discovery = max(self._threshold, 2 * math.log(self.shots / (1 - confidence)))
        self.visible_weight = max(min_weight, _EMPTY_BIN_FACTOR * self._threshold / self.shots)
        self._heavy = min(self.visible_weight, MOST_WEIGHT)
        self._lightest = _LIGHTEST * min(min_weight, 0.02)
        self._fits = local_fits(counts, size, kernel, max(1, self._lightest * self.shots))

    @cached_property
    def peaks(self) -> list[HistogramPeak]:
        """Every significant peak that cannot be only wrapped weight, by position from 0 up."""
        least = self._wrapped_weight + self._shot_noise(self._wrapped_weight)
        found = [peak for fit in self._fits for peak in self._peaks_in(fit)]
        return sorted((peak for peak in found if peak.weight > least), key=lambda p: p.position)

    def lowest(
        self, half_width: float, odds: float = 0.0
    ) -> tuple[HistogramPeak, HistogramPeak] | None:
        """Return the lowest heavy peak as listed, and with its interval extended downward.

        The interval then starts where a heavy level could first be hiding. The peak is sought
        within ``half_width`` bins of there. There is none if no level anywhere can be heavy.
        """
        if not self.peaks:
            return None
        # Levels that share a peak count as one, so a heavy peak is a start in its own right.
        starts = [peak.ends[0] for peak in self.peaks if self._may_be_heavy(peak)]
        if (hiding := self._first_hiding_place()) is not None:
            starts.append(hiding)
        if not starts:
            return None
        start = min(starts)
        near = [peak for peak in self.peaks if start - 1 <= peak.position <= start + 2 * half_width]
        heavy = [peak for peak in near if self._may_be_heavy(peak)]
        higher = [peak for peak in self.peaks if peak.position >= start]
        peak = (heavy or sorted(near, key=lambda p: -p.weight) or higher or self.peaks[::-1])[0]
        below, above = peak.position - start, start - peak.position
        # A peak that may be only the tail of a higher one is extended up to that.
        genuine = (p for p in self.peaks[self.peaks.index(peak) :] if self._is_genuine(p, odds))
        above = max(above, next(genuine, peak).ends[1] - peak.position)
        return peak, replace(peak, below=max(peak.below, below), above=max(peak.above, above))

    def dominant(self) -> tuple[HistogramPeak, HistogramPeak] | None:
        """Return the heaviest peak as listed, and extended to any level that holds a third of it.

        Of up to three levels that share the peak, one holds that much. It lies in the main lobe.
        """
        if not self.peaks:
            return None
        peak = max(self.peaks, key=lambda peak: peak.weight)
        seen = _EMPTY_BIN_FACTOR * self._threshold / self.shots
        weight = min(MOST_WEIGHT, max(peak.weight / 3, seen))
        places = peak.position + np.arange(-2, 2 + _SCAN_STEP, _SCAN_STEP)
        others = np.array([other.position for other in self.peaks])
        nearest = np.abs(peak.fit.offsets(others[:, None], places)).argmin(axis=0)
        places = places[nearest == self.peaks.index(peak)]
        places = places[peak.fit.has_counts_for(places, weight, self._threshold)]
        ends = [
            next((x for x in run if peak.fit.may_hide(x, weight, self._threshold)), peak.position)
            for run in (places, places[::-1])
        ]
        return peak, replace(
            peak,
            below=max(peak.below, peak.position - ends[0] + _SCAN_STEP),
            above=max(peak.above, ends[1] - peak.position + _SCAN_STEP),
        )

    def despite_noise(
        self, odds: float, lowest_position: float, *, lowest: bool
    ) -> tuple[list[HistogramPeak], tuple[HistogramPeak, FittedPeak] | None]:
        """Read counts of which noise has corrupted ``odds`` shots for each good one.

        Return the peaks that cannot be satellites, and what `lowest` or `dominant` would. The
        lowest one's interval extends down past all that may be satellites, since they may be levels
        too.
        """
        if odds > MOST_ODDS:
            return [], None
        genuine = [peak for peak in self.peaks if self._is_genuine(peak, odds)]
        found = None if lowest else self.dominant()
        if lowest and (peak := next(filter(self._may_be_heavy, genuine), None)) is not None:
            hiding = self._first_hiding_place(max(0.0, lowest_position - 1))
            below = 0.0 if hiding is None else peak.position - hiding
            found = peak, replace(peak, below=max(peak.below, below))
        # Satellites under a peak pull at it.
        return genuine, found and (found[0], found[1].widened(odds))

    def _is_genuine(self, peak: HistogramPeak, odds: float) -> bool:
        """Tell whether a peak is more than the satellites and the tails of heavier ones.

        Where levels can fill single bins, a slight excess in a tail is fitted as a level, which
        takes the tail's own weight too. At a distance d that tail is at most 1/(πd)².
        """
        heavier = [other for other in self.peaks if other.weight > peak.weight]
        distances = np.abs(peak.fit.offsets(np.array([p.position for p in heavier]), peak.position))
        heights = (np.pi * np.maximum(distances - 0.5, 0.5)) ** -2
        tails = np.array([p.weight for p in heavier]) @ heights
        return not heavier or peak.weight >= odds / (1 + odds) + self._fills_bins * tails

    def _may_be_heavy(self, peak: HistogramPeak) -> bool:
        return peak.weight >= self._heavy - self._shot_noise(self._heavy)

    def _shot_noise(self, weight: float) -> float:
        """Return how far a measured weight may lie from the true ``weight``."""
        return math.sqrt(self._threshold * weight / self.shots)

    def _first_hiding_place(self, lowest_position: float = 0.0) -> float | None:
        """Return the lowest position at which a level of ``min_weight`` is not excluded.

        With many shots a level fits only very near its own place, which the lattice may step over.
        So the fitted levels are tried too, down to a quarter of that weight, since the fit may
        split a level among neighbouring grid points.
        """
        places = []
        for fit in self._fits:
            lattice = np.arange(fit.start - 2, fit.stop + 1, _SCAN_STEP)
            possible = lattice[fit.has_counts_for(lattice, self._heavy, self._threshold)]
            places += [(x % self._size, x, fit) for x in possible]
            fitted = [x for x, weight in zip(*fit.levels, strict=True) if weight > self._heavy / 4]
            places += [(x % self._size, x, fit) for x in fitted if lattice[0] <= x <= lattice[-1]]
        for position, x, fit in sorted(places, key=lambda place: place[0]):
            if position >= lowest_position and fit.may_hide(x, self._heavy, self._threshold):
                # The answer is the first place below that is excluded, past 0 if need be.
                drop = 2 * GRID_STEP
                while drop < _WIDEST and fit.may_hide(x - drop, self._heavy, self._threshold):
                    drop += 2 * GRID_STEP
                return position - drop
        return None

    def _peaks_in(self, fit: LocalFit) -> list[HistogramPeak]:
        """Merge the fitted levels, lightest first, until each that is left is significant.

        A level that is not joins its neighbour if that lies within two bins, where their main lobes
        overlap, and is dropped otherwise. Levels that far into the margins take part too.
        """
        fitted = zip(*fit.levels, strict=True)
        clusters = [(x, weight) for x, weight in fitted if fit.start - 3 < x < fit.stop + 2]
        discovery = self._discovery
        if self._fills_bins:
            discovery = max(discovery, chdtri(fit.num_bins, self._risk / RISK_DIVISOR))
        significant: set[tuple[float, float]] = set()
        while doubtful := [cluster for cluster in clusters if cluster not in significant]:
            x, weight = cluster = min(doubtful, key=lambda c: c[1])
            others = [other for other in clusters if other is not cluster]
            offsets = fit.offsets(np.array([other[0] for other in others]), x)
            below = min(_WIDEST, (-offsets[offsets < 0]).min(initial=np.inf) / 2)
            above = min(_WIDEST, offsets[offsets >= 0].min(initial=np.inf) / 2)
            if (
                2 * min(below, above) >= _SAME_PEAK
                and weight >= self._lightest
                and fit.holds_level(x, below, above, discovery)
            ):
                significant.add(cluster)
                continue
            clusters = others
            if min(below, above) <= 1:
                nearest = int(np.abs(offsets).argmin())
                total = weight + others[nearest][1]
                clusters[nearest] = (others[nearest][0] - offsets[nearest] * weight / total, total)
        whole = fit.stop - fit.start == self._size
        return [
            HistogramPeak(float(x % self._size), float(weight), radius, radius, fit)
            for x, weight in clusters
            if whole or fit.start - 0.5 <= x < fit.stop - 0.5
            for radius in [self._radius(fit, x)]
        ]

    def _radius(self, fit: LocalFit, centre: float) -> float:
        """Return the least distance from ``centre`` within which there must be a level."""
        return least_distance(
            lambda r: fit.holds_level(centre, r, r, self._threshold), _WIDEST, GRID_STEP
        )
