"""Measure the Trotter error, by doubling the steps until the levels stop moving.

At order 2 a level's error is c/steps². Between runs with n/4, n/2 and n steps it therefore moves by
12 and then by 3 times the error e that is left. Coarse steps are erratic, and either move may be
small by chance, so the error is taken to be the larger of the last move and half of the one before.
Once the law holds, that is 6e.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

from qpe_toolkit._counts import Outcome
from qpe_toolkit.estimation._budget import whole_budget
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._diagnosis import misplaced
from qpe_toolkit.estimation._overrides import Overrides
from qpe_toolkit.estimation.encodings._base import Evidence, Request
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
#: A peak of an earlier run can be the same level if it has this share of the weight, less so many
#: standard deviations. Coarser steps mix the eigenvectors, and so move some weight. Calibrated.
_KEPT_WEIGHT, _DEVIATIONS = 0.85, 4


def run_measured(
    proven: Design, overrides: Overrides, run: Callable[[Design], Outcome]
) -> tuple[Design, Outcome]:
    """Return the finest design that was run, with its measured error, and its outcome.

    Three runs in a row must agree. No run is deeper than the ``proven`` design, which is taken once
    it is the cheaper. A few shots cannot show how far a peak has moved, so they get it at once.
    """
    if not proven.budget.evolution:
        return proven, run(proven)
    budget = whole_budget(proven.precision, proven.budget.truncation)
    request = Request(proven.problem, proven.bounds, proven.method, budget, proven.gap, overrides)
    readings: list[Reading] = []
    trials = () if proven.method.few_shots else proven.encoding.doublings(request, _SHARE)
    for method, encoding in trials:
        outcome = run(design := replace(proven, method=method, encoding=encoding))
        readings.append(method.read_outcome(outcome, SideInformation(outcome.noise), lowest=True))
        measured = _measured(design, readings[-3:])
        if measured and (overrides.steps or measured.budget.evolution <= _SHARE * budget.readout):
            return measured, outcome
    design = replace(proven, encoding=replace(proven.encoding, evidence=Evidence.FALLBACK))
    return design, run(design)


def _measured(design: Design, readings: list[Reading]) -> Design | None:
    """Return the design of the last of three runs with its error, or None if they show none."""
    if len(readings) < 3 or (chosen := readings[-1].chosen) is None:
        return None
    method, encoding, peaks = design.method, design.encoding, readings[-1].peaks
    width, bound = encoding.slope / (size := 2**method.num_bits), design.budget.evolution
    errors = {p: min(bound, width * _error_in_bins(p, readings[:2], method.shots)) for p in peaks}
    # A heavy level that is still moving may yet come to lie below the chosen one.
    rivals = [chosen, *(p for p in peaks if p.weight >= _NEARLY_HEAVY * method.min_weight)]
    error = max(errors[peak] - width * abs(peak.position - chosen.position) for peak in rivals)
    # The heaviest peak is the least likely to stand still by chance.
    error = max(error, errors[max(peaks, key=lambda peak: peak.weight)] / _MARGIN)
    each = tuple((peak.position / size, own) for peak, own in errors.items())
    encoding = encoding.with_error(error, evidence=Evidence.MEASURED, level_errors=each)
    design = replace(design, encoding=encoding)
    return None if misplaced(design, chosen).fatal else design


def _error_in_bins(peak: FittedPeak, earlier: list[Reading], shots: int) -> float:
    """Return how far a peak may still lie from its level, from how it moved in two runs."""
    first, second = (_earlier_position(peak, reading, shots) for reading in earlier)
    if math.inf in (first, second):
        return math.inf
    # A move is the difference of two positions, each the mean of the peak's shots.
    noise = _SHOT_SPREAD * math.sqrt(2 / max(1, shots * peak.weight))
    return max(abs(peak.position - second), abs(second - first) / 2) + noise


def _earlier_position(peak: FittedPeak, reading: Reading, shots: int) -> float:
    """Find the nearest peak that is heavy enough to be the same, or pair that was read as two."""
    others = [(other.position, other.weight) for other in reading.peaks]
    for (a, u), (b, v) in itertools.pairwise(others[:]):
        if b - a < _MAIN_LOBE:
            others.append(((a * u + b * v) / (u + v), u + v))
    least = _KEPT_WEIGHT * peak.weight - _DEVIATIONS * math.sqrt(peak.weight / shots)
    positions = [position for position, weight in others if weight >= least]
    return min(positions, key=lambda position: abs(position - peak.position), default=math.inf)
