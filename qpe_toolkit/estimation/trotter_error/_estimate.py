"""``trotter_error="estimate"``: the steps come from perturbation theory in a small selected CI.

The estimate holds only for the lowest levels of that CI. Any other level has the proven bound.
"""

from dataclasses import dataclass, replace

from qpe_toolkit._tables import Rows
from qpe_toolkit.estimation._analysis import read_peaks
from qpe_toolkit.estimation._budget import require_size
from qpe_toolkit.estimation._design import Design, Layout, Run, Runner, TrotterError
from qpe_toolkit.estimation.encodings._base import Request
from qpe_toolkit.estimation.encodings._tabulated import TabulatedWalk
from qpe_toolkit.estimation.encodings._trotter import StepSearch, TrotterEvolution
from qpe_toolkit.estimation.trotter_error._bound import Bound
from qpe_toolkit.estimation.trotter_error._table_estimate import plan_with_estimated_tables
from qpe_toolkit.evolution.product_formulas._error_estimate import (
    ErrorEstimate,
    UntrustedError,
    estimate_error,
)
from qpe_toolkit.evolution.product_formulas._splitting import Splitting
from qpe_toolkit.gates._schemes import Scheme
from qpe_toolkit.problems._problem import as_hamiltonian, get_state

#: The schemes that are tried. Ostmeyer's has the gates of Suzuki's fourth order, and moves the
#: ground level of a hydrogen or a Hubbard chain about a third as far.
_SCHEMES = (Scheme(2), Scheme(4, "ostmeyer"))
#: An estimate allows for resonances but for this share of the risk.
_RESONANCE_SHARE = 1 / 10


@dataclass(frozen=True)
class Estimate(TrotterError):
    """An error that is estimated for some levels.

    Attributes:
        levels: The ranges of energy in which a level has the estimated error.
        bound: The proven error at this step, which any other level has.
        remark: How the estimate was made.
        fallback: The layout with the steps of the proven bound, which a simulation runs next if it
            finds another level. A file of format version 1 has none.
    """

    levels: tuple[tuple[float, float], ...]
    bound: float
    remark: str
    fallback: Layout | None = None

    def __post_init__(self) -> None:
        require_size("the proven error", self.bound)
        if self.fallback is not None:
            self.fallback.method.require_sound()
            self.fallback.encoding.require_sound()

    @classmethod
    def plan(cls, proven: Design, request: Request) -> Design:
        """Size the step by `estimate_error`, or keep the proven design and say why."""
        if isinstance(proven.encoding, TabulatedWalk):
            return _plan_tables(proven, request)
        if not isinstance(proven.encoding, TrotterEvolution) or proven.budget.evolution == 0:
            return proven
        try:
            return _plan_with_estimate(proven, proven.encoding, request)
        except UntrustedError as reason:
            return replace(proven, trotter_error=_explain_fallback(str(reason)))

    def describe(self) -> str:
        """Say that the error is not proven."""
        return "estimated, not proven"

    def list_remarks(self) -> Rows:
        """Name the classical approximation that sized the step."""
        return [("estimate", self.remark)]

    def run(self, design: Design, runner: Runner) -> Run:
        """Run the design. A simulation that finds another level is run again with the bound."""
        outcome = runner.run(design)
        if runner.is_job or self.fallback is None:
            return Run(design, outcome)
        reading = read_peaks(design, outcome)
        level = reading.chosen
        if level is None or self._is_estimated_at(design, level.position / design.method.num_bins):
            return Run(design, outcome, reading)
        reason = "a first run found a level far from those of the selected CI"
        proven = design.replace_layout(self.fallback, _explain_fallback(reason))
        return Run(proven, runner.run(proven))

    def find_error_at(self, design: Design, position: float) -> float:
        """Give a level that was not estimated the proven bound."""
        if self._is_estimated_at(design, position):
            return design.budget.evolution
        return max(design.budget.evolution, self.bound)

    def explain_excess_at(self, design: Design, position: float) -> str:
        """Say so if the level was not estimated."""
        if self._is_estimated_at(design, position):
            return ""
        return (
            "the Trotter error was estimated for another level, so this one has the proven bound; "
            "plan with trotter_error='bound'"
        )

    def _is_estimated_at(self, design: Design, position: float) -> bool:
        energy = design.encoding.to_energy(position)
        return any(low <= energy <= high for low, high in self.levels)


