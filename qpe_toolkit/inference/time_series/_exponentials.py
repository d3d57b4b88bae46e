"""Fit the counts of Hadamard tests as a sum of a few damped exponentials.

A level at x bins with weight w adds w·exp(2πikx/size) to the signal at power k. Noise makes that
decay as exp(−2πk·width/size), which gives the level a Lorentzian half width of ``width`` bins.
Samples are divided by the largest shot noise that they can have, so a sum of squares is a χ².

Levels are added one at a time, each where it explains the most of what is left, as in orthogonal
matching pursuit. The search's settings, such as its damping and when it stops, decide how good the
fit is. A poorer fit has a larger `variance`, which widens every interval.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qpe_toolkit.inference.time_series._least_squares import (
    fit_nonnegative_weights,
    orthonormalize_columns,
    project_out,
)

#: A search tries so many places in each bin, which is the period of the fastest oscillation.
_PLACES_PER_BIN = 4
#: One Fourier transform covers so many places at most, which bounds its memory.
_MOST_PLACES = 2**18
#: On a larger circle, so many places are followed from short times to long ones. Calibrated.
_BEAM = 256
#: A new level is sought in so many of the likeliest places. Calibrated.
_TRIED = 12
#: It is also sought beside so many of the heaviest levels, since each of them may really be two.
_MOST_SPLIT = 4
#: Those places lie so many bins from their level, if the signal does not decay.
_BESIDE = (-1.0, -0.5, -0.25, 0.25, 0.5, 1.0)
#: This bounds the work. What a fit leaves unexplained raises its `variance`.
_MOST_LEVELS = 64
#: This bounds the work after each level that is added or removed.
_NEWTON_STEPS = 12
#: The deviance that a decay and a bias must explain to be fitted; chance does once in e⁸. With a
#: far higher one, noise that was not announced is overlooked, and intervals miss. Calibrated.
_NOISE_PENALTY = 16.0
#: A decay coarsens the resolution by so many times the half-width of a level. Calibrated.
RESOLUTION_PER_WIDTH = 3
#: Among the directions of a noisy fit, the width's is the last but one.
WIDTH_DIRECTION = -2
#: The bias's direction is the last.
_BIAS_DIRECTION = -1


class Samples:
    """The measured signal: for each power its real part, and then its imaginary part.

    Attributes:
        size: The bins on the circle.
        values: The measured means, times their scales.
        scales: One over each sample's largest shot noise, which is the root of its shots.
        rates: For each sample, the angle by which it turns when a level moves by one bin.
    """

    def __init__(
        self, counts: Sequence[Mapping[int, int]], powers: Sequence[int], size: int, *, mirror: bool
    ) -> None:
        zeros = np.array([histogram.get(0, 0) for histogram in counts], dtype=float)
        ones = np.array([histogram.get(1, 0) for histogram in counts], dtype=float)
        self.size = size
        self.scales = np.sqrt(zeros + ones)
        self.values = (zeros - ones) / self.scales
        self._powers = np.repeat(np.array(powers, dtype=np.int64), 2)
        self.rates = math.tau * self._powers / size
        # An imaginary part is a cosine that lags by π/2. Mirrored, a position is minus the phase.
        imaginary_lag = -math.pi / 2 if mirror else math.pi / 2
        self._lags = np.tile([0, imaginary_lag], len(powers))

    def compute_envelope(self, width: float) -> np.ndarray:
        """Return the amplitude of a level of weight 1 in each sample."""
        # The exponent is limited so that no sample underflows to 0.
        return self.scales * np.exp(-np.minimum(width * self.rates, 100))

    def build_columns(self, positions: np.ndarray, width: float) -> np.ndarray:
        """Return a column for each position: the samples of a level of weight 1 there."""
        return self.compute_envelope(width)[:, None] * np.cos(self._compute_angles(positions))

    def build_slopes(self, positions: np.ndarray, width: float) -> np.ndarray:
        """Return the derivative of each column by its position."""
        amplitudes = self.compute_envelope(width) * self.rates
        return -amplitudes[:, None] * np.sin(self._compute_angles(positions))

    def find_likely_places(self, residual: np.ndarray, width: float, count: int) -> np.ndarray:
        """Return the ``count`` positions at which a level is most like ``residual``, best first.

        A large circle is first searched coarsely, with the low powers alone. The best places are
        then refined, with twice the resolution and twice the highest power in each round.
        """
        weighted = residual * self.compute_envelope(width)
        num_places = min(_PLACES_PER_BIN * self.size, _MOST_PLACES)
        places = self._search_whole_circle(weighted, num_places)
        while num_places < _PLACES_PER_BIN * self.size:
            num_places *= 2
            with_neighbours = places[:, None] + np.arange(-1, 2) * self.size / num_places
            places = np.unique(with_neighbours % self.size)
            is_resolved = self._powers <= num_places // _PLACES_PER_BIN
            overlaps = (weighted * is_resolved) @ np.cos(self._compute_angles(places))
            places = places[np.argsort(-overlaps, kind="stable")[:_BEAM]]
        return places[:count]

    def _search_whole_circle(self, weighted: np.ndarray, num_places: int) -> np.ndarray:
        """Return the highest local maxima of the overlap with a level, by a Fourier transform."""
        is_resolved = self._powers <= num_places // _PLACES_PER_BIN
        terms = weighted * np.exp(1j * self._lags)
        signal = np.zeros(num_places // 2 + 1, dtype=complex)
        np.add.at(signal, self._powers[is_resolved], terms[is_resolved].conj())
        overlaps = np.fft.irfft(signal)
        is_maximum = (overlaps >= np.roll(overlaps, 1)) & (overlaps >= np.roll(overlaps, -1))
        maxima = np.flatnonzero(is_maximum)
        highest = maxima[np.argsort(-overlaps[maxima], kind="stable")[:_BEAM]]
        return highest * (self.size / num_places)

    def _compute_angles(self, positions: np.ndarray) -> np.ndarray:
        turns = np.outer(self._powers, positions / self.size)
        # Whole turns are dropped first, so that 2π's rounding is not multiplied by them.
        return math.tau * (turns - np.floor(turns)) - self._lags[:, None]


@dataclass(frozen=True, eq=False)
class DampedExponentials:
    """Levels that explain some samples.

    Attributes:
        samples: The samples.
        positions: The position of each level.
        weights: The weight of each level.
        columns: The samples of each level, at weight 1.
        noisy: Whether ``width`` and ``bias`` are fitted, or held at 0.
        width: The rate of decay, in bins.
        bias: What the read-out adds to every mean.
    """

    samples: Samples
    positions: np.ndarray
    weights: np.ndarray
    columns: np.ndarray
    noisy: bool
    width: float
    bias: float

    @property
    def num_levels(self) -> int:
        """The number of levels."""
        return len(self.weights)

    @property
    def resolution(self) -> float:
        """One bin, or more where the signal decays before the longest time."""
        return 1 + RESOLUTION_PER_WIDTH * self.width

    @cached_property
    def residual(self) -> np.ndarray:
        """What is left unexplained of each sample."""
        return self.samples.values - self.columns @ self.weights - self.bias * self.samples.scales

    @cached_property
    def chi_squared(self) -> float:
        """The sum of the squared residuals."""
        return float(self.residual @ self.residual)

    @cached_property
    def variance(self) -> float:
        """The variance of a sample: 1, or more where light levels or noise are left unexplained."""
        num_samples = len(self.residual)
        num_parameters = 2 * self.num_levels + (2 if self.noisy else 0)
        squares = self.residual**2
        # A poor fit shows only in the samples that have not decayed, and a mean would dilute it.
        surviving = (self.samples.compute_envelope(self.width) / self.samples.scales) ** 2
        mean_square = float(max(np.mean(squares), np.average(squares, weights=surviving)))
        return max(1.0, mean_square * num_samples / max(1, num_samples - num_parameters))

    def build_directions(self, levels: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the directions in which the parameters move the samples, one in each column.

        First come the weights of ``levels``, and then their positions, each at weight 1. A noisy
        fit ends with the width and the bias.
        """
        by_weight = self.columns[:, levels]
        by_position = self.samples.build_slopes(self.positions[levels], self.width)
        if not self.noisy:
            return np.column_stack([by_weight, by_position])
        by_width = -self.samples.rates * (self.columns @ self.weights)
        by_bias = self.samples.scales
        return np.column_stack([by_weight, by_position, by_width, by_bias])

    def compute_cost(self, level_penalty: float) -> float:
        """Return the deviance, plus a penalty for each level and one for the noise."""
        num_samples = len(self.residual)
        # If the variance may be above 1, the deviance grows only as the logarithm of the χ².
        variance = max(1, self.chi_squared / num_samples)
        deviance = min(self.chi_squared, num_samples * (1 + math.log(variance)))
        noise_penalty = _NOISE_PENALTY if self.noisy else 0.0
        return deviance + level_penalty * self.num_levels + noise_penalty


