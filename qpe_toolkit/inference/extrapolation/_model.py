r"""The model of the signal, and its least-squares fit.

With u the squared fraction of the step, k the power and τ the time, the signal is

    Σ_j w_j exp(−i(θ_j + c u + d u²) τ − γ k)

with real, positive weights. Each further term of `COMMON` and `OWN` allows for a way in which that
falls short, and has a Gaussian prior that keeps it small. The priors are rows of the least squares,
so the fit's covariance includes what those terms could do.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qpe_toolkit.inference.extrapolation._samples import SignalSamples

#: The terms of the exponent that all levels share.
COMMON = (
    "second_order",
    "fourth_order",
    "sixth_order",
    "decay",
    "decay_by_length",
    "decay_curvature",
    "phase",
    "directed_phase",
    "step_phase",
    "directed_step_phase",
)
#: The terms that each level has for itself. A light one may stand for many, and so has a width.
OWN = ("angle", "log_weight", "second_order", "fourth_order", "weight_by_length", "width")
ANGLE = OWN.index("angle")
LOG_WEIGHT = OWN.index("log_weight")
DECAY = COMMON.index("decay")
DIRECTED_STEP_PHASE = COMMON.index("directed_step_phase")

# Each prior is a standard deviation. All are calibrated on chains of 4 to 12 spins.
#: The second-order shift, as a share of its proven bound.
_SECOND_ORDER = 0.5
#: The fourth-order shift, as a share of the second-order one times the squared coarseness.
_FOURTH_ORDER = 0.1
#: The sixth-order shift likewise, with the coarseness to the fourth.
_SIXTH_ORDER = 0.02
#: For those two, the second-order shift counts as more by this share of its bound. It may vanish.
_LEAST_SHIFT = 0.04
#: The share by which the step changes a gap, over the squared coarseness.
_GAP_CHANGE = 0.1
#: The change of a weight's logarithm, over the squared coarseness.
_WEIGHT_CHANGE = 0.3
#: The width of another level than the anchor, as a share of its distance from that.
_WIDTH = 0.1
#: The share by which the decay depends on the step's length.
_DECAY_BY_LENGTH = 0.02
#: How far the decay is from an exponential one, in units of the squared exponent.
_DECAY_CURVATURE = 0.007
#: A phase that noise adds to every sample.
_PHASE = 0.03
#: The phase of a faulty step that time reversal does not show, as a share of the one that it does.
_UNSEEN_SHARE = 0.2
#: This prior leaves a term free.
_FREE = 100.0
#: This one holds a term at 0.
_FIXED = 1e-12

#: A fit ends after so many steps.
_MOST_STEPS = 40
#: It also ends when a step gains less than this in χ².
_SETTLED = 0.02


@dataclass(frozen=True)
class Expectation:
    """What is known of the longest step before the run.

    Attributes:
        shift_bound: A proven bound on how far it moves a level's angle.
        coarseness: Its length times the fastest local rate of H. The errors are a series in this.
        is_noisy: Whether the counts may have noise.
        noise_shift: The phase that noise may add to a step, as a share of its decay.
    """

    shift_bound: float
    coarseness: float
    is_noisy: bool
    noise_shift: float


class Parameters(NamedTuple):
    """The terms of `COMMON`, and a row of those of `OWN` for each level."""

    common: np.ndarray
    levels: np.ndarray

    @property
    def angles(self) -> np.ndarray:
        """Each level's angle, at the step length 0."""
        return self.levels[:, ANGLE]

    @property
    def weights(self) -> np.ndarray:
        """Each level's weight, times the fidelity of all that is no step."""
        return np.exp(self.levels[:, LOG_WEIGHT])

    def flatten(self) -> np.ndarray:
        """Return all terms in a row."""
        return np.append(self.common, self.levels)

    def mark_widths(self) -> np.ndarray:
        """Tell which terms of `flatten` are widths."""
        return np.append(
            np.zeros(len(COMMON), dtype=bool), [name == "width" for name in OWN] * len(self.levels)
        )

    def add_level(self, angle: float, weight: float, shift: float = 0.0) -> "Parameters":
        """Return the parameters with one more level, which may have a second-order shift."""
        level = np.zeros(len(OWN))
        level[[ANGLE, LOG_WEIGHT, OWN.index("second_order")]] = angle, np.log(weight), shift
        return Parameters(self.common, np.vstack([self.levels, level]))

    def move(self, change: np.ndarray) -> "Parameters":
        """Add a row of changes, in the order of `flatten`. No width becomes negative."""
        moved = self.flatten() + change
        moved[self.mark_widths()] = moved[self.mark_widths()].clip(min=0)
        common, levels = np.split(moved, [len(COMMON)])
        return Parameters(common, levels.reshape(-1, len(OWN)))


