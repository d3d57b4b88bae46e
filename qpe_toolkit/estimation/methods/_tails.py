"""How seldom a shot lands beyond a radius of its phase, for the methods that trust single shots."""

import functools
import math

import numpy as np

from qpe_toolkit.circuits._windows import Window

#: Radii and phases are tried on a grid with so many points in a bin.
_POINTS_PER_BIN = 128
#: The largest radius on that grid, in bins. It is twice that of the widest window that is tried.
_WIDEST = 12
#: Between two points of the grid a window's tails are less than 0.1% above their largest value on
#: it. They are taken this much larger.
_GRID_FACTOR = 1.005
#: The tails are what a sum close to 1 lacks, so they are no smaller than its rounding.
_ROUNDING = 1e-14
#: A plan holds for the smallest and the largest registers. Those between have tails between.
EXTREME_BITS = (4, 12)


def find_worst_tails(window: Window) -> np.ndarray:
    """Return `compute_tails` for a register of any size."""
    return np.max([compute_tails(window, bits) for bits in EXTREME_BITS], axis=0)


@functools.lru_cache(maxsize=512)
def compute_tails(window: Window, num_bits: int) -> np.ndarray:
    """Return the chance that a shot lands beyond each radius of the grid, at the worst phase.

    At that phase an outcome has just left the radius on one side, or lies somewhere between two
    such places. Outcomes at exactly the radius count as beyond it, which covers both.
    """
    widest = min(_WIDEST, 2**num_bits // 2)
    kernel = window.kernel(np.arange(widest * _POINTS_PER_BIN + 1) / _POINTS_PER_BIN, num_bits)
    # Row f holds the outcomes at f, f + 1 and so on above the phase, and at 1 − f, 2 − f below it.
    # All distances are in points of the grid.
    fractions = np.arange(_POINTS_PER_BIN // 2 + 1)[:, None]
    whole_bins = _POINTS_PER_BIN * np.arange(widest)
    distances = np.hstack([whole_bins + fractions, whole_bins + _POINTS_PER_BIN - fractions])
    probabilities = np.zeros((len(fractions), len(kernel) + 1))
    np.add.at(probabilities, (fractions, distances + 1), kernel[distances])
    least_within = probabilities.cumsum(axis=1)[:, :-1].min(axis=0)
    tails = _GRID_FACTOR * (1 - least_within) + _ROUNDING
    return np.pad(tails, (0, (_WIDEST - widest) * _POINTS_PER_BIN), mode="edge")


def find_radius(tails: np.ndarray, allowed: np.ndarray | float) -> np.ndarray:
    """Return the least radius, in bins, beyond which the ``tails`` are ``allowed``."""
    points = np.searchsorted(-tails, -np.asarray(allowed))
    return np.where(points < len(tails), points / _POINTS_PER_BIN, math.inf)
