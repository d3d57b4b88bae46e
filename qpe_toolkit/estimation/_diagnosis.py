"""Tests of a run's peaks against what was known in advance, and the warnings that they give.

A test that fails *fatally* shows that the peaks cannot be placed. The interval is then the whole
spectrum, since a narrow one could be wrong.
"""

import math
from typing import NamedTuple

from qpe_toolkit._counts import Noise, Outcome
from qpe_toolkit.estimation._design import Design
from qpe_toolkit.estimation._peaks import Peak
from qpe_toolkit.hamiltonians._mapping import JORDAN_WIGNER
from qpe_toolkit.inference._peaks import FittedPeak, measure_half_width
from qpe_toolkit.problems._problem import as_hamiltonian, get_diagnostics

#: A test allows so many standard deviations of shot noise. A normal variable passes four once in
#: 16,000 draws, so a sound result is almost never given up.
_DEVIATIONS = 4
#: The test for wrapped levels is stricter, since only a user's own range can call for it.
_WRAP_DEVIATIONS = 3
#: Noise may hide so much weight from a fit. It only widens the test of the mean. Calibrated.
_NOISY_WEIGHT = 0.05
#: Peaks that hold this share of the shots understate a weight by a tenth at most. For a level of
#: ``min_weight`` that is within two standard deviations of the planned shots.
_NEARLY_ALL = 0.9


class Doubt(NamedTuple):
    """The warning of a test, which is empty if it passed, and whether its failure is fatal."""

    warning: str = ""
    fatal: bool = False


def _find_allowed_range(design: Design, weight: float) -> tuple[float, float]:
    """A level has at least half of the weight that was measured, so it lies within this range."""
    return design.bounds.find_range(max(weight, design.method.min_weight) / 2)


def check_distance_from_mean(design: Design, peak: Peak) -> Doubt:
    """Test that a peak lies where the spectral bounds allow."""
    lowest, highest = _find_allowed_range(design, peak.weight)
    low, high = peak.interval
    if low <= highest and lowest <= high:
        return Doubt()
    return Doubt(
        "the counts show a level where this state can have none, so the interval is the "
        "whole spectrum; are they this plan's counts, in Qiskit's bit order?",
        fatal=True,
    )


def check_for_drift(design: Design, noise: Noise) -> list[str]:
    """With no control on U, the phases of a device's faulty steps add up as an energy's do."""
    if design.method.controls_evolution or not noise.present:
        return []
    missing = [
        name for name in ("twirling", "time_reversal") if name not in design.mitigation.names
    ]
    if not missing:
        return []
    return [
        f"without {' and '.join(missing)}, a drift of the qubits or a gate that turns too far can "
        "shift the energy beyond the interval; plan_for_device turns on what is needed"
    ]


def check_position(design: Design, peak: FittedPeak) -> Doubt:
    """Test that a peak lies where the spectral bounds allow, and in only one such place."""
    method = design.method
    encoding = design.encoding
    error = design.budget.evolution
    first, last = peak.ends
    low, high = encoding.to_energy_interval(first / method.num_bins, last / method.num_bins)
    doubt = check_distance_from_mean(design, Peak(low, peak.weight, (low - error, high + error)))
    if doubt.fatal or encoding.mirrored:
        return doubt
    lowest, highest = _find_allowed_range(design, peak.weight)

    # The two ends of the range meet on the circle, so a peak there could belong to either.
    span = encoding.span
    is_alias_too_high = low + span - error > highest
    is_alias_too_low = high - span + error < lowest
    if error < span / 2 and is_alias_too_high and is_alias_too_low:
        return Doubt()
    return Doubt(
        "the level cannot be told from one a whole energy_range away, so the interval is the "
        "whole spectrum; use more bits, steps or shots, or a wider range",
        fatal=True,
    )


