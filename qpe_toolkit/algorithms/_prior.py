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
    """

    low: float
    high: float
    mean: float
    deviation: float | None

    @classmethod
    def of(cls, problem: Problem, blur: float) -> "Prior":
        """Work it out for a circuit whose levels lie within ``blur`` of the Hamiltonian's."""
        low, high = spectrum_bounds(problem._operator)
        moments = energy_moments(problem._operator, problem._start)
        if moments is None:
            return cls(low - blur, high + blur, (low + high) / 2, None)
        return cls(low - blur, high + blur, moments[0], moments[1] + blur)

    def range_for(self, weight: float) -> tuple[float, float]:
        """Return a range outside which lies at most ``weight`` (Chebyshev's inequality)."""
        reach = math.inf if self.deviation is None else self.deviation / math.sqrt(weight)
        return max(self.low, self.mean - reach), min(self.high, self.mean + reach)

    def weight_outside(self, low: float, high: float) -> float:
        """Bound the weight of all levels outside a range."""
        sides = [(self.mean - low, low > self.low), (high - self.mean, high < self.high)]
        reach = min((distance for distance, is_open in sides if is_open), default=math.inf)
        if reach == math.inf:
            return 0.0
        if self.deviation is None or reach <= self.deviation:
            return 1.0
        return (self.deviation / reach) ** 2

    def matches(
        self, energies: Sequence[float], weights: Sequence[float], tolerance: float
    ) -> bool:
        """Tell whether measured levels have the state's mean and spread."""
        if self.deviation is None:
            return False
        mean = np.average(energies, weights=weights)
        spread = math.sqrt(np.average((np.array(energies) - mean) ** 2, weights=weights))
        return bool(max(abs(mean - self.mean), abs(spread - self.deviation)) <= tolerance)