def _plan_with_estimate(proven: Design, bounded: TrotterEvolution, request: Request) -> Design:
    """Return a cheaper design than the proven one, whose encoding is ``bounded``."""
    search = StepSearch.from_request(request)
    if not isinstance(search.splitting, Splitting):
        raise UntrustedError("only the error of Pauli layers is estimated")
    schemes = _choose_schemes(request)
    risk = _RESONANCE_SHARE * (1 - proven.method.confidence)
    state = get_state(request.problem)
    estimate = estimate_error(search.splitting, state, schemes, proven.method.min_weight, risk)

    method, encoding = search.find_cheapest(schemes, estimate.level_shift)
    if search.rank((proven.method, bounded)) <= search.rank((method, encoding)):
        raise UntrustedError("it would save nothing")

    scheme = encoding.step_scheme
    bound = search.splitting.bounds.level_shift(scheme, encoding.step_time)
    if bound <= encoding.budget.evolution:
        layout = Layout(method, encoding.replace_error(bound))
        return proven.replace_layout(layout, _explain_fallback("the bound is smaller"))

    remark = f"by perturbation theory in a selected CI of {estimate.num_states:,} basis states"
    if request.settings.steps is None and estimate.resonates(scheme, encoding.step_time):
        remark += "; the step is kept short of a resonance"
    trotter_error = Estimate(
        levels=_find_level_ranges(request, encoding, estimate),
        bound=min(bound, request.bounds.width),
        remark=remark,
        fallback=Layout(proven.method, bounded),
    )
    unproven = encoding.replace_error(encoding.budget.evolution, proven=False)
    return proven.replace_layout(Layout(method, unproven), trotter_error)


def _plan_tables(proven: Design, request: Request) -> Design:
    """Return the design whose look-up tables are sized by perturbation theory in the start."""
    method, encoding = plan_with_estimated_tables(request)
    assert isinstance(encoding, TabulatedWalk)
    if encoding.budget.evolution >= encoding.tables.error:
        remark = "not used, since it is no smaller than the bound on the tables' error"
        return replace(proven, trotter_error=Bound(remark=remark))
    # The estimate is for the levels that the start stands for. Those are not far above its mean.
    highest = proven.bounds.mean + 2 * proven.precision
    trotter_error = Estimate(
        levels=((proven.bounds.low - proven.precision, highest),),
        bound=encoding.tables.error,
        remark="of the tables' error, by first-order perturbation theory in a state like the start",
        fallback=Layout(proven.method, proven.encoding),
    )
    unproven = encoding.replace_error(encoding.budget.evolution, proven=False)
    return proven.replace_layout(Layout(method, unproven), trotter_error)


def _choose_schemes(request: Request) -> tuple[Scheme, ...]:
    order = request.settings.fixed_order
    schemes = tuple(scheme for scheme in _SCHEMES if order in (None, scheme.order))
    if not schemes:
        raise UntrustedError("only the orders 2 and 4 are estimated")
    return schemes


def _find_level_ranges(
    request: Request, encoding: TrotterEvolution, estimate: ErrorEstimate
) -> tuple[tuple[float, float], ...]:
    """Return the ranges of energy in which a run may find the levels of the selected CI."""
    constant, _ = as_hamiltonian(request.problem).split_terms()
    # A run may place a level a whole half-width off. Twice that keeps a sound one inside.
    slack = 2 * (encoding.budget.readout + encoding.budget.evolution)
    return tuple(
        (constant + low - slack, constant + high + slack) for low, high in estimate.energies
    )


def _explain_fallback(reason: str) -> Bound:
    return Bound(remark=f"not used, since {reason}; the step is from the bound")
