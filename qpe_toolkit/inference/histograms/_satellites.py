"""Bit-flip satellites, and how much noise they show in a histogram of whole phases.

Noise makes no flat background. A wrong bit moves a shot by a power of two, so each peak gets sharp
satellites at those distances. One below the lowest level would pass for a lower level. The
satellites of the fullest bin are counted, and bound what any peak can owe to noise.

A *step* is a signed distance from the fullest bin, in bins.
"""

import math
from collections.abc import Mapping

import numpy as np

from qpe_toolkit.inference._peaks import SideInformation
from qpe_toolkit.inference.histograms._local_fit import Kernel

#: Nearer than this, in bins, a satellite cannot be told from the peak itself. Calibrated.
_NEAREST = 4
#: Unannounced noise shows in so many satellites in a row. Calibrated.
_IN_A_ROW = 3
#: Noise that shows in fewer makes none higher than this share of the fullest bin. Calibrated.
_SATELLITE_HEIGHT = 0.1
#: A device may corrupt so many times the shots that its calibration says. Calibrated.
CALIBRATION_SLACK = 2.0
#: The corrupted shots are taken to be this many times those that the satellites show. With much
#: less, intervals miss. With twice as much, most noisy intervals are uselessly wide. Calibrated.
_UNSEEN_FACTOR = 2
#: An excess in a satellite's bin counts from so many standard deviations. Calibrated.
_BIN_DEVIATIONS = 2.5
#: An excess in an arc that should be empty counts from so many standard deviations. Calibrated.
_ARC_DEVIATIONS = 4
#: Beyond so many bins, a peak's tail is below a millionth of its height.
_LONGEST_TAIL = 1000
#: The tails that reach into an arc are summed out to so many bins, and bounded beyond.
_SUMMED_TAIL = 256


