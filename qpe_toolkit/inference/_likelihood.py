"""Likelihood-ratio tests of hypotheses about the eigenvalues on a circle of phases.

The *deviance* of a hypothesis is 2·ln(L/L₀), where L is the likelihood of the best spectrum of all,
and L₀ that of the best one that obeys the hypothesis. By Wilks's theorem it follows a χ² law. A
hypothesis is *excluded* when its deviance exceeds a threshold. The *risk* is 1 − confidence.

Each constant of the inference and the planner is of one of three kinds. A derived one follows from
a formula, or rounds one to the safe side. A resolution, such as the step of a search, trades time
for sharpness; searches err outward, so a coarser one only widens an interval. One that is marked
as calibrated has no formula: with its value, simulated intervals keep their confidence and their
precision at a moderate cost. ``scripts/calibrate`` shows what a lower and a higher value would do.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtri

#: The fits take shot noise to be Gaussian, which needs so many shots of each circuit.
FEWEST_SHOTS = 30
#: The degrees of freedom of the threshold. Fewer would save shots in proportion to the threshold,
#: but intervals begin to miss. Calibrated.
_DEGREES = 3
#: The degrees of freedom if a level can put all its shots in one bin. Calibrated.
_DEGREES_IF_FILLED = 9
#: No test asks for a heavier level, so that the fit keeps some weight for the rest. Calibrated.
MOST_WEIGHT = 0.9
#: A test of the model itself divides the risk by this, so that false alarms are rare. Calibrated.
RISK_DIVISOR = 20


def compute_chi_squared_limit(degrees: int, risk: float) -> float:
    """Return the value that a χ² variable exceeds with the probability ``risk``."""
    return float(chdtri(degrees, risk))


def compute_deviance_threshold(confidence: float, *, fills_bins: bool = False) -> float:
    """Return the deviance past which a hypothesis about the levels is excluded.

    Each end of an interval gets half of the risk. A test constrains a level's position, its weight
    or a peak's width, so three degrees of freedom are allowed for, where one or two are in play.
    Levels that can fill single bins, as with the uniform window, fit any histogram exactly. Then
    each bin of a tail is a degree of freedom too.
    """
    degrees = _DEGREES_IF_FILLED if fills_bins else _DEGREES
    return compute_chi_squared_limit(degrees, (1 - confidence) / 2)


def find_least_distance(passes: Callable[[float], bool], limit: float, step: float) -> float:
    """Bisect for the least distance, from 0 to ``limit``, at which a test ``passes``.

    One ``step`` is added, so that the answer errs upward. If the test never passes, the answer is
    therefore more than ``limit``.
    """
    low = 0.0
    high = limit
    while high - low > step:
        middle = (low + high) / 2
        if passes(middle):
            high = middle
        else:
            low = middle
    return float(high + step)


def measure_offsets(positions: np.ndarray, origin: float | np.ndarray, size: int) -> np.ndarray:
    """Return signed distances from ``origin``, the short way around a circle of ``size`` bins."""
    return (positions - origin + size / 2) % size - size / 2
