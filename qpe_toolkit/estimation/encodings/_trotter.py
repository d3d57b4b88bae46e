"""``evolution="trotter"``: share a precision between the bin and a product formula."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

from qpe_toolkit._checks import require_choice, require_integer
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.estimation._choices import Settings, declare_setting
from qpe_toolkit.estimation.encodings._base import Request
from qpe_toolkit.estimation.encodings._time_evolution import TimeEvolution, TimeSettings
from qpe_toolkit.estimation.methods._base import Method
from qpe_toolkit.evolution._base import Evolution
from qpe_toolkit.evolution._matrix_unitary import MatrixUnitary
from qpe_toolkit.evolution.product_formulas._error_bounds import (
    find_fewest_steps,
    take_while_cheaper,
)
from qpe_toolkit.evolution.product_formulas._splitting import ORDERINGS
from qpe_toolkit.evolution.product_formulas._trotter import (
    SPLITTINGS,
    SYNTHESES,
    AnySplitting,
    Trotter,
    choose_cheapest_formula,
    derive_formula,
    get_fragments,
    require_splitting,
)
from qpe_toolkit.gates._schemes import Scheme, require_order
from qpe_toolkit.hamiltonians._base import SupportsMatrix
from qpe_toolkit.problems._problem import Problem, as_hamiltonian

#: The shares of the budget that are tried for the formula. At order k the steps grow as s^(−1/k)
#: with its share s, and the bins as 1/(1 − s). Their product is least at s = 1/(k + 1), which is
#: 1/7 to 1/2 for the orders in use. Bits and steps are whole numbers, so the neighbourhood is
#: searched too, and smaller shares serve where one step is already more than enough.
_SHARES = (0.0, 0.02, 0.05, 0.075, 0.1, 0.125, 0.15, 0.2, 0.25, 0.29, 1 / 3, 0.4, 0.5)
#: The orders that are tried. Order 1 has no directional control, and so costs as much per step as
#: order 2. Each further order takes five times the gates per step.
_ORDERS = (2, 4, 6)
#: Where the user's steps overspend the budget anyway, a finer bin would only add gates. The read-
#: out then keeps nearly its usual share, which is 2/3 at order 2.
_LEAST_READOUT = 0.6
#: What a report says of each splitting.
_SPLITTING_NAMES = {
    "pauli": "",
    "fermionic": ", of orbital rotations",
    "plaquettes": ", of plaquettes",
}

#: How far steps of a scheme and a length may move a level.
LevelShift = Callable[[Scheme, float], float]


@dataclass(frozen=True)
class TrotterSettings(TimeSettings):
    """What a user may fix of a product formula. `Trotter` describes each setting."""

    order: int | None = declare_setting(require_order)
    steps: int | None = declare_setting(partial(require_integer, "steps", most=2**62))
    ordering: str = declare_setting(partial(require_choice, "ordering", choices=ORDERINGS), "auto")
    synthesis: str = declare_setting(
        partial(require_choice, "synthesis", choices=SYNTHESES), "lean"
    )
    splitting: str = declare_setting(
        partial(require_choice, "splitting", choices=SPLITTINGS), "pauli"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_splitting(self.splitting, self.ordering)

    @property
    def fixed_order(self) -> int | None:
        """The order, unless the planner may choose it. Steps that are given alone have order 2."""
        if self.order is None and self.steps is not None:
            return 2
        return self.order


@dataclass(frozen=True)
class TrotterEvolution(TimeEvolution):
    """A time evolution by a product formula. A dense matrix is exponentiated exactly instead.

    Attributes:
        order: The formula's order, or None for an exact exponential.
        steps: The steps in one U.
        ordering: The order of the terms, as for `Trotter`.
        synthesis: The form of the gates, as for `Trotter`.
        scheme: The formula's angles, as for `Trotter`.
        splitting: The kind of its fragments, as for `Trotter`.
    """

    settings_class: ClassVar[type[Settings]] = TrotterSettings

    order: int | None = None
    steps: int = 1
    ordering: str = "auto"
    synthesis: str = "lean"
    scheme: str = "suzuki"
    splitting: str = "pauli"

    @classmethod
    def plan(cls, request: Request) -> tuple[Method, "TrotterEvolution"]:
        """Return the layout with the fewest rotations that keeps to the budget, by the bound."""
        fixed_order = request.settings.fixed_order
        is_matrix = isinstance(as_hamiltonian(request.problem), SupportsMatrix)
        if is_matrix and fixed_order is None and request.settings.splitting == "pauli":
            return cls.lay_out(request, 0.0)
        orders = _ORDERS if fixed_order is None else (fixed_order,)
        search = StepSearch.from_request(request)
        return search.find_cheapest(map(Scheme, orders), search.splitting.bounds.level_shift)

    @classmethod
    def lay_out(cls, request: Request, share: float) -> tuple[Method, Self]:
        """Lay the range out, and take the form of the user's formula. No steps are set yet."""
        method, encoding = super().lay_out(request, share)
        settings: TrotterSettings = request.settings
        return method, replace(
            encoding,
            ordering=settings.ordering,
            synthesis=settings.synthesis,
            splitting=settings.splitting,
        )

    @property
    def formula(self) -> tuple[int, int] | None:
        """The order and the steps, unless the exponential is exact."""
        return None if self.order is None else (self.order, self.steps)

    @property
    def has_classical_powers(self) -> bool:
        """Whether U is the exact exponential of a dense matrix."""
        return self.order is None

    @property
    def may_measure(self) -> bool:
        """Hamming-weight phasing clears its carries by measurements."""
        return self.synthesis == "hamming"

    @property
    def step_scheme(self) -> Scheme:
        """The scheme of one step, of a U that has steps."""
        assert self.order is not None
        return Scheme(self.order, self.scheme)

    @property
    def step_time(self) -> float:
        """The length of one step."""
        return self.time / self.steps

    def build_unitary(self, problem: Problem) -> Evolution:
        """Build U."""
        if self.order is None:
            matrix = as_hamiltonian(problem)
            return MatrixUnitary.from_hamiltonian(matrix, self.time, shift=-self.low)
        formula = self._make_one_step(problem)
        return derive_formula(
            formula, shift=-self.low, order=self.order, scheme=self.scheme, steps=self.steps
        )

    def describe(self) -> str:
        """Say what U is, for reports."""
        if self.order is None:
            return f"exact exponential over time {self.time:.4g}"
        steps = "1 step" if self.steps == 1 else f"{self.steps:,} steps"
        scheme = " (Ostmeyer's)" if self.scheme == "ostmeyer" else ""
        form = _SPLITTING_NAMES[self.splitting]
        if self.synthesis == "hamming":
            form += ", with Hamming-weight phasing"
        return f"Trotter order {self.order}{scheme}, {steps} over time {self.time:.4g}{form}"

    def replace_steps(self, splitting: AnySplitting, order: int, steps: int) -> Self:
        """Return the encoding with so many steps of Suzuki's formula, and their proven error."""
        error = splitting.bounds.level_shift(Scheme(order), self.time / steps)
        return replace(self, order=order, steps=steps).replace_error(error)

    def refine_for_eigenvectors(self, problem: Problem, error: float) -> Self:
        """Return the encoding with U's generator within ``error`` of H, in the operator norm.

        Eigenvectors and weights need that, where energies do not. The levels' error is at least
        halved too.
        """
        if self.budget.evolution == 0:
            return self
        allowed = min(error, self.budget.evolution / 2) * self.time
        formula = choose_cheapest_formula(self._make_one_step(problem), allowed)
        return self.replace_steps(get_fragments(formula), formula.order, formula.steps)

    def require_sound(self) -> None:
        """Check the formula's settings too."""
        super().require_sound()
        TrotterSettings.from_keywords(vars(self))
        Scheme(self.order or 2, self.scheme)

    def _make_one_step(self, problem: Problem) -> Trotter:
        return Trotter(
            problem,
            self.time,
            ordering=self.ordering,
            synthesis=self.synthesis,
            splitting=self.splitting,
        )


