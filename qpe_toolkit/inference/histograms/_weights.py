"""The weights of a histogram's peaks, with their standard errors.

The read-out allows for any spectrum, so its intervals hold. But between peaks that overlap it
shares the counts only roughly. Those are fitted again here, with one level for each.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.optimize import least_squares
from scipy.special import kl_div

from qpe_toolkit.inference._peaks import FittedPeak
from qpe_toolkit.inference.histograms._local_fit import Kernel

#: Peaks further apart than so many bins share no counts to speak of.
_OVERLAP = 4
#: The fit takes in so many bins beyond the outermost peaks, which hold their main lobes.
_MARGIN = 2
#: Levels within so many bins are one peak. Nearer than about 1.3, quite different pairs of them
#: give the same counts, and the fit may find the wrong pair.
_RESOLVED = 1.5


def weighed(
    counts: Mapping[int, int], peaks: Sequence[FittedPeak], kernel: Kernel
) -> list[tuple[FittedPeak, float]]:
    """Return the peaks that can be told apart, each with the standard error of its weight.

    The ``peaks`` must rise, and keep away from the ends of the circle.
    """
    shots, found = sum(counts.values()), list[tuple[FittedPeak, float]]()
    gaps = np.diff([peak.position for peak in peaks])
    for places in np.split(np.arange(len(peaks)), np.flatnonzero(gaps > _OVERLAP) + 1):
        if len(group := [peaks[place] for place in places]) > 1:
            found += _refitted(counts, shots, group, kernel)
        else:
            found += [(peak, peak.weight / shots) for peak in group]
    # The variances are Poisson's so far, but the number of shots is fixed.
    return [
        (peak, math.sqrt(max(variance - peak.weight**2 / shots, 1 / shots**2)))
        for peak, variance in found
    ]


def _refitted(
    counts: Mapping[int, int], shots: int, peaks: list[FittedPeak], kernel: Kernel
) -> Iterator[tuple[FittedPeak, float]]:
    """Maximise the likelihood, and yield each peak with the variance of its weight.

    The variances come from the Fisher information. Where the levels fit the counts badly, as if a
    peak held several, they are raised by the deviance for each degree of freedom.
    """
    starts, sizes, lows, highs = np.array([(p.position, p.weight, *p.ends) for p in peaks]).T
    bins = np.arange(round(starts[0]) - _MARGIN, round(starts[-1]) + _MARGIN + 1)
    # One more count in each bin, seen and expected, keeps a stray one from being impossible.
    seen, count = np.array([1 + counts.get(own, 0) for own in bins.tolist()]), len(peaks)

    def levels(guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All entries of a guess are near 1. A level may move by a bin, and its weight freely."""
        return starts + guess[:count] - 1, sizes * guess[count:]

    def deviances(guess: np.ndarray) -> np.ndarray:
        positions, weights = levels(guess)
        expected = 1 + shots * kernel(bins[:, None] - positions) @ weights
        return np.sign(seen - expected) * np.sqrt(2 * kl_div(seen, expected).clip(min=0))

    limits = 0, np.repeat([2, np.inf], count)
    fit = least_squares(deviances, np.ones(2 * count), "3-point", limits, diff_step=1e-4)
    misfit = max(1.0, 2 * fit.cost / max(1, len(bins) - 2 * count))
    (positions, weights), responses = levels(fit.x), np.linalg.pinv(fit.jac)[count:]
    left = np.argsort(positions)
    while len(left):
        own, left = np.split(
            left, [np.searchsorted(positions[left], positions[left[0]] + _RESOLVED)]
        )
        weight = float(weights[own].sum())
        centre = float(positions[own] @ weights[own] / weight)
        below, above = max(0.0, centre - lows[own].min()), max(0.0, highs[own].max() - centre)
        variance = misfit * float(np.sum((sizes[own] @ responses[own]) ** 2))
        yield FittedPeak(centre, weight, below, above).widened(), min(variance, sizes.sum() ** 2)
