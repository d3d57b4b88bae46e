"""Measure the Trotter error, by doubling the steps until the levels stop moving."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from qpe_toolkit.algorithms._analysis import misplaced
from qpe_toolkit.algorithms._encoding import Basis, TimeEvolution
from qpe_toolkit.algorithms._plan import Plan
from qpe_toolkit.algorithms._request import Forced
from qpe_toolkit.algorithms._trotter_planner import design_cost, lay_out_with_share
from qpe_toolkit.engines._choice import Outcome
from qpe_toolkit.evolution._trotter import Trotter
from qpe_toolkit.inference._reading import Known, Line, Reading

#: The product formula's part of the budget, which is the cheapest at order 2.
_SHARE = 1 / 3
#: A peak's drift is so many times its error, once that falls with the square of the steps.
_MARGIN = 6
#: The standard deviation of one shot around its level, in bins, rounded up.
_SHOT_SPREAD = 0.7


def run_measured(
    proven: Plan, forced: Forced, run: Callable[[Plan], Outcome]
) -> tuple[Plan, Outcome]:
    """Return the finest plan that was run, with its measured error, and its outcome.

    Three runs in a row must agree. No run is deeper than the ``proven`` plan, which is taken once
    it is the cheaper.
    """
    if not isinstance(proven._encoding, TimeEvolution) or not proven._encoding.error:
        return proven, run(proven)
    budget = proven.precision - proven._truncation
    method, encoding = lay_out_with_share(
        proven._prior, proven._method, budget, _SHARE, proven.gap, forced
    )
    encoding = replace(encoding, order=(order := forced.order or 2))
    formula = Trotter._of(proven.problem, forced.ordering)
    ceiling = design_cost(formula, (proven._method, proven._encoding))

    def affordable(steps: int) -> bool:
        return design_cost(formula, (method, replace(encoding, steps=steps))) < ceiling

    readings: list[Reading] = []
    for steps in _ladder(formula, encoding, forced, affordable):
        plan = replace(proven, _method=method, _encoding=replace(encoding, steps=steps))
        outcome = run(plan)
        readings.append(method.read(outcome.counts, Known(outcome.noise), lowest=True))
        bound = formula._splitting.bounds.level_shift(order, encoding.time / steps)
        measured = _measured(plan, readings[-3:], bound)
        if measured is not None and (forced.steps or measured._encoding.error <= _SHARE * budget):
            return measured, outcome
    plan = replace(proven, _encoding=replace(proven._encoding, basis=Basis.PROVEN_INSTEAD))
    return plan, run(plan)


def _measured(plan: Plan, readings: list[Reading], bound: float) -> Plan | None:
    """Return the plan of the last of three runs with its error, or None if they show none."""
    if len(readings) < 3 or (chosen := readings[-1].chosen) is None:
        return None
    lines, size = readings[-1].lines, 2**plan.num_bits
    width = (plan.energy_range[1] - plan.energy_range[0]) / size
    drifts = {line: min(bound, width * _drift(line, readings[:2], plan.shots)) for line in lines}
    # A heavy level that is still moving may yet come to lie below the chosen one.
    rivals = [chosen, *(line for line in lines if line.weight >= 0.75 * plan.min_weight)]
    error = max(drifts[line] - width * abs(line.position - chosen.position) for line in rivals)
    # The heaviest peak is the least likely to stand still by chance.
    error = max(error, drifts[max(lines, key=lambda line: line.weight)] / _MARGIN)
    own = tuple((line.position / size, drift) for line, drift in drifts.items())
    encoding = replace(plan._encoding, error=error, basis=Basis.MEASURED, drifts=own)
    plan = replace(plan, _encoding=encoding)
    return None if misplaced(plan, chosen)[1] else plan


def _ladder(
    formula: Trotter, encoding: TimeEvolution, forced: Forced, affordable: Callable[[int], bool]
) -> Iterator[int]:
    """Yield the step counts to run.

    Steps in which a term turns a full circle are not even roughly right, and could agree by chance.
    So only the coarsest of the first three may be that long. At order 1 the error falls so slowly
    that a drift would leave no margin.
    """
    if encoding.order == 1:
        return
    turns = encoding.time * formula._splitting.bounds.fastest_rate() / math.tau
    if forced.steps:
        if forced.steps >= 4 and forced.steps // 2 >= turns:
            yield from (forced.steps // 4, forced.steps // 2, forced.steps)
        return
    steps = max(1, math.ceil(turns / 2))
    if affordable(4 * steps):
        while affordable(steps):
            yield steps
            steps *= 2


def _drift(line: Line, earlier: list[Reading], shots: int) -> float:
    """Return how far a peak may still lie from its level, in bins, from how it moved in two runs.

    At order 2 the error is a third of the last move and a twelfth of the move before. Coarse steps
    are erratic, and either move alone may be small by chance.
    """
    first, second = (_earlier_position(line, reading, shots) for reading in earlier)
    if math.inf in (first, second):
        return math.inf
    noise = _SHOT_SPREAD * math.sqrt(2 / max(1, shots * line.weight))
    return max(abs(line.position - second), abs(second - first) / 2) + noise


def _earlier_position(line: Line, reading: Reading, shots: int) -> float:
    """Find the nearest peak that is heavy enough to be the same, or pair that was read as two."""
    peaks = [(other.position, other.weight) for other in reading.lines]
    for (a, u), (b, v) in itertools.pairwise(peaks[:]):
        if b - a < 3:
            peaks.append(((a * u + b * v) / (u + v), u + v))
    least = 0.85 * line.weight - 4 * math.sqrt(line.weight / shots)
    positions = [position for position, weight in peaks if weight >= least]
    return min(positions, key=lambda position: abs(position - line.position), default=math.inf)
