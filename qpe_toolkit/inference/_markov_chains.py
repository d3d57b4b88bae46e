"""Means over independent Markov chains, and the signs that the chains have not mixed.

Every array of ``samples`` has a row for each chain, and a column for each step.
"""

import numpy as np
from scipy.special import fdtri, stdtrit

#: Each test fails chains that have mixed with this chance, so that a warning is rarely false.
_FALSE_ALARM = 1e-4
#: A drift is sought in this first share of each chain. It dies out, so a larger share would dilute
#: it.
_EARLY = 0.2


def estimate_standard_error(samples: np.ndarray, width: float) -> float:
    """Return the standard error of the mean, from the scatter of the means of the chains.

    That counts every correlation within a chain. One more sample might still lie a whole ``width``
    from all that were seen, which keeps the error from being 0.
    """
    chain_means = samples.mean(axis=1)
    variance_of_mean = chain_means.var(ddof=1) / len(chain_means)
    unseen_shift = width / samples.size
    return float(np.sqrt(variance_of_mean + unseen_shift**2))


def estimate_correlation_time(samples: np.ndarray) -> float:
    """Return how many steps make one independent sample.

    It is the ratio of the variance between chains to that within them, on which Gelman and Rubin
    base their test (Statistical Science 7, 457 (1992)). It is huge for chains that are stuck.
    """
    num_steps = samples.shape[1]
    variance_within = samples.var(axis=1, ddof=1).mean()
    variance_between = samples.mean(axis=1).var(ddof=1)
    rounding = (1e-12 * np.abs(samples).max()) ** 2
    if variance_between <= rounding:
        return 1.0
    return float(max(1.0, num_steps * variance_between / (variance_within + rounding)))


def compute_chance_factor(samples: np.ndarray) -> float:
    """Return by what factor the correlation time can be too long by chance, from Fisher's F law."""
    num_chains, num_steps = samples.shape
    return float(fdtri(num_chains - 1, num_chains * (num_steps - 1), 1 - _FALSE_ALARM))


def has_drift(samples: np.ndarray) -> bool:
    """Tell whether the early steps have another mean than the later ones, by Student's test."""
    num_chains, num_steps = samples.shape
    num_early = max(1, int(_EARLY * num_steps))
    changes = samples[:, :num_early].mean(axis=1) - samples[:, num_early:].mean(axis=1)
    limit = stdtrit(num_chains - 1, 1 - _FALSE_ALARM / 2) / np.sqrt(num_chains)
    return bool(abs(changes.mean()) > limit * changes.std(ddof=1))
