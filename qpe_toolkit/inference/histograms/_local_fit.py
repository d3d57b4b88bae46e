"""The local likelihood fit: which spectra could have given a short stretch of the histogram.

Positions are in bins, on a circle. A spectrum is any distribution of weight over a fine grid, over
levels further off, and over a flat background. Each of these components is a *column*, which holds
its probability for each bin. A hypothesis about the levels is a choice of columns. It is *excluded*
when their best mixture is much less likely than the best mixture of all columns.
"""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from qpe_toolkit.inference._likelihood import measure_offsets
from qpe_toolkit.inference.histograms._mixture import Mixture, can_attain, fit_mixture

#: A window's kernel gives the probability of an outcome that lies so many bins from a level.
Kernel = Callable[[np.ndarray], np.ndarray]

#: The spacing of the grid of levels, in bins. Every interval is widened by it, and a finer grid
#: gains nothing. Calibrated.
GRID_STEP = 1 / 32
#: So many bins on each side are fitted too, for the tails of neighbouring peaks. Calibrated.
_MARGIN = 6
#: Beyond the margins only a level's tail is seen, which changes ever more slowly with the distance.
#: So levels at these few distances, in bins, stand for all levels there.
_OUTER_DISTANCES = np.array([0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 4.5, 8.5, 16.5])
#: A fitted level counts from so many expected shots. Less is left over from the solver.
_LEAST_SHOTS = 0.05
#: A fit takes time in the cube of its bins, so only a circle of up to so many is fitted whole.
_LARGEST_WHOLE = 32
#: On a larger circle, one fit covers so many bins at most, apart from its margins.
_LONGEST_PIECE = 16
#: A longer stretch is cut after so many bins at the earliest, which keeps the fits few.
_SHORTEST_PIECE = 6
#: Busy bins up to so far apart belong to one stretch, since their main lobes touch.
_LONGEST_PAUSE = 3


def can_fill_bins(kernel: Kernel) -> bool:
    """Tell whether a level can put all its shots in one bin.

    The kernel's height is 1 for the uniform window, 8/π² for the sine window, and less for
    Kaiser's.
    """
    height = kernel(np.zeros(1))[0]
    return bool(height > 0.95)


class LocalFit:
    """The bins from ``start`` up to ``stop``, fitted together with their margins.

    The stretch may run past the end of the circle, and the positions of this class then do too.

    Attributes:
        start: The first bin.
        stop: The bin after the last.
        is_whole_circle: Whether these are all bins, so that there are no margins.
        num_bins: The number of bins, with the margins.
    """

    def __init__(
        self,
        counts: Mapping[int, int],
        shots: int,
        size: int,
        kernel: Kernel,
        start: int,
        stop: int,
    ) -> None:
        self.start = start
        self.stop = stop
        self.is_whole_circle = stop - start == size
        self._shots = shots
        self._size = size
        self._kernel = kernel
        if self.is_whole_circle:
            self._bins = np.arange(start, stop)
            self._grid = np.arange(start - 0.5, stop - 0.5, GRID_STEP)
        else:
            self._bins = np.arange(start - _MARGIN, stop + _MARGIN)
            self._grid = _lay_out_grid(self._bins[0], self._bins[-1])
        self.num_bins = len(self._bins)

        bin_counts = [counts.get(position % size, 0) for position in self._bins.tolist()]
        self._bin_counts = np.array(bin_counts, dtype=float)
        # The fit has a row for each bin, and one more for the rest of the circle.
        row_counts = np.append(self._bin_counts, shots - sum(bin_counts))
        # Empty rows add nothing to a likelihood, and are left out.
        self._row_has_shots = row_counts > 0
        self._row_counts = row_counts[self._row_has_shots]

    @cached_property
    def levels(self) -> list[tuple[float, float]]:
        """The position and the weight of each level of the best spectrum."""
        weights = self._best_mixture.weights[: len(self._grid)]
        is_level = weights > _LEAST_SHOTS / self._shots
        return list(zip(self._grid[is_level], weights[is_level], strict=True))

    def must_hold_level(self, centre: float, below: float, above: float, threshold: float) -> bool:
        """Tell whether the counts exclude every spectrum without a level near ``centre``.

        Near means less than ``below`` under it, or less than ``above`` over it.
        """
        offsets = measure_offsets(self._grid, centre, self._size)
        is_outside = (offsets <= -below) | (offsets >= above)
        return not self._is_allowed(self._select_columns(is_outside), threshold)

    def may_hide_level(self, position: float, weight: float, threshold: float) -> bool:
        """Tell whether a level of at least ``weight`` could be at ``position``."""
        level = self._build_level_columns(np.array([position]))
        # Every column gets that weight of the level, and so every mixture of them has it too.
        return self._is_allowed(weight * level + (1 - weight) * self._columns, threshold)

    def has_counts_for(self, positions: np.ndarray, weight: float, threshold: float) -> np.ndarray:
        """Tell for each position whether its three nearest bins have the shots for a level there.

        This Poisson test is weaker than `may_hide_level`, but needs no fit.
        """
        offsets = measure_offsets(self._bins[:, None], positions, self._size)
        is_near = np.abs(offsets) <= 1.5
        expected = self._shots * weight * (self._kernel(offsets) * is_near).sum(axis=0)
        found = self._bin_counts @ is_near
        deviance = 2 * (xlogy(found, found / expected) - found + expected)
        return (found >= expected) | (deviance <= threshold)

    def compute_deviance_if_isolated(
        self, position: float, weight: float, clearance: float
    ) -> float:
        """Return the deviance of a level of ``weight`` or more, with none within ``clearance``."""
        level = self._build_level_columns(np.array([position]))
        is_clear = np.abs(measure_offsets(self._grid, position, self._size)) >= clearance
        # The rest of the weight may go to the level itself, or to anything that is clear of it.
        rest = np.hstack([level, self._select_columns(is_clear)])
        isolated = fit_mixture(weight * level + (1 - weight) * rest, self._row_counts)
        return 2 * (self._best_mixture.log_likelihood - isolated.log_likelihood)

    def _is_allowed(self, columns: np.ndarray, threshold: float) -> bool:
        """Tell whether some mixture of these columns has a deviance within ``threshold``."""
        least_log_likelihood = self._best_mixture.log_likelihood - threshold / 2
        return can_attain(columns, self._row_counts, least_log_likelihood)

    @cached_property
    def _best_mixture(self) -> Mixture:
        return fit_mixture(self._columns, self._row_counts)

    @cached_property
    def _columns(self) -> np.ndarray:
        """The grid's levels, then the background, then levels too far away to touch these bins."""
        background = np.full((self.num_bins, 1), 1 / self._size)
        # No level is far from the whole circle, so there the background fills that place too.
        far_levels = background if self.is_whole_circle else np.zeros_like(background)
        off_grid = self._complete_columns(np.hstack([background, far_levels]))
        return np.hstack([self._build_level_columns(self._grid), off_grid])

    def _select_columns(self, grid_mask: np.ndarray) -> np.ndarray:
        """Return the columns of some levels of the grid, the background and the far levels."""
        return self._columns[:, np.append(grid_mask, [True, True])]

    def _build_level_columns(self, positions: np.ndarray) -> np.ndarray:
        """Return the column of a level at each position."""
        return self._complete_columns(self._kernel(self._bins[:, None] - positions))

    def _complete_columns(self, bin_probabilities: np.ndarray) -> np.ndarray:
        """Add the row for the rest of the circle, and drop the rows without shots."""
        rest = (1 - bin_probabilities.sum(axis=0)).clip(min=0)
        return np.vstack([bin_probabilities, rest])[self._row_has_shots]


