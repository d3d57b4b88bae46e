"""The local likelihood fit of a time signal: which spectra near a peak could have given it.

A spectrum is any distribution of weight over a fine grid, while the further levels and the noise
adjust to first order. A hypothesis is *excluded* when the best spectrum that obeys it fits much
worse than the best of all.
"""

from functools import cached_property

import numpy as np

from qpe_toolkit.inference._likelihood import measure_offsets
from qpe_toolkit.inference.time_series._exponentials import WIDTH_DIRECTION, DampedExponentials
from qpe_toolkit.inference.time_series._least_squares import (
    fit_nonnegative_weights,
    orthonormalize_columns,
    project_out,
)

#: The fine grid's spacing, in units of the resolution. A larger one widens every interval.
#: Calibrated.
FINE_STEP = 1 / 32
#: The fine grid's radius, in units of the resolution. It is not critical. Calibrated.
FINE_RADIUS = 1.5
#: The spacing of the coarse grid around it, in the same units. It is not critical. Calibrated.
_COARSE_STEP = 1 / 5
#: The coarse grid's radius, in the same units. It is not critical. Calibrated.
_COARSE_RADIUS = 10.0
#: The fitted decay rate has a Gaussian prior, with the rate over this as its standard deviation.
#: Calibrated.
_DECAY_STIFFNESS = 3


class LocalFit:
    """The levels near ``centre``. All other positions are offsets from it, in bins.

    The levels of ``model`` that lie within the fine grid are *near*, and the grid replaces them.
    The *far* levels and the noise are nuisance parameters, whose directions are projected out.

    Each vector has the samples, and then two more rows:

    1. The sum of all weights, which is the signal at power 0. It limits them to ``total_weight``.
       Without that limit any level could hide, in a comb of others that cancels it at every power
       tested. The methods take weights as shares of that total.
    2. A prior on the width, which keeps it near the fit, where the decay is linear in it.

    Attributes:
        resolution: One bin, or more where the signal decays before the longest time.
    """

    def __init__(self, model: DampedExponentials, centre: float, total_weight: float) -> None:
        size = model.samples.size
        self.resolution = min(model.resolution, size / 4)
        self._model = model
        self._centre = centre
        self._total_weight = total_weight
        # The sum of the weights counts as much as the most precise sample.
        self._sum_scale = float(model.samples.scales.max())

        offsets = measure_offsets(model.positions, centre, size)
        is_near = np.abs(offsets) < FINE_RADIUS * self.resolution
        self._nuisance_basis = self._build_nuisance_basis(~is_near)
        self._grid = np.append(_lay_out_grid(self.resolution, size), offsets[is_near])
        self._columns = self._build_level_columns(self._grid)

        # The grid has to explain what the far levels leave of the signal, and of the total weight.
        near_signal = model.residual + model.columns @ (model.weights * is_near)
        near_weight = max(total_weight, model.weights.sum()) - model.weights[~is_near].sum()
        self._target = self._build_vector(near_signal, near_weight)
        # Weight that shows in no sample lets the sum fall short of the total.
        self._unseen_weight = self._build_vector(np.zeros_like(near_signal), 1.0)

    def must_hold_level(self, radius: float, threshold: float) -> bool:
        """Tell whether the samples exclude every spectrum without a level within ``radius``."""
        is_outside = np.abs(self._grid) >= radius
        return self._compute_deviance(self._columns[:, is_outside], self._target) > threshold

    def may_hide_level(self, offset: float, weight: float, threshold: float) -> bool:
        """Tell whether a level of at least ``weight`` could be at ``offset``."""
        return self.compute_deviance_if_isolated(offset, weight, clearance=0.0) <= threshold

    def compute_deviance_if_isolated(self, offset: float, weight: float, clearance: float) -> float:
        """Return the deviance of a level of ``weight`` or more, with none within ``clearance``."""
        level = self._build_level_columns(np.array([offset]))
        distances = np.abs(measure_offsets(self._grid, offset, self._model.samples.size))
        # The rest of the signal may go to the level itself, or to anything that is clear of it.
        rest = self._target - weight * self._total_weight * level[:, 0]
        columns = np.hstack([level, self._columns[:, distances >= clearance]])
        return self._compute_deviance(columns, rest)

    def _compute_deviance(self, columns: np.ndarray, target: np.ndarray) -> float:
        excess = self._minimize_chi_squared(columns, target) - self._least_chi_squared
        return excess / self._model.variance

    @cached_property
    def _least_chi_squared(self) -> float:
        return self._minimize_chi_squared(self._columns, self._target)

    def _minimize_chi_squared(self, columns: np.ndarray, target: np.ndarray) -> float:
        with_unseen = np.column_stack([columns, self._unseen_weight])
        _, chi_squared = fit_nonnegative_weights(with_unseen, target)
        return chi_squared

    def _build_nuisance_basis(self, is_far: np.ndarray) -> np.ndarray:
        """Return a basis of all that the far levels and the noise can change."""
        directions = self._model.build_directions(is_far)
        sum_row = np.zeros(directions.shape[1])
        # The first directions are those of the weights.
        sum_row[: is_far.sum()] = self._sum_scale
        prior_row = np.zeros(directions.shape[1])
        if self._model.noisy:
            # The small floor leaves some freedom to a fit without decay.
            prior_row[WIDTH_DIRECTION] = _DECAY_STIFFNESS / (self._model.width + 0.01)
        return orthonormalize_columns(np.vstack([directions, sum_row, prior_row]))

    def _build_level_columns(self, offsets: np.ndarray) -> np.ndarray:
        """Return the vector of a level of weight 1 at each offset."""
        signals = self._model.samples.build_columns(self._centre + offsets, self._model.width)
        sum_row = np.full(len(offsets), self._sum_scale)
        prior_row = np.zeros(len(offsets))
        return project_out(np.vstack([signals, sum_row, prior_row]), self._nuisance_basis)

    def _build_vector(self, signal: np.ndarray, weight: float) -> np.ndarray:
        """Return the vector of a signal whose levels have ``weight`` in all."""
        vector = np.append(signal, [self._sum_scale * weight, 0])
        return project_out(vector, self._nuisance_basis)


def _lay_out_grid(resolution: float, size: int) -> np.ndarray:
    """Return offsets that are fine near 0 and coarse further out, within half a circle."""
    fine = np.arange(-FINE_RADIUS, FINE_RADIUS, FINE_STEP)
    coarse = np.arange(FINE_RADIUS, _COARSE_RADIUS, _COARSE_STEP)
    grid = np.concatenate([-coarse, fine, coarse]) * resolution
    return grid[np.abs(grid) <= size / 2]