_Candidate = tuple[Method, TrotterEvolution]


@dataclass(frozen=True)
class StepSearch:
    """The search for the formula, the steps and the share of the budget with the fewest rotations.

    Attributes:
        request: What is planned for.
        splitting: The Hamiltonian's fragments, in the order in which they act.
    """

    request: Request
    splitting: AnySplitting

    @classmethod
    def from_request(cls, request: Request) -> Self:
        """Split the Hamiltonian as the user asked."""
        settings: TrotterSettings = request.settings
        formula = Trotter(
            request.problem, 1.0, ordering=settings.ordering, splitting=settings.splitting
        )
        return cls(request, get_fragments(formula))

    def find_cheapest(self, schemes: Iterable[Scheme], level_shift: LevelShift) -> _Candidate:
        """Try each scheme with each share of the budget, until a higher order is no cheaper."""
        winners = take_while_cheaper(self._find_best_of_each(schemes, level_shift), self.rank)
        if not winners:
            raise TooLargeError(
                "this precision needs more than 2^62 Trotter steps; ask for less precision"
            )
        return winners[-1]

    def rank(self, candidate: _Candidate) -> tuple[float, float]:
        """Return the excess over the budget, which is 1 for all within it, and then the cost."""
        method, encoding = candidate
        available = self.request.budget.readout
        spent = encoding.budget.evolution / available + encoding.budget.readout / available
        return max(1.0, round(spent, 9)), self.count_rotations(method, encoding)

    def count_rotations(self, method: Method, encoding: TrotterEvolution) -> int:
        """Return a measure of the deepest circuit's gates that needs no synthesis."""
        assert encoding.order is not None
        per_step = Scheme(encoding.order).count_step_rotations(self.splitting.sizes)
        return per_step * encoding.steps * method.num_bins

    def _find_best_of_each(
        self, schemes: Iterable[Scheme], level_shift: LevelShift
    ) -> Iterator[_Candidate]:
        """Yield each scheme's best share. A scheme's bound is worked out only when it is asked."""
        layouts = [TrotterEvolution.lay_out(self.request, share) for share in _SHARES]
        for scheme in schemes:
            candidates = []
            for method, unstepped in layouts:
                encoding = self._choose_steps(unstepped, scheme, level_shift)
                if encoding is not None:
                    candidates.append((method, encoding))
            candidates = self._drop_needlessly_fine_bins(candidates)
            if candidates:
                yield min(candidates, key=self.rank)

    def _choose_steps(
        self, unstepped: TrotterEvolution, scheme: Scheme, level_shift: LevelShift
    ) -> TrotterEvolution | None:
        """Take the user's steps, or the fewest that keep to the share. None means that none do."""

        def find_error(steps: int) -> float:
            return level_shift(scheme, unstepped.time / steps)

        steps = self.request.settings.steps
        allowed = unstepped.budget.evolution
        if steps is None:
            if allowed == 0 and find_error(1) > 0:
                return None
            try:
                steps = find_fewest_steps(find_error, allowed)
            except TooLargeError:
                return None
            steps += -steps % self.request.method.steps_multiple
        encoding = replace(unstepped, order=scheme.order, scheme=scheme.name, steps=steps)
        return encoding.replace_error(find_error(steps))

    def _drop_needlessly_fine_bins(self, candidates: list[_Candidate]) -> list[_Candidate]:
        """If every share overspends the budget, keep those that leave the read-out enough."""
        excesses = [self.rank(candidate)[0] for candidate in candidates]
        if 1.0 in excesses:
            return candidates
        least_readout = _LEAST_READOUT * self.request.budget.readout
        return [
            (method, encoding)
            for method, encoding in candidates
            if encoding.budget.readout >= least_readout
        ]