def list_common_terms(samples: SignalSamples) -> np.ndarray:
    """Return what each term of `COMMON` adds to each sample's exponent, if it is 1."""
    squares = samples.fractions**2
    directions = np.sign(samples.fractions)
    powers = samples.powers
    columns = [
        -1j * squares * samples.times,
        -1j * squares**2 * samples.times,
        -1j * squares**3 * samples.times,
        -powers,
        -powers * squares,
        -(powers**2),
        np.full(len(powers), 1j),
        1j * directions,
        -1j * powers,
        -1j * powers * directions,
    ]
    return np.column_stack(columns)


def _list_own_terms(samples: SignalSamples) -> np.ndarray:
    """Do as `list_common_terms`, for those of `OWN`."""
    squares = samples.fractions**2
    times = samples.times
    shifts = [-1j * squares * times, -1j * squares**2 * times]
    return np.column_stack([-1j * times, np.ones(len(times)), *shifts, squares, -times])


def compute_level_signals(samples: SignalSamples, parameters: Parameters) -> np.ndarray:
    """Return each level's part of the signal, with a row for each sample."""
    common = list_common_terms(samples) @ parameters.common
    exponents = common[:, None] + _list_own_terms(samples) @ parameters.levels.T
    # A wild trial step must not overflow.
    return np.exp(exponents.real.clip(-200, 20) + 1j * exponents.imag)