def fit_exponentials(
    samples: Samples, level_penalty: float, *, noisy: bool | None
) -> DampedExponentials:
    """Return the best fit in which each level explains a deviance of ``level_penalty``.

    If ``noisy`` is None, the fit allows for noise only where that explains the samples better.
    """
    no_levels = np.zeros(0)
    starts = []
    if noisy is not True:
        starts.append(_fit_weights(samples, no_levels, noisy=False, width=0.0, bias=0.0))
    if noisy is not False:
        for width in (0.0, _guess_width(samples)):
            starts.append(_fit_weights(samples, no_levels, noisy=True, width=width, bias=0.0))
    models = [_search_levels(start, level_penalty) for start in starts]
    return min(models, key=lambda model: model.compute_cost(level_penalty))


def _guess_width(samples: Samples) -> float:
    """Return the decay with which a single level fits best, in octaves from 1/16 of a bin."""

    def measure_overlap(width: float) -> float:
        place = samples.find_likely_places(samples.values, width, count=1)
        column = samples.build_columns(place, width)[:, 0]
        return float(column @ samples.values) / float(np.linalg.norm(column))

    num_bits = samples.size.bit_length() - 1
    widths = [2.0**octave for octave in range(-4, num_bits)]
    return max(widths, key=measure_overlap)


