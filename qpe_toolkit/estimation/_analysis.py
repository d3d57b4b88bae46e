"""From counts to an energy.

The method finds the peaks, each with an interval in bins. The encoding turns bins into energies,
and the Trotter error and the truncation widen each interval. The chosen peak is then tested against
what was known in advance, and whatever falls short is said in a warning.
"""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

from qpe_toolkit._counts import Noise, Outcome
from qpe_toolkit._errors import NoLevelError
from qpe_toolkit._progress import track_progress
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._diagnosis import (
    Doubt,
    check_dilution,
    check_distance_from_mean,
    check_electrons,
    check_for_drift,
    check_mean_energy,
    check_position,
    check_wrapping,
)
from qpe_toolkit.estimation._peaks import Peak
from qpe_toolkit.inference._peaks import (
    FittedPeak,
    Reading,
    SideInformation,
    centre_estimate,
    describe_wide_interval,
    drop_mirror_images,
    measure_half_width,
)

#: Shots beyond the range that holds all but this weight are a sign of noise. By Chebyshev's
#: inequality that range is ten standard deviations to each side of the mean energy.
_OUTLYING_WEIGHT = 0.01
#: The planner gives the evolution half of the precision at most. A share above this, which allows
#: for rounding, can only come from a user's own steps.
_OVERSPENT = 0.55


class Findings(NamedTuple):
    """The level that was asked for, every peak that is listed, and the warnings."""

    level: Peak
    peaks: list[Peak]
    warnings: list[str]


def analyze(design: Design, outcome: Outcome, reading: Reading | None = None) -> Findings:
    """Turn a run's counts into energies. A ``reading`` that was made of them is not made again."""
    if reading is None:
        reading = read_peaks(design, outcome)
    if design.method.mirrored:
        reading = drop_mirror_images(reading, design.method.num_bins)

    peaks = [_convert_to_energy(design, fitted) for fitted in reading.peaks]
    is_listed = [
        fitted == reading.chosen or _can_hold_level(design, peak)
        for fitted, peak in zip(reading.peaks, peaks, strict=True)
    ]
    if reading.noisy:
        peaks = [_clip_to_spectrum(design, peak) for peak in peaks]

    if reading.chosen is None:
        level, peaks, warnings = _report_no_level(design, reading, peaks)
    else:
        level, peaks, warnings = _report_level(design, outcome, reading, reading.chosen, peaks)
    peaks = list(compress(peaks, is_listed))
    warnings += check_electrons(design)
    warnings += check_for_drift(design, outcome.noise)
    return Findings(level, peaks, [*reading.warnings, *warnings, *outcome.warnings])


@track_progress("fitting the counts")
def read_peaks(design: Design, outcome: Outcome) -> Reading:
    """Return the peaks of a run, in bins."""
    if _is_range_trusted(design):
        known = _find_side_information(design, outcome.noise)
    else:
        known = SideInformation(outcome.noise)
    return design.trotter_error.read_peaks(design, outcome, known)


def _is_range_trusted(design: Design) -> bool:
    """With less than half of min_weight outside the range, nothing that wraps around can count.

    A method with few shots checks for itself that its level has not wrapped around.
    """
    return _bound_wrapped_weight(design) <= design.method.min_weight / 2 or design.method.few_shots


def _bound_wrapped_weight(design: Design) -> float:
    encoding = design.encoding
    if encoding.mirrored:
        # The range of a walk holds the whole spectrum.
        return 0.0
    return design.bounds.bound_weight_outside(encoding.low, encoding.high)


def _find_side_information(design: Design, noise: Noise) -> SideInformation:
    """Return what the spectral bounds say, in bins."""
    bounds = design.bounds
    method = design.method
    num_bins = method.num_bins

    def find_arc(weight_outside: float) -> tuple[float, float]:
        """Return the first and the last bin between which lies all but this weight."""
        low, high = bounds.find_range(weight_outside)
        first = design.encoding.to_position(low - design.budget.evolution) * num_bins
        last = design.encoding.to_position(high + design.budget.evolution) * num_bins
        return first, last

    lowest_position, _ = find_arc(method.min_weight / 2)
    likely_low, likely_high = bounds.find_range(_OUTLYING_WEIGHT)
    known = SideInformation(
        noise,
        wrapped_weight=_bound_wrapped_weight(design),
        lowest_position=max(0.0, lowest_position),
        weight_in_arcs=bounds.bound_weight_outside(likely_low, likely_high),
    )

    first_likely, last_likely = find_arc(_OUTLYING_WEIGHT)
    if design.encoding.mirrored:
        # The levels and their mirror images leave two arcs empty, and nothing wraps around.
        empty_arcs = (-first_likely, first_likely), (last_likely, num_bins - last_likely)
        return replace(known, empty_arcs=empty_arcs)
    first_possible, last_possible = find_arc(method.wrapped_weight)
    return replace(
        known,
        empty_arcs=((last_likely, first_likely + num_bins),),
        heavy_arc=find_arc(method.min_weight),
        unambiguous_arc=(last_possible - num_bins, first_possible + num_bins),
    )


