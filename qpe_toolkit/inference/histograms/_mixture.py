"""The most likely mixture of known distributions, given some counts.

Each of the ``columns`` of a matrix is one component: its probability for each bin that has counts.
The components are in the order of their positions, so that neighbours are alike.

The log-likelihood is concave in the weights of the components, so a Newton method with non-negative
least squares finds its maximum. This is the constrained Newton method of Y. Wang (J. R. Stat. Soc.
B 69, 185 (2007)). The gradient bounds how far away that maximum still is, so the solver's settings
decide only the speed: a test that is still undecided excludes nothing.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

#: A fit ends this near the best log-likelihood, which is far within any threshold.
_TOLERANCE = 0.01
#: This bounds the work of a fit that does not get there.
_MAX_ITERATIONS = 100
#: The shares of a Newton step that are tried in turn, until one raises the likelihood.
_STEP_LENGTHS = 0.5 ** np.arange(30)
#: No probability is taken to be less, which keeps its logarithm finite.
_LEAST_PROBABILITY = 1e-300


class Mixture(NamedTuple):
    """Weights for the components, and how well they explain the counts.

    Attributes:
        weights: The weights, which add up to 1.
        log_likelihood: Their log-likelihood, less that of a perfect fit.
        ceiling: No weights have a higher log-likelihood than this.
    """

    weights: np.ndarray
    log_likelihood: float
    ceiling: float


def fit_mixture(columns: np.ndarray, counts: np.ndarray) -> Mixture:
    """Return the most likely mixture."""
    mixtures = list(_ascend_likelihood(columns, counts))
    return mixtures[-1]


def can_attain(columns: np.ndarray, counts: np.ndarray, log_likelihood: float) -> bool:
    """Tell whether some mixture reaches a log-likelihood. In doubt, it does."""
    for mixture in _ascend_likelihood(columns, counts):
        if mixture.log_likelihood >= log_likelihood:
            return True
        if mixture.ceiling < log_likelihood:
            return False
    return True


def _ascend_likelihood(columns: np.ndarray, counts: np.ndarray) -> Iterator[Mixture]:
    """Yield ever more likely mixtures."""
    shots = counts.sum()
    frequencies = counts / shots

    def predict_probabilities(weights: np.ndarray) -> np.ndarray:
        return np.maximum(columns @ weights, _LEAST_PROBABILITY)

    def compute_log_likelihood(weights: np.ndarray) -> float:
        # It is measured from the frequencies themselves, which keeps it small and so accurate.
        return float(counts @ np.log(predict_probabilities(weights) / frequencies))

    weights = _guess_weights(columns, frequencies)
    log_likelihood = compute_log_likelihood(weights)
    for iteration in range(_MAX_ITERATIONS):
        probabilities = predict_probabilities(weights)
        gradient = (frequencies / probabilities) @ columns
        # By Jensen's inequality, no other weights gain more than this.
        possible_gain = shots * np.log(gradient.max())
        yield Mixture(weights, log_likelihood, log_likelihood + possible_gain)
        if possible_gain < _TOLERANCE and iteration > 0:
            return

        active = _choose_active_components(gradient, weights)
        target = np.zeros(len(weights))
        target[active] = _solve_newton_step(columns[:, active], probabilities, frequencies)
        for length in _STEP_LENGTHS:
            trial_weights = weights + length * (target - weights)
            trial_log_likelihood = compute_log_likelihood(trial_weights)
            if trial_log_likelihood > log_likelihood:
                break
        else:
            return
        weights = trial_weights
        log_likelihood = trial_log_likelihood


def _guess_weights(columns: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Take a Newton step from a perfect fit, with an even sample of the components."""
    num_bins, num_components = columns.shape
    # About four components for each bin are enough to start with.
    stride = 1 + num_components // (4 * num_bins)
    active = np.zeros(num_components, dtype=bool)
    active[::stride] = True
    # The last components, such as a background, are unlike their neighbours.
    active[-3:] = True
    # Each bin gets the component that explains it best.
    active[columns.argmax(axis=1)] = True

    weights = np.zeros(num_components)
    weights[active] = 0.999 * _solve_newton_step(columns[:, active], frequencies, frequencies)
    # A little weight on each of them leaves no bin impossible.
    weights[active] += 0.001 / active.sum()
    return weights


def _choose_active_components(gradient: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return a mask of the components whose weights the next step may change."""
    # More weight on a component raises the likelihood where the gradient exceeds 1.
    active = gradient > 1
    # Neighbours are alike, so only those at a local maximum join. The last three have no such rule.
    inner = gradient[1:-3]
    active[1:-3] &= (inner >= gradient[:-4]) & (inner >= gradient[2:-2])
    active |= weights > 0
    active[gradient.argmax()] = True
    return active


def _solve_newton_step(
    columns: np.ndarray, probabilities: np.ndarray, frequencies: np.ndarray
) -> np.ndarray:
    """Return the weights w that maximise the log-likelihood to second order.

    About the present probabilities p, that is −Σ frequency·(columns·w/p − 2)²/2 and a constant.
    """
    ratios = columns / probabilities[:, None]
    residuals = np.sqrt(frequencies)[:, None] * (ratios - 2)
    # The last row asks for weights that add up to 1. Scaling them afterwards makes that exact.
    system = np.vstack([residuals, np.ones(ratios.shape[1])])
    right_side = np.zeros(len(system))
    right_side[-1] = 1
    weights, _ = nnls(system, right_side, maxiter=50 * system.shape[1])
    return weights / weights.sum()
