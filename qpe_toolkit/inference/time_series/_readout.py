"""From the samples of Hadamard tests to peaks, each with an interval that holds a level.

A peak's own interval holds *some* level. But the level that is asked for may be a light one that
hides beside a heavy one. So the chosen peak comes twice: as it is *listed* among all peaks, and
with its interval *extended* to every place where the samples allow such a level.

Noise does three things here. It lowers the signal at power 0 to its *visibility*. It makes the
signal decay, which gives each level a width. And it moves some of a level's weight to *satellites*,
which are false levels nearby.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from qpe_toolkit._counts import Noise
from qpe_toolkit.inference._likelihood import (
    MOST_WEIGHT,
    compute_chi_squared_limit,
    compute_deviance_threshold,
    find_least_distance,
    measure_offsets,
)
from qpe_toolkit.inference._peaks import FittedPeak
from qpe_toolkit.inference.time_series._exponentials import Samples, fit_exponentials
from qpe_toolkit.inference.time_series._least_squares import orthonormalize_columns, project_out
from qpe_toolkit.inference.time_series._local_fit import FINE_RADIUS, FINE_STEP, LocalFit

#: Fitted levels nearer than this, in resolutions, are one peak. A larger distance would merge
#: levels that can be resolved, and widen their interval. Calibrated.
_SAME_PEAK = 0.25
#: A peak whose level cannot be placed within so many resolutions may be no level. Calibrated.
_WIDEST = 3.0
#: Noise that widens a level by one bin is taken to shift it by no more than this. Without this
#: allowance noisy intervals miss, and twice as much doubles their width. Calibrated.
SHIFT_PER_WIDTH = 0.75
#: Noise gives a level of weight w satellites of up to this·w·width/distance. Calibrated.
_SATELLITE_PER_WIDTH = 2.0
#: A signal that starts lower than this is noisy, even if it does not decay. Calibrated.
_FULL_VISIBILITY = 0.9
#: The most that a noisy circuit is trusted to keep intact, where there is no figure for it. A lower
#: value widens every such interval. Calibrated.
_USUAL_FIDELITY = 0.95
#: A doubtful peak within this share of the gap is a satellite. One further off may be the level.
#: Calibrated.
WITHIN_GAP = 0.75
#: The spacing, in resolutions, of the search for a level that hides beside a peak.
_SCAN_STEP = 1 / 8
#: Further from a peak, a hidden level is sought in so many of the likeliest places.
_FAR_LIKELIEST = 256
#: It is also sought in so many places in each octave of the distance, which are 6% apart.
_FAR_PER_OCTAVE = 12


def compute_satellite_distance(weight: float, width: float, lost: float) -> float:
    """Return how many bins from a heavier level one of ``weight`` can pass for its satellite.

    Noise widens the levels by ``width`` bins, and spoils the share ``lost`` even of short shots.
    """
    excess = weight / (1 - weight) - lost
    return _SATELLITE_PER_WIDTH * width / excess if excess > 0 else math.inf


@dataclass(frozen=True)
class SignalPeak(FittedPeak):
    """A peak of a signal.

    Attributes:
        genuine: Whether it must be a level, and is neither a satellite nor a chance fit.
        fit: The local likelihood fit around it.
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
        self._samples = samples
        self._wrapped_weight = wrapped_weight
        self._risk = 1 - confidence
        self._threshold = compute_deviance_threshold(confidence)

        # A level is sought all around the circle, so the risk is shared among its half bins.
        discovery_threshold = max(self._threshold, 2 * math.log(2 * samples.size / self._risk))
        self._model = fit_exponentials(samples, discovery_threshold, noisy=noise.present)
        self.shift = SHIFT_PER_WIDTH * self._model.width
        fitted_weight = min(1.0, float(self._model.weights.sum()))
        if noise.present is None:
            self.noisy = self._model.noisy or fitted_weight < _FULL_VISIBILITY
        else:
            self.noisy = noise.present

        # A flipped ancilla moves weight to a satellite, and takes nothing from the signal. So less
        # may be intact than the signal shows.
        usual_fidelity = _USUAL_FIDELITY if self.noisy else 1
        intact_weight = min(fitted_weight, noise.fidelity or usual_fidelity)
        self._lost_share = 0.0 if noise.present is False else 1 - intact_weight
        if self.noisy and fitted_weight > 0:
            self._visibility = fitted_weight
            intact_share = intact_weight / fitted_weight
        else:
            self._visibility = 1.0
            intact_share = 1.0

        # The standard error of a lone level's weight. A cosine's mean square is a half.
        envelope = samples.compute_envelope(self._model.width)
        weight_error = float(math.sqrt(2) / np.linalg.norm(envelope) / self._visibility)
        self.visible_weight = max(min_weight, 2 * math.sqrt(self._threshold) * weight_error)
        # A peak of this weight may be a heavy level: the interval of the lowest must reach it.
        self._heavy_weight = min(self.visible_weight, MOST_WEIGHT) * intact_share

    @cached_property
    def peaks(self) -> list[SignalPeak]:
        """Every peak that cannot be only wrapped weight, by position from 0 up."""
        clusters = self._cluster_levels()
        positions, weights = np.array(clusters).reshape(-1, 2).T
        peaks = []
        for position, weight in sorted(clusters):
            fit = LocalFit(self._model, position, self._visibility)
            radius = self._find_radius(fit)
            is_placed = radius < _WIDEST * fit.resolution
            is_heavier = weights > weight
            satellite = self._bound_satellite(position, positions[is_heavier], weights[is_heavier])
            peak = SignalPeak(
                position=float(position),
                weight=min(1.0, float(weight / self._visibility)),
                below=radius,
                above=radius,
                genuine=bool(is_placed and weight > satellite),
                fit=fit,
            )
            if peak.weight > self._wrapped_weight:
                peaks.append(peak)
        return peaks

    def find_lowest_peak(
        self, lowest_position: float, gap: float | None
    ) -> tuple[SignalPeak, SignalPeak] | None:
        """Return the lowest peak that is genuine and heavy, as listed and extended downward.

        The extended interval starts where a heavy level could first be hiding. None is below
        ``lowest_position``, and none is sought within ``gap`` of the peak but just beside it.
        """
        gap = gap or 0.0
        possible = [peak for peak in self.peaks if peak.ends[1] + self.shift > lowest_position]
        heavy = [peak for peak in possible if self._may_be_heavy(peak)]
        peak = next((peak for peak in heavy if peak.genuine), None)
        if peak is None:
            return None

        # The lowest level may be under a lower peak that is not surely genuine.
        doubtful_starts = [doubtful.ends[0] for doubtful in heavy[: heavy.index(peak)]]
        beyond_gap = peak.position - WITHIN_GAP * gap
        far_starts = [start for start in doubtful_starts if start < beyond_gap]
        # It may also be where the fit has no peak at all.
        far_starts += self._find_far_hiding_places(
            peak,
            nearest=max(gap, FINE_RADIUS * peak.fit.resolution),
            furthest=peak.position - lowest_position,
        )
        # Or it may be on the flank of the peak itself.
        near_start = peak.position - self._find_hiding_distance(peak, self._heavy_weight, side=-1)

        start = min([*far_starts, near_start])
        start = max(start, lowest_position - self.shift)
        below = max(peak.below, peak.position - start)
        return peak, replace(peak, below=below, alone=not far_starts)

    def find_dominant_peak(self) -> tuple[SignalPeak, SignalPeak] | None:
        """Return the heaviest peak as listed, and extended to any level that holds a third of it.

        Of up to three levels that share the peak, one holds that much.
        """
        peak = max(self.peaks, key=lambda peak: peak.weight, default=None)
        if peak is None or not peak.genuine:
            return None
        # The extension ends halfway to the next peak.
        neighbours = np.array([listed.position for listed in self.peaks if listed is not peak])
        room = self._measure_distances(neighbours, peak.position).min(initial=np.inf) / 2
        below = min(room, self._find_hiding_distance(peak, peak.weight / 3, side=-1))
        above = min(room, self._find_hiding_distance(peak, peak.weight / 3, side=1))
        return peak, replace(peak, below=max(peak.below, below), above=max(peak.above, above))

    def _cluster_levels(self) -> list[tuple[float, float]]:
        """Return the centre and the weight of each cluster of fitted levels.

        The heaviest level that is left takes all levels near it that are left.
        """
        model = self._model
        size = self._samples.size
        clusters = []
        is_left = np.ones(model.num_levels, dtype=bool)
        for level in np.argsort(-model.weights):
            if not is_left[level]:
                continue
            offsets = measure_offsets(model.positions, model.positions[level], size)
            is_member = is_left & (np.abs(offsets) < _SAME_PEAK * model.resolution)
            is_left &= ~is_member
            centre = model.positions[level] + np.average(offsets, weights=model.weights * is_member)
            clusters.append((centre % size, model.weights[is_member].sum()))
        return clusters

    def _find_radius(self, fit: LocalFit) -> float:
        """Return the least distance from a fit's centre within which there must be a level."""

        def holds_level(radius: float) -> bool:
            return fit.must_hold_level(radius, self._threshold)

        return find_least_distance(
            holds_level, limit=_WIDEST * fit.resolution, step=FINE_STEP * fit.resolution
        )

    def _bound_satellite(
        self, position: float, heavier_positions: np.ndarray, heavier_weights: np.ndarray
    ) -> float:
        """Return the most weight that noise can have moved to a position from heavier peaks."""
        distances = self._measure_distances(heavier_positions, position)
        spilled_shares = np.minimum(1, _SATELLITE_PER_WIDTH * self._model.width / distances)
        return spilled_shares @ heavier_weights + self._lost_share * heavier_weights.sum()

    def _may_be_heavy(self, peak: SignalPeak) -> bool:
        if peak.weight >= self._heavy_weight:
            return True
        return peak.fit.may_hide_level(0, self._heavy_weight, self._threshold)

    def _find_hiding_distance(self, peak: SignalPeak, weight: float, *, side: int) -> float:
        """Return how far from a peak a level of ``weight`` can hide on its flank.

        The ``side`` is −1 for below, and 1 for above. The search comes inward from the edge of the
        fine grid until such a level is allowed, and then bisects its last step.
        """
        resolution = peak.fit.resolution

        def may_hide_at(distance: float) -> bool:
            return peak.fit.may_hide_level(side * distance, weight, self._threshold)

        inward = np.arange(FINE_RADIUS, 0, -_SCAN_STEP) * resolution
        allowed = next((distance for distance in inward if may_hide_at(distance)), 0.0)
        return allowed + find_least_distance(
            lambda further: not may_hide_at(allowed + further),
            limit=_SCAN_STEP * resolution,
            step=FINE_STEP * resolution,
        )

    def _find_far_hiding_places(
        self, peak: SignalPeak, *, nearest: float, furthest: float
    ) -> list[float]:
        """Return a start for each place well below a peak where a heavy level is not excluded.

        The places lie from ``nearest`` to ``furthest`` bins below the peak. A level may lie between
        two of them, so each start is put 10% and a quarter of the resolution further out.
        """
        if furthest <= nearest:
            return []
        distances = self._list_far_distances(peak, nearest, furthest)
        is_lower = self._model.positions < peak.position - nearest
        most_weights = self._bound_weights(peak.position - distances, replaced=is_lower)
        hiding_distances = distances[most_weights >= self._heavy_weight * self._visibility]
        return list(peak.position - 1.1 * hiding_distances - peak.fit.resolution / 4)

    def _list_far_distances(self, peak: SignalPeak, nearest: float, furthest: float) -> np.ndarray:
        """Return the distances below a peak at which a hidden level is sought."""
        model = self._model
        num_rungs = 2 + int(_FAR_PER_OCTAVE * math.log2(furthest / nearest))
        ladder = np.geomspace(nearest, furthest, num_rungs)
        likely_places = self._samples.find_likely_places(
            model.residual, model.width, _FAR_LIKELIEST
        )
        likely = peak.position - likely_places
        distances = np.append(ladder, likely[(nearest < likely) & (likely < furthest)])

        # The peaks have been weighed already, each in its own fit.
        peak_distances = peak.position - np.array([listed.position for listed in self.peaks])
        to_nearest_peak = np.abs(distances[:, None] - peak_distances).min(axis=1)
        return distances[to_nearest_peak > 0.5]

    def _bound_weights(self, positions: np.ndarray, *, replaced: np.ndarray) -> np.ndarray:
        """Return the most weight that one level could have at each position, by a linear fit.

        That level stands in for the fitted levels in the mask ``replaced``, and the rest adjust.
        """
        model = self._model
        signal = model.residual + model.columns @ (model.weights * replaced)
        nuisance_basis = orthonormalize_columns(model.build_directions(~replaced))
        columns = project_out(self._samples.build_columns(positions, model.width), nuisance_basis)
        norms = np.linalg.norm(columns, axis=0) + 1e-12
        overlaps = signal @ columns / norms
        # Only the weight is tested, which is one degree of freedom.
        threshold = compute_chi_squared_limit(1, self._risk / 2)
        return (overlaps + math.sqrt(threshold * model.variance)) / norms

    def _measure_distances(self, positions: np.ndarray, origin: float) -> np.ndarray:
        return np.abs(measure_offsets(positions, origin, self._samples.size))
