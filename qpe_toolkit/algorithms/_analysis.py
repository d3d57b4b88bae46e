"""From a plan's counts to an energy, with everything that the interval has to allow for."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from qpe_toolkit._errors import NoLevelError, warn
from qpe_toolkit._noise import Noise
from qpe_toolkit._progress import progress
from qpe_toolkit._tables import number_text
from qpe_toolkit.algorithms._results import EnergyResult, Peak
from qpe_toolkit.engines._choice import Outcome
from qpe_toolkit.inference._counts import as_bitstrings
from qpe_toolkit.inference._reading import Known, Line, centred, reach_of, without_mirror_images

if TYPE_CHECKING:
    from qpe_toolkit.algorithms._plan import Plan

#: Shots beyond the range that holds all but this weight are a sign of noise.
_FEW = 0.01
#: Noise may hide so much weight from a fit.
_NOISY_WEIGHT = 0.05


@progress("fitting the counts")
def analyze(plan: Plan, outcome: Outcome) -> EnergyResult:
    """Return the result, and issue its warnings."""
    method, prior = plan._method, plan._prior
    outside = 0.0 if method.mirrored else prior.weight_outside(*plan.energy_range)
    guarded = outside <= plan.min_weight / 2
    known = _known(plan, outcome.noise, outside) if guarded else Known(outcome.noise)
    reading = method.read(outcome.counts, known, lowest=True)
    if method.mirrored:
        reading = without_mirror_images(reading, 2**plan.num_bits)
    peaks = [_peak(plan, line) for line in reading.lines]
    if reading.noisy:
        peaks = [_within_spectrum(plan, peak) for peak in peaks]
    warnings = list(reading.warnings)
    if reading.chosen is None:
        if peaks and not warnings and not reading.noisy:
            raise NoLevelError(_no_level(plan, peaks))
        cause = (
            "no level stands out from the noise" if reading.noisy else "the counts show no level"
        )
        warnings.append(f"{cause}, so the interval is the whole spectrum")
        middle = peaks[len(peaks) // 2].energy if peaks else sum(_whole_spectrum(plan)) / 2
        best = _anywhere(plan, middle, 0.0)
    else:
        place = reading.lines.index(reading.chosen)
        best = peaks[place]
        doubt, wrong = misplaced(plan, reading.chosen) if guarded else _wrapped(plan, peaks, best)
        if guarded and not wrong and outcome.noise.present is None:
            doubt, wrong = _foreign(plan, peaks, outcome, reading.noisy)
            if not wrong and not reading.noisy:
                doubt, wrong = _diluted(plan, peaks, place)
        if doubt:
            warnings.append(doubt)
        if wrong:
            peaks = [_anywhere(plan, peak.energy, peak.weight) for peak in peaks]
            best = peaks[place]
        energy = centred(best.energy, *best.interval, plan.precision)
        best = peaks[place] = Peak(energy, best.weight, best.interval)
        reach = reach_of(energy, best.interval)
        if reach > plan.precision and not wrong:
            warnings.append(_too_wide(plan, reach, reading.noisy, outcome.noise))
        warnings += _not_the_ground_state(plan, peaks, best)
    warnings += [*_other_sector(plan), *outcome.warnings]
    for text in warnings:
        warn(text)
    keyed, engine = as_bitstrings(outcome.counts, method.widths), outcome.engine
    return EnergyResult(
        best.energy, best.interval, best.weight, tuple(peaks), keyed, plan, engine, tuple(warnings)
    )


def _known(plan: Plan, noise: Noise, stray: float) -> Known:
    """Return what the prior says, in bins."""
    prior, encoding, size = plan._prior, plan._encoding, 2**plan.num_bits

    def in_bins(low: float, high: float) -> tuple[float, float]:
        ends = (encoding.position(low - encoding.error), encoding.position(high + encoding.error))
        return ends[0] * size, ends[1] * size

    floor, likely = in_bins(*prior.range_for(plan.min_weight / 2))[0], prior.range_for(_FEW)
    first, last = in_bins(*likely)
    vacancies = (
        ((-first, first), (last, size - last)) if encoding.mirrored else ((last, first + size),)
    )
    return Known(noise, stray, max(0.0, floor), vacancies, prior.weight_outside(*likely))


def _peak(plan: Plan, line: Line) -> Peak:
    energy = plan._encoding.energy(line.position / 2**plan.num_bits)
    low, high = _energies(plan, line)
    pad = plan._encoding.error_at(line.position / 2**plan.num_bits) + plan._truncation
    whole = _whole_spectrum(plan)
    if low - pad <= whole[0] and whole[1] <= high + pad:
        return _anywhere(plan, energy, line.weight)
    return Peak(energy, line.weight, (low - pad, high + pad))


def _energies(plan: Plan, line: Line) -> tuple[float, float]:
    return plan._encoding.energies(*(end / 2**plan.num_bits for end in line.ends))


def _whole_spectrum(plan: Plan) -> tuple[float, float]:
    return plan._prior.low - plan._truncation, plan._prior.high + plan._truncation


def _within_spectrum(plan: Plan, peak: Peak) -> Peak:
    """Cut off what noise has added to an interval beyond where any level can be."""
    low, high = _whole_spectrum(plan)
    low, high = max(low, peak.interval[0]), min(high, peak.interval[1])
    if low >= high:
        return _anywhere(plan, peak.energy, peak.weight)
    return Peak(min(max(peak.energy, low), high), peak.weight, (low, high))


def _anywhere(plan: Plan, energy: float, weight: float) -> Peak:
    """Return a peak whose interval is the whole spectrum."""
    low, high = _whole_spectrum(plan)
    return Peak(min(max(energy, low), high), weight, (low, high))


def misplaced(plan: Plan, line: Line) -> tuple[str, bool]:
    """Say what is doubtful about a peak's place, and whether its interval must be given up."""
    low, high = plan._prior.range_for(max(line.weight, plan.min_weight) / 2)
    first, last = _energies(plan, line)
    span, pad = plan.energy_range[1] - plan.energy_range[0], plan._encoding.error
    if last + pad < low or first - pad > high:
        return (
            "the counts show a level where this state can have none, so the interval is the "
            "whole spectrum; are they this plan's counts, in Qiskit's bit order?"
        ), True
    if plan._encoding.mirrored:
        return "", False
    # The two ends of the range meet on the circle, so a peak there could belong to either.
    if pad < span / 2 and first + span - pad > high and last - span + pad < low:
        return "", False
    return (
        "the level cannot be told from one a whole energy_range away, so the interval is the "
        "whole spectrum; use more bits, steps or shots, or a wider range"
    ), True


