"""Maximum likelihood for a mixture of known distributions.

Each column of a matrix is one component's probabilities for the observed bins. The log-likelihood
is concave in the weights, so a Newton method with non-negative least squares finds its maximum
(the constrained Newton method of Y. Wang), and the gradient bounds how far away that still is.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import nnls

_TOLERANCE = 0.01
_MAX_ITERATIONS = 100


def best_fit(columns: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the most likely weights and their log-likelihood."""
    *_, (weights, likelihood, _) = _ascend(columns, counts)
    return weights, likelihood


def can_reach(columns: np.ndarray, counts: np.ndarray, target: float) -> bool:
    """Tell whether some mixture has a log-likelihood of ``target``. In doubt, it has."""
    for _, likelihood, ceiling in _ascend(columns, counts):
        if likelihood >= target or ceiling < target:
            return likelihood >= target
    return True


def _ascend(columns: np.ndarray, counts: np.ndarray) -> Iterator[tuple[np.ndarray, float, float]]:
    """Yield ever better weights, their log-likelihood, and a ceiling on that of any weights."""
    total = counts.sum()
    shares = counts / total

    def likelihood(weights: np.ndarray) -> float:
        # Measured from the counts' own shares, which keeps it small and so accurate.
        return float(counts @ np.log(np.maximum(columns @ weights, 1e-300) / shares))

    # The first model is taken about the counts themselves, on an even sample of the columns.
    active = np.zeros(columns.shape[1], dtype=bool)
    active[:: 1 + len(active) // (4 * len(counts))] = active[-3:] = True
    active[columns.argmax(axis=1)] = True
    weights = np.zeros(len(active))
    weights[active] = 0.999 * _newton_target(columns[:, active] / shares[:, None], shares)
    weights[active] += 0.001 / active.sum()
    value = likelihood(weights)
    for iteration in range(_MAX_ITERATIONS):
        fitted = np.maximum(columns @ weights, 1e-300)
        gradient = (shares / fitted) @ columns
        slack = total * np.log(gradient.max())
        yield weights, value, value + slack
        if slack < _TOLERANCE and iteration:
            return
        # Neighbouring columns are alike, so only those where the gradient peaks are let in.
        active = gradient > 1
        active[1:-3] &= (gradient[1:-3] >= gradient[:-4]) & (gradient[1:-3] >= gradient[2:-2])
        active |= weights > 0
        active[gradient.argmax()] = True
        target = np.zeros(len(active))
        target[active] = _newton_target(columns[:, active] / fitted[:, None], shares)
        for length in 0.5 ** np.arange(30):
            trial = weights + length * (target - weights)
            if (improved := likelihood(trial)) > value:
                weights, value = trial, improved
                break
        else:
            return


def _newton_target(ratios: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Maximise the log-likelihood's quadratic model, −Σ share·(ratios·w − 2)², on the simplex."""
    system = np.vstack([np.sqrt(shares)[:, None] * (ratios - 2), np.ones(ratios.shape[1])])
    right = np.zeros(len(system))
    right[-1] = 1
    solution = nnls(system, right, maxiter=50 * system.shape[1])[0]
    return solution / solution.sum()
