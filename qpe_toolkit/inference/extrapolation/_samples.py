"""The measured signal of several step lengths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np


@dataclass(frozen=True, eq=False)
class SignalSamples:
    """One value of ⟨U^k⟩ for each step length and power.

    Attributes:
        fractions: The step's length over the longest. It is negative if time ran backward.
        powers: The power k, with which the noise grows.
        values: The signal. It is conjugated where time ran backward, so that all turn one way.
        variances: The shot noise of its real part, and of its imaginary part.
    """

    fractions: np.ndarray
    powers: np.ndarray
    values: np.ndarray
    variances: np.ndarray

    @classmethod
    def from_counts(
        cls, counts: Sequence[Mapping[int, int]], fractions: Sequence[float], powers: Sequence[int]
    ) -> Self:
        """Read two or four circuits for each sample. In circuit j, P(0) − P(1) = Re(i^(−j) s)."""
        shape = len(powers), -1
        zeros = np.reshape([histogram.get(0, 0) for histogram in counts], shape)
        ones = np.reshape([histogram.get(1, 0) for histogram in counts], shape)
        shots = np.reshape([sum(histogram.values()) for histogram in counts], shape).astype(float)
        means = (zeros - ones) / shots
        # One more shot keeps a variance from being 0 by chance.
        variances = ((zeros + ones + 1) / shots - means**2) / shots
        circuits_per_part = means.shape[1] / 2
        values = means @ 1j ** np.arange(means.shape[1]) / circuits_per_part
        values = np.where(np.array(fractions) < 0, values.conj(), values)
        part_variances = variances.mean(axis=1) / circuits_per_part
        return cls(np.array(fractions), np.array(powers, dtype=float), values, part_variances)

    @property
    def times(self) -> np.ndarray:
        """How long each sample has evolved."""
        return np.abs(self.fractions) * self.powers

    def select(self, rows: np.ndarray) -> "SignalSamples":
        """Return some of the samples."""
        return SignalSamples(*(getattr(self, field.name)[rows] for field in fields(self)))
