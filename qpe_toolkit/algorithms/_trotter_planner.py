"""Share a precision between the bin and the product formula, at the least cost."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.algorithms._encoding import TimeEvolution
from qpe_toolkit.algorithms._method import Method, bits_for_bins
from qpe_toolkit.algorithms._prior import Prior
from qpe_toolkit.algorithms._request import Forced
from qpe_toolkit.evolution._trotter import Trotter
from qpe_toolkit.evolution.bounds._errors import ErrorBounds, fewest_steps, while_cheaper
from qpe_toolkit.problems._matrix import HermitianMatrix
from qpe_toolkit.problems._problem import Problem

#: The product formula's part of the budget. At order k the best is near 1/(k + 1).
_SHARES = (0.0, 0.02, 0.05, 0.075, 0.1, 0.125, 0.15, 0.2, 0.25, 0.29, 1 / 3, 0.4, 0.5)
_ORDERS = (2, 4, 6)

Design = tuple[Method, TimeEvolution]


def plan_time_evolution(
    problem: Problem, prior: Prior, method: Method, budget: float, gap: float | None, forced: Forced
) -> Design:
    """Return the cheapest design whose read-out and Trotter error are within ``budget``."""
    if isinstance(problem._operator, HermitianMatrix) and not (forced.order or forced.steps):
        return lay_out(prior, method, budget, gap, forced)
    formula = Trotter._of(problem, forced.ordering)

    def shortfall_and_cost(design: Design) -> tuple[float, float]:
        excess = design[1].error / budget + _readout(design) / budget
        return max(1.0, round(excess, 9)), design_cost(formula, design)

    layouts = [lay_out_with_share(prior, method, budget, share, gap, forced) for share in _SHARES]

    def best_of_each_order() -> Iterator[Design]:
        for order in [forced.order] if forced.order else [2] if forced.steps else _ORDERS:
            designs = list(_designs(formula._splitting.bounds, layouts, order, budget, forced))
            if designs and min(map(shortfall_and_cost, designs))[0] > 1:
                # The forced steps cannot keep to the budget, and a finer bin would not mend that.
                designs = [design for design in designs if _readout(design) >= 0.6 * budget]
            if designs:
                yield min(designs, key=shortfall_and_cost)

    if not (designs := while_cheaper(best_of_each_order(), shortfall_and_cost)):
        raise TooLargeError(
            "this precision needs more than 2^62 Trotter steps; ask for less precision"
        )
    return designs[-1]


def design_cost(formula: Trotter, design: Design) -> int:
    """Return a measure of a design's gates that needs no synthesis."""
    method, encoding = design
    assert encoding.order is not None
    return formula._rotations_per_step(encoding.order) * encoding.steps * 2**method.num_bits


def lay_out_with_share(
    prior: Prior, method: Method, budget: float, share: float, gap: float | None, forced: Forced
) -> Design:
    """Lay out a design that leaves a ``share`` of the budget to the product formula."""
    # Both levels on the two sides of a gap may move toward each other.
    narrowed = gap and max(0.0, gap - 2 * share * budget)
    return lay_out(prior, method, (1 - share) * budget, narrowed, forced)


def lay_out(
    prior: Prior, method: Method, allowance: float, gap: float | None, forced: Forced
) -> Design:
    """Choose the bin, the range and the bits for a read-out within ``allowance``."""
    width = method.widest_bin(allowance, gap)
    # What lies outside the range wraps around. It must not pass for a level, nor pull at a peak.
    stray = method.min_weight / 4
    if width > method.widest_bin(allowance, None):
        stray = min(stray, method.min_weight * allowance / width / 8)
    low, high = forced.energy_range or prior.range_for(stray)
    if forced.time is not None:
        spare = math.tau / forced.time - (high - low)
        if spare < 0:  # The mean has most of the weight near it.
            low = min(max(low, prior.mean - math.pi / forced.time), low - spare)
        low -= max(spare, 0) / 2
        high = low + math.tau / forced.time
    if forced.energy_range or forced.time:
        num_bits = forced.num_bits or bits_for_bins((high - low) / width)
    else:
        num_bits = forced.num_bits or bits_for_bins((high - low) / width + 2 * method.margin)
        size = 2**num_bits
        # A range that the bins would overfill is stretched: a wider bin is a shorter circuit.
        span = size * max(width, (high - low) / max(size - 2 * method.margin, size / 2))
        low, high = (low + high - span) / 2, (low + high + span) / 2
    width = (high - low) / 2**num_bits
    sized = method.sized(num_bits, allowance / width, gap and gap / width, forced.shots)
    return sized, TimeEvolution(
        low, high, 0.0, ordering=forced.ordering, synthesis=forced.synthesis
    )


def _designs(
    bounds: ErrorBounds, layouts: list[Design], order: int, budget: float, forced: Forced
) -> Iterator[Design]:
    for share, (method, encoding) in zip(_SHARES, layouts, strict=True):
        shift = partial(_shift, bounds, order, encoding.time)
        with contextlib.suppress(TooLargeError):
            if forced.steps or share or not shift(1):
                steps = forced.steps or fewest_steps(shift, share * budget)
                yield method, replace(encoding, error=shift(steps), order=order, steps=steps)


def _shift(bounds: ErrorBounds, order: int, time: float, steps: int) -> float:
    return bounds.level_shift(order, time / steps)


def _readout(design: Design) -> float:
    method, encoding = design
    return method.allowance_in(encoding.slope)
