"""Fit the counts of Hadamard tests as a sum of a few damped exponentials.

A level at x bins with weight w adds w·exp(2πikx/size) to the signal at power k. Noise makes that
decay as exp(−2πk·width/size), which gives the level a Lorentzian half width of ``width`` bins.
Samples are divided by the largest shot noise that they can have, so a sum of squares is a χ².

The search's settings, such as its damping and when it stops, decide how good the fit is. A poorer
fit has a larger `variance`, which widens every interval.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from qpe_toolkit.inference._likelihood import offsets_on_circle

#: A search samples the fastest oscillation so often, and transforms so many places at once.
_PLACES_PER_BIN, _MOST_PLACES = 4, 2**18
#: On a larger circle, so many places are followed from short times to long ones. Calibrated.
_BEAM = 256

#: A new level is sought in so many likely places, and these bins from the heaviest. Calibrated.
_TRIED, _BESIDE = 12, (-1.0, -0.5, -0.25, 0.25, 0.5, 1.0)
#: These bound the work. What a fit leaves unexplained raises its `variance`.
_MOST_LEVELS, _NEWTON_STEPS = 64, 12
#: The deviance that a decay and a bias must explain to be fitted; chance does once in e⁸.
_NOISE_PENALTY = 16.0
#: A decay coarsens the resolution by so many times the half-width of a level. Calibrated.
RESOLUTION_PER_WIDTH = 3


class Samples:
    """For each power its real part, then its imaginary part.

    Attributes:
        size: The bins on the circle.
        values: The measured means, scaled.
        scales: One over each sample's shot noise.
        rates: For each sample, the angle that a level one bin further turns by.
    """

    def __init__(
        self, counts: Sequence[Mapping[int, int]], powers: Sequence[int], size: int, *, mirror: bool
    ) -> None:
        zeros, ones = (np.array([own.get(bit, 0) for own in counts], float) for bit in (0, 1))
        self.size, self._powers = size, np.repeat(np.array(powers, dtype=np.int64), 2)
        self.scales, self.rates = np.sqrt(zeros + ones), math.tau * self._powers / size
        self.values = (zeros - ones) / self.scales
        # Mirrored, a position is minus the phase.
        self._lags = np.tile([0, -math.pi / 2 if mirror else math.pi / 2], len(powers))

    def offsets(self, positions: np.ndarray, origin: float) -> np.ndarray:
        """Return signed distances on the circle."""
        return offsets_on_circle(positions, origin, self.size)

    def envelope(self, width: float) -> np.ndarray:
        """Return the size of a level of weight 1 in each sample."""
        return self.scales * np.exp(-np.minimum(width * self.rates, 100))

    def columns(self, positions: np.ndarray, width: float) -> np.ndarray:
        """Return the samples of a level of weight 1 at each position."""
        return self.envelope(width)[:, None] * np.cos(self._angles(positions))

    def slopes(self, positions: np.ndarray, width: float) -> np.ndarray:
        """Return how `columns` change with their positions."""
        return -(self.envelope(width) * self.rates)[:, None] * np.sin(self._angles(positions))

    def likely_places(self, residual: np.ndarray, width: float, count: int) -> np.ndarray:
        """Return the positions at which a level is most like ``residual``, best first."""
        terms = residual * self.envelope(width) * np.exp(1j * self._lags)
        places = min(_PLACES_PER_BIN * self.size, _MOST_PLACES)
        short = self._powers <= places // _PLACES_PER_BIN
        spread = np.zeros(places // 2 + 1, dtype=complex)
        np.add.at(spread, self._powers[short], terms[short].conj())
        match = np.fft.irfft(spread)
        tops = np.flatnonzero((match >= np.roll(match, 1)) & (match >= np.roll(match, -1)))
        found = tops[np.argsort(-match[tops], kind="stable")[:_BEAM]] * (self.size / places)
        while places < _PLACES_PER_BIN * self.size:
            places *= 2
            found = np.unique((found[:, None] + np.arange(-1, 2) * self.size / places) % self.size)
            short = self._powers <= places // _PLACES_PER_BIN
            match = (residual * self.envelope(width) * short) @ np.cos(self._angles(found))
            found = found[np.argsort(-match, kind="stable")[:_BEAM]]
        return found[:count]

    def _angles(self, positions: np.ndarray) -> np.ndarray:
        turns = np.outer(self._powers, positions / self.size)
        return math.tau * (turns - np.floor(turns)) - self._lags[:, None]


@dataclass(frozen=True, eq=False)
class DampedExponentials:
    """Levels that explain some samples.

    Attributes:
        noisy: Whether ``width`` and ``bias`` are fitted, or held at 0.
        width: The rate of decay, in bins.
        bias: What the read-out adds to every mean.
    """

    samples: Samples
    positions: np.ndarray
    weights: np.ndarray
    noisy: bool = False
    width: float = 0.0
    bias: float = 0.0

    @property
    def resolution(self) -> float:
        """One bin, or more where the signal decays before the longest time."""
        return 1 + RESOLUTION_PER_WIDTH * self.width

    @cached_property
    def columns(self) -> np.ndarray:
        """The samples of each level, at weight 1."""
        return self.samples.columns(self.positions, self.width)

    @cached_property
    def residual(self) -> np.ndarray:
        """What is left unexplained."""
        return self.samples.values - self.columns @ self.weights - self.bias * self.samples.scales

    @cached_property
    def misfit(self) -> float:
        """The χ²."""
        return float(self.residual @ self.residual)

    @cached_property
    def variance(self) -> float:
        """The variance of a sample: 1, or more where light levels or noise are left unexplained."""
        spare = len(self.residual) - 2 * len(self.weights) - 2 * self.noisy
        # A misfit lies in the samples that have not decayed.
        alive = (self.samples.envelope(self.width) / self.samples.scales) ** 2
        mean = max(np.mean(self.residual**2), np.average(self.residual**2, weights=alive))
        return max(1.0, float(mean) * len(self.residual) / max(1, spare))

    def directions(self, levels: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return how the samples change with some levels' weights, their places, and the noise."""
        parts = [self.columns[:, levels], self.samples.slopes(self.positions[levels], self.width)]
        if self.noisy:
            parts += [-self.samples.rates * (self.columns @ self.weights), self.samples.scales]
        return np.column_stack(parts)

    def _cost(self, penalty: float) -> float:
        """The deviance, where the variance may be above 1, and a ``penalty`` for each level."""
        count = len(self.residual)
        deviance = min(self.misfit, count * (1 + math.log(max(1, self.misfit / count))))
        return deviance + penalty * len(self.weights) + _NOISE_PENALTY * self.noisy


