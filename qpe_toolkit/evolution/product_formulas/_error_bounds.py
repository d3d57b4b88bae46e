"""The least of the bounds on a product formula's error, and the steps that it asks for."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.evolution.product_formulas._commutators import PackedSum
from qpe_toolkit.evolution.product_formulas._layer_bounds import Layered, Termwise
from qpe_toolkit.evolution.product_formulas._series_bounds import Series
from qpe_toolkit.gates._paulis import Terms
from qpe_toolkit.gates._schemes import Scheme

#: The search for a number of steps gives up here, where a 64-bit integer would soon overflow.
_MAX_STEPS = 2**62
#: Nothing is claimed for a step whose time times the 1-norm is larger. Its powers would overflow.
_LONGEST = 1e12

_Choice = TypeVar("_Choice")


class StepBounds(ABC):
    """The bounds for fragments in one order. Each is worked out once, when it is needed.

    Attributes:
        norm: At least the sum of the fragments' norms. Times are in units of its inverse.
    """

    def __init__(self, norm: float, *, commutes: bool, dropped: float = 0.0) -> None:
        """Take a bound on the norm of what the fragments leave out of H as ``dropped``."""
        self.norm = norm
        self._commutes = commutes
        self._dropped = dropped
        self._polynomials: dict[Scheme, list[list[float]]] = {}

    @property
    @abstractmethod
    def first_order(self) -> float:
        """The factor of t² in the error of a first-order step."""

    @property
    @abstractmethod
    def second_order(self) -> float:
        """The factor of t³ in the error of a second-order step."""

    def step_error(self, scheme: Scheme, time: float) -> float:
        """Bound the error of one step of length ``time``, in the operator norm."""
        left_out = self._dropped * abs(time)
        if self._commutes or not time:
            return min(2.0, left_out)
        scaled_time = abs(time) * self.norm
        if scaled_time > _LONGEST:
            return 2.0
        if scheme not in self._polynomials:
            self._polynomials[scheme] = list(self._list_polynomials(scheme))
        errors = [_evaluate(polynomial, scaled_time) for polynomial in self._polynomials[scheme]]
        return min(2.0, min(errors) + left_out)

    def level_shift(self, scheme: Scheme, time: float) -> float:
        """Bound how far steps of length ``time`` move a level.

        Each eigenvalue of a step lies within the step's error of one of exp(−iHt), since both are
        normal matrices (Bauer-Fike). A chord of length ε spans the angle 2·arcsin(ε/2).
        """
        error = self._bound_spectral_error(scheme, time)
        if not error:
            return 0.0
        return math.inf if error >= 2 else 2 * math.asin(error / 2) / abs(time)

    def bound_fastest_rate(self) -> float:
        """Bound the angular frequency at which any one fragment turns under the Hamiltonian."""
        return 2 * self.norm

    def _bound_spectral_error(self, scheme: Scheme, time: float) -> float:
        """Bound the distance from a step to any operator with the spectrum of exp(−iHt)."""
        return self.step_error(scheme, time)

    def _list_polynomials(self, scheme: Scheme) -> Iterator[list[float]]:
        """Yield bounds as polynomials in the time times the `norm`, lowest power first."""
        order = scheme.order
        if order == 1:
            yield [0, 0, self.first_order]
            return
        sweeps = np.abs(scheme.sweeps)
        if (sweeps[::2] == sweeps[1::2]).all():
            # A formula that is made of second-order steps errs by no more than they do together.
            yield [0, 0, 0, self.second_order * float(((2 * sweeps[::2]) ** 3).sum())]
        if order > 2:
            # The Taylor series agree up to the order. Each remainder is bounded by a derivative,
            # which for a product of unitaries is at most a power of the generators' summed norms.
            taylor = (float(sweeps.sum()) ** (order + 1) + 1) / math.factorial(order + 1)
            yield [0.0] * (order + 1) + [taylor]


class ErrorBounds(StepBounds):
    """The bounds for layers of Pauli terms, whose `norm` is their 1-norm."""

    def __init__(self, terms: Terms, starts: tuple[int, ...]) -> None:
        super().__init__(terms.one_norm, commutes=len(starts) < 2)
        packed = PackedSum.from_terms(terms)
        self._termwise = Termwise(terms)
        self._layered = Layered(packed, starts, self._termwise)
        self._series = Series(packed, starts)

    @property
    def first_order(self) -> float:
        return self._layered.first_order

    @property
    def second_order(self) -> float:
        return self._layered.second_order

    def bound_fastest_rate(self) -> float:
        """Bound the angular frequency at which any one term turns under the Hamiltonian."""
        return 2 * self.norm * self._termwise.most_conflict

    def measure_typical_error(self) -> float:
        """Return a measure of the second-order error, to compare orders of the same terms by."""
        return self._layered.measure_leading_error()

    def _bound_spectral_error(self, scheme: Scheme, time: float) -> float:
        error = self.step_error(scheme, time)
        scaled_time = abs(time) * self.norm
        if error and scheme.order == 2 and scaled_time <= _LONGEST:
            return min(error, self._layered.bound_spectral_error(scaled_time))
        return error

    def _list_polynomials(self, scheme: Scheme) -> Iterator[list[float]]:
        yield from super()._list_polynomials(scheme)
        if scheme.order > 2:
            yield [0.0] * (scheme.order + 1) + [self._termwise.bound_higher_order(scheme)]
            series = self._series.find_coefficients(scheme)
            if series is not None:
                yield series.tolist()


def _evaluate(polynomial: list[float], argument: float) -> float:
    return sum(coefficient * argument**power for power, coefficient in enumerate(polynomial))


def take_while_cheaper(choices: Iterable[_Choice], cost: Callable[[_Choice], Any]) -> list[_Choice]:
    """Take the best choice of each order, lowest first, until one is no cheaper than the last.

    The bounds of the higher orders take long to work out, and then need not be.
    """
    taken: list[_Choice] = []
    for choice in choices:
        if taken and cost(choice) >= cost(taken[-1]):
            break
        taken.append(choice)
    return taken


def find_fewest_steps(error: Callable[[int], float], allowed: float) -> int:
    """Return the smallest count whose ``error`` is ``allowed``, given that it falls with them."""
    high = 1
    while error(high) > allowed:
        high *= 2
        if high > _MAX_STEPS:
            raise TooLargeError("the error asked for needs more than 2^62 Trotter steps")
    low = high // 2
    while high - low > 1:
        middle = (low + high) // 2
        if error(middle) <= allowed:
            high = middle
        else:
            low = middle
    return high
