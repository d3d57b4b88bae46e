"""From the samples of several step lengths to peaks."""

import math
from typing import NamedTuple

import numpy as np

from qpe_toolkit.inference._likelihood import MOST_WEIGHT, compute_deviance_threshold
from qpe_toolkit.inference._peaks import FittedPeak
from qpe_toolkit.inference.extrapolation._interval import find_limits
from qpe_toolkit.inference.extrapolation._model import Expectation, Fit
from qpe_toolkit.inference.extrapolation._samples import SignalSamples
from qpe_toolkit.inference.extrapolation._search import (
    fit_signal,
    measure_unexplained,
    measure_weight_error,
    refit,
)

#: A level with this share of ``min_weight`` counts, since the steps and the noise move weights.
_NEARLY_HEAVY = 0.75
#: A level is listed only if its weight is so many standard deviations. Pure noise gives five once
#: in a thousand searches.
_DEVIATIONS = 6
#: Noise can feign a level of up to this weight, so a lighter one is not listed. Calibrated.
_FEIGNED_WEIGHT = 0.05
#: What a fit leaves unexplained is no white noise, and a part of it can pass for a level. Such
#: aliases have up to twice its size, so a level must have this many times as much.
_ABOVE_UNEXPLAINED = 3.0
#: A fit whose interval would have to be widened by more than this factor is given up.
_WORST_DISAGREEMENT = 3.0


class JointReading(NamedTuple):
    """What a joint fit shows. Positions are angles.

    Attributes:
        fit: The fit, anchored on the chosen level.
        peaks: The levels that stand out, lowest first.
        chosen: The lowest of ``min_weight``, if there is one.
        visible_weight: The weight from which no level was overlooked.
        disagreement: The factor by which the chosen level's interval was widened for a poor fit.
        sure_weight: The weight below which a level could be an alias of what the fit leaves out.
    """

    fit: Fit
    peaks: tuple[FittedPeak, ...]
    chosen: FittedPeak | None
    visible_weight: float
    disagreement: float = 1.0
    sure_weight: float = 0.0


def read_jointly(
    samples: SignalSamples,
    expectation: Expectation,
    span: tuple[float, float],
    *,
    min_weight: float,
    confidence: float,
    gap: float,
) -> JointReading:
    """Fit the samples within a ``span`` of angles, and choose the lowest heavy level."""
    fit = fit_signal(samples, expectation, span, _NEARLY_HEAVY * min_weight / _ABOVE_UNEXPLAINED)
    sure_weight = _ABOVE_UNEXPLAINED * measure_unexplained(fit)
    weights = _share_weights(fit)
    visible_weight = find_visible_weight(fit, confidence)
    lightest = _DEVIATIONS * measure_weight_error(fit) / _find_total_weight(fit)
    lightest = max(lightest, sure_weight)
    if expectation.is_noisy:
        lightest = max(lightest, min(_FEIGNED_WEIGHT, _NEARLY_HEAVY * min_weight))
    listed = [
        int(level) for level in np.argsort(fit.parameters.angles) if weights[level] >= lightest
    ]
    heavy = [level for level in listed if weights[level] >= _NEARLY_HEAVY * min_weight]
    if heavy:
        fit = refit(fit, heavy[0])

    peaks = []
    chosen = None
    disagreement = 1.0
    for level in listed:
        is_chosen = heavy[:1] == [level]
        weight = float(_share_weights(fit)[level])
        share = choose_least_share(min_weight, weight) if is_chosen else 0.5
        limits = find_limits(
            fit, level, least_share=share, confidence=confidence, gap=gap * is_chosen
        )
        peak = FittedPeak(float(fit.parameters.angles[level]), weight, limits.below, limits.above)
        peaks.append(peak)
        if is_chosen and limits.disagreement <= _WORST_DISAGREEMENT:
            chosen = peak
        if is_chosen:
            disagreement = limits.disagreement
    peaks.sort(key=lambda peak: peak.position)
    return JointReading(fit, tuple(peaks), chosen, visible_weight, disagreement, sure_weight)


def assume_weight(min_weight: float) -> float:
    """Return the weight that a level is taken to have, where only ``min_weight`` is known."""
    return min(max(min_weight, 0.5), MOST_WEIGHT)


def choose_least_share(min_weight: float, weight: float) -> float:
    """Return the share of a peak that its level is taken to hold.

    A peak that only just has ``min_weight`` may still be two levels, so half is the most that its
    own weight is trusted to show.
    """
    return min(min_weight / weight, assume_weight(min_weight))


def find_visible_weight(fit: Fit, confidence: float) -> float:
    """Return the weight from which a level stands out from the scatter."""
    deviations = max(_DEVIATIONS, 2 * math.sqrt(compute_deviance_threshold(confidence)))
    return deviations * measure_weight_error(fit) / _find_total_weight(fit)


def _find_total_weight(fit: Fit) -> float:
    """Noise scales all weights, so their sum stands for 1."""
    return float(fit.parameters.weights.sum()) if fit.expectation.is_noisy else 1.0


def _share_weights(fit: Fit) -> np.ndarray:
    return np.minimum(fit.parameters.weights / _find_total_weight(fit), 1.0)
