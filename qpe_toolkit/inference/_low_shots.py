"""Find shots that cluster below a level, though they are too few to be fitted as a peak."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from qpe_toolkit._counts import Histogram

#: The main lobe of a window holds nearly all of a level's shots in so many bins.
_LOBE = 3
#: A cluster has at least so many shots. Fewer could be of levels that have wrapped around.
_FEWEST_SHOTS = 3
#: The tails of the other shots' levels make any cluster in a run this seldom.
_FALSE_ALARM = 1e-4
#: Beyond so many bins, the tails of every window are taken to fall as the inverse square.
_TABULATED_BINS = 256


class LowShots(NamedTuple):
    """Some shots in neighbouring bins: their mean position, and their number."""

    position: float
    shots: int


def find_low_shots(
    histogram: Histogram, limit: float, num_bins: int, kernel: Callable[[np.ndarray], np.ndarray]
) -> Iterator[LowShots]:
    """Yield the clusters below a position that are no tails of the levels above, lowest first.

    Args:
        histogram: The counts by position.
        limit: The lower end of the chosen level's interval.
        num_bins: The bins of the circle.
        kernel: The shape of a peak.
    """
    positions, shots = np.array(sorted(histogram.items())).T
    is_low = positions < limit - 1
    if not is_low.any():
        return
    envelope = _tabulate_envelope(kernel, min(_TABULATED_BINS, num_bins // 2))
    for first in positions[is_low].tolist():
        is_member = is_low & (first <= positions) & (positions < first + _LOBE)
        count = int(shots[is_member].sum())
        if count < _FEWEST_SHOTS:
            continue
        # Each other shot stands for a level up to a bin nearer to each bin of the cluster.
        offsets = (positions[~is_low, None] - first - np.arange(_LOBE)) % num_bins
        distances = np.maximum(np.minimum(offsets, num_bins - offsets) - 1, 0)
        tabulated = np.minimum(distances, len(envelope) - 1)
        tails = envelope[tabulated] * ((tabulated + 1) / (distances + 1)) ** 2
        expected = float(shots[~is_low] @ tails.sum(axis=1))
        if limit * pdtrc(count - 1, expected) < _FALSE_ALARM:
            mean = np.average(positions[is_member], weights=shots[is_member])
            yield LowShots(float(mean), count)


def _tabulate_envelope(kernel: Callable[[np.ndarray], np.ndarray], bins: int) -> np.ndarray:
    """Return the largest value of a kernel at each whole distance or beyond."""
    largest_in_bin = kernel(np.arange(8 * bins) / 8).reshape(bins, 8).max(axis=1)
    return np.maximum.accumulate(largest_in_bin[::-1])[::-1]
