"""The counts of Hadamard tests, as samples of a signal.

A level at x bins with weight w adds w·exp(2πikx/size) to the signal at power k. Noise makes that
decay as exp(−2πk·width/size), which gives the level a Lorentzian half width of ``width`` bins.
Samples are divided by the largest shot noise that they can have, so a sum of squares is a χ².
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from qpe_toolkit.inference._circle import offsets_on_circle

#: A search tries this many places in each bin, and transforms this many at once.
_PLACES_PER_BIN, _MOST_PLACES = 4, 2**18
#: On a larger circle, so many places are followed from the short times to the long ones.
_BEAM = 256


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
