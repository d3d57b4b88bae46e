"""The search for the plan of least total cost.

One choice is varied at a time, and the best so far is kept. Every candidate is a whole plan, whose
gates are counted.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from qpe_toolkit._checks import require_choice, require_flag
from qpe_toolkit._errors import TooLargeError, collect_warnings, warn
from qpe_toolkit._progress import track_items, track_progress
from qpe_toolkit._tables import Rows
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._plan import Plan, get_design
from qpe_toolkit.estimation._planner import Goal, check_goal, plan_problem
from qpe_toolkit.estimation._resources import count_resources
from qpe_toolkit.estimation.costs._starts import Claim, list_claims
from qpe_toolkit.estimation.methods._base import make_method
from qpe_toolkit.hamiltonians._base import Hamiltonian, SupportsMatrix
from qpe_toolkit.problems._problem import HamiltonianLike, as_hamiltonian, get_state
from qpe_toolkit.problems._state_input import StateLike
from qpe_toolkit.problems._taper import pose_problem

#: What a report calls each cost.
COSTS = {"two_qubit_gates": "CX gates", "t_gates": "T gates"}
#: A report names so many runners-up, which keeps it to a screen.
_RUNNERS_UP = 5
#: The methods whose confidence is proven. The first is as a rule the cheapest of all.
_PROVEN_METHODS = ("minimum", "kitaev")
#: The others that have a control. The iterative method has the gates of the textbook's.
_FITTED_METHODS = ("textbook", "robust")
#: A plan with more shots than this has as a rule a rival with a tenth of its gates.
_MANY_SHOTS = 10
#: So has one with so many proven steps of a molecule in one U, where an estimate takes one or two.
_MANY_STEPS = 10


@track_progress("searching for the cheapest plan")
def cheapest_plan(
    hamiltonian: HamiltonianLike,
    state: StateLike | None = None,
    *,
    precision: float,
    cost: str = "two_qubit_gates",
    min_weight: float | None = None,
    proven: bool = False,
    confidence: float = 0.95,
) -> Plan:
    r"""Search for the plan with the fewest gates in all its shots. No circuit is run.

    It varies the evolution, with its splitting, synthesis, factorisation and kind of error; then
    the method, the start and tapering. `plan_energy` chooses the order, the steps and the bits of
    each candidate. The start's own gates count. The plan's report lists each choice, what it
    assumes, and the runners-up.

    Most of the saving comes from a known weight $w$ on the lowest level, since about $3/w$ shots
    find it, and a single shot does from $w = 0.96$ on. Unless you give it, $w$ is **estimated**
    from the convergence of a selected CI. Where that is in doubt it is lowered, with a warning. The
    CI never supplies the energy.

    The cheapest plan is as a rule for a machine without noise. For today's devices, see
    `plan_for_device`.

    Args:
        hamiltonian: The Hamiltonian $H$: a `Problem`, a ``SparsePauliOp`` or a Hermitian matrix.
        state: The initial state, in any form that `plan_energy` takes. By default the search
            chooses between the usual start and sums of up to 256 determinants.
        precision: The largest half-width of the interval, in the Hamiltonian's unit.
        cost: What is counted: ``"two_qubit_gates"`` or ``"t_gates"``, as in `Resources`.
        min_weight: The weight that you know the start to have on the lowest level.
        proven: Whether to allow only a proven error and a proven confidence. No weight is then
            estimated, so without your own it is the 0.02 of `plan_energy`.
        confidence: The probability with which the interval holds the level.

    Returns:
        The `Plan`.

    Raises:
        TooLargeError: No candidate can be planned at this precision.

    References:
        - Berry et al., Rapid initial state preparation for the quantum simulation of strongly
          correlated molecules, arXiv:2409.11748.

    >>> from qpe_toolkit import example
    >>> plan = cheapest_plan(example("h2"), precision=1.6e-3)
    >>> plan.method, plan.shots, plan.min_weight
    ('minimum', 1, 0.99)
    """
    search = _Search(precision, confidence, require_choice("cost", cost, COSTS))
    proven = require_flag("proven", proven)
    # What is wrong with the arguments is said before any time goes into the problem.
    search.check_goal(1.0, {})
    make_method(_PROVEN_METHODS[0], confidence, 1.0 if min_weight is None else min_weight, None, 1)
    problem = pose_problem(hamiltonian, state, taper=False, needs_pauli_terms=False)
    heaviest, *lighter = list_claims(problem, min_weight, proven=proven)

    evolutions = list(_list_evolutions(as_hamiltonian(problem), cost, proven))
    for options in track_items(evolutions, "trying evolutions"):
        search.try_plan(heaviest, options)
    best = search.get_best()
    for method in _PROVEN_METHODS[1:] + (() if proven else _FITTED_METHODS):
        search.try_plan(heaviest, {**best.options, "method": method})
    for claim in lighter:
        if not search.try_plan(claim, search.get_best().options):
            break
    best = search.get_best()
    search.try_plan(best.claim, {**best.options, "taper": True})
    return search.report()


def _list_evolutions(hamiltonian: Hamiltonian, cost: str, proven: bool) -> Iterator[dict[str, Any]]:
    """Yield the keywords of each evolution. Those that do not suit H are refused when planned."""
    estimate = {} if proven else {"trotter_error": "estimate"}
    # A matrix would be exponentiated classically, which is no cost of a quantum algorithm.
    orders = [{"order": 2}, {"order": 4}] if isinstance(hamiltonian, SupportsMatrix) else [{}]
    splittings = [{**order, **estimate} for order in orders]
    if hamiltonian.holds_fermions:
        splittings += [{"splitting": "fermionic"}, {"splitting": "plaquettes"}]
    for splitting in splittings:
        yield splitting
        if cost == "t_gates":
            yield {**splitting, "synthesis": "hamming"}
    yield {"evolution": "qubitization"}
    for factorization in ("sparse", "double"):
        yield {"evolution": "qubitization", "factorization": factorization, **estimate}


class _Candidate(NamedTuple):
    """A start and the keywords of `plan_energy`, with their design, its cost and its warnings."""

    claim: Claim
    options: Mapping[str, Any]
    design: Design
    cost: int
    warnings: list[str]

    def describe(self, winner: "_Candidate") -> str:
        """Give its keywords, and its start unless that is the winner's."""
        keywords = {"method": self.design.method.name, **self.options}
        if self.design.budget.proven:
            # An estimate has fallen back on the bound.
            keywords.pop("trotter_error", None)
        words = ", ".join(f"{name}={value!r}" for name, value in keywords.items())
        if self.claim is winner.claim:
            return words
        start = get_state(self.claim.problem).description
        return f"{words}, min_weight={self.claim.min_weight:g} from {start}"


