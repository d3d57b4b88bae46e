"""Shots from a known distribution."""

import numpy as np


def draw(masses: np.ndarray, shots: int, rng: np.random.Generator) -> dict[int, int]:
    """Share ``shots`` among the places of ``masses``, at random."""
    counts = rng.multinomial(shots, masses / masses.sum()) if shots else np.zeros(0)
    return {int(place): int(counts[place]) for place in np.flatnonzero(counts)}
