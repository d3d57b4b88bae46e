"""From counts to an energy: the method finds peaks in bins, and the error budget widens them."""

from dataclasses import replace
from itertools import compress

from qpe_toolkit._counts import Noise, Outcome
from qpe_toolkit._errors import NoLevelError
from qpe_toolkit._progress import progress
from qpe_toolkit.estimation import _diagnosis as checks
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._peaks import Peak
from qpe_toolkit.estimation.encodings._base import Evidence
from qpe_toolkit.inference._peaks import (
    FittedPeak,
    Reading,
    SideInformation,
    centred,
    half_width_of,
    too_wide,
    without_mirror_images,
)

#: Shots beyond the range that holds all but this weight are a sign of noise. By Chebyshev's
#: inequality that range is ten standard deviations to each side of the mean energy.
_OUTLYING_WEIGHT = 0.01
#: The planner gives the evolution half of the precision at most. A share above this, which allows
#: for rounding, can only come from a user's own steps.
_OVERSPENT = 0.55


@progress("fitting the counts")
def read(design: Design, outcome: Outcome) -> Reading:
    """Return the peaks of a run, in bins."""
    known = _side_information(design, outcome.noise) if _is_trusted(design) else None
    return design.method.read_outcome(outcome, known or SideInformation(outcome.noise), lowest=True)


def is_unestimated(design: Design, reading: Reading) -> bool:
    """Tell whether the Trotter error was estimated, but for other levels than the one found."""
    if design.encoding.evidence is not Evidence.ESTIMATED or reading.chosen is None:
        return False
    return not design.encoding.is_estimated_at(reading.chosen.position / 2**design.method.num_bits)