class Satellites:
    """The counts that lie one wrong bit from the fullest bin, less the peak's own tails.

    The counts are by position, which is the outcome, or if ``mirror``, minus the outcome.
    """

    def __init__(
        self, counts: Mapping[int, int], size: int, kernel: Kernel, *, mirror: bool
    ) -> None:
        self._counts = counts
        self._size = size
        self._kernel = kernel
        self._sign = -1 if mirror else 1
        self._fullest_bin = max(sorted(counts), key=lambda position: counts[position])
        self._height = counts[self._fullest_bin]
        self._level_offset = self._estimate_level_offset()
        # A flip of the lowest bit stays within the peak, and is left out.
        num_bits = size.bit_length() - 1
        self._flip_distances = [2**bit for bit in range(1, num_bits)]

    @property
    def odds(self) -> float:
        """The corrupted shots for each good one. Satellites that hide under the peak count too."""
        steps = set()
        for distance in self._flip_distances:
            steps.add(-distance % self._size)
            steps.add(distance)
        excess = sum(max(0.0, self._get_count(step) - self._predict_tail(step)) for step in steps)
        return _UNSEEN_FACTOR * excess / self._height

    def estimate_odds(self, known: SideInformation) -> float:
        """Return the odds to allow for, which are 0 where noise is neither known of nor evident."""
        noise = known.noise
        if noise.present is False:
            return 0.0
        if self._is_noise_evident():
            return self.odds
        if noise.fidelity:
            # True levels may lie where satellites would, so the calibration limits their count.
            calibrated_odds = 1 / noise.fidelity - 1
            return min(self.odds, CALIBRATION_SLACK * calibrated_odds)
        if noise.present:
            return self.odds
        for start, end in known.empty_arcs:
            if self._has_excess_in_arc(start, end, known.weight_in_arcs):
                return self.odds
        return 0.0

    def is_satellite(self, position: float) -> bool:
        """Tell whether a peak looks like a satellite: light, in the place of one, and not alone."""
        highest = _SATELLITE_HEIGHT * self._height
        light_steps = [step for step in self._list_flip_steps() if self._get_count(step) < highest]
        offset = position - self._fullest_bin - self._level_offset
        steps_here = [
            step for step in light_steps if abs(math.remainder(offset - step, self._size)) < 0.5
        ]
        if not steps_here:
            return False
        return any(self._has_excess_at(step) for step in light_steps if step not in steps_here)

    def _estimate_level_offset(self) -> float:
        """Return where the level lies within the fullest bin, as that bin's neighbours tell."""
        offsets = np.linspace(-0.5, 0.5, 33)
        steps = np.array([-1, 0, 1])
        shapes = self._kernel(steps[:, None] - offsets)
        counts = np.array([self._get_count(step) for step in steps])
        log_likelihoods = counts @ np.log(shapes / shapes.sum(axis=0) + 1e-12)
        return offsets[log_likelihoods.argmax()]

    def _list_flip_steps(self) -> list[int]:
        """Return the step that a flip of each bit makes, if it leaves the peak, nearest first."""
        outcome = self._sign * self._fullest_bin % self._size
        return [
            self._sign * ((outcome ^ distance) - outcome)
            for distance in self._flip_distances
            if distance >= _NEAREST
        ]

    def _is_noise_evident(self) -> bool:
        """Tell whether the first satellites, or two thirds of all, show. Levels seldom would."""
        shown = [self._has_excess_at(step) for step in self._list_flip_steps()]
        if len(shown) < _IN_A_ROW:
            return False
        return all(shown[:_IN_A_ROW]) or 3 * sum(shown) > 2 * len(shown)

    def _has_excess_at(self, step: int) -> bool:
        """Compare a bin with the tail, and with the median of the bins at ±40% of its distance."""
        nearby_steps = np.unique(np.rint(np.linspace(0.6, 1.4, 9) * step)).astype(int)
        nearby_counts = [self._get_count(near) for near in nearby_steps if abs(near - step) > 1]
        background = float(np.median(nearby_counts)) if nearby_counts else 0.0
        expected = max(self._predict_tail(step), background)
        return self._get_count(step) > expected + _BIN_DEVIATIONS * math.sqrt(expected) + 1

    def _get_count(self, step: int) -> int:
        return self._counts.get((self._fullest_bin + int(step)) % self._size, 0)

    def _predict_tail(self, step: int) -> float:
        """Return the shots that the fullest peak itself puts in a bin, without any noise."""
        half_circle = self._size // 2
        shortest_step = (step + half_circle) % self._size - half_circle
        if abs(shortest_step) > _LONGEST_TAIL:
            return 0.0
        tail, top = self._kernel(np.array([shortest_step, 0]) - self._level_offset)
        return float(self._height * tail / top)

    def _has_excess_in_arc(self, start: float, end: float, allowed_weight: float) -> bool:
        """Tell whether more shots lie where no level can than the peaks' tails account for."""
        # The arc is shortened by half a main lobe at each end.
        first = math.ceil(start + 1.5)
        last = math.floor(end - 1.5)
        positions, counts = np.array(list(self._counts.items()), dtype=float).T
        is_inside = (positions - first) % self._size <= last - first
        if not is_inside.any():
            return False

        # The level of each shot outside the arc leaks into it, through both of its ends.
        tail_weights = self._bound_tail_weights()
        outside = positions[~is_inside]
        leaked = 0.0
        for distances in ((first - outside) % self._size, (outside - last) % self._size):
            # The level may lie a bin nearer than its shot.
            nearest = np.clip(distances - 1, 1, len(tail_weights) - 1).astype(int)
            leaked += counts[~is_inside] @ tail_weights[nearest]

        expected = leaked + allowed_weight * counts.sum()
        limit = expected + _ARC_DEVIATIONS * (math.sqrt(expected) + 1)
        return bool(counts[is_inside].sum() > limit)

    def _bound_tail_weights(self) -> np.ndarray:
        """Return for each distance d the most that a level puts d or more bins to one side."""
        length = min(self._size // 2, _SUMMED_TAIL)
        within_bin = np.array([0, 0.25, 0.5, 0.75])
        envelope = self._kernel(np.arange(length)[:, None] + within_bin).max(axis=1)
        # Further out a tail falls at least as 1/d², whose sum is d times its first term.
        beyond = envelope[-1] * length
        return np.cumsum(envelope[::-1])[::-1] + beyond
