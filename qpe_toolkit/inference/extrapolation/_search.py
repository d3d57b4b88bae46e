"""Find the levels of a signal, one at a time and from short times to long ones."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from qpe_toolkit.inference.extrapolation._model import (
    COMMON,
    DECAY,
    DIRECTED_STEP_PHASE,
    OWN,
    Expectation,
    Fit,
    Parameters,
    list_common_terms,
)
from qpe_toolkit.inference.extrapolation._samples import SignalSamples


class _Way(NamedTuple):
    """A way to search.

    Attributes:
        first_samples: The first fit takes so many samples, of the shortest times.
        growth: Each further fit reaches so many times as far in time.
        num_shifts: A new level is sought with so many second-order shifts of its own.
    """

    first_samples: int
    growth: float
    num_shifts: int


#: A search can settle on an alias of a light level. It is then made again, in the next way.
_WAYS = (_Way(24, 2.5, 1), _Way(48, 1.5, 21), _Way(24, 1.4, 21), _Way(200, 2, 21), _Way(36, 1.4, 1))
#: A level's own shift is sought within so many standard deviations of its prior.
_SHIFT_DEVIATIONS = 2
#: This bounds the work. What further levels would explain counts as noise.
_MOST_LEVELS = 24
#: A fit has so many samples for each level at least, and so more numbers than parameters.
_SAMPLES_PER_LEVEL = 5
#: A new level is sought in so many of the likeliest places.
_TRIED = 3
#: A level must gain so much in χ². Chance does that about once in a hundred searches.
_LEVEL_GAIN = 16.0
#: A search tries so many angles in the period of the fastest oscillation.
_TRIES_PER_PERIOD = 4
#: It tries so many angles at most. Light levels are found at shorter times, or not at all.
_MOST_TRIES = 2**14
#: Two levels are kept apart by this over the signal's duration. Nearer ones count as one.
_RESOLUTION = 1.0
#: The first search tries phases of a faulty step up to this, in radians.
_LARGEST_STEP_PHASE = 1.0


def fit_signal(
    samples: SignalSamples, expectation: Expectation, span: tuple[float, float], tolerated: float
) -> Fit:
    """Return the fit with every level that the samples show within a ``span`` of angles.

    It is the first that leaves a ``tolerated`` part of the signal unexplained, or else the best.
    """
    fits = []
    for way in _WAYS:
        fits.append(_search_outward(samples, expectation, span, way))
        if measure_unexplained(fits[-1]) <= tolerated:
            break
    return min(fits, key=measure_unexplained)


def measure_unexplained(fit: Fit) -> float:
    """Return the size of what a fit leaves beyond the shot noise, over that of all its levels."""
    return math.sqrt(2 * fit.excess) / float(fit.parameters.weights.sum())


def _search_outward(
    samples: SignalSamples, expectation: Expectation, span: tuple[float, float], way: _Way
) -> Fit:
    times = samples.times
    reach = np.sort(times)[: way.first_samples][-1]
    fit = _find_first_level(samples.select(times <= reach), expectation, span)
    while True:
        fit = _add_levels(fit, span, way.num_shifts)
        if reach >= times.max():
            return fit
        reach *= way.growth
        fit = _settle(replace(fit, samples=samples.select(times <= reach)))


def measure_duration(fit: Fit) -> float:
    """Return the root-mean-square time of the samples, weighted by what they tell of an angle."""
    times = fit.samples.times
    information = (times * _compute_envelope(fit) / fit.deviations) ** 2
    return math.sqrt(np.average(times**2, weights=information + 1e-300))


def measure_weight_error(fit: Fit) -> float:
    """Return the standard deviation of the weight of a level that is far from all others."""
    return 1 / max(float(np.linalg.norm(_compute_envelope(fit) / fit.deviations)), 1e-300)


def _compute_envelope(fit: Fit) -> np.ndarray:
    return np.exp(-fit.decay * fit.samples.powers)


def _find_first_level(
    samples: SignalSamples, expected: Expectation, span: tuple[float, float]
) -> Fit:
    """Try each angle, with each second-order shift and each phase of a faulty step."""
    shifts = _spread_evenly(-expected.shift_bound, expected.shift_bound, samples.times.max(), 25)
    step_phases = np.zeros(1)
    if expected.is_noisy and (samples.fractions < 0).any():
        step_phases = _spread_evenly(
            -_LARGEST_STEP_PHASE, _LARGEST_STEP_PHASE, samples.powers.max(), 25
        )
    angles = _spread_evenly(*span, samples.times.max(), _MOST_TRIES)
    waves = np.exp(1j * np.outer(angles, samples.times))
    terms = list_common_terms(samples)
    candidates = []
    for shift, step_phase in itertools.product(shifts, step_phases):
        common = np.zeros(len(COMMON))
        common[[COMMON.index("second_order"), DIRECTED_STEP_PHASE]] = shift, step_phase
        overlaps = (waves @ (samples.values * np.exp(-terms @ common))).real / len(samples.values)
        candidates.append((overlaps.max(), angles[overlaps.argmax()], common))
    weight, angle, common = max(candidates, key=lambda candidate: candidate[0])
    common[DECAY] = expected.is_noisy / samples.powers.max() / 10
    parameters = Parameters(common, np.zeros((0, len(OWN)))).add_level(angle, max(weight, 1e-6))
    return _settle(Fit(samples, expected, parameters))


def _spread_evenly(low: float, high: float, duration: float, most: int) -> np.ndarray:
    """Return an odd number of angles, as dense as a signal of this duration can tell apart."""
    count = min(math.ceil(_TRIES_PER_PERIOD * (high - low) * duration / math.pi), most)
    return np.linspace(low, high, max(count | 1, 3))


def _add_levels(fit: Fit, span: tuple[float, float], num_shifts: int) -> Fit:
    """Add levels where they explain most of what is left, for as long as that is much."""
    angles = _spread_evenly(*span, fit.samples.times.max(), _MOST_TRIES)
    waves = np.exp(1j * np.outer(angles, fit.samples.times))
    most_levels = min(_MOST_LEVELS, len(fit.samples.values) // _SAMPLES_PER_LEVEL)
    while len(fit.parameters.levels) < most_levels:
        for level in _list_likely_levels(fit, angles, waves, num_shifts):
            larger = replace(fit, parameters=fit.parameters.add_level(*level)).improve()
            if _is_worth_a_level(fit, larger):
                break
        else:
            return fit
        fit = _settle(larger)
    return fit


def _list_likely_levels(
    fit: Fit, angles: np.ndarray, waves: np.ndarray, num_shifts: int
) -> list[tuple[float, float, float]]:
    """Return the angles, weights and own shifts of the levels most like what the fit leaves."""
    shape = np.exp(list_common_terms(fit.samples) @ fit.parameters.common) / fit.deviations
    left = (fit.samples.values - fit.signals.sum(axis=1)) / fit.deviations
    limits = _SHIFT_DEVIATIONS * fit.find_shift_priors(angles)
    shifts = np.linspace(-1, 1, num_shifts) * limits.max() if num_shifts > 1 else np.zeros(1)
    turns = np.exp(1j * np.outer(fit.samples.fractions**2 * fit.samples.times, shifts))
    overlaps = (waves @ (turns * (left * shape.conj())[:, None])).real
    overlaps[np.abs(shifts) > limits[:, None]] = 0
    weights = overlaps.max(axis=1) / max(np.vdot(shape, shape).real, 1e-300)
    distances = np.abs(angles[:, None] - fit.parameters.angles).min(axis=1)
    weights[distances < 2 * _RESOLUTION / measure_duration(fit)] = 0
    padded = np.pad(weights, 1)
    is_top = (
        (weights >= padded[:-2]) & (weights > padded[2:]) & (weights > measure_weight_error(fit))
    )
    likeliest = sorted(np.flatnonzero(is_top), key=lambda top: -weights[top])[:_TRIED]
    return [(angles[top], weights[top], shifts[overlaps[top].argmax()]) for top in likeliest]


def _is_worth_a_level(fit: Fit, larger: Fit) -> bool:
    """The gain in χ² counts in units of the scatter that is left, or of the shot noise."""
    scatter = larger.chi_squared / _count_degrees(larger)
    shot_noise = np.mean(fit.samples.variances / fit.deviations**2)
    gain = (fit.chi_squared - larger.chi_squared) / max(scatter, shot_noise)
    least_distance = np.diff(np.sort(larger.parameters.angles)).min()
    return bool(gain >= _LEVEL_GAIN and least_distance >= _RESOLUTION / measure_duration(fit))


def _settle(fit: Fit) -> Fit:
    """Anchor the fit on its heaviest level, and improve it with the scatter that it leaves."""
    heights = np.linalg.norm(fit.signals / fit.deviations[:, None], axis=0)
    return refit(fit, int(heights.argmax()))


def refit(fit: Fit, anchor: int) -> Fit:
    """Improve a fit on an anchor. What it misses beyond the shot noise counts as further noise."""
    common, levels = fit.parameters.common.copy(), fit.parameters.levels.copy()
    for term in ("second_order", "fourth_order"):
        shifts = levels[:, OWN.index(term)]
        common[COMMON.index(term)] += shifts[anchor]
        shifts -= shifts[anchor]
    levels[anchor, OWN.index("width")] = 0
    fit = replace(fit, parameters=Parameters(common, levels), anchor=anchor)
    for _ in range(2):
        fit = _match_excess(fit).improve()
    return _match_excess(fit)


def _match_excess(fit: Fit) -> Fit:
    """Choose the excess variance with which χ² is its degrees of freedom."""
    squares = np.abs(fit.samples.values - fit.signals.sum(axis=1)) ** 2
    degrees = _count_degrees(fit)

    def measure_surplus(excess: float) -> float:
        return (squares / (fit.samples.variances + excess * fit.excess_profile)).sum() - degrees

    if measure_surplus(0.0) <= 0:
        return replace(fit, excess=0.0)
    # No signal exceeds 1.
    excess = 4.0 if measure_surplus(4.0) > 0 else brentq(measure_surplus, 0.0, 4.0, rtol=1e-3)
    return replace(fit, excess=excess)


def _count_degrees(fit: Fit) -> int:
    """The priors hold about half of the parameters."""
    return max(1, 2 * len(fit.samples.values) - len(fit.parameters.flatten()) // 2)
