"""The interval of an extrapolated level.

The fit's covariance covers the shots, the extrapolation and the shift by noise. But a peak may hide
a second level, which the fit leaves out. So the peak is split in two, at each distance and in each
proportion, and all other parameters follow to first order. The interval is that of the single
level, joined with that of every split which passes a likelihood-ratio test against the best one.
"""

import math
from typing import NamedTuple

import numpy as np

from qpe_toolkit.inference._likelihood import compute_chi_squared_limit
from qpe_toolkit.inference.extrapolation._model import ANGLE, COMMON, OWN, Fit
from qpe_toolkit.inference.extrapolation._search import measure_duration

#: A hidden level is tried at these distances, over the signal's duration. Beyond, it is resolved.
_DISTANCES = np.geomspace(0.02, 8, 80)
#: It is tried with these fractions of the most weight that it can have.
_FRACTIONS = np.geomspace(1, 0.01, 9)
#: The risk that the interval is built for, as a share of the one that is allowed. Calibrated.
_RISK_SHARE = 0.5
#: The step lengths are taken to disagree if chance would part them so far this seldom.
_FALSE_ALARM = 0.01


class Limits(NamedTuple):
    """How far an interval reaches from a level's angle.

    Attributes:
        below: How far down.
        above: How far up.
        disagreement: The factor by which it was widened, since the step lengths do not follow the
            model. It is 1 if they do.
    """

    below: float
    above: float
    disagreement: float


class _LinearFit:
    """A fit's parameters, as they follow a small change in the signal."""

    def __init__(self, fit: Fit, level: int) -> None:
        self._fit = fit
        scales = np.linalg.norm(fit.jacobian, axis=0)
        self._directions, triangle = np.linalg.qr(fit.jacobian / scales)
        place = len(COMMON) + level * len(OWN) + ANGLE
        unit = np.eye(len(scales))[place] / scales[place]
        #: The change of the level's angle, for a residual of 1 in each row.
        self.response = self._directions @ np.linalg.solve(triangle.T, unit)
        self.deviation = float(np.linalg.norm(self.response))

    def whiten(self, changes: np.ndarray) -> np.ndarray:
        """Return columns of changes in the signal, in the rows of the residuals."""
        return np.pad(self._fit.whiten(changes), ((0, len(self._fit.priors)), (0, 0)))

    def leave_unexplained(self, residuals: np.ndarray) -> np.ndarray:
        """Return what is left of some columns of residuals, once the parameters have followed."""
        return residuals - self._directions @ (self._directions.T @ residuals)


def find_limits(
    fit: Fit, level: int, *, least_share: float, confidence: float, gap: float = 0.0
) -> Limits:
    """Return the interval of the lowest level that holds ``least_share`` of a peak.

    No other level lies within the ``gap`` of it.
    """
    linear = _LinearFit(fit, level)
    limit = compute_chi_squared_limit(1, _RISK_SHARE * (1 - confidence))
    distances = _DISTANCES / measure_duration(fit)
    # A neighbour above takes all but the least share. One below must be lighter than that.
    heaviest = {1: 1 - least_share, -1: min(least_share, 1 - least_share)}
    offsets = [np.zeros(1)]
    misfits = [np.sum(linear.leave_unexplained(fit.residuals[:, None]) ** 2, axis=0)]
    for side, most in heaviest.items():
        for share in most * _FRACTIONS:
            offset, misfit = _split_peak(fit, level, linear, share, side * distances)
            # Further out, the neighbour would only stand in for another level of the fit.
            is_near = np.logical_and.accumulate(misfit <= misfits[0] + limit)
            kept = is_near & (distances >= gap)
            offsets.append(offset[kept])
            misfits.append(misfit[kept])
    all_offsets, all_misfits = np.concatenate(offsets), np.concatenate(misfits)
    slack = limit + all_misfits.min() - all_misfits
    slack[0] = limit
    allowed = slack >= 0
    reach = linear.deviation * np.sqrt(slack[allowed])
    below = max(0.0, float((reach - all_offsets[allowed]).max()))
    above = max(0.0, float((reach + all_offsets[allowed]).max()))
    disagreement = _measure_disagreement(fit, level, linear)
    return Limits(below * disagreement, above * disagreement, disagreement)


def _split_peak(
    fit: Fit, level: int, linear: _LinearFit, share: float, distances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give a ``share`` of a peak to a neighbour. Return how far the level then moves, and χ²."""
    turns = 1j * np.outer(fit.samples.times, distances)
    # The two keep the peak's centre of weight.
    shapes = (1 - share) * np.exp(share * turns) + share * np.exp((share - 1) * turns)
    changes = fit.signals[:, [level]] * (shapes - 1)
    residuals = fit.residuals[:, None] - linear.whiten(changes)
    offsets = linear.response @ residuals - share * distances
    return offsets, np.sum(linear.leave_unexplained(residuals) ** 2, axis=0)


def _measure_disagreement(fit: Fit, level: int, linear: _LinearFit) -> float:
    """Give each step length an angle and a decay for itself, and see how much better that fits."""
    fractions = fit.samples.fractions
    belongs = fractions[:, None] == np.unique(fractions)
    decays = belongs * (fit.signals[:, level] * fit.samples.times)[:, None]
    directions = linear.leave_unexplained(linear.whiten(np.hstack([decays, 1j * decays])))
    basis, lengths, _ = np.linalg.svd(directions, full_matrices=False)
    basis = basis[:, lengths > 1e-6 * lengths[0]]
    gain = float(np.sum((basis.T @ fit.residuals) ** 2))
    degrees = max(1, basis.shape[1])
    return math.sqrt(max(1.0, gain / compute_chi_squared_limit(degrees, _FALSE_ALARM)))
