"""Means over independent Markov chains, and the signs that those have not mixed.

Every array has a row for each chain, and a column for each step.
"""

import numpy as np
from scipy.special import fdtri, stdtrit

#: Each test fails chains that have mixed with this chance, so that a warning is rarely false.
_FALSE_ALARM = 1e-4
#: A drift is sought in this first share of each chain. It dies out, so a larger one would dilute
#: it.
_EARLY = 0.2


def standard_error(values: np.ndarray, width: float) -> float:
    """Return the standard error of the mean, from the scatter of the chains' own means.

    That counts every correlation within a chain. One more sample might still lie a whole ``width``
    from all that were seen, which keeps the error from being 0.
    """
    means = values.mean(axis=1)
    return float(np.sqrt(means.var(ddof=1) / len(means) + (width / values.size) ** 2))


def correlation_time(values: np.ndarray) -> float:
    """Return how many steps make one independent sample.

    It is the ratio of the variance between chains to that within them, on which Gelman and Rubin
    base their test (Statistical Science 7, 457 (1992)). For chains that are stuck it has no end.
    """
    within, between = values.var(axis=1, ddof=1).mean(), values.mean(axis=1).var(ddof=1)
    rounding = (1e-12 * np.abs(values).max()) ** 2
    if between <= rounding:
        return 1.0
    return float(max(1.0, values.shape[1] * between / (within + rounding)))


def chance_factor(values: np.ndarray) -> float:
    """Return by what factor `correlation_time` can be too long by chance."""
    chains, length = values.shape
    return float(fdtri(chains - 1, chains * (length - 1), 1 - _FALSE_ALARM))


def drifts(values: np.ndarray) -> bool:
    """Tell whether the chains begin otherwise than they go on, by Student's test."""
    early = max(1, int(_EARLY * values.shape[1]))
    changes = values[:, :early].mean(axis=1) - values[:, early:].mean(axis=1)
    limit = stdtrit(len(changes) - 1, 1 - _FALSE_ALARM / 2) / np.sqrt(len(changes))
    return bool(abs(changes.mean()) > limit * changes.std(ddof=1))