def _search_levels(model: DampedExponentials, level_penalty: float) -> DampedExponentials:
    """Add levels to a model, remove them again, and return the best model on the way.

    Levels are added past the best number, since a wrong early choice shows only then. So on the way
    out, a level need explain only a third of the penalty.
    """
    # A level has two parameters. Under noise it needs a third sample, or levels would mimic decay.
    samples_per_level = 3 if model.noisy else 2
    most_levels = min(_MOST_LEVELS, max(1, len(model.residual) // samples_per_level))
    best = model

    # A new level may displace an old one, so there may be more rounds than levels.
    for _ in range(2 * most_levels):
        if model.num_levels >= most_levels:
            break
        place = _find_next_place(model, least_gain=level_penalty / 3)
        if place is None:
            break
        model = _refit_model(model, np.append(model.positions, place))
        if model.compute_cost(level_penalty) < best.compute_cost(level_penalty):
            best = model

    while model.num_levels > 0:
        if model.compute_cost(level_penalty) < best.compute_cost(level_penalty):
            best = model
        if model.compute_cost(0) > best.compute_cost(level_penalty):
            # Fewer levels would fit worse still, and could not win even if they cost nothing.
            break
        model = _refit_model(model, np.delete(model.positions, _find_weakest_level(model)))
    return best


def _find_next_place(model: DampedExponentials, least_gain: float) -> float | None:
    """Return where a level would explain the most, once the others have adjusted to it.

    There is no such place if no level would lower the χ² by ``least_gain``.
    """
    likely = model.samples.find_likely_places(model.residual, model.width, _TRIED)
    heaviest = model.positions[np.argsort(-model.weights)[:_MOST_SPLIT]]
    beside_heaviest = heaviest[:, None] + np.array(_BESIDE) * (1 + model.width)
    places = np.append(likely, beside_heaviest)

    columns = model.samples.build_columns(places, model.width)
    columns = project_out(columns, orthonormalize_columns(model.build_directions()))
    # A level lowers the χ² by the square of this.
    overlaps = model.residual @ columns / (np.linalg.norm(columns, axis=0) + 1e-6)
    if overlaps.max() > math.sqrt(least_gain):
        return float(places[overlaps.argmax()])
    return None


def _find_weakest_level(model: DampedExponentials) -> int:
    """Return the index of the level whose weight is the fewest standard errors from 0."""
    directions = model.build_directions()
    norms = np.linalg.norm(directions, axis=0) + 1e-300
    gram = (directions / norms).T @ (directions / norms)
    covariance = np.linalg.inv(gram + 1e-10 * np.eye(len(gram)))
    std_errors = np.sqrt(np.abs(covariance.diagonal())) / norms
    return int((model.weights / std_errors[: model.num_levels]).argmin())


def _refit_model(model: DampedExponentials, positions: np.ndarray) -> DampedExponentials:
    """Put a model's levels at new positions, and refine it by the Levenberg-Marquardt method."""
    model = _fit_weights(
        model.samples, positions, noisy=model.noisy, width=model.width, bias=model.bias
    )
    damping = 1e-6
    for _ in range(_NEWTON_STEPS):
        if model.num_levels == 0:
            break
        trial = _take_newton_step(model, damping)
        gain = model.chi_squared - trial.chi_squared
        if gain > 0:
            model = trial
            damping /= 10
        else:
            damping = max(30 * damping, 1e-4)
        if 0 <= gain < 0.02 + 1e-3 * model.chi_squared:
            break
    return model


def _take_newton_step(model: DampedExponentials, damping: float) -> DampedExponentials:
    """Move the positions and the noise by a damped Gauss-Newton step, and fit the weights anew."""
    of_positions = slice(model.num_levels, 2 * model.num_levels)
    jacobian = model.build_directions()
    jacobian[:, of_positions] *= model.weights
    if model.noisy and model.width == 0 and jacobian[:, WIDTH_DIRECTION] @ model.residual < 0:
        # The width would turn negative, but a signal does not grow.
        jacobian[:, WIDTH_DIRECTION] = 0

    norms = np.linalg.norm(jacobian, axis=0) + 1e-300
    jacobian /= norms
    gram = jacobian.T @ jacobian + damping * np.eye(len(norms))
    step = np.linalg.solve(gram, jacobian.T @ model.residual) / norms

    positions = model.positions + step[of_positions]
    width = model.width
    bias = model.bias
    if model.noisy:
        width = max(0.0, width + step[WIDTH_DIRECTION])
        bias += step[_BIAS_DIRECTION]
    return _fit_weights(model.samples, positions, noisy=model.noisy, width=width, bias=bias)


def _fit_weights(
    samples: Samples, positions: np.ndarray, *, noisy: bool, width: float, bias: float
) -> DampedExponentials:
    """Return the model with the best weights, of 1 in all at most, and no level of weight 0."""
    columns = samples.build_columns(positions, width)
    target = samples.values - bias * samples.scales
    weights = np.zeros(0)
    if len(positions) > 0:
        weights, _ = fit_nonnegative_weights(columns, target)
    if weights.sum() > 1:
        # One more sample, as precise as all others together, says that the weights add up to 1.
        scale = np.linalg.norm(samples.scales)
        with_total = np.vstack([columns, np.full(len(weights), scale)])
        weights, _ = fit_nonnegative_weights(with_total, np.append(target, scale))
    has_weight = weights > 0
    return DampedExponentials(
        samples,
        positions=positions[has_weight] % samples.size,
        weights=weights[has_weight],
        columns=columns[:, has_weight],
        noisy=noisy,
        width=width,
        bias=bias,
    )