def _lay_out_grid(first: int, last: int) -> np.ndarray:
    """Return positions that are dense from the ``first`` bin to the ``last``, and sparse beyond."""
    inside = first + GRID_STEP * np.arange((last - first) / GRID_STEP + 1)
    return np.concatenate([first - _OUTER_DISTANCES[::-1], inside, last + _OUTER_DISTANCES])


def cover_with_fits(
    counts: Mapping[int, int], size: int, kernel: Kernel, least_counts: float
) -> list[LocalFit]:
    """Return fits that cover every *busy* bin: one whose main lobe holds ``least_counts``.

    A bin's main lobe is the bin and its two neighbours. Fits end where the counts are fewest, so
    that they seldom cut through a peak.
    """
    shots = sum(counts.values())
    lobe_counts = _count_main_lobes(counts, size)
    if size <= _LARGEST_WHOLE:
        seam = min(
            range(size),
            key=lambda position: (lobe_counts.get(position, 0), counts.get(position, 0)),
        )
        return [LocalFit(counts, shots, size, kernel, seam, seam + size)]

    fits = []
    for start, stop in _find_busy_stretches(lobe_counts, size, least_counts):
        while stop - start > _LONGEST_PIECE:
            possible_cuts = range(start + _SHORTEST_PIECE, start + _LONGEST_PIECE + 1)
            cut = min(possible_cuts, key=lambda position: lobe_counts.get(position % size, 0))
            fits.append(LocalFit(counts, shots, size, kernel, start, cut))
            start = cut
        fits.append(LocalFit(counts, shots, size, kernel, start, stop))
    return fits


def _count_main_lobes(counts: Mapping[int, int], size: int) -> dict[int, int]:
    """Return the shots in each bin and its two neighbours, where there are any."""
    lobe_counts: dict[int, int] = {}
    for position, count in counts.items():
        for step in (-1, 0, 1):
            centre = (position + step) % size
            lobe_counts[centre] = lobe_counts.get(centre, 0) + count
    return lobe_counts


def _find_busy_stretches(
    lobe_counts: Mapping[int, int], size: int, least_counts: float
) -> list[tuple[int, int]]:
    """Return the start and the stop of each stretch of busy bins. They may exceed ``size``."""
    busy = sorted(position for position, count in lobe_counts.items() if count >= least_counts)
    if not busy:
        return []

    def rate_seam(index: int) -> tuple[int, int]:
        """Prefer to open the circle after its longest pause, or else at its emptiest bin."""
        pause = (busy[index] - busy[index - 1]) % size
        return pause, -lobe_counts[busy[index]]

    seam = max(range(len(busy)), key=rate_seam)
    unrolled = np.array(busy[seam:] + [position + size for position in busy[:seam]])
    breaks = np.flatnonzero(np.diff(unrolled) > _LONGEST_PAUSE) + 1
    return [(int(stretch[0]), int(stretch[-1]) + 1) for stretch in np.split(unrolled, breaks)]