@dataclass(frozen=True, eq=False)
class Fit:
    """Parameters, with the samples and the priors that they are measured against.

    Attributes:
        anchor: The level whose shift and decay are the common ones. The others differ from it.
        excess: The variance beyond shot noise, of a sample that has not decayed.
    """

    samples: SignalSamples
    expectation: Expectation
    parameters: Parameters
    anchor: int = 0
    excess: float = 0.0

    @cached_property
    def signals(self) -> np.ndarray:
        """Each level's part of the signal."""
        return compute_level_signals(self.samples, self.parameters)

    @cached_property
    def decay(self) -> float:
        """The rate at which the signal decays with the power."""
        return max(0.0, float(self.parameters.common[DECAY]))

    @cached_property
    def excess_profile(self) -> np.ndarray:
        """How the excess decays. Left-out levels give a part, and the twirls one that grows."""
        exponents = self.decay * self.samples.powers
        return (1 + exponents) * np.exp(-2 * exponents)

    @cached_property
    def deviations(self) -> np.ndarray:
        """The standard deviation of each part of each sample."""
        return np.sqrt(self.samples.variances + self.excess * self.excess_profile)

    @cached_property
    def priors(self) -> np.ndarray:
        """The standard deviation of each parameter's prior."""
        return np.maximum(np.append(self._list_common_priors(), self._list_own_priors()), _FIXED)

    @cached_property
    def residuals(self) -> np.ndarray:
        """What the samples and then the priors miss by, in standard deviations."""
        return self._compute_residuals(self.parameters)

    @cached_property
    def jacobian(self) -> np.ndarray:
        """How the fit moves with each parameter, in the units of `residuals`."""
        common = self.signals.sum(axis=1, keepdims=True) * list_common_terms(self.samples)
        own = self.signals[:, :, None] * _list_own_terms(self.samples)[:, None, :]
        slopes = np.hstack([common, own.reshape(len(common), -1)])
        return np.vstack([self.whiten(slopes), np.diag(1 / self.priors)])

    @property
    def chi_squared(self) -> float:
        """The sum of the squared residuals."""
        return float(self.residuals @ self.residuals)

    def whiten(self, signals: np.ndarray) -> np.ndarray:
        """Return the real and then the imaginary parts of some columns, over their deviations."""
        scaled = (signals.T / self.deviations).T
        return np.concatenate([scaled.real, scaled.imag])

    def improve(self) -> "Fit":
        """Minimise χ² by Levenberg and Marquardt's method. The priors follow the parameters."""
        fit = self
        damping = 1e-3
        for _ in range(_MOST_STEPS):
            scales = np.linalg.norm(fit.jacobian, axis=0)
            scaled = fit.jacobian / scales
            # A width that is 0, and would fall further, is left out of this step.
            is_held = fit.parameters.mark_widths() & (fit.parameters.flatten() <= 0)
            scaled[:, is_held & (scaled.T @ fit.residuals < 0)] = 0
            curvature = scaled.T @ scaled
            gradient = scaled.T @ fit.residuals
            gain = -1.0
            while gain < 0 and damping < 1e6:
                change = np.linalg.solve(curvature + damping * np.eye(len(scales)), gradient)
                moved = fit.parameters.move(change / scales)
                gain = fit.chi_squared - np.sum(fit._compute_residuals(moved) ** 2)
                damping *= 0.2 if gain >= 0 else 10
            if gain >= 0:
                fit = replace(fit, parameters=moved)
            if gain < _SETTLED:
                break
        return fit

    def find_shift_priors(self, angles: np.ndarray) -> np.ndarray:
        """Return by how much the shifts of levels at some angles may differ from the anchor's."""
        distances = np.abs(angles - self.parameters.angles[self.anchor])
        by_distance = _GAP_CHANGE * self.expectation.coarseness**2 * distances
        # Near levels need not shift alike, as they do not if they have different symmetries.
        return by_distance + _LEAST_SHIFT * self.expectation.shift_bound * (distances > 0)

    def _compute_residuals(self, parameters: Parameters) -> np.ndarray:
        signal = compute_level_signals(self.samples, parameters).sum(axis=1)
        return np.append(
            self.whiten(self.samples.values - signal), -parameters.flatten() / self.priors
        )

    def _list_common_priors(self) -> np.ndarray:
        expected = self.expectation
        priors = dict.fromkeys(COMMON, 0.0)
        priors["second_order"] = _SECOND_ORDER * expected.shift_bound
        shift = abs(self.parameters.common[0]) + _LEAST_SHIFT * expected.shift_bound
        priors["fourth_order"] = _FOURTH_ORDER * shift * expected.coarseness**2
        priors["sixth_order"] = _SIXTH_ORDER * shift * expected.coarseness**4
        if expected.is_noisy:
            seen_phase = abs(self.parameters.common[DIRECTED_STEP_PHASE])
            priors["decay"] = _FREE
            priors["decay_by_length"] = _DECAY_BY_LENGTH * self.decay
            priors["decay_curvature"] = _DECAY_CURVATURE * self.decay**2
            priors["phase"] = _PHASE
            priors["step_phase"] = expected.noise_shift * self.decay + _UNSEEN_SHARE * seen_phase
            if (self.samples.fractions < 0).any():
                priors["directed_phase"] = priors["directed_step_phase"] = 1.0
        return np.array(list(priors.values()))

    def _list_own_priors(self) -> np.ndarray:
        angles = self.parameters.angles
        distances = np.abs(angles - angles[self.anchor])
        squared_coarseness = self.expectation.coarseness**2
        priors = np.full((len(angles), len(OWN)), _FREE)
        shifts = self.find_shift_priors(angles)
        priors[:, OWN.index("second_order")] = shifts
        priors[:, OWN.index("fourth_order")] = _FOURTH_ORDER * squared_coarseness * shifts
        priors[:, OWN.index("weight_by_length")] = _WEIGHT_CHANGE * squared_coarseness
        priors[:, OWN.index("width")] = _WIDTH * distances
        return priors
