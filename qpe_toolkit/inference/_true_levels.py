"""Allow for counts that were drawn from the nodes of a quadrature, and not from the true levels.

The nodes are a spectrum like any other, so an interval holds one of them with its full confidence.
It remains to reach from that node to a true level. No estimate is moved.
"""

from dataclasses import replace

import numpy as np

from qpe_toolkit._quadrature import Quadrature
from qpe_toolkit.inference._peaks import FittedPeak, Reading

_UNCONVERGED = (
    "the peak that was found has not converged in the Lanczos quadrature, so its interval reaches "
    "to the nearest that has; use the backend 'spectral'"
)


def of_true_levels(reading: Reading, quadrature: Quadrature, size: int, *, mirror: bool) -> Reading:
    """Widen each peak by the reach of its node, and drop the peaks of unconverged nodes.

    Args:
        reading: The peaks of the counts.
        quadrature: The nodes.
        size: The bins of the circle.
        mirror: Whether a position is minus the phase.
    """
    phases, weights, reaches = np.array(quadrature.nodes, dtype=float).T
    positions, reaches = (
        size * (-phases if mirror else phases),
        np.nan_to_num(size * reaches, nan=np.inf),
    )
    peaks, chosen, warnings = [], None, reading.warnings
    for peak in reading.peaks:
        outside = _distances(peak, positions, size)
        # A peak stands for the heaviest node in its interval, or else for the nearest.
        extra = reaches[np.lexsort((-weights, outside))[0]]
        if peak is reading.chosen:
            if extra == np.inf:
                extra, warnings = min(size, (outside + reaches).min()), (*warnings, _UNCONVERGED)
            peaks.append(chosen := peak.widened(extra))
        elif extra < np.inf:
            peaks.append(peak.widened(extra))
    return replace(reading, peaks=tuple(peaks), chosen=chosen, warnings=warnings)


def _distances(peak: FittedPeak, positions: np.ndarray, size: int) -> np.ndarray:
    """Return how far each position lies outside a peak's interval, the shorter way round."""
    low, high = peak.ends
    past = (positions - low) % size
    return np.minimum(past - (high - low), size - past).clip(min=0)
