"""Shots from a known distribution."""

import numpy as np


def draw(masses: np.ndarray, shots: int, rng: np.random.Generator) -> dict[int, int]:
    """Share ``shots`` among the places of ``masses``, at random."""
    if not shots:
        return {}
    # A mass of exactly 0 takes no random number, so rounding would shift all later ones.
    counts = rng.multinomial(shots, np.maximum(masses / masses.sum(), 1e-300))
    return {int(place): int(counts[place]) for place in np.flatnonzero(counts)}
