"""Tests of a run's peaks against what was known in advance, and the warnings that they give.

A test that fails *fatally* shows that the peaks cannot be placed. The interval is then the whole
spectrum, since a narrow one could be wrong.
"""

import math
from typing import NamedTuple

from qpe_toolkit._counts import Outcome
from qpe_toolkit._tables import number_text
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._peaks import Peak
from qpe_toolkit.inference._peaks import FittedPeak, half_width_of
from qpe_toolkit.problems._problem import get_diagnostics

#: A test allows so many standard deviations of shot noise. A normal variable passes four once in
#: 16,000 draws, so a sound result is almost never given up. The test for wrapped levels, which only
#: a user's own range can call for, allows three.
_DEVIATIONS, _WRAP_DEVIATIONS = 4, 3
#: Noise may hide so much weight from a fit. It only widens the test of the mean. Calibrated.
_NOISY_WEIGHT = 0.05
#: Peaks that hold this share of the shots understate a weight by a tenth at most. For a level of
#: ``min_weight`` that is within two standard deviations of the planned shots.
_NEARLY_ALL = 0.9


class Doubt(NamedTuple):
    """The warning of a test, which is empty if it passed, and whether its failure is fatal."""

    warning: str = ""
    fatal: bool = False


def misplaced(design: Design, peak: FittedPeak) -> Doubt:
    """Test that a peak lies where the spectral bounds allow, and in only one such place."""
    method, encoding = design.method, design.encoding
    # The level has at least half of the weight that was measured, so it lies within this range.
    low, high = design.bounds.range_for(max(peak.weight, method.min_weight) / 2)
    first, last = encoding.energies(*(end / 2**method.num_bits for end in peak.ends))
    span, error = encoding.high - encoding.low, design.budget.evolution
    if last + error < low or first - error > high:
        return Doubt(
            "the counts show a level where this state can have none, so the interval is the "
            "whole spectrum; are they this plan's counts, in Qiskit's bit order?",
            fatal=True,
        )
    # The two ends of the range meet on the circle, so a peak there could belong to either.
    unique = error < span / 2 and first + span - error > high and last - span + error < low
    if encoding.mirrored or unique:
        return Doubt()
    return Doubt(
        "the level cannot be told from one a whole energy_range away, so the interval is the "
        "whole spectrum; use more bits, steps or shots, or a wider range",
        fatal=True,
    )


def foreign(design: Design, peaks: list[Peak], outcome: Outcome, noisy: bool) -> Doubt:
    """Test counts of unknown origin against the state's mean energy.

    By the Cauchy-Schwarz inequality, levels that were not found pull at the mean by at most σ times
    the root of their weight, where σ is the standard deviation of the energy.
    """
    bounds, shots = design.bounds, sum(sum(own.values()) for own in outcome.counts)
    if bounds.deviation is None or design.budget.evolution > design.precision:
        return Doubt()
    pull, slack, missing = 0.0, design.precision, 1 + _NOISY_WEIGHT * noisy
    for peak in peaks:
        # A weight from one histogram is binomial. Of Hadamard tests, half measure each part.
        variance = (peak.weight if len(outcome.counts) == 1 else 2) / shots
        spread = _DEVIATIONS * design.method.images * math.sqrt(variance)
        half_width = half_width_of(peak.energy, peak.interval)
        pull += peak.weight * (peak.energy - bounds.mean)
        slack += peak.weight * half_width + spread * abs(peak.energy - bounds.mean)
        missing -= peak.weight - spread
    if abs(pull) <= slack + bounds.deviation * math.sqrt(max(0, missing)):
        return Doubt()
    return Doubt(
        "the peaks lack the state's mean energy, so the interval is the whole spectrum; are the "
        "counts this plan's, in its order? If they are a device's, say that they are noisy",
        fatal=True,
    )


def diluted(design: Design, peaks: list[Peak], place: int) -> Doubt:
    """Test that unannounced noise cannot have made a lower level look too light to count."""
    found = sum(peak.weight for peak in peaks)
    least = design.method.min_weight * found
    if found > _NEARLY_ALL or all(peak.weight < least for peak in peaks[:place]):
        return Doubt()
    return Doubt(
        f"the peaks hold only {found:.0%} of the shots, and if the rest is noise a lower level "
        "counts, so the interval is the whole spectrum; say whether the counts are noisy",
        fatal=True,
    )


def wrapped(design: Design, peaks: list[Peak], best: Peak) -> Doubt:
    """Test by the state's moments whether levels have wrapped around a user's narrow range.

    A level of weight w that wraps moves the mean by w times the range. The test tolerates the shot
    noise and the wrapped weight that a plan allows for, but never half of the chosen level's own.
    """
    bounds, method, encoding = design.bounds, design.method, design.encoding
    span = encoding.high - encoding.low
    noise = _WRAP_DEVIATIONS * (bounds.deviation or 0) / math.sqrt(method.shots) + design.precision
    tolerance = min(noise + method.wrapped_weight * span, best.weight * span / 2)
    inside = encoding.low <= best.interval[0] and best.interval[1] <= encoding.high
    if inside and bounds.matches([p.energy for p in peaks], [p.weight for p in peaks], tolerance):
        return Doubt()
    low, high = bounds.range_for(best.weight / 2)
    cause = "the energy_range or time that was set is too narrow for this state"
    if best.interval[0] + span > high and best.interval[1] - span < low:
        return Doubt(f"{cause}: the level is a true one, but a lower one may have wrapped around")
    whole = "levels may have wrapped around, so the interval is the whole spectrum"
    return Doubt(f"{cause}: {whole}", fatal=True)


def not_the_ground_state(design: Design, peaks: list[Peak], best: Peak) -> list[str]:
    """Whoever gives no state asks for the ground state, and must hear if this is another."""
    diagnostics, low = get_diagnostics(design.problem), best.interval[0]
    if not diagnostics.automatic:
        return []
    mean = None if design.bounds.deviation is None else design.bounds.mean
    bound = min((e for e in (diagnostics.upper_bound, mean) if e is not None), default=math.inf)
    bound += design.budget.truncation
    lowest, better = peaks[0], "give a state with more weight on the ground state"
    if lowest.interval[1] < low and lowest.interval[0] <= bound:
        energy, weight = number_text(lowest.energy, design.precision), lowest.weight
        return [
            f"this is not the ground energy: a lower level, at {energy}, holds only {weight:.2g} "
            f"of the initial state; set min_weight below that, or {better}"
        ]
    if bound < low:
        if diagnostics.has_pure_spin:
            better += ", which may have a higher spin"
        return [
            "this is not the ground energy: a classical variational state has the lower energy "
            f"{number_text(bound, design.precision)}, on which the initial state has too little "
            f"weight; {better}"
        ]
    if (rival := diagnostics.rival) is not None and best.interval[1] < rival.below:
        electrons = rival.electrons[0] if len(rival.electrons) == 1 else rival.electrons
        return [
            "this may not be the ground energy: no electrons were stated, and those of the start "
            f"are too close to electrons={electrons} to rank classically; try those in a Problem"
        ]
    return []


def other_sector(design: Design) -> list[str]:
    """Warn of a state that does not have the electrons that the source states."""
    diagnostics = get_diagnostics(design.problem)
    if diagnostics.ones is None or diagnostics.electrons in (None, diagnostics.sharp_ones):
        return []
    return [
        f"the problem states {diagnostics.electrons} electrons, but the initial state has "
        f"{diagnostics.describe_ones()}, and H conserves their number; for the levels of "
        f"{diagnostics.electrons} electrons, give a state with so many ones"
    ]
