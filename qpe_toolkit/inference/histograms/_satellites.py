"""Bit-flip satellites, and how much noise they show in a histogram of whole phases.

Noise makes no flat background. A wrong bit moves a shot by a power of two, so each peak gets sharp
satellites at those distances. One below the lowest level would pass for a lower level. The
satellites of the fullest bin are counted, and bound what any peak can owe to noise.

The constants of this file are calibrated.
"""

import math
from collections.abc import Mapping

import numpy as np

from qpe_toolkit.inference._peaks import SideInformation
from qpe_toolkit.inference.histograms._local_fit import Kernel

#: Nearer than this, in bins, a satellite cannot be told from the peak itself.
_NEAREST = 4
#: Unannounced noise shows in so many satellites in a row.
_IN_A_ROW = 3
#: Noise that shows in fewer makes none higher than this share of the fullest bin.
_SATELLITE_HEIGHT = 0.1
#: A device may corrupt so many times the shots that its calibration says.
CALIBRATION_SLACK = 2.0
#: The corrupted shots are taken to be this many times those that the satellites show.
_UNSEEN_FACTOR = 2
#: An excess counts from so many standard deviations: in a satellite's bin, and in an empty arc.
_BIN_DEVIATIONS, _ARC_DEVIATIONS = 2.5, 4


class Satellites:
    """The counts that lie one wrong bit from the fullest bin, less the peak's own tails.

    The counts are by position, which is the outcome, or if ``mirror``, minus the outcome.
    """

    def __init__(
        self, counts: Mapping[int, int], size: int, kernel: Kernel, *, mirror: bool
    ) -> None:
        self._sign = -1 if mirror else 1
        self._counts, self._size, self._kernel = counts, size, kernel
        self._mode = max(sorted(counts), key=counts.__getitem__)
        self._height = counts[self._mode]
        # The peak lies within half a bin of the fullest one, as its neighbours tell.
        shifts = np.linspace(-0.5, 0.5, 33)
        shapes = kernel(np.arange(-1, 2)[:, None] - shifts)
        seen = np.array([self._at(step) for step in (-1, 0, 1)])
        self._shift = shifts[(seen @ np.log(shapes / shapes.sum(axis=0) + 1e-12)).argmax()]
        self._distances = [2**bit for bit in range(1, size.bit_length() - 1)]

    def odds_given(self, known: SideInformation) -> float:
        """Return `odds`, or 0 where noise is neither known of nor evident."""
        noise = known.noise
        if noise.present is False:
            return 0.0
        if self._evident:
            return self.odds
        if noise.fidelity:
            # True levels may lie where satellites would, and be counted as such.
            return min(self.odds, CALIBRATION_SLACK * (1 / noise.fidelity - 1))
        filled = (self._fills_arc(*arc, known.weight_in_arcs) for arc in known.empty_arcs)
        return self.odds if noise.present or any(filled) else 0.0

    def include(self, position: float) -> bool:
        """Tell whether a peak looks like a satellite: light, in the place of one, and not alone."""
        light = [
            step
            for step in map(self._flip, self._distances)
            if abs(step) >= _NEAREST and self._at(step) < _SATELLITE_HEIGHT * self._height
        ]
        offset = position - self._mode - self._shift
        here = [s for s in light if abs(math.remainder(offset - s, self._size)) < 0.5]
        return bool(here) and any(self._stands_out(step) for step in light if step not in here)

    @property
    def odds(self) -> float:
        """The corrupted shots for each good one. Satellites that hide under the peak count too."""
        steps = {sign * distance % self._size for distance in self._distances for sign in (-1, 1)}
        excess = sum(max(0.0, self._at(step) - self._tail(step)) for step in steps)
        return _UNSEEN_FACTOR * excess / self._height

    @property
    def _evident(self) -> bool:
        """Whether the first satellites, or two thirds of all, stand out. Levels seldom would."""
        found = [self._stands_out(self._flip(bit)) for bit in self._distances if bit >= _NEAREST]
        return len(found) >= _IN_A_ROW and (
            all(found[:_IN_A_ROW]) or 3 * sum(found) > 2 * len(found)
        )

    def _flip(self, bit: int) -> int:
        """Return the step from the fullest bin that a flip of its outcome's ``bit`` makes."""
        outcome = self._sign * self._mode % self._size
        return self._sign * ((outcome ^ bit) - outcome)

    def _stands_out(self, step: int) -> bool:
        """Compare a bin with the tail, and with the median of the bins at ±40% of its distance."""
        around = np.unique(np.rint(np.linspace(0.6, 1.4, 9) * step)).astype(int)
        beside = [self._at(other) for other in around if abs(other - step) > 1] or [0]
        usual = max(self._tail(step), float(np.median(beside)))
        return self._at(step) > usual + _BIN_DEVIATIONS * math.sqrt(usual) + 1

    def _at(self, step: int) -> int:
        return self._counts.get((self._mode + int(step)) % self._size, 0)

    def _tail(self, step: int) -> float:
        """Return the peak's own shots in a bin. Beyond 1,000 bins they are below 10⁻⁶ of it."""
        distance = (step + self._size // 2) % self._size - self._size // 2
        if abs(distance) > 1000:
            return 0.0
        own, top = self._kernel(np.array([distance, 0]) - self._shift)
        return float(self._height * own / top)

    def _fills_arc(self, start: float, end: float, weight: float) -> bool:
        """Tell whether more shots lie where no level can than the peaks' tails account for.

        The arc is shortened by half a main lobe at each end. Tails are summed out to 256 bins, and
        beyond that they fall at least as 1/d².
        """
        size = self._size
        first, last = math.ceil(start + 1.5), math.floor(end - 1.5)
        places, heights = np.array(list(self._counts.items()), dtype=float).T
        inside = (places - first) % size <= last - first
        if not inside.any():
            return False
        # For a shot so many bins from the arc, the most that its level may have put there.
        length = min(size // 2, 256)
        most = self._kernel(np.arange(length)[:, None] + np.array([0, 0.25, 0.5, 0.75])).max(axis=1)
        tails = np.cumsum(most[::-1])[::-1] + most[-1] * length
        leaked = sum(
            heights[~inside] @ tails[np.clip(distances[~inside] - 1, 1, length - 1).astype(int)]
            for distances in ((first - places) % size, (places - last) % size)
        )
        expected = leaked + weight * heights.sum()
        return bool(heights[inside].sum() > expected + _ARC_DEVIATIONS * (math.sqrt(expected) + 1))
