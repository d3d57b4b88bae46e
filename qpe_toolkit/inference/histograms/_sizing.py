"""What the read-out needs, known before a shot is taken: how many shots, and how fine a bin."""

import math

import numpy as np

from qpe_toolkit.inference._likelihood import compute_chi_squared_limit, compute_deviance_threshold
from qpe_toolkit.inference.histograms._local_fit import Kernel, can_fill_bins

#: A level of ``min_weight`` gets so many shots for each unit of the deviance threshold. It takes
#: 14.6 to tell a weight from three quarters of it, and the rest narrows the interval. Calibrated.
_SHOTS_PER_DEVIANCE = 22
#: A lower confidence saves no shots, since the χ² law needs many. Calibrated.
LEAST_CONFIDENCE = 0.8
#: A larger ``min_weight`` saves no shots, for the same reason. Calibrated.
MOST_MIN_WEIGHT = 0.1
#: A level can hide where a heavier peak's kernel is above this share of its weight. A lower share
#: costs a further phase bit, and a higher one widens the intervals. Calibrated.
_HIDING_HEIGHT = 0.75


def plan_histogram_shots(kernel: Kernel, confidence: float, min_weight: float) -> int:
    """Return the shots that tell a level of ``min_weight`` from one a quarter lighter.

    A Poisson count of 3μ/4, where μ is expected, has the deviance μ/14.6. The shots allow half as
    much again, since a neighbouring peak may share the level's bins.
    """
    confidence = max(confidence, LEAST_CONFIDENCE)
    weight = min(min_weight, MOST_MIN_WEIGHT)
    threshold = compute_deviance_threshold(confidence, fills_bins=can_fill_bins(kernel))
    return round_up_shots(_SHOTS_PER_DEVIANCE * threshold / weight)


def predict_half_width(kernel: Kernel, min_weight: float) -> float:
    """Return the largest half-width of an interval with the planned shots, which is 1 or more.

    A light level can hide under a heavy one, out to where the kernel has fallen to about its own
    weight. For the lightest level that is allowed, that is within the 64 bins that are searched.
    """
    weight = min(min_weight, MOST_MIN_WEIGHT)
    offsets = np.arange(0, 64, 1 / 32)
    hiding_offsets = offsets[kernel(offsets) > _HIDING_HEIGHT * weight]
    return max(1.0, float(hiding_offsets.max(initial=0)))


def plan_shots_for_isolated_level(
    kernel: Kernel, confidence: float, weight: float, half_width: float
) -> int:
    """Return the shots that place an isolated level of ``weight`` to ``half_width`` bins.

    The mean of n shots has the variance σ²/n. Here σ² is that of the kernel within three bins, and
    at least the sine window's 1/4.
    """
    offsets = np.arange(-3, 3, 1 / 32)
    variance = max(0.25, float(np.average(offsets**2, weights=kernel(offsets))))
    threshold = compute_chi_squared_limit(1, (1 - confidence) / 2)
    return round_up_shots(threshold * variance / (weight * half_width**2))


def round_up_shots(shots: float) -> int:
    """Round up to two significant digits."""
    exponent = int(math.log10(max(shots, 1)))
    unit = 10 ** max(0, exponent - 1)
    return math.ceil(shots / unit) * unit
