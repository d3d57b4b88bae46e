"""Where a state's levels can be, known before anything is run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qpe_toolkit.problems._moments import energy_moments
from qpe_toolkit.problems._problem import Problem, spectrum_bounds


@dataclass(frozen=True)
class Prior:
    """Bounds on the whole spectrum, and the moments of the energy in the initial state.

    Attributes:
        low: No level is below this.
        high: No level is above this.
        mean: ⟨H⟩.
        deviation: The standard deviation, or None where the moments are too dear to work out.
        blur: How far the circuit's Hamiltonian may be from H, in the operator norm.
    """

    low: float
    high: float
    mean: float
    deviation: float | None
    blur: float

    @classmethod
    def of(cls, problem: Problem, blur: float) -> "Prior":
        """Work it out from the terms and the state."""
        low, high = spectrum_bounds(problem._operator)
        moments = energy_moments(problem._operator, problem._start)
        mean, deviation = moments or ((low + high) / 2, None)
        return cls(low, high, mean, deviation, blur)

    def range_for(self, weight: float) -> tuple[float, float]:
        """Return a range outside which lies at most ``weight`` (Chebyshev's inequality)."""
        reach = self._spread / math.sqrt(weight)
        low, high = self.low - self.blur, self.high + self.blur
        return max(low, self.mean - reach), min(high, self.mean + reach)

    @property
    def _spread(self) -> float:
        return math.inf if self.deviation is None else self.deviation + self.blur

    def weight_outside(self, low: float, high: float) -> float:
        """Bound the weight of all levels outside a range."""
        below = self.mean - low if low > self.low - self.blur else math.inf
        above = high - self.mean if high < self.high + self.blur else math.inf
        reach = min(below, above)
        if reach == math.inf:
            return 0.0
        return 1.0 if reach <= self._spread else (self._spread / reach) ** 2

    def matches(
        self, energies: Sequence[float], weights: Sequence[float], tolerance: float
    ) -> bool:
        """Tell whether measured levels have the state's mean and spread."""
        if self.deviation is None:
            return False
        mean = np.average(energies, weights=weights)
        spread = math.sqrt(np.average((np.array(energies) - mean) ** 2, weights=weights))
        return bool(max(abs(mean - self.mean), abs(spread - self.deviation)) <= tolerance)