def check_mean_energy(design: Design, peaks: list[Peak], outcome: Outcome, noisy: bool) -> Doubt:
    """Test counts of unknown origin against the state's mean energy.

    By the Cauchy-Schwarz inequality, levels that were not found pull at the mean by at most σ times
    the root of their weight, where σ is the standard deviation of the energy.
    """
    bounds = design.bounds
    if bounds.deviation is None or design.budget.evolution > design.precision:
        return Doubt()
    shots = sum(sum(histogram.values()) for histogram in outcome.counts)
    pull = 0.0
    slack = design.precision
    missing_weight = 1 + _NOISY_WEIGHT if noisy else 1.0
    for peak in peaks:
        # A weight from one histogram is binomial. Of Hadamard tests, half measure each part.
        variance = (peak.weight if len(outcome.counts) == 1 else 2) / shots
        weight_error = _DEVIATIONS * design.method.num_images * math.sqrt(variance)
        half_width = measure_half_width(peak.energy, peak.interval)
        offset = peak.energy - bounds.mean
        pull += peak.weight * offset
        slack += peak.weight * half_width + weight_error * abs(offset)
        missing_weight -= peak.weight - weight_error
    if abs(pull) <= slack + bounds.deviation * math.sqrt(max(0, missing_weight)):
        return Doubt()
    return Doubt(
        "the peaks lack the state's mean energy, so the interval is the whole spectrum; are the "
        "counts this plan's, in its order? If they are a device's, say that they are noisy",
        fatal=True,
    )


def check_dilution(design: Design, peaks: list[Peak], index: int) -> Doubt:
    """Test that unannounced noise cannot have made a level below this one look too light."""
    found_weight = sum(peak.weight for peak in peaks)
    diluted_min_weight = design.method.min_weight * found_weight
    are_lower_peaks_light = all(peak.weight < diluted_min_weight for peak in peaks[:index])
    if found_weight > _NEARLY_ALL or are_lower_peaks_light:
        return Doubt()
    return Doubt(
        f"the peaks hold only {found_weight:.0%} of the shots, and if the rest is noise a lower "
        "level counts, so the interval is the whole spectrum; say whether the counts are noisy",
        fatal=True,
    )


def check_wrapping(design: Design, peaks: list[Peak], level: Peak) -> Doubt:
    """Test by the state's moments whether levels have wrapped around a user's narrow range.

    A level of weight w that wraps moves the mean by w times the range. The test tolerates the shot
    noise and the wrapped weight that a plan allows for, but never half of the chosen level's own.
    """
    bounds = design.bounds
    method = design.method
    encoding = design.encoding
    span = encoding.span
    low, high = level.interval

    shot_noise = _WRAP_DEVIATIONS * (bounds.deviation or 0) / math.sqrt(method.shots)
    allowance = shot_noise + design.precision + method.wrapped_weight * span
    tolerance = min(allowance, level.weight * span / 2)
    energies = [peak.energy for peak in peaks]
    weights = [peak.weight for peak in peaks]
    is_inside = encoding.low <= low and high <= encoding.high
    if is_inside and bounds.has_moments_of(energies, weights, tolerance):
        return Doubt()

    cause = "the energy_range or time that was set is too narrow for this state"
    lowest, highest = bounds.find_range(level.weight / 2)
    if low + span > highest and high - span < lowest:
        return Doubt(f"{cause}: the level is a true one, but a lower one may have wrapped around")
    return Doubt(
        f"{cause}: levels may have wrapped around, so the interval is the whole spectrum",
        fatal=True,
    )


def check_electrons(design: Design) -> list[str]:
    """Warn of a state that does not have the electrons that the source states."""
    diagnostics = get_diagnostics(design.problem)
    if diagnostics.automatic and as_hamiltonian(design.problem).before_tapering.has_unknown_sector:
        return [
            f"the problem states {diagnostics.electrons} electrons, but not in which mapping, so "
            "this level may have another number; name it, as in mapping='bravyi_kitaev'"
        ]
    if diagnostics.ones is None or diagnostics.electrons in (None, diagnostics.sharp_ones):
        return []
    is_mapped = design.problem.mapping != JORDAN_WIGNER
    remedy = "that has them in this mapping" if is_mapped else "with so many ones"
    return [
        f"the problem states {diagnostics.electrons} electrons, but the initial state has "
        f"{diagnostics.describe_ones()}, and H conserves their number; for the levels of "
        f"{diagnostics.electrons} electrons, give a state {remedy}"
    ]
