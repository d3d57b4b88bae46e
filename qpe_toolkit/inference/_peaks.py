"""The peaks that the inference hands back, whichever way the phases were measured."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from qpe_toolkit._counts import Noise
from qpe_toolkit.inference._likelihood import RISK_DIVISOR, compute_chi_squared_limit

GAP_REFUTED = "the counts show another level within the gap; the gap is not used"
RANGE_TOO_NARROW = "the energy_range, time or num_bits that was set is too narrow for this state"
#: The degrees of freedom of the test that a peak holds only one level. Calibrated.
_GAP_DEGREES = 4
#: An isolated level is first sought in so many steps across the interval of its peak.
_GAP_STEPS = 16
#: The interval of an isolated level grows by this factor at a time, and so errs outward.
_GAP_GROWTH = 1.1


@dataclass(frozen=True)
class FittedPeak:
    """A peak, with an interval that holds a level. Lengths are in bins.

    Attributes:
        position: The estimate.
        weight: The weight of all levels under the peak.
        below: How far the interval reaches below the estimate.
        above: How far it reaches above.
    """

    position: float
    weight: float
    below: float
    above: float

    @property
    def ends(self) -> tuple[float, float]:
        """The interval, which may run past either end of the circle."""
        return self.position - self.below, self.position + self.above

    def widen_interval(self, extra: float = 0.0) -> "FittedPeak":
        """Return the peak without its fit, and with ``extra`` added to both sides."""
        return FittedPeak(
            position=float(self.position),
            weight=float(self.weight),
            below=float(self.below + extra),
            above=float(self.above + extra),
        )


@dataclass(frozen=True)
class SideInformation:
    """What is known beside the counts. Positions are in bins.

    Attributes:
        noise: The noise of the device or the simulator that gave them.
        wrapped_weight: The weight that may have wrapped around the circle from further levels.
        lowest_position: No heavy level lies below this position.
        empty_arcs: Arcs, each from a position up to another, in which no level lies.
        weight_in_arcs: The weight that may lie in those arcs all the same.
        heavy_arc: Every level of ``min_weight`` lies between these two positions, if any are known.
        unambiguous_arc: A level that appears between these two positions has not wrapped around the
            circle, but for the weight that the method allows to do so.
    """

    noise: Noise
    wrapped_weight: float = 0.0
    lowest_position: float = 0.0
    empty_arcs: tuple[tuple[float, float], ...] = ()
    weight_in_arcs: float = 0.0
    heavy_arc: tuple[float, float] | None = None
    unambiguous_arc: tuple[float, float] = (-math.inf, math.inf)


@dataclass(frozen=True)
class Reading:
    """The peaks of one run.

    Attributes:
        peaks: Every peak, by position.
        chosen: The peak that was asked for, with the interval to report; it stands in ``peaks``
            too. None if the counts single out no peak.
        warnings: What falls short, in words.
        noisy: Whether noise was allowed for.
    """

    peaks: tuple[FittedPeak, ...]
    chosen: FittedPeak | None
    warnings: tuple[str, ...] = ()
    noisy: bool = False


def describe_too_few_shots(shots: int, weight: float) -> str:
    """Return the warning that the shots are too few for ``min_weight``."""
    return (
        f"{shots:,} shots can overlook a lower level of weight up to {min(1, weight):.2g}, "
        "which is more than min_weight"
    )


def describe_wide_interval(half_width: float, precision: float, cause: str) -> str:
    """Return the warning that an interval is wider than the precision."""
    excess = f"the interval's half-width is {half_width:.3g}, beyond the precision {precision:g}"
    return f"{excess}: {cause}"


def measure_half_width(estimate: float, interval: tuple[float, float]) -> float:
    """Return the distance from an estimate to the further end of its interval."""
    low, high = interval
    return max(estimate - low, high - estimate)


def centre_estimate(estimate: float, low: float, high: float, half_width: float) -> float:
    """Move an estimate as little as brings both ends within ``half_width``, if that can be done.

    It moves one part in 10⁹ further, so that rounding cannot leave an end outside.
    """
    if high - low > 2 * half_width:
        return estimate
    slack = min(1e-9 * half_width, half_width - (high - low) / 2)
    least = high - half_width + slack
    most = low + half_width - slack
    return min(max(estimate, least), most)


def drop_mirror_images(reading: Reading, size: int) -> Reading:
    """Keep the peaks on the first half of the circle, and share the others' weight among them.

    A qubitized walk shows each level twice, at the phases θ and −θ.
    """
    kept = [peak for peak in reading.peaks if peak.position <= size / 2 or peak is reading.chosen]
    total_weight = sum(peak.weight for peak in reading.peaks)
    kept_weight = sum(peak.weight for peak in kept)
    peaks = tuple(
        replace(peak, weight=min(1.0, peak.weight * total_weight / kept_weight)) for peak in kept
    )
    chosen = None if reading.chosen is None else peaks[kept.index(reading.chosen)]
    return replace(reading, peaks=peaks, chosen=chosen)


def place_isolated_level(
    peak: FittedPeak,
    deviance: Callable[[float], float],
    confidence: float,
    half_width: float,
    *,
    filled_bins: int = 0,
) -> FittedPeak | None:
    """Return the level of a peak that holds only one, or None if the counts show more.

    This is a profile-likelihood interval. The deviance is minimised over the level's position, and
    the interval ends where it has risen by the χ² limit of one degree of freedom. The gap is relied
    on only as far as needed: the half-width is at least ``half_width``, unless the peak's own
    interval is narrower.

    Args:
        peak: The peak, with its own interval, which assumes no gap.
        deviance: The deviance of an isolated level at an offset, in bins, from the peak's position.
        confidence: The probability with which the interval is to hold the level.
        half_width: The half-width that the interval may have.
        filled_bins: With the uniform window, the number of bins in the fit, and otherwise 0. Levels
            can fill each of those bins alone, so the best fit gains more by chance.
    """
    risk = 1 - confidence
    fills_bins = filled_bins > 0
    profile = _profile_deviance(peak, deviance, fills_bins=fills_bins)

    # If even the best single level fits badly, the peak holds several.
    least_deviance = min(profile.values())
    degrees = filled_bins if fills_bins else _GAP_DEGREES
    if least_deviance > compute_chi_squared_limit(degrees, risk / RISK_DIVISOR):
        return None

    limit = least_deviance + compute_chi_squared_limit(1, risk / 2)
    allowed = [offset for offset in profile if profile[offset] <= limit]
    first, last = min(allowed), max(allowed)
    if fills_bins and last - first > half_width:
        # The level and its reflection in a bin's centre both fit, so the estimate lies between.
        centre = (last + first) / 2
    else:
        centre = min(profile, key=lambda offset: profile[offset])

    # Start just beyond all that is known to be allowed, and grow until both ends are excluded.
    radius = max(half_width, 1e-3, 1.001 * (centre - first), 1.001 * (last - centre))
    while radius < peak.below + peak.above:
        if min(deviance(centre - radius), deviance(centre + radius)) > limit:
            break
        radius *= _GAP_GROWTH

    # The interval stays within that of the peak.
    below = min(radius, peak.below + centre)
    above = min(radius, peak.above - centre)
    return FittedPeak(peak.position + centre, peak.weight, max(below, 0), max(above, 0))


def _profile_deviance(
    peak: FittedPeak, deviance: Callable[[float], float], *, fills_bins: bool
) -> dict[float, float]:
    """Return the deviance by offset, on a grid across a peak's interval and at its minima."""
    grid = np.linspace(-peak.below, peak.above, _GAP_STEPS + 1)
    grid_step = (peak.below + peak.above) / _GAP_STEPS
    profile = {offset: deviance(offset) for offset in [0.0, *grid]}

    def add_minimum_near(start: float, radius: float) -> float:
        bounds = start - radius, start + radius
        minimum = minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-4})
        profile[minimum.x] = minimum.fun
        return minimum.x

    best_on_grid = min(profile, key=lambda offset: profile[offset])
    best = add_minimum_near(best_on_grid, grid_step)
    if fills_bins:
        # A level near a bin's centre looks like its reflection in it, so both sides are searched.
        bin_centre = round(peak.position + best_on_grid) - peak.position
        radius = min(0.5, max(abs(best - bin_centre), grid_step))
        add_minimum_near(bin_centre - radius, radius)
        add_minimum_near(bin_centre + radius, radius)
    return profile