def _foreign(plan: Plan, peaks: list[Peak], outcome: Outcome, noisy: bool) -> tuple[str, bool]:
    """Test counts of unknown origin against the state's mean energy.

    Levels that were not found pull at the mean by at most σ times the root of their weight.
    """
    prior, shots = plan._prior, sum(sum(own.values()) for own in outcome.counts)
    if prior.deviation is None or plan._encoding.error > plan.precision:
        return "", False
    pull, slack, missing = 0.0, plan.precision, 1 + _NOISY_WEIGHT * noisy
    for peak in peaks:
        variance = (peak.weight if len(outcome.counts) == 1 else 2) / shots
        spread = 4 * plan._method.images * math.sqrt(variance)
        reach = reach_of(peak.energy, peak.interval)
        pull += peak.weight * (peak.energy - prior.mean)
        slack += peak.weight * reach + spread * abs(peak.energy - prior.mean)
        missing -= peak.weight - spread
    if abs(pull) <= slack + prior.deviation * math.sqrt(max(0, missing)):
        return "", False
    return (
        "the peaks lack the state's mean energy, so the interval is the whole spectrum; are the "
        "counts this plan's, in its order? If they are a device's, say that they are noisy"
    ), True


def _diluted(plan: Plan, peaks: list[Peak], place: int) -> tuple[str, bool]:
    """In counts of unknown origin, what no peak holds may be noise that made a level look light."""
    found = sum(peak.weight for peak in peaks)
    if found > 0.9 or all(peak.weight < plan.min_weight * found for peak in peaks[:place]):
        return "", False
    return (
        f"the peaks hold only {found:.0%} of the shots, and if the rest is noise a lower level "
        "counts, so the interval is the whole spectrum; say whether the counts are noisy"
    ), True