@dataclass
class _Search:
    """The candidates so far, and why others could not be planned."""

    precision: float
    confidence: float
    cost: str
    _candidates: list[_Candidate] = field(default_factory=list)
    _refusals: list[Exception] = field(default_factory=list)

    def check_goal(self, min_weight: float, options: Mapping[str, Any]) -> Goal:
        """Return the goal for some keywords of `plan_energy`."""
        choices = dict(options)
        choices.pop("taper", None)
        return check_goal(
            precision=self.precision,
            confidence=self.confidence,
            gap=None,
            min_weight=min_weight,
            method=choices.pop("method", _PROVEN_METHODS[0]),
            evolution=choices.pop("evolution", "trotter"),
            trotter_error=choices.pop("trotter_error", "bound"),
            choices=choices,
        )

    def try_plan(self, claim: Claim, options: Mapping[str, Any]) -> bool:
        """Plan and count a candidate, and tell whether it is the cheapest so far."""
        goal = self.check_goal(claim.min_weight, options)
        taper = options.get("taper", False)
        try:
            with collect_warnings() as warnings:
                problem = claim.problem
                if taper:
                    problem = pose_problem(problem, None, taper)
                if taper and problem.num_qubits == claim.problem.num_qubits:
                    return False
                design = get_design(plan_problem(problem, goal))
                cost = getattr(count_resources(design), f"total_{self.cost}")
        except (TooLargeError, ValueError) as refusal:
            self._refusals.append(refusal)
            return False
        self._candidates.append(_Candidate(claim, options, design, cost, list(warnings)))
        return self.get_best() is self._candidates[-1]

    def get_best(self) -> _Candidate:
        """Return the cheapest candidate. If there is none, raise why the plainest was refused."""
        if not self._candidates:
            raise self._refusals[0]
        return min(self._candidates, key=lambda candidate: candidate.cost)

    def report(self) -> Plan:
        """Issue the winner's warnings, and return its plan with the rows that explain it."""
        best = self.get_best()
        for text in filter(None, [*best.warnings, best.claim.warning]):
            warn(text)
        return Plan(replace(best.design, search=tuple(self._list_rows(best))))

    def _list_rows(self, best: _Candidate) -> Rows:
        noun = COSTS[self.cost]
        assumptions = [f"min_weight={best.claim.min_weight:g}: {best.claim.basis}"]
        if not best.design.budget.proven:
            assumptions.append("the evolution's error is estimated, not proven")
        if best.design.method.name == _PROVEN_METHODS[0]:
            assumptions.append("a machine without noise")
        runners_up: dict[str, int] = {}
        for candidate in sorted(self._candidates, key=lambda candidate: candidate.cost):
            runners_up.setdefault(candidate.describe(best), candidate.cost)
        del runners_up[best.describe(best)]
        return [
            ("cheapest", f"{best.cost:.3g} {noun} in all, of {len(self._candidates)} plans tried"),
            ("chosen", best.describe(best)),
            *_title_rows("assumes", assumptions),
            *_title_rows(
                "runners-up",
                [f"{cost:.3g} with {words}" for words, cost in runners_up.items()][:_RUNNERS_UP],
            ),
        ]


def _title_rows(title: str, texts: list[str]) -> Rows:
    return [("" if place else title, text) for place, text in enumerate(texts)]


def could_save_much(plan: Plan) -> bool:
    """Tell, with no search, whether `cheapest_plan` would as a rule be far cheaper than a plan."""
    design = get_design(plan)
    if design.search or design.device or design.encoding.has_classical_powers:
        return False
    has_many_shots = plan.shots * len(design.widths) > _MANY_SHOTS
    is_molecule = as_hamiltonian(plan.problem).before_tapering.stated_spin is not None
    has_many_steps = plan.budget.proven and (plan.steps or 0) >= _MANY_STEPS
    return has_many_shots or (is_molecule and has_many_steps)