def analyze(
    design: Design, outcome: Outcome, reading: Reading | None = None
) -> tuple[Peak, list[Peak], list[str]]:
    """Return the peak that was asked for, all peaks, and the warnings.

    A ``reading`` that was already made of the outcome is not made again.
    """
    method, noise, reading = design.method, outcome.noise, reading or read(design, outcome)
    if method.mirrored:
        reading = without_mirror_images(reading, 2**method.num_bits)
    peaks, warnings = [_peak(design, own) for own in reading.peaks], list(reading.warnings)
    is_listed = [
        fitted == reading.chosen or _meets_spectrum(design, peak)
        for fitted, peak in zip(reading.peaks, peaks, strict=True)
    ]
    if reading.noisy:
        peaks = [_within_spectrum(design, peak) for peak in peaks]
    if reading.chosen is None:
        if peaks and not warnings and not reading.noisy:
            raise _no_level(method.min_weight, peaks)
        cause = (
            "no level stands out from the noise" if reading.noisy else "the counts show no level"
        )
        if peaks and not warnings:
            heaviest = max(peak.weight for peak in peaks)
            cause += f" with min_weight={method.min_weight:g} (the heaviest has {heaviest:.2g})"
        warnings.append(f"{cause}, so the interval is the whole spectrum")
        middle = peaks[len(peaks) // 2].energy if peaks else sum(_whole_spectrum(design)) / 2
        best = _anywhere(design, middle, 0.0)
        peaks = list(compress(peaks, is_listed))
    else:
        place = reading.peaks.index(reading.chosen)
        if method.few_shots:
            doubt = checks.Doubt()
        elif not _is_trusted(design):
            doubt = checks.wrapped(design, peaks, peaks[place])
        else:
            doubt = checks.misplaced(design, reading.chosen)
            if not doubt.fatal and noise.present is None:
                doubt = checks.foreign(design, peaks, outcome, reading.noisy)
                if not doubt.fatal and not reading.noisy:
                    doubt = checks.diluted(design, peaks, place)
        if doubt.warning:
            warnings.append(doubt.warning)
        if doubt.fatal:
            peaks = [_anywhere(design, peak.energy, peak.weight) for peak in peaks]
        energy = centred(peaks[place].energy, *peaks[place].interval, design.precision)
        best = peaks[place] = replace(peaks[place], energy=energy)
        half_width = half_width_of(energy, best.interval)
        if half_width > design.precision and not doubt.fatal:
            warnings.append(_why_too_wide(design, half_width, reading, noise))
        peaks = list(compress(peaks, is_listed))
        warnings += checks.not_the_ground_state(design, peaks, best)
    return best, peaks, [*warnings, *checks.other_sector(design), *outcome.warnings]


def _weight_outside(design: Design) -> float:
    encoding = design.encoding
    return 0.0 if encoding.mirrored else design.bounds.weight_outside(encoding.low, encoding.high)


def _is_trusted(design: Design) -> bool:
    """With less than half of min_weight outside the range, nothing that wraps around can count."""
    return _weight_outside(design) <= design.method.min_weight / 2 or design.method.few_shots


def _side_information(design: Design, noise: Noise) -> SideInformation:
    """Return what the spectral bounds say, in bins."""
    bounds, encoding, size = design.bounds, design.encoding, 2**design.method.num_bits

    def in_bins(low: float, high: float) -> tuple[float, float]:
        error = design.budget.evolution
        return encoding.position(low - error) * size, encoding.position(high + error) * size

    lowest = in_bins(*bounds.range_for(design.method.min_weight / 2))[0]
    first, last = in_bins(*(likely := bounds.range_for(_OUTLYING_WEIGHT)))
    empty = ((-first, first), (last, size - last)) if encoding.mirrored else ((last, first + size),)
    outside, in_arcs = _weight_outside(design), bounds.weight_outside(*likely)
    known = SideInformation(noise, outside, max(0.0, lowest), empty, in_arcs)
    if encoding.mirrored:
        return known
    first, last = in_bins(*bounds.range_for(design.method.wrapped_weight))
    heavy = in_bins(*bounds.range_for(design.method.min_weight))
    return replace(known, heavy_arc=heavy, unambiguous_arc=(last - size, first + size))


def _peak(design: Design, fitted: FittedPeak) -> Peak:
    """Turn bins into energies, and add the evolution and truncation parts of the error budget."""
    encoding, size = design.encoding, 2**design.method.num_bits
    energy = encoding.energy(fitted.position / size)
    low, high = encoding.energies(*(end / size for end in fitted.ends))
    error = encoding.error_at(fitted.position / size) + design.budget.truncation
    whole = _whole_spectrum(design)
    if low - error <= whole[0] and whole[1] <= high + error:
        return _anywhere(design, energy, fitted.weight)
    return Peak(energy, fitted.weight, (low - error, high + error))


def _whole_spectrum(design: Design) -> tuple[float, float]:
    truncation = design.budget.truncation
    return design.bounds.low - truncation, design.bounds.high + truncation


def _meets_spectrum(design: Design, peak: Peak) -> bool:
    """Tell whether a level can lie in a peak's interval.

    A peak beyond the spectrum is noise, or a level from beyond the other end of the range.
    """
    low, high = _whole_spectrum(design)
    return peak.interval[0] <= high and low <= peak.interval[1]


def _within_spectrum(design: Design, peak: Peak) -> Peak:
    """Cut off what noise has added to an interval beyond where any level can be."""
    low, high = _whole_spectrum(design)
    low, high = max(low, peak.interval[0]), min(high, peak.interval[1])
    if low >= high:
        return _anywhere(design, peak.energy, peak.weight)
    return Peak(min(max(peak.energy, low), high), peak.weight, (low, high))


def _anywhere(design: Design, energy: float, weight: float) -> Peak:
    """Return a peak whose interval is the whole spectrum."""
    low, high = _whole_spectrum(design)
    return Peak(min(max(energy, low), high), weight, (low, high))


def _why_too_wide(design: Design, half_width: float, reading: Reading, noise: Noise) -> str:
    noisy = reading.noisy
    if is_unestimated(design, reading):
        cause = (
            "the Trotter error was estimated for another level, so this one has the proven bound; "
            "plan with trotter_error='bound'"
        )
    elif design.budget.evolution > _OVERSPENT * design.precision:
        cause = "the Trotter steps are too few"
    elif noisy and not noise.present:
        cause = "the counts look noisy; if they cannot be, analyze them with noisy=False"
    elif noisy:
        better = "; method='robust' copes best, and plan_for_device fits it to a device"
        cause = "the counts are noisy" + better * (not design.method.tolerates_noise)
    else:
        cause = "the shots or bits are too few for these levels, or the counts are noisy"
    return too_wide(half_width, design.precision, cause)


def _no_level(min_weight: float, peaks: list[Peak]) -> NoLevelError:
    heaviest = max(peak.weight for peak in peaks)
    return NoLevelError(
        f"no level holds min_weight={min_weight:g} of the initial state (the heaviest holds "
        f"{heaviest:.2g}); lower min_weight, or start from a better state"
    )