def _wrapped(plan: Plan, peaks: list[Peak], best: Peak) -> tuple[str, bool]:
    """A forced range may be too narrow. The state's moments tell whether levels have wrapped."""
    prior, span = plan._prior, plan.energy_range[1] - plan.energy_range[0]
    noise = 3 * (prior.deviation or 0) / math.sqrt(plan.shots) + plan.precision
    tolerance = min(noise + plan.min_weight * span / 4, best.weight * span / 2)
    inside = plan.energy_range[0] <= best.interval[0] and best.interval[1] <= plan.energy_range[1]
    if inside and prior.matches([p.energy for p in peaks], [p.weight for p in peaks], tolerance):
        return "", False
    low, high = prior.range_for(best.weight / 2)
    cause = "the energy_range or time that was set is too narrow for this state"
    if best.interval[0] + span > high and best.interval[1] - span < low:
        return f"{cause}: the level is a true one, but a lower one may have wrapped around", False
    return f"{cause}: levels may have wrapped around, so the interval is the whole spectrum", True


def _not_the_ground_state(plan: Plan, peaks: list[Peak], best: Peak) -> list[str]:
    """Whoever gives no state asks for the ground state, and must hear if this is another."""
    survey, low = plan._survey, best.interval[0]
    if not survey.automatic:
        return []
    bound = math.inf if survey.upper_bound is None else survey.upper_bound + plan._truncation
    if plan._prior.deviation is not None:
        bound = min(bound, plan._prior.mean + plan._truncation)
    lowest, better = peaks[0], "give a state with more weight on the ground state"
    if lowest.interval[1] < low and lowest.interval[0] <= bound:
        energy, weight = number_text(lowest.energy, plan.precision), lowest.weight
        return [
            f"this is not the ground energy: a lower level, at {energy}, holds only {weight:.2g} "
            f"of the initial state; set min_weight below that, or {better}"
        ]
    if bound < low:
        return [
            "this is not the ground energy: a classical variational state has the lower energy "
            f"{number_text(bound, plan.precision)}, on which the initial state has too little "
            f"weight; {better}"
        ]
    return []


def _other_sector(plan: Plan) -> list[str]:
    survey = plan._survey
    if survey.ones is None or survey.electrons in (None, survey.sharp_ones):
        return []
    return [
        f"the file states {survey.electrons} electrons, but the initial state has "
        f"{survey.describe_ones()}, and H conserves their number; for the levels of "
        f"{survey.electrons} electrons, give a state with so many ones"
    ]


def _too_wide(plan: Plan, reach: float, noisy: bool, noise: Noise) -> str:
    budget = plan.budget
    if budget.evolution > 0.55 * plan.precision:
        cause = "the Trotter steps are too few"
    elif noisy and not noise.present:
        cause = "the counts look noisy; if they cannot be, analyze them with noisy=False"
    elif noisy:
        cause = "the counts are noisy" + "; method='robust' with a gap copes best" * (
            plan.method != "robust" or plan.gap is None
        )
    else:
        cause = "the shots or bits are too few for these levels, or the counts are noisy"
    return f"the interval reaches {reach:.3g}, beyond the precision {plan.precision:g}: {cause}"


def _no_level(plan: Plan, peaks: list[Peak]) -> str:
    heaviest = max(peak.weight for peak in peaks)
    return (
        f"no level holds min_weight={plan.min_weight:g} of the initial state (the heaviest holds "
        f"{heaviest:.2g}); lower min_weight, or start from a better state"
    )
