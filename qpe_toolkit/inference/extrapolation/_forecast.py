"""The interval to expect of a joint fit, from a made-up spectrum with the start's moments."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qpe_toolkit.inference.extrapolation._interval import find_limits
from qpe_toolkit.inference.extrapolation._model import (
    COMMON,
    DECAY,
    OWN,
    Expectation,
    Fit,
    Parameters,
)
from qpe_toolkit.inference.extrapolation._readout import choose_least_share, find_visible_weight
from qpe_toolkit.inference.extrapolation._samples import SignalSamples

#: The other levels lie at these multiples of their mean distance from the lowest. Calibrated.
_DISTANCES = (0.5, 1.1, 2.0)
#: They have these shares of the remaining weight.
_SHARES = (0.45, 0.35, 0.2)
#: The second-order shift is usually this share of its bound.
_USUAL_SHIFT = 0.17
#: A start's weight is taken as this at most, since the steps mix other levels in.
_MOST_WEIGHT = 0.95


def forecast_jointly(
    planned: SignalSamples,
    expectation: Expectation,
    fidelities: np.ndarray,
    predict_variances: Callable[[np.ndarray, np.ndarray], np.ndarray],
    *,
    weight: float,
    deviation: float,
    min_weight: float,
    confidence: float,
    gap: float,
) -> tuple[float, float]:
    """Return the half-width to expect, as an angle, and the weight from which a level is seen.

    Args:
        planned: The step length and the power of each sample.
        expectation: What is known of the longest step.
        fidelities: Those of each sample's circuits.
        predict_variances: Gives the shot noise of samples, from their signal and their fidelities.
        weight: The start's weight on the level.
        deviation: The standard deviation of its energy, as an angle.
        min_weight: The weight from which a level counts.
        confidence: The probability with which the interval is to hold the level.
        gap: The distance within which the level is known to have no neighbour.
    """
    weight = min(weight, _MOST_WEIGHT)
    distances, shares = np.array(_DISTANCES), np.array(_SHARES)
    unit_variance = (1 - weight) * (shares @ distances**2) - (
        (1 - weight) * (shares @ distances)
    ) ** 2
    # Levels that the signal could not resolve are covered as hidden ones.
    mean_distance = max(deviation / math.sqrt(unit_variance), 2 * math.tau / planned.times.max())
    common = np.zeros(len(COMMON))
    common[COMMON.index("second_order")] = _USUAL_SHIFT * expectation.shift_bound
    ideal = Parameters(common, np.zeros((0, len(OWN)))).add_level(0.0, weight)
    for distance, share in zip(distances, shares, strict=True):
        ideal = ideal.add_level(distance * mean_distance, share * (1 - weight))
    signal = Fit(planned, expectation, ideal).signals.sum(axis=1)

    losses = -np.log(np.maximum(fidelities, 1e-100))
    terms = np.column_stack([planned.powers, np.ones(len(losses))])
    (decay, fixed_loss), *_ = np.linalg.lstsq(terms, losses)
    noisy = Parameters(ideal.common.copy(), ideal.levels.copy())
    noisy.common[DECAY] = max(decay, 0.0)
    noisy.levels[:, OWN.index("log_weight")] -= fixed_loss
    values = Fit(planned, expectation, noisy).signals.sum(axis=1)
    variances = np.maximum(predict_variances(signal, fidelities), 1e-16)
    fit = Fit(replace(planned, values=values, variances=variances), expectation, noisy)
    share = choose_least_share(min_weight, weight)
    limits = find_limits(fit, 0, least_share=share, confidence=confidence, gap=gap)
    return (limits.below + limits.above) / 2, find_visible_weight(fit, confidence)
