"""``trotter_error="measure"``: the steps are doubled until the levels stop moving.

At order 2 a level's error is c/steps². Between runs with n/4, n/2 and n steps it therefore moves by
12 and then by 3 times the error e that is left. Coarse steps are erratic, and either move may be
small by chance, so the error is taken to be the larger of the last move and half of the one before.
Once the law holds, that is 6e.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import ClassVar

from qpe_toolkit.estimation._budget import require_size
from qpe_toolkit.estimation._design import Design, Layout, Run, Runner, TrotterError
from qpe_toolkit.estimation._diagnosis import check_position
from qpe_toolkit.estimation.encodings._base import Request
from qpe_toolkit.estimation.encodings._trotter import StepSearch, TrotterEvolution
from qpe_toolkit.estimation.methods._base import Method
from qpe_toolkit.estimation.trotter_error._bound import Bound
from qpe_toolkit.inference._peaks import FittedPeak, Reading, SideInformation

#: The formula's share of the budget. It is the cheapest at order 2, where the best is 1/(2 + 1).
_SHARE = 1 / 3
#: The measured error over the true one, once the law holds, as derived above.
_MARGIN = 6
#: One shot's standard deviation in bins: 0.5 for the sine window and 0.6 for Kaiser's, rounded up.
_SHOT_SPREAD = 0.7
#: A peak with this share of ``min_weight`` may be found to count in the next run. The planned shots
#: measure such a weight to 7% or better, so this lies more than three standard deviations below.
_NEARLY_HEAVY = 0.75
#: The main lobe of the sine window is so many bins wide. Nearer peaks may be one in another run.
_MAIN_LOBE = 3
#: A peak of an earlier run can be the same level if it has this share of the weight. Coarser steps
#: mix the eigenvectors, and so move some weight. Calibrated.
_KEPT_WEIGHT = 0.85
#: Shot noise may lower that weight by so many standard deviations, which it passes once in 30,000.
_DEVIATIONS = 4


@dataclass(frozen=True)
class Measure(TrotterError):
    """An error that is read from how the peaks move in three runs in a row.

    Until the runs are made the design is the proven one, and this holds the trials. Afterwards it
    holds what they showed.

    Attributes:
        trials: The layouts that are yet to be run, each with twice the steps of the one before and
            with its own proven error. None once the error is measured.
        allowed: The measured error at which the doubling stops.
        level_errors: Each peak's position in turns, and its measured error. The error in the
            budget is that of the lowest level.
    """

    planning_refusal: ClassVar[str] = (
        "measuring needs runs, so only estimate_energy takes trotter_error='measure'; its "
        "result has the plan. 'estimate' needs none"
    )

    trials: tuple[Layout, ...] | None = None
    allowed: float = math.inf
    level_errors: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        for _, error in self.level_errors:
            require_size("a measured error", error)

    @classmethod
    def plan(cls, proven: Design, request: Request) -> Design:
        """List the trials. A few shots cannot show how far a peak has moved, so they get none."""
        encoding = proven.encoding
        has_steps = isinstance(encoding, TrotterEvolution) and proven.budget.evolution > 0
        # The trials begin with a single step, which a reversal cannot share between its branches.
        if not has_steps or proven.method.few_shots or proven.method.steps_multiple > 1:
            return replace(proven, trotter_error=cls(trials=()))
        assert isinstance(encoding, TrotterEvolution)
        trials = _list_trials(proven.method, encoding, request)
        # A user's own steps are kept, whatever their error is.
        allowed = _SHARE * request.budget.readout if request.settings.steps is None else math.inf
        return replace(proven, trotter_error=cls(trials, allowed))

    def describe(self) -> str:
        """Say that the error is not proven."""
        return "measured, not proven"

    def run(self, design: Design, runner: Runner) -> Run:
        """Find the steps in simulations. The last of them gives the energy, unless it is a job."""
        if self.trials is None:
            return super().run(design, runner)
        last = self._simulate_trials(design, self.trials, runner)
        if runner.is_job:
            return Run(last.design, runner.run(last.design))
        return last

    def find_error_at(self, design: Design, position: float) -> float:
        """Give a level the error of the nearest peak, and no less than that of the lowest level."""
        if not self.level_errors:
            return design.budget.evolution
        _, error = min(self.level_errors, key=lambda level: abs(level[0] - position))
        return max(design.budget.evolution, error)

    def _simulate_trials(self, proven: Design, trials: tuple[Layout, ...], runner: Runner) -> Run:
        """Return the first trial whose error is allowed, or else a run of the proven design."""
        readings: list[Reading] = []
        for layout in trials:
            trial = proven.replace_layout(layout, Bound())
            outcome = runner.simulate(trial)
            known = SideInformation(outcome.noise)
            readings.append(trial.method.read_outcome(outcome, known, lowest=True))
            measured = _measure_error(trial, readings[-3:])
            if measured is not None and measured.budget.evolution <= self.allowed:
                return Run(measured, outcome)
        has_error = proven.budget.evolution > 0
        fallback = replace(proven, trotter_error=Bound(replaces_measurement=has_error))
        return Run(fallback, runner.simulate(fallback))


def _list_trials(
    proven_method: Method, proven_encoding: TrotterEvolution, request: Request
) -> tuple[Layout, ...]:
    """Return layouts with ever more steps, for as long as they are cheaper than the proven one.

    Steps in which a term turns a full circle are not even roughly right, and could agree by
    chance. So only the coarsest of the first three may be that long. At order 1 the error falls
    so slowly that the move between two runs would leave no margin, and there are no trials.
    """
    order = request.settings.order or 2
    if order == 1:
        return ()
    search = StepSearch.from_request(request)
    method, unstepped = TrotterEvolution.lay_out(request, _SHARE)
    turns = unstepped.time * search.splitting.bounds.bound_fastest_rate() / math.tau
    proven_cost = search.count_rotations(proven_method, proven_encoding)

    def is_cheaper(steps: int) -> bool:
        encoding = replace(unstepped, order=order, steps=steps)
        return search.count_rotations(method, encoding) < proven_cost

    step_counts = []
    given_steps = request.settings.steps
    if given_steps is None:
        steps = max(1, math.ceil(turns / 2))
        while is_cheaper(steps):
            step_counts.append(steps)
            steps *= 2
    elif given_steps >= 4 and given_steps // 2 >= turns:
        step_counts = [given_steps // 4, given_steps // 2, given_steps]
    if len(step_counts) < 3:
        return ()
    return tuple(
        Layout(method, unstepped.replace_steps(search.splitting, order, steps))
        for steps in step_counts
    )


def _measure_error(design: Design, readings: list[Reading]) -> Design | None:
    """Return the design of the last of three runs with its error, or None if they show none."""
    if len(readings) < 3:
        return None
    *earlier, last = readings
    chosen = last.chosen
    if chosen is None:
        return None
    method = design.method
    errors = {}
    for peak in last.peaks:
        error = design.bin_width * _find_error_in_bins(peak, earlier, method.shots)
        errors[peak] = min(design.budget.evolution, error)

    error = errors[chosen]
    for peak in last.peaks:
        # A heavy level that is still moving may yet come to lie below the chosen one.
        if peak.weight >= _NEARLY_HEAVY * method.min_weight:
            distance = design.bin_width * abs(peak.position - chosen.position)
            error = max(error, errors[peak] - distance)
    # The heaviest peak is the least likely to stand still by chance.
    heaviest = max(last.peaks, key=lambda peak: peak.weight)
    error = max(error, errors[heaviest] / _MARGIN)

    level_errors = tuple((peak.position / method.num_bins, errors[peak]) for peak in errors)
    layout = Layout(method, design.encoding.replace_error(error, proven=False))
    measured = design.replace_layout(layout, Measure(level_errors=level_errors))
    return None if check_position(measured, chosen).fatal else measured


def _find_error_in_bins(peak: FittedPeak, earlier: list[Reading], shots: int) -> float:
    """Return how far a peak may still lie from its level, from how it moved in two runs."""
    first, second = (_find_earlier_position(peak, reading, shots) for reading in earlier)
    if math.inf in (first, second):
        return math.inf
    # A move is the difference of two positions, each the mean of the peak's shots.
    noise = _SHOT_SPREAD * math.sqrt(2 / max(1, shots * peak.weight))
    return max(abs(peak.position - second), abs(second - first) / 2) + noise


def _find_earlier_position(peak: FittedPeak, reading: Reading, shots: int) -> float:
    """Find the nearest peak that is heavy enough to be the same, or pair that was read as two."""
    candidates = [(earlier.position, earlier.weight) for earlier in reading.peaks]
    for lower, upper in itertools.pairwise(reading.peaks):
        if upper.position - lower.position < _MAIN_LOBE:
            weight = lower.weight + upper.weight
            centre = (lower.position * lower.weight + upper.position * upper.weight) / weight
            candidates.append((centre, weight))
    least_weight = _KEPT_WEIGHT * peak.weight - _DEVIATIONS * math.sqrt(peak.weight / shots)
    positions = [position for position, weight in candidates if weight >= least_weight]
    return min(positions, key=lambda position: abs(position - peak.position), default=math.inf)
