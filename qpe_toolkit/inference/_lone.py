"""Place a peak's level, given that it has no neighbour."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtri

from qpe_toolkit.inference._reading import Line

GAP_REFUTED = "the counts show another level within the gap; the gap is not used"


def lone_level(
    peak: Line,
    misfit: Callable[[float], float],
    confidence: float,
    allowance: float,
    *,
    filled_bins: int = 0,
) -> Line | None:
    """Return the level of a peak that holds only one, or None if the counts show more.

    The claim is relied on only as far as needed: the interval reaches ``allowance`` at least,
    unless the peak's own interval, which assumes nothing, is narrower.

    Args:
        peak: The peak, with its own interval.
        misfit: The deviance of a lone level at so many bins from the peak's position.
        confidence: The probability with which the interval is to hold the level.
        allowance: How far the interval may reach.
        filled_bins: With the uniform window, the bins of the fit. Levels can fill each of them
            alone, so the best fit gains more by chance. And a level near a bin's centre looks like
            its mirror image, so both sides are searched.
    """
    risk, widest = 1 - confidence, peak.below + peak.above
    tried = {shift: misfit(shift) for shift in [0.0, *np.linspace(-peak.below, peak.above, 17)]}

    def polished(start: float, step: float) -> float:
        best = minimize_scalar(misfit, bounds=(start - step, start + step), options={"xatol": 1e-4})
        tried[best.x] = best.fun
        return best.x

    first = min(tried, key=tried.__getitem__)
    if filled_bins:
        centre = round(peak.position + first) - peak.position
        other = polished(first, widest / 16) - centre
        for side in (-1, 1):
            reach = min(0.5, max(abs(other), widest / 16))
            polished(centre + side * reach, reach)
    else:
        polished(first, widest / 16)
    best = min(tried, key=tried.__getitem__)
    if tried[best] > chdtri(filled_bins or 4, risk / 20):
        return None
    limit = tried[best] + chdtri(1, risk / 2)
    allowed = [shift for shift, value in tried.items() if value <= limit]
    if filled_bins and (max(allowed) - min(allowed)) > allowance:
        best = (max(allowed) + min(allowed)) / 2
    radius = max(allowance, 1e-3, 1.001 * (best - min(allowed)), 1.001 * (max(allowed) - best))
    while radius < widest and min(misfit(best - radius), misfit(best + radius)) <= limit:
        radius *= 1.1
    below, above = min(radius, peak.below + best), min(radius, peak.above - best)
    return Line(peak.position + best, peak.weight, max(below, 0), max(above, 0))
