r"""Rigorous bounds on the error of a product formula, in the operator norm.

Orders 1 and 2 follow Childs, Su, Tran, Wiebe and Zhu (arXiv:1912.08854). With the terms
:math:`H_a` in the order in which they act, and :math:`B_a = \sum_{b > a} H_b`:

.. math:: \|S_1(t) - e^{-iHt}\| \le \frac{t^2}{2} \sum_a \|[B_a, H_a]\|

.. math:: \|S_2(t) - e^{-iHt}\| \le \frac{t^3}{12} \sum_a \|[B_a, [B_a, H_a]]\|
                                    + \frac{t^3}{24} \sum_a \|[H_a, [H_a, B_a]]\|
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.evolution._suzuki import second_order_fractions
from qpe_toolkit.problems._paulis import Terms

#: The triple sum is a product of two matrices of this size; beyond it, a bound from pairs serves.
_MAX_TRIPLE_TERMS = 4000
_MAX_STEPS = 2**62


class ErrorBounds:
    """The bounds for one order of terms. The sums behind them are worked out once, when needed."""

    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        self._norm = terms.one_norm
        self._sizes = np.abs(terms.coeffs) / (self._norm or 1)

    def step_error(self, order: int, time: float) -> float:
        """Bound the error of one step of length ``time``."""
        x = min(abs(time) * self._norm, 1e12)
        if order == 1:
            return min(2.0, self._first_order * x**2)
        fractions = np.abs(second_order_fractions(order))
        # Any formula errs by no more than its second-order steps do together.
        bound = self._second_order * float((fractions**3).sum()) * x**3
        if order > 2:
            # The Taylor series agree up to the order. Each remainder is bounded by a derivative,
            # which for a product of unitaries is at most a power of the generators' summed norms.
            stretch = float(fractions.sum()) ** (order + 1)
            bound = min(bound, (stretch + 1) * x ** (order + 1) / math.factorial(order + 1))
        return min(2.0, bound)

    def level_shift(self, order: int, time: float) -> float:
        """Bound how far steps of length ``time`` move a level.

        Each eigenvalue of a step lies within the step's error of one of exp(−iHt), since both are
        normal matrices (Bauer-Fike). A chord of length ε spans the angle 2·arcsin(ε/2).
        """
        error = self.step_error(order, time)
        return math.inf if error >= 2 else 2 * math.asin(error / 2) / abs(time)

    @cached_property
    def _later_conflicts(self) -> tuple[np.ndarray, np.ndarray]:
        """For each term, the summed sizes of the later, and of all, terms that anticommute."""
        count = len(self._terms)
        later, every = np.zeros(count), np.zeros(count)
        for start in range(0, count, 128):
            rows = slice(start, start + 128)
            block = self._terms[rows].anticommutes(self._terms[start:]).astype(float)
            block[:, :128] = np.triu(block[:, :128])
            later[rows] = block @ self._sizes[start:]
            every[start:] += self._sizes[rows] @ block
        return later, every + later

    @cached_property
    def _first_order(self) -> float:
        return float(self._sizes @ self._later_conflicts[0])

    @cached_property
    def _second_order(self) -> float:
        """[P_c, [P_b, P_a]] has norm 4 when b anticommutes with a, and c with just one of them."""
        sizes, (later, every) = self._sizes, self._later_conflicts
        if len(sizes) <= _MAX_TRIPLE_TERMS:
            conflicts = self._terms.anticommutes(self._terms).astype(float)
            after = np.triu(np.broadcast_to(sizes, conflicts.shape), 1)
            opposed = after * conflicts
            triples = sizes @ (later**2 + (opposed * ((after - 2 * opposed) @ conflicts)).sum(1))
        else:
            triples = sizes @ (later**2 + (every - later) * every)
        return float(max(triples, 0) / 3 + sizes**2 @ later / 6)


def fewest_steps(error: Callable[[int], float], allowed: float) -> int:
    """Return the smallest count whose ``error`` is ``allowed``, given that it falls with them."""
    high = 1
    while error(high) > allowed:
        high *= 2
        if high > _MAX_STEPS:
            raise TooLargeError("the error asked for needs more than 2^62 Trotter steps")
    low = high // 2
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if error(middle) <= allowed else (middle, high)
    return high
