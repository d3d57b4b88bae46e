"""From the samples of Hadamard tests to peaks, each with an interval that holds a level.

The constants of this file are calibrated.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from qpe_toolkit._counts import Noise
from qpe_toolkit.inference._likelihood import MOST_WEIGHT, deviance_threshold, least_distance
from qpe_toolkit.inference._peaks import FittedPeak
from qpe_toolkit.inference.time_series._exponentials import Samples, fit_exponentials, orthonormal
from qpe_toolkit.inference.time_series._local_fit import FINE_RADIUS, FINE_STEP, LocalFit

#: Fitted levels nearer than this, in bins, are one peak.
_SAME_PEAK = 0.25
#: A peak whose level cannot be placed within so many resolutions may be no level at all.
_WIDEST = 3.0
#: Noise that widens a level by one bin is taken to shift it by no more than this.
SHIFT_PER_WIDTH = 0.75
#: It gives a level of weight w satellites of up to this·w·width/distance.
_SATELLITE_PER_WIDTH = 2.0
#: A signal that starts lower than this is noisy, even if it does not decay.
_FULL_VISIBILITY = 0.9
#: The most that a noisy circuit is trusted to keep intact, where there is no figure for it.
_USUAL_FIDELITY = 0.95
#: A doubtful peak within this share of the gap is a satellite. One further off may be the level.
WITHIN_GAP = 0.75


def satellite_distance(weight: float, width: float, lost: float) -> float:
    """Return how many bins from a heavier level one of ``weight`` can pass for its satellite.

    Noise widens the levels by ``width`` bins, and spoils the share ``lost`` even of short shots.
    """
    excess = weight / (1 - weight) - lost
    return _SATELLITE_PER_WIDTH * width / excess if excess > 0 else math.inf


@dataclass(frozen=True)
class SignalPeak(FittedPeak):
    """A peak.

    Attributes:
        genuine: Whether it must be a level, and is neither a satellite nor a chance fit.
        alone: Whether its interval is for this peak alone, and is not extended to one further off.
    """

    genuine: bool
    fit: LocalFit = field(repr=False)
    alone: bool = True


class SignalReadout:
    """The peaks in a signal. Under noise, weights are shares of the signal that is left.

    Attributes:
        noisy: Whether the signal shows noise, or is known to have it.
        shift: How far noise may have moved a level, in bins. No peak's interval includes it.
        visible_weight: The weight from which a level cannot be overlooked: ``min_weight``, unless
            the shots are too few for that. It is twice the least weight that a test would notice.
    """

    def __init__(
        self,
        samples: Samples,
        *,
        confidence: float,
        min_weight: float,
        wrapped_weight: float,
        noise: Noise,
    ) -> None:
        self._samples, self._wrapped_weight = samples, wrapped_weight
        self._threshold = deviance_threshold(confidence)
        self._linear_threshold = float(chdtri(1, (1 - confidence) / 2))
        # A level is sought all around the circle, so the risk is shared among its half bins.
        discovery = max(self._threshold, 2 * math.log(2 * samples.size / (1 - confidence)))
        self._model = model = fit_exponentials(samples, discovery, noisy=noise.present)
        self.shift = SHIFT_PER_WIDTH * model.width
        total = min(1.0, float(model.weights.sum()))
        self.noisy = noise.present is not False and bool(
            noise.present or model.noisy or total < _FULL_VISIBILITY
        )
        self._visibility = total if self.noisy and total else 1.0
        # A flipped ancilla moves weight to a satellite, and takes nothing from the signal.
        intact = min(total, noise.fidelity or (_USUAL_FIDELITY if self.noisy else 1))
        self._lost = 0.0 if noise.present is False else 1 - intact
        spread = math.sqrt(2) / np.linalg.norm(samples.envelope(model.width)) / self._visibility
        self.visible_weight = max(min_weight, 2 * math.sqrt(self._threshold) * float(spread))
        kept = intact / total if self.noisy and total else 1
        self._heavy = min(self.visible_weight, MOST_WEIGHT) * kept

    @cached_property
    def peaks(self) -> list[SignalPeak]:
        """Every peak that cannot be only wrapped weight, by position from 0 up."""
        model, clusters = self._model, []
        left = np.ones(len(model.weights), dtype=bool)
        for index in np.argsort(-model.weights):
            offsets = self._samples.offsets(model.positions, model.positions[index])
            if left[index]:
                own = left & (np.abs(offsets) < _SAME_PEAK * model.resolution)
                left &= ~own
                centre = model.positions[index] + np.average(offsets, weights=model.weights * own)
                clusters.append((centre % self._samples.size, model.weights[own].sum()))
        places, weights = np.array(clusters).reshape(-1, 2).T
        found = [self._peak(x, w, places, weights) for x, w in sorted(clusters)]
        return [peak for peak in found if peak.weight > self._wrapped_weight]

    def lowest(
        self, lowest_position: float, gap: float | None
    ) -> tuple[SignalPeak, SignalPeak] | None:
        """Return the lowest peak that is genuine and heavy, as listed and extended downward.

        The interval then starts where a heavy level could first be hiding. None is below
        ``lowest_position``, and none is sought within ``gap`` of the peak but just beside it.
        """
        allowed = (peak for peak in self.peaks if peak.ends[1] + self.shift > lowest_position)
        heavy = list(filter(self._may_be_heavy, allowed))
        if (peak := next((peak for peak in heavy if peak.genuine), None)) is None:
            return None
        clear = max(gap or 0, FINE_RADIUS * peak.fit.resolution)
        starts = [p.ends[0] for p in heavy[: heavy.index(peak)]]
        starts = [start for start in starts if start < peak.position - WITHIN_GAP * (gap or 0)]
        starts += self._far_hiding_places(peak, peak.position - lowest_position, clear)
        start = min([*starts, peak.position + self._near_hiding_place(peak, self._heavy, -1)])
        below = peak.position - max(start, lowest_position - self.shift)
        return peak, replace(peak, below=max(peak.below, below), alone=not starts)

    def dominant(self) -> tuple[SignalPeak, SignalPeak] | None:
        """Return the heaviest peak as listed, and extended to any level with a third of it."""
        peak = max(self.peaks, key=lambda peak: peak.weight, default=None)
        if peak is None or not peak.genuine:
            return None
        others = np.array([other.position for other in self.peaks if other is not peak])
        room = np.abs(self._samples.offsets(others, peak.position)).min(initial=np.inf) / 2
        below, above = (
            max(peak.below, min(room, side * self._near_hiding_place(peak, peak.weight / 3, side)))
            for side in (-1, 1)
        )
        return peak, replace(peak, below=below, above=above)

    def _peak(
        self, place: float, weight: float, places: np.ndarray, weights: np.ndarray
    ) -> SignalPeak:
        fit = LocalFit(self._model, place, self._visibility)
        widest = _WIDEST * fit.resolution
        radius = least_distance(
            lambda r: fit.holds_level(r, self._threshold), widest, FINE_STEP * fit.resolution
        )
        heavier = weights > weight
        distances = np.abs(self._samples.offsets(places[heavier], place))
        spill = (
            np.minimum(1, _SATELLITE_PER_WIDTH * self._model.width / distances) @ weights[heavier]
        )
        satellite = spill + self._lost * weights[heavier].sum()
        genuine = bool(radius < widest and weight > satellite)
        share = min(1.0, float(weight / self._visibility))
        return SignalPeak(float(place), share, radius, radius, genuine, fit)

    def _may_be_heavy(self, peak: SignalPeak) -> bool:
        return peak.weight >= self._heavy or peak.fit.may_hide(0, self._heavy, self._threshold)

    def _near_hiding_place(self, peak: SignalPeak, weight: float, side: int) -> float:
        """Return the offset, to one ``side``, from which no level of ``weight`` hides by a peak.

        The search comes inward in eighths of the resolution, and bisects the last of them.
        """
        unit = peak.fit.resolution

        def excluded(distance: float) -> bool:
            return not peak.fit.may_hide(side * distance, weight, self._threshold)

        inward = np.arange(FINE_RADIUS, 0, -1 / 8) * unit
        last = next((distance for distance in inward if not excluded(distance)), 0.0)
        return side * (
            last + least_distance(lambda d: excluded(last + d), unit / 8, FINE_STEP * unit)
        )

    def _far_hiding_places(self, peak: SignalPeak, furthest: float, nearest: float) -> list[float]:
        """Return starts for the places below a peak where a heavy level is not excluded.

        Here a level is told from the peak, so its weight is found by a linear fit. The places tried
        are the likeliest 256, and twelve in each octave of the distance. Those are 6% apart, so
        each start is put 10% and a quarter of the resolution further out.
        """
        model, samples = self._model, self._samples
        if furthest <= nearest:
            return []
        lower = model.positions < peak.position - nearest
        residual = model.residual + model.columns @ (model.weights * lower)
        likely = peak.position - samples.likely_places(model.residual, model.width, 256)
        ladder = np.geomspace(nearest, furthest, 2 + int(12 * math.log2(furthest / nearest)))
        distances = np.r_[ladder, likely[(nearest < likely) & (likely < furthest)]]
        # The peaks have been weighed, each in its own fit.
        known = peak.position - np.array([other.position for other in self.peaks])
        distances = distances[np.abs(distances[:, None] - known).min(axis=1) > 0.5]
        basis = orthonormal(model.directions(~lower))
        columns = samples.columns(peak.position - distances, model.width)
        columns -= basis @ (basis.T @ columns)
        sizes = np.linalg.norm(columns, axis=0) + 1e-12
        most = (
            residual @ columns / sizes + math.sqrt(self._linear_threshold * model.variance)
        ) / sizes
        hiding = distances[most >= self._heavy * self._visibility]
        return list(peak.position - 1.1 * hiding - peak.fit.resolution / 4)