def orthonormal(directions: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the span of some columns."""
    norms = np.linalg.norm(directions, axis=0)
    if not norms.any():
        return directions[:, :0]
    basis, sizes, _ = np.linalg.svd(directions[:, norms > 0] / norms[norms > 0], False)
    return basis[:, sizes > 1e-8]


def fit_exponentials(samples: Samples, penalty: float, *, noisy: bool | None) -> DampedExponentials:
    """Return the best fit in which each level explains a deviance of ``penalty``.

    If ``noisy`` is None, the fit allows for noise only where that explains the samples better.
    """
    empty = DampedExponentials(samples, np.zeros(0), np.zeros(0))
    fits = [] if noisy else [_grown_and_pruned(empty, penalty)]
    if noisy is not False:
        for width in {0.0, _rough_width(empty)}:
            fits.append(_grown_and_pruned(replace(empty, noisy=True, width=width), penalty))
    return min(fits, key=lambda fit: fit._cost(penalty))


def _rough_width(empty: DampedExponentials) -> float:
    """Return the decay with which a single level fits best, in octaves from 1/16 of a bin."""
    samples = empty.samples

    def gain(width: float) -> float:
        column = samples.columns(samples.likely_places(samples.values, width, 1), width)[:, 0]
        return float(column @ samples.values) / float(np.linalg.norm(column))

    return max((2.0**j for j in range(-4, samples.size.bit_length() - 1)), key=gain)


def _grown_and_pruned(model: DampedExponentials, penalty: float) -> DampedExponentials:
    """Add levels past the best count, since a wrong early choice shows only then, and go back.

    On the way out a level need explain only a third of the penalty. Each has two parameters, and
    under noise needs a third sample: enough levels can imitate any decay.
    """
    most, best = min(_MOST_LEVELS, max(1, len(model.residual) // (2 + model.noisy))), model
    for _ in range(2 * most):
        if len(model.weights) >= most or (place := _next_place(model, penalty / 3)) is None:
            break
        model = _refined(replace(model, positions=np.append(model.positions, place)))
        best = min(best, model, key=lambda fit: fit._cost(penalty))
    while len(model.weights):
        best = min(best, model, key=lambda fit: fit._cost(penalty))
        if model._cost(0) > best._cost(penalty):
            break
        model = _refined(replace(model, positions=np.delete(model.positions, _weakest(model))))
    return best


def _next_place(model: DampedExponentials, least_gain: float) -> float | None:
    """Return where a level would explain the most, once the others have adjusted to it."""
    samples, heaviest = model.samples, model.positions[np.argsort(-model.weights)[:4]]
    places = samples.likely_places(model.residual, model.width, _TRIED)
    places = np.append(places, heaviest[:, None] + np.array(_BESIDE) * (1 + model.width))
    basis, columns = orthonormal(model.directions()), samples.columns(places, model.width)
    columns -= basis @ (basis.T @ columns)
    gains = model.residual @ columns / (np.linalg.norm(columns, axis=0) + 1e-6)
    return float(places[gains.argmax()]) if gains.max() > math.sqrt(least_gain) else None


def _weakest(model: DampedExponentials) -> int:
    """Return the level whose weight is the fewest standard errors from 0."""
    directions = model.directions()
    norms = np.linalg.norm(directions, axis=0) + 1e-300
    gram = (directions / norms).T @ (directions / norms)
    errors = np.sqrt(np.abs(np.linalg.inv(gram + 1e-10 * np.eye(len(gram))).diagonal())) / norms
    return int((model.weights / errors[: len(model.weights)]).argmin())


def _refined(model: DampedExponentials) -> DampedExponentials:
    """Fit the weights for given places, then everything by damped Gauss-Newton steps."""
    model, damping = _with_best_weights(model), 1e-6
    for _ in range(_NEWTON_STEPS):
        count, directions = len(model.weights), model.directions()
        if not count:
            break
        directions[:, count : 2 * count] *= model.weights
        if model.noisy and not model.width and directions[:, -2] @ model.residual < 0:
            directions[:, -2] = 0  # A signal does not grow.
        norms = np.linalg.norm(directions, axis=0) + 1e-300
        directions /= norms
        gram = directions.T @ directions + damping * np.eye(len(norms))
        step = np.linalg.solve(gram, directions.T @ model.residual) / norms
        trial = replace(model, positions=model.positions + step[count : 2 * count])
        if model.noisy:
            trial = replace(trial, width=max(0, model.width + step[-2]), bias=model.bias + step[-1])
        trial = _with_best_weights(trial)
        gain = model.misfit - trial.misfit
        model, damping = (trial, damping / 10) if gain > 0 else (model, max(30 * damping, 1e-4))
        if 0 <= gain < 0.02 + 1e-3 * model.misfit:
            break
    return model


def _with_best_weights(model: DampedExponentials) -> DampedExponentials:
    """Return the best weights, of 1 in all at most, without the levels that get none."""
    if not len(model.positions):
        return replace(model, weights=np.zeros(0))
    target = model.samples.values - model.bias * model.samples.scales
    weights = nonnegative_fit(model.columns, target)[0]
    if weights.sum() > 1:
        stiffness = np.linalg.norm(model.samples.scales)
        tied = np.vstack([model.columns, np.full(len(weights), stiffness)])
        weights = nonnegative_fit(tied, np.append(target, stiffness))[0]
    held = weights > 0
    fitted = replace(
        model, positions=model.positions[held] % model.samples.size, weights=weights[held]
    )
    vars(fitted)["columns"] = model.columns[:, held]
    return fitted


def nonnegative_fit(columns: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the weights, none negative, that come nearest to ``target``, and their χ²."""
    weights, distance = nnls(columns, target, maxiter=100 * columns.shape[1] + 1000)
    return weights, distance**2
