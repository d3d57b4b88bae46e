"""Spectral bounds: where a state's eigenvalues can be, known before anything is run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from qpe_toolkit._checks import require_real
from qpe_toolkit.estimation._budget import require_size
from qpe_toolkit.problems._problem import Problem, as_hamiltonian, find_energy_moments


@dataclass(frozen=True)
class SpectralBounds:
    """Bounds on the whole spectrum, and the moments of the energy in the initial state.

    Attributes:
        low: No level is below this.
        high: No level is above this.
        mean: ⟨H⟩.
        deviation: The standard deviation, or None where the moments are too dear to work out.
        evolution_error: The most that the error budget may give to the evolution. The circuit's
            eigenvalues may lie so far from those of H.
    """

    low: float
    high: float
    mean: float
    deviation: float | None
    evolution_error: float

    def __post_init__(self) -> None:
        for energy in (self.low, self.high, self.mean):
            require_real("an energy of the spectral bounds", energy)
        require_size("the deviation", self.deviation)
        require_size("the evolution error", self.evolution_error)

    @classmethod
    def from_problem(cls, problem: Problem, evolution_error: float) -> Self:
        """Work the bounds out from the terms and the state."""
        low, high = as_hamiltonian(problem).bounds()
        moments = find_energy_moments(problem)
        if moments is None:
            return cls(low, high, (low + high) / 2, None, evolution_error)
        mean, deviation = moments
        return cls(low, high, mean, deviation, evolution_error)

    @property
    def width(self) -> float:
        """The length of the range that holds the whole spectrum."""
        return self.high - self.low

    @property
    def largest_energy(self) -> float:
        """The largest absolute value that a level can have."""
        return max(abs(self.low), abs(self.high))

    def find_range(self, weight: float) -> tuple[float, float]:
        """Return a range outside which lies at most ``weight`` (Chebyshev's inequality)."""
        distance = self._spread / math.sqrt(weight)
        low = max(self.low - self.evolution_error, self.mean - distance)
        high = min(self.high + self.evolution_error, self.mean + distance)
        return low, high

    def find_range_to_read(self, weight: float, wrapped: float) -> tuple[float, float]:
        """Return a range to lay around the circle, which holds `find_range` of a ``weight``.

        At most the weight ``wrapped`` wraps around into that inner part. To get there, a level must
        lie a whole range away from it. So where ``wrapped`` is tiny, the range need be only about
        half as long as the one outside which so little lies.
        """
        inner_low, inner_high = self.find_range(weight)
        outer_low, outer_high = self.find_range(min(weight, wrapped))
        spare = min(inner_low - outer_low, outer_high - inner_high) / 2
        return outer_low + spare, outer_high - spare

    def bound_distance_below_rest(self, weight: float) -> float:
        """Bound how far a level of ``weight`` is below all the others (Cantelli's inequality)."""
        odds = math.sqrt(weight / (1 - weight))
        highest_rest = min(self.high, self.mean + self._spread * odds)
        lowest_level = max(self.low, self.mean - self._spread / odds)
        return highest_rest - lowest_level

    def bound_weight_outside(self, low: float, high: float) -> float:
        """Bound the weight of all levels outside a range (Chebyshev's inequality)."""
        # An end beyond the whole spectrum has no weight behind it.
        below = self.mean - low if low > self.low - self.evolution_error else math.inf
        above = high - self.mean if high < self.high + self.evolution_error else math.inf
        distance = min(below, above)
        if distance == math.inf:
            return 0.0
        return 1.0 if distance <= self._spread else (self._spread / distance) ** 2

    def has_moments_of(
        self, energies: Sequence[float], weights: Sequence[float], tolerance: float
    ) -> bool:
        """Tell whether measured levels have the state's mean and standard deviation."""
        if self.deviation is None:
            return False
        mean = np.average(energies, weights=weights)
        deviation = math.sqrt(np.average((np.array(energies) - mean) ** 2, weights=weights))
        return bool(max(abs(mean - self.mean), abs(deviation - self.deviation)) <= tolerance)

    @property
    def _spread(self) -> float:
        """A bound on the standard deviation of the circuit's eigenvalues."""
        return math.inf if self.deviation is None else self.deviation + self.evolution_error
