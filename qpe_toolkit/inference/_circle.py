"""Positions on the circle of phases."""

import numpy as np


def offsets_on_circle(positions: np.ndarray, origin: float | np.ndarray, size: int) -> np.ndarray:
    """Return signed distances, the short way around a circle of ``size`` bins."""
    return (positions - origin + size / 2) % size - size / 2
