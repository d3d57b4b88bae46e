"""The weights of a histogram's peaks, with their standard errors.

The read-out allows for any spectrum, so its intervals hold. But between peaks that overlap it
shares the counts only roughly. Those are fitted again here, with one level for each.
"""

import math
from collections.abc import Mapping, Sequence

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


def weigh_peaks(
    counts: Mapping[int, int], peaks: Sequence[FittedPeak], kernel: Kernel
) -> list[tuple[FittedPeak, float]]:
    """Return the peaks that can be told apart, each with the standard error of its weight.

    The ``peaks`` must be in the order of their positions, and away from the ends of the circle.
    """
    shots = sum(counts.values())
    with_variances = []
    for group in _group_overlapping_peaks(peaks):
        if len(group) == 1:
            with_variances.append((group[0], group[0].weight / shots))
        else:
            with_variances += _refit_group(counts, shots, group, kernel)

    with_errors = []
    for peak, poisson_variance in with_variances:
        # The number of shots is fixed, which lowers the variance. No error is less than one shot.
        variance = max(poisson_variance - peak.weight**2 / shots, 1 / shots**2)
        with_errors.append((peak, math.sqrt(variance)))
    return with_errors


def _group_overlapping_peaks(peaks: Sequence[FittedPeak]) -> list[list[FittedPeak]]:
    groups: list[list[FittedPeak]] = []
    for peak in peaks:
        if groups and peak.position - groups[-1][-1].position <= _OVERLAP:
            groups[-1].append(peak)
        else:
            groups.append([peak])
    return groups


def _refit_group(
    counts: Mapping[int, int], shots: int, peaks: list[FittedPeak], kernel: Kernel
) -> list[tuple[FittedPeak, float]]:
    """Fit one level for each peak, and return the resolved peaks with their weights' variances.

    The fit maximises the Poisson likelihood, and the variances come from its Fisher information.
    Where the levels fit the counts badly, as if a peak held several, the variances are multiplied
    by the deviance for each degree of freedom.
    """
    num_levels = len(peaks)
    first_positions = np.array([peak.position for peak in peaks])
    first_weights = np.array([peak.weight for peak in peaks])
    lows, highs = np.array([peak.ends for peak in peaks]).T
    bins = np.arange(round(first_positions[0]) - _MARGIN, round(first_positions[-1]) + _MARGIN + 1)
    # One more count in each bin, seen and expected, keeps a stray one from being impossible.
    seen = np.array([1 + counts.get(position, 0) for position in bins.tolist()])

    def unpack_levels(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return positions and weights. Each parameter is 1 at the start, so all have one scale."""
        positions = first_positions + parameters[:num_levels] - 1
        weights = first_weights * parameters[num_levels:]
        return positions, weights

    def compute_residuals(parameters: np.ndarray) -> np.ndarray:
        """Return the signed root of each bin's deviance."""
        positions, weights = unpack_levels(parameters)
        expected = 1 + shots * kernel(bins[:, None] - positions) @ weights
        return np.sign(seen - expected) * np.sqrt(2 * kl_div(seen, expected).clip(min=0))

    # A level may move by a bin, and its weight may take any positive value.
    upper_bounds = np.repeat([2, np.inf], num_levels)
    start = np.ones(2 * num_levels)
    fit = least_squares(
        compute_residuals, start, jac="3-point", bounds=(0, upper_bounds), diff_step=1e-4
    )
    positions, weights = unpack_levels(fit.x)
    degrees_of_freedom = max(1, len(bins) - 2 * num_levels)
    inflation = max(1.0, 2 * fit.cost / degrees_of_freedom)
    # Each row says how a weight's parameter responds to the residuals, which have the variance 1.
    responses = np.linalg.pinv(fit.jac)[num_levels:]
    largest_variance = first_weights.sum() ** 2

    resolved = []
    for members in _group_unresolved_levels(positions):
        weight = float(weights[members].sum())
        centre = float(positions[members] @ weights[members] / weight)
        below = max(0.0, float(centre - lows[members].min()))
        above = max(0.0, float(highs[members].max() - centre))
        variance = inflation * float(np.sum((first_weights[members] @ responses[members]) ** 2))
        resolved.append((FittedPeak(centre, weight, below, above), min(variance, largest_variance)))
    return resolved


def _group_unresolved_levels(positions: np.ndarray) -> list[np.ndarray]:
    """Return the indices of the levels of each peak, from the lowest peak up."""
    groups = []
    remaining = np.argsort(positions)
    while len(remaining):
        num_members = np.searchsorted(positions[remaining], positions[remaining[0]] + _RESOLVED)
        groups.append(remaining[:num_members])
        remaining = remaining[num_members:]
    return groups
