"""``evolution="trotter"``: share a precision between the bin and a product formula."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit._tables import Rows
from qpe_toolkit.estimation._overrides import Overrides
from qpe_toolkit.estimation.encodings._base import Evidence, Request
from qpe_toolkit.estimation.encodings._time_evolution import TimeEvolution
from qpe_toolkit.estimation.methods._base import Method
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution._matrix_unitary import MatrixUnitary
from qpe_toolkit.evolution.product_formulas._error_bounds import fewest_steps, while_cheaper
from qpe_toolkit.evolution.product_formulas._error_estimate import UntrustedError, estimate_error
from qpe_toolkit.evolution.product_formulas._splitting import Splitting
from qpe_toolkit.evolution.product_formulas._trotter import Trotter, cheapest, derived, splitting_of
from qpe_toolkit.gates._schemes import Scheme
from qpe_toolkit.hamiltonians._base import SupportsMatrix
from qpe_toolkit.problems._problem import Problem, as_hamiltonian, get_state

#: The shares of the budget that are tried for the formula. At order k the steps grow as s^(−1/k)
#: with its share s, and the bins as 1/(1 − s). Their product is least at s = 1/(k + 1), which is
#: 1/7 to 1/2 for the orders in use. Bits and steps are whole numbers, so the neighbourhood is
#: searched too, and smaller shares serve where one step is already more than enough.
_SHARES = (0.0, 0.02, 0.05, 0.075, 0.1, 0.125, 0.15, 0.2, 0.25, 0.29, 1 / 3, 0.4, 0.5)
#: The orders that are tried. Order 1 has no directional control, and so costs as much per step as
#: order 2. Each further order takes five times the gates per step.
_ORDERS = (2, 4, 6)
#: The schemes that are tried with an estimated error. Ostmeyer's has the gates of Suzuki's fourth
#: order, and moves the ground level of a hydrogen or a Hubbard chain about a third as far.
_ESTIMATED_SCHEMES = (Scheme(2), Scheme(4, "ostmeyer"))
#: An estimate allows for resonances but for this share of the risk.
_RESONANCE_SHARE = 1 / 10
#: Where the user's steps overspend the budget anyway, a finer bin would only add gates. The read-
#: out then keeps nearly its usual share, which is 2/3 at order 2.
_LEAST_READOUT = 0.6

_FORMULA = "order", "steps", "ordering", "synthesis"


@dataclass(frozen=True)
class TrotterEvolution(TimeEvolution):
    """A time evolution by a product formula. A dense matrix is exponentiated exactly instead.

    Attributes:
        order: The formula's order, or None for an exact exponential.
        steps: The steps in one U.
        ordering: The order of the terms, as for `Trotter`.
        synthesis: The form of the gates, as for `Trotter`.
        scheme: The formula's angles, as for `Trotter`.
        estimated_levels: The ranges of energy in which a level has the estimated error, if any.
        bound: The proven error at this step, which any other level then has.
        remark: How an estimate was made, or why it was not used.
    """

    obeys = (*TimeEvolution.obeys, *_FORMULA)

    order: int | None = None
    steps: int = 1
    ordering: str = "auto"
    synthesis: str = "lean"
    scheme: str = "suzuki"
    estimated_levels: tuple[tuple[float, float], ...] = ()
    bound: float = 0.0
    remark: str = ""

    @classmethod
    def plan(cls, request: Request) -> tuple[Method, Self]:
        """Return the design with the fewest rotations that keeps to the budget."""
        overrides = request.overrides
        if isinstance(as_hamiltonian(request.problem), SupportsMatrix) and not (
            overrides.order or overrides.steps
        ):
            return cls.lay_out(request, 0.0)
        orders = (overrides.order,) if overrides.order else (2,) if overrides.steps else _ORDERS
        splitting = _splitting(request)
        return cls._cheapest(request, splitting, map(Scheme, orders), splitting.bounds.level_shift)

    def estimated(self, request: Request, method: Method) -> tuple[Method, Self]:
        """Size the step by `estimate_error`, or keep this design and say why."""
        if not self.budget.evolution:
            return method, self
        try:
            return self._estimated(request, method)
        except UntrustedError as reason:
            return method, self.unestimated(str(reason))

    def unestimated(self, reason: str) -> Self:
        """Return this proven design, with the reason why it stands in for an estimated one."""
        return replace(self, remark=f"not used, since {reason}; the step is from the bound")

    def _estimated(self, request: Request, proven: Method) -> tuple[Method, Self]:
        overrides, splitting = request.overrides, _splitting(request)
        order = overrides.order or (2 if overrides.steps else None)
        if not (schemes := tuple(own for own in _ESTIMATED_SCHEMES if order in (None, own.order))):
            raise UntrustedError("only the orders 2 and 4 are estimated")
        risk = _RESONANCE_SHARE * (1 - proven.confidence)
        estimate = estimate_error(
            splitting, get_state(request.problem), schemes, proven.min_weight, risk
        )
        method, own = self._cheapest(request, splitting, schemes, estimate.level_shift)
        if self._rank(request, splitting, proven) <= own._rank(request, splitting, method):
            raise UntrustedError("it would save nothing")
        assert own.order is not None
        scheme, length = Scheme(own.order, own.scheme), own.time / own.steps
        if (bound := splitting.bounds.level_shift(scheme, length)) <= own.budget.evolution:
            return method, own.with_error(bound).unestimated("the bound is smaller")
        remark = f"by perturbation theory in a selected CI of {estimate.num_states:,} basis states"
        if not overrides.steps and estimate.resonates(scheme, length):
            remark += "; the step is kept short of a resonance"
        constant = as_hamiltonian(request.problem).merged_terms()[0]
        # A run may place a level a whole half-width off. Twice that keeps a sound one inside.
        slack = 2 * (own.budget.readout + own.budget.evolution)
        levels = tuple((constant + a - slack, constant + b + slack) for a, b in estimate.energies)
        return method, own.with_error(
            own.budget.evolution,
            evidence=Evidence.ESTIMATED,
            estimated_levels=levels,
            bound=min(bound, request.bounds.high - request.bounds.low),
            remark=remark,
        )

    @classmethod
    def _cheapest(
        cls,
        request: Request,
        splitting: Splitting,
        schemes: Iterable[Scheme],
        level_shift: Callable[[Scheme, float], float],
    ) -> tuple[Method, Self]:
        """Try each scheme with each share of the budget, given how far a step moves a level."""
        given, whole = request.overrides.steps, request.budget.readout
        layouts = [cls.lay_out(request, share) for share in _SHARES]

        def rank(design: tuple[Method, Self]) -> tuple[float, float]:
            return design[1]._rank(request, splitting, design[0])

        def designs_of(scheme: Scheme) -> Iterator[tuple[Method, Self]]:
            for method, layout in layouts:

                def shift(steps: int, time: float = layout.time) -> float:
                    return level_shift(scheme, time / steps)

                with contextlib.suppress(TooLargeError):
                    if given or layout.budget.evolution or not shift(1):
                        steps = given or fewest_steps(shift, layout.budget.evolution)
                        formula = {"order": scheme.order, "scheme": scheme.name, "steps": steps}
                        yield method, layout.with_error(shift(steps), **formula)

        def best_of_each_scheme() -> Iterator[tuple[Method, Self]]:
            for scheme in schemes:
                designs: list[tuple[Method, Self]] = list(designs_of(scheme))
                if designs and min(map(rank, designs))[0] > 1:
                    designs = [d for d in designs if d[1].budget.readout >= _LEAST_READOUT * whole]
                if designs:
                    yield min(designs, key=rank)

        best: list[tuple[Method, Self]] = while_cheaper(best_of_each_scheme(), rank)
        if not best:
            raise TooLargeError(
                "this precision needs more than 2^62 Trotter steps; ask for less precision"
            )
        return best[-1]

    def _rank(self, request: Request, splitting: Splitting, method: Method) -> tuple[float, float]:
        """Return the excess over the budget, which is 1 for all within it, and then the cost."""
        whole = request.budget.readout
        spent = self.budget.evolution / whole + self.budget.readout / whole
        return max(1.0, round(spent, 9)), self._rotations(splitting, method)

    @classmethod
    def lay_out(cls, request: Request, share: float) -> tuple[Method, Self]:
        """Lay the range out, and take the user's ordering and synthesis."""
        (method, layout), own = super().lay_out(request, share), request.overrides
        return method, replace(layout, ordering=own.ordering, synthesis=own.synthesis)

    @property
    def formula(self) -> tuple[int, int] | None:
        """The order and the steps, unless the exponential is exact."""
        return None if self.order is None else (self.order, self.steps)

    @property
    def has_classical_powers(self) -> bool:
        """Whether U is the exact exponential of a dense matrix."""
        return self.order is None

    def unitary(self, problem: Problem) -> Evolution:
        """Build U."""
        if self.order is None:
            matrix = as_hamiltonian(problem)
            return MatrixUnitary.from_hamiltonian(matrix, self.time, shift=-self.low)
        formula = Trotter(problem, self.time, ordering=self.ordering, synthesis=self.synthesis)
        return derived(
            formula, shift=-self.low, order=self.order, scheme=self.scheme, steps=self.steps
        )

    def is_estimated_at(self, position: float) -> bool:
        """Tell whether the level at a position is one of those of the selected CI."""
        return any(low <= self.energy(position) <= high for low, high in self.estimated_levels)

    def error_at(self, position: float) -> float:
        """Give a level that was not estimated the proven bound."""
        return max(super().error_at(position), 0 if self.is_estimated_at(position) else self.bound)

    def remarks(self) -> Rows:
        """Name the classical approximation that sized the step."""
        return [("estimate", self.remark)] if self.remark else []

    def describe(self) -> str:
        """Say what U is, for reports."""
        if self.order is None:
            return f"exact exponential over time {self.time:.4g}"
        steps = "1 step" if self.steps == 1 else f"{self.steps:,} steps"
        scheme = " (Ostmeyer's)" * (self.scheme == "ostmeyer")
        return f"Trotter order {self.order}{scheme}, {steps} over time {self.time:.4g}"

    def doublings(self, request: Request, share: float) -> Iterator[tuple[Method, Self]]:
        """Yield designs with ever more steps, for as long as they are cheaper than this one.

        Steps in which a term turns a full circle are not even roughly right, and could agree by
        chance. So only the coarsest of the first three may be that long. At order 1 the error falls
        so slowly that the move between two runs would leave no margin, and there are no designs.
        """
        order, given = request.overrides.order or 2, request.overrides.steps
        splitting = _splitting(request)
        method, layout = self.lay_out(request, share)
        turns = layout.time * splitting.bounds.fastest_rate() / math.tau

        def affordable(steps: int) -> bool:
            cost = replace(layout, order=order, steps=steps)._rotations(splitting, method)
            return cost < self._rotations(splitting, request.method)

        counts: Iterable[int] = ()
        if order > 1 and given and given >= 4 and given // 2 >= turns:
            counts = given // 4, given // 2, given
        elif order > 1 and not given and affordable(4 * (first := max(1, math.ceil(turns / 2)))):
            counts = itertools.takewhile(affordable, (first << k for k in itertools.count()))
        for steps in counts:
            error = layout._level_shift(splitting, order, steps)
            yield method, layout.with_error(error, order=order, steps=steps)

    def for_eigenvectors(self, problem: Problem, error: float) -> Self:
        """Take the steps that the operator norm needs, and at least halve the levels' error."""
        if not self.budget.evolution:
            return self
        allowed = min(error, self.budget.evolution / 2) * self.time
        formula = cheapest(Trotter(problem, self.time, ordering=self.ordering), allowed)
        error = self._level_shift(splitting_of(formula), formula.order, formula.steps)
        return self.with_error(error, order=formula.order, steps=formula.steps)

    def require_sound(self) -> None:
        """Check the formula's settings too."""
        super().require_sound()
        Overrides.checked({name: getattr(self, name) for name in _FORMULA})
        Scheme(self.order or 2, self.scheme)

    def _level_shift(self, splitting: Splitting, order: int, steps: int) -> float:
        return splitting.bounds.level_shift(Scheme(order), self.time / steps)

    def _rotations(self, splitting: Splitting, method: Method) -> int:
        """Return a measure of the deepest circuit's gates that needs no synthesis."""
        assert self.order is not None
        return (
            Scheme(self.order).rotations_per_step(splitting.sizes) * self.steps * 2**method.num_bits
        )


def _splitting(request: Request) -> Splitting:
    return splitting_of(Trotter(request.problem, 1.0, ordering=request.overrides.ordering))