def _convert_to_energy(design: Design, fitted: FittedPeak) -> Peak:
    """Turn bins into energies, and add the evolution and truncation parts of the error budget."""
    num_bins = design.method.num_bins
    position = fitted.position / num_bins
    first, last = fitted.ends
    energy = design.encoding.to_energy(position)
    low, high = design.encoding.to_energy_interval(first / num_bins, last / num_bins)
    error = design.trotter_error.find_error_at(design, position) + design.budget.truncation
    peak = Peak(energy, fitted.weight, (low - error, high + error))

    lowest, highest = _find_whole_spectrum(design)
    if low - error <= lowest and highest <= high + error:
        return _widen_to_spectrum(design, peak)
    return peak


def _report_level(
    design: Design, outcome: Outcome, reading: Reading, chosen: FittedPeak, peaks: list[Peak]
) -> Findings:
    """Test the chosen peak, and place its estimate within its interval."""
    index = reading.peaks.index(chosen)
    doubt = _test_level(design, outcome, reading, index, peaks)
    warnings = [doubt.warning] if doubt.warning else []
    if doubt.fatal:
        peaks = [_widen_to_spectrum(design, peak) for peak in peaks]

    low, high = peaks[index].interval
    level = replace(
        peaks[index], energy=centre_estimate(peaks[index].energy, low, high, design.precision)
    )
    half_width = measure_half_width(level.energy, level.interval)
    if half_width > design.precision and not doubt.fatal:
        cause = _explain_wide_interval(design, chosen, reading.noisy, outcome.noise)
        warnings.append(describe_wide_interval(half_width, design.precision, cause))
    return Findings(level, [*peaks[:index], level, *peaks[index + 1 :]], warnings)


def _test_level(
    design: Design, outcome: Outcome, reading: Reading, index: int, peaks: list[Peak]
) -> Doubt:
    """Return the doubt of the first test that the peak with this index fails, if any."""
    if design.method.few_shots:
        return Doubt()
    if design.trotter_error.resolves_wrapping:
        return check_distance_from_mean(design, peaks[index])
    if not _is_range_trusted(design):
        return check_wrapping(design, peaks, peaks[index])
    doubt = check_position(design, reading.peaks[index])
    is_source_known = outcome.noise.present is not None
    if doubt.fatal or is_source_known:
        return doubt
    doubt = check_mean_energy(design, peaks, outcome, reading.noisy)
    if doubt.fatal or reading.noisy:
        return doubt
    return check_dilution(design, peaks, index)


def _explain_wide_interval(
    design: Design, chosen: FittedPeak, looks_noisy: bool, noise: Noise
) -> str:
    position = chosen.position / design.method.num_bins
    trotter_cause = design.trotter_error.explain_excess_at(design, position)
    if trotter_cause:
        return trotter_cause
    if design.budget.evolution > _OVERSPENT * design.precision:
        return design.encoding.explain_overspending()
    if not looks_noisy:
        return "the shots or bits are too few for these levels, or the counts are noisy"
    if not noise.present:
        return "the counts look noisy; if they cannot be, analyze them with noisy=False"
    if design.method.tolerates_noise:
        return "the counts are noisy"
    return (
        "the counts are noisy; method='robust' copes best, and plan_for_device fits it to a device"
    )


def _report_no_level(design: Design, reading: Reading, peaks: list[Peak]) -> Findings:
    """Give the whole spectrum as the interval. Sound counts with only light peaks are an error."""
    min_weight = design.method.min_weight
    cause = "no level stands out from the noise" if reading.noisy else "the counts show no level"
    if peaks and not reading.warnings:
        heaviest = max(peak.weight for peak in peaks)
        if not reading.noisy:
            raise NoLevelError(
                f"no level holds min_weight={min_weight:g} of the initial state (the heaviest "
                f"holds {heaviest:.2g}); lower min_weight, or start from a better state"
            )
        cause += f" with min_weight={min_weight:g} (the heaviest has {heaviest:.2g})"

    lowest, highest = _find_whole_spectrum(design)
    middle = peaks[len(peaks) // 2].energy if peaks else (lowest + highest) / 2
    level = _widen_to_spectrum(design, Peak(middle, 0.0, (lowest, highest)))
    return Findings(level, peaks, [f"{cause}, so the interval is the whole spectrum"])


def _find_whole_spectrum(design: Design) -> tuple[float, float]:
    truncation = design.budget.truncation
    return design.bounds.low - truncation, design.bounds.high + truncation


def _can_hold_level(design: Design, peak: Peak) -> bool:
    """Tell whether a level can lie in a peak's interval.

    A peak beyond the spectrum is noise, or a level from beyond the other end of the range.
    """
    lowest, highest = _find_whole_spectrum(design)
    low, high = peak.interval
    return low <= highest and lowest <= high


def _clip_to_spectrum(design: Design, peak: Peak) -> Peak:
    """Cut off what noise has added to an interval beyond where any level can be."""
    lowest, highest = _find_whole_spectrum(design)
    low = max(lowest, peak.interval[0])
    high = min(highest, peak.interval[1])
    if low >= high:
        return _widen_to_spectrum(design, peak)
    return Peak(min(max(peak.energy, low), high), peak.weight, (low, high))


def _widen_to_spectrum(design: Design, peak: Peak) -> Peak:
    """Return the peak with the whole spectrum as its interval."""
    lowest, highest = _find_whole_spectrum(design)
    return Peak(min(max(peak.energy, lowest), highest), peak.weight, (lowest, highest))
