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
    "to the next node; use the backend 'spectral'"
)


def of_true_levels(reading: Reading, quadrature: Quadrature, size: int, *, mirror: bool) -> Reading:
    """Widen each peak by the reach of its node, and drop the peaks of unconverged nodes.

    Args:
        reading: The peaks of the counts.
        quadrature: The nodes.
        size: The bins of the circle.
        mirror: Whether a position is minus the phase.
    """
    phases, weights, converged, reaches = np.array(quadrature.nodes, dtype=float).T
    scale = -size if mirror else size
    peaks, chosen, warnings = [], None, reading.warnings
    for peak in reading.peaks:
        # A peak stands for the heaviest node in its interval, or else for the nearest.
        node = np.lexsort((-weights, _distances(peak, scale * phases, size)))[0]
        extra = size * abs(reaches[node])
        if not converged[node] and extra < size / 2:
            # Nodes that crowd under one peak show true levels, though none of them has converged.
            pair = phases[node] + np.array([0, reaches[node]])
            extra = _distances(peak, scale * pair, size).max()
        true = converged[node] or not extra
        if peak is reading.chosen:
            peaks.append(chosen := peak.widened(min(size, extra)))
            warnings += () if true else (_UNCONVERGED,)
        elif true:
            peaks.append(peak.widened(extra))
    return replace(reading, peaks=tuple(peaks), chosen=chosen, warnings=warnings)


def _distances(peak: FittedPeak, positions: np.ndarray, size: int) -> np.ndarray:
    """Return how far each position lies outside a peak's interval, the shorter way round."""
    low, high = peak.ends
    past = (positions - low) % size
    return np.minimum(past - (high - low), size - past).clip(min=0)
