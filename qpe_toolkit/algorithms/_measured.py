"""Measure the Trotter error, by doubling the steps until the levels stop moving."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from qpe_toolkit.algorithms._encoding import Basis, TimeEvolution
from qpe_toolkit.algorithms._plan import Plan
from qpe_toolkit.algorithms._request import Forced
from qpe_toolkit.algorithms._trotter_planner import design_cost, lay_out_with_share
from qpe_toolkit.engines._choice import Outcome
from qpe_toolkit.evolution._trotter import Trotter
from qpe_toolkit.inference._reading import Line, Reading

#: The product formula's part of the budget, which is the cheapest at order 2.
_SHARE = 1 / 3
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
    encoding = replace(encoding, order=forced.order or 2)
    bin_width = (encoding.high - encoding.low) / 2**method.num_bits
    allowed = _SHARE * budget / bin_width
    formula = Trotter._of(proven.problem, forced.ordering)
    ceiling = design_cost(formula, (proven._method, proven._encoding))

    def affordable(steps: int) -> bool:
        cost = design_cost(formula, (method, replace(encoding, steps=steps)))
        return bool(forced.steps) or cost < ceiling

    readings: list[Reading] = []
    for steps in _ladder(formula, encoding, forced, affordable):
        plan = replace(proven, _method=method, _encoding=replace(encoding, steps=steps))
        outcome = run(plan)
        readings.append(method.read(outcome.counts, lowest=True))
        if len(readings) < 3 or not all(reading.lines for reading in readings[-3:]):
            continue
        lines, chosen = readings[-1].lines, readings[-1].chosen
        if chosen is None:
            continue
        drifts = {line: _drift(line, readings[-3:-1], method.shots) for line in lines}
        # A heavy level that is still moving may yet come to lie below the chosen one.
        heavy = [line for line in lines if line.weight >= 0.75 * method.min_weight]
        error = max(chosen.position - line.position + drifts[line] for line in (chosen, *heavy))
        if error <= allowed or forced.steps:
            own = [(line.position / 2**method.num_bits, drifts[line] * bin_width) for line in lines]
            measured = replace(
                encoding,
                steps=steps,
                error=error * bin_width,
                basis=Basis.MEASURED,
                drifts=tuple(own),
            )
            return replace(plan, _encoding=measured), outcome
    plan = replace(proven, _encoding=replace(proven._encoding, basis=Basis.PROVEN_INSTEAD))
    return plan, run(plan)


def _ladder(
    formula: Trotter, encoding: TimeEvolution, forced: Forced, affordable: Callable[[int], bool]
) -> Iterator[int]:
    """Yield the step counts to run.

    Steps in which a term turns a full circle are not even roughly right, and could agree by chance.
    So only the coarsest of the first three may be that long.
    """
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

    At order 2 the error is a third of the last move and a twelfth of the move before, so this leaves
    a margin of six. Coarse steps are erratic, and either move alone may be small by chance.
    """
    first, second = (
        min((other.position for other in reading.lines), key=lambda p: abs(p - line.position))
        for reading in earlier
    )
    noise = _SHOT_SPREAD * math.sqrt(2 / max(1, shots * line.weight))
    return max(abs(line.position - second), abs(second - first) / 2) + noise
