"""Allow for counts that were drawn from the nodes of a quadrature, and not from the true levels.

The nodes are a spectrum like any other, so an interval holds one of them with its full confidence.
It remains to widen the interval from that node to a true level. No estimate is moved.
"""

from dataclasses import replace

import numpy as np

from qpe_toolkit._quadrature import Quadrature
from qpe_toolkit.inference._peaks import FittedPeak, Reading

_UNCONVERGED = (
    "the peak that was found has not converged in the Lanczos quadrature, so its interval reaches "
    "to the next node; use the backend 'spectral'"
)


def widen_to_true_levels(
    reading: Reading, quadrature: Quadrature, size: int, *, mirror: bool
) -> Reading:
    """Widen each peak by the reach of its node, and drop the peaks of unconverged nodes.

    The chosen peak is never dropped. It gets a warning instead.

    Args:
        reading: The peaks of the counts.
        quadrature: The nodes.
        size: The bins of the circle.
        mirror: Whether a position is minus the phase.
    """
    nodes = np.array(quadrature.nodes, dtype=float)
    bins_per_turn = -size if mirror else size
    peaks = []
    chosen = None
    warnings = reading.warnings
    for peak in reading.peaks:
        widening, is_true_level = _find_widening(peak, nodes, bins_per_turn)
        if peak is reading.chosen:
            chosen = peak.widen_interval(min(size, widening))
            peaks.append(chosen)
            if not is_true_level:
                warnings += (_UNCONVERGED,)
        elif is_true_level:
            peaks.append(peak.widen_interval(widening))
    return replace(reading, peaks=tuple(peaks), chosen=chosen, warnings=warnings)


def widen_every_peak(
    peaks: list[FittedPeak], quadrature: Quadrature, size: int
) -> list[FittedPeak]:
    """Widen each peak until it holds a true level, where a position is minus the phase.

    A peak with no node within a bin of it is from a run that was exact, and stays as it is.
    """
    nodes = np.array(quadrature.nodes, dtype=float)
    widened = []
    for peak in peaks:
        if _measure_distances_outside(peak, -size * nodes[:, 0], size).min() <= 1:
            widening, _ = _find_widening(peak, nodes, -size)
            peak = peak.widen_interval(min(size, widening))
        widened.append(peak)
    return widened


def _find_widening(peak: FittedPeak, nodes: np.ndarray, bins_per_turn: int) -> tuple[float, bool]:
    """Return how far beyond a peak a true level may lie, and whether the peak is one's own."""
    phases, weights, converged, reaches = nodes.T
    size = abs(bins_per_turn)
    # A peak stands for the heaviest node in its interval, or else for the nearest.
    distances = _measure_distances_outside(peak, bins_per_turn * phases, size)
    node = np.lexsort((-weights, distances))[0]
    widening = size * abs(reaches[node])
    if not converged[node] and widening < size / 2:
        # A true level lies between this node and the next, so the interval need only hold both.
        # Nodes that crowd under one peak thus show a true level, though none has converged.
        both_phases = phases[node] + np.array([0, reaches[node]])
        widening = _measure_distances_outside(peak, bins_per_turn * both_phases, size).max()
    return widening, bool(converged[node] or widening == 0)


def _measure_distances_outside(peak: FittedPeak, positions: np.ndarray, size: int) -> np.ndarray:
    """Return how far each position lies outside a peak's interval, the shorter way round."""
    low, high = peak.ends
    past_low = (positions - low) % size
    above_interval = past_low - (high - low)
    below_interval = size - past_low
    return np.minimum(above_interval, below_interval).clip(min=0)
