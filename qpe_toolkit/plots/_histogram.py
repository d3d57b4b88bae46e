"""A result's outcomes, with the peaks and intervals that were read from them."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, NullLocator

from qpe_toolkit._tables import format_interval, format_number, format_unit
from qpe_toolkit.estimation._phase import PhaseResult
from qpe_toolkit.estimation._plan import EnergyResult, get_design
from qpe_toolkit.estimation.levels._result import LevelsResult
from qpe_toolkit.plots._axes import (
    ACCENT_COLOR,
    DATA_COLOR,
    DATA_HEIGHT,
    LITERAL,
    MODEL_COLOR,
    add_inset,
    draw_bars,
    format_axis_label,
    resolve_axes,
    shorten_text,
)

#: The inset shows so many bins to each side of the interval.
_MARGIN = 3


class _Peak(NamedTuple):
    """A peak's place on the axis, its weight, and the ends of its interval."""

    place: float
    weight: float
    low: float
    high: float


@dataclass(frozen=True)
class _Spectrum:
    """A result on the axis of its energies or its phases.

    Attributes:
        ends: The range that the outcomes stand for.
        shots: The shots at each place on the axis. Hadamard tests have none.
        bin_width: The distance between two outcomes, at the estimate.
        peaks: Every peak.
        estimate: The place of the answer.
        scale: Numbers are written to a hundredth of this.
        confidence: The confidence of the intervals.
        quantity: What the axis shows.
        unit: The unit of that quantity.
        name: The name of the problem, if it has one.
    """

    ends: tuple[float, float]
    shots: Counter[float]
    bin_width: float
    peaks: list[_Peak]
    estimate: float
    scale: float
    confidence: float
    quantity: str
    unit: str
    name: str


def histogram(result: EnergyResult | PhaseResult | LevelsResult, *, ax: Axes | None = None) -> Axes:
    """Draw the share of the shots at each energy, with every peak's weight and interval.

    The shares are on a logarithmic axis, so that light levels and noise show. An inset shows the
    bins around the estimate. A shot of the robust method is not an energy, so of its result only
    the peaks are drawn.

    Args:
        result: An `EnergyResult`, or a `PhaseResult`, which is drawn over the phase. A
            `LevelsResult` stands for its run, if it has only one.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.

    >>> from qpe_toolkit import estimate_energy, example
    >>> histogram(estimate_energy(example("h2"), precision=0.01, seed=7)).get_xlabel()
    'energy (Ha)'
    """
    if isinstance(result, LevelsResult):
        if len(result.runs) > 1:
            raise ValueError(
                f"these levels come from {len(result.runs)} runs; draw one of result.runs, or all "
                "the levels with plots.levels"
            )
        (result,) = result.runs
    if not isinstance(result, EnergyResult | PhaseResult):
        raise TypeError(f"expected an EnergyResult or a PhaseResult, got {type(result).__name__}")
    ax = resolve_axes(ax)
    if isinstance(result, EnergyResult):
        spectrum = _place_on_energy_axis(result)
    else:
        spectrum = _place_on_phase_axis(result)

    low, high = result.interval
    first = min(spectrum.ends[0], low)
    last = max(spectrum.ends[1], high)
    padding = 0.02 * (last - first)
    ax.set_xlim(first - padding, last + padding)
    _draw_spectrum(ax, result, spectrum, band_height=DATA_HEIGHT + 0.05)

    least_share = _choose_least_share(spectrum)
    _set_logarithmic_shares(ax, least_share)
    share = "share of the shots" if spectrum.shots else "weight in the state"
    ax.set_ylabel(share, y=DATA_HEIGHT / 2)
    ax.set_xlabel(format_axis_label(spectrum.quantity, spectrum.unit), **LITERAL)
    ax.set_title(_format_title(result, spectrum), fontsize="medium", **LITERAL)
    if isinstance(result, EnergyResult):
        ax.axhline(result.plan.min_weight, c="grey", ls=":", lw=1, zorder=0, label="min_weight")
    ax.legend(loc="upper left", fontsize="x-small")

    # An inset is worth its room only if it magnifies more than four times.
    margin = _MARGIN * spectrum.bin_width if spectrum.shots else high - low
    inset_low, inset_high = low - margin, high + margin
    if inset_high - inset_low < (last - first) / 4:
        inset = add_inset(ax, inset_low, inset_high)
        _draw_spectrum(inset, result, spectrum, band_height=1)
        inset.set_ylim(0, 1.15 * max(inset.dataLim.y1, least_share))
    return ax


def _choose_least_share(spectrum: _Spectrum) -> float:
    """Return a share that lies below every peak, and below a single shot."""
    shares = [0.1] + [peak.weight for peak in spectrum.peaks if peak.weight]
    if spectrum.shots:
        shares.append(1 / spectrum.shots.total())
    return min(shares) / 2


def _set_logarithmic_shares(ax: Axes, least_share: float) -> None:
    """Set the vertical axis. The legend and the inset get the room above a share of 1."""
    ax.set_yscale("log")
    ax.set_ylim(least_share, least_share ** (1 - 1 / DATA_HEIGHT))
    ax.yaxis.set_major_locator(FixedLocator(np.logspace(0, -12, 13).tolist()))
    ax.yaxis.set_minor_locator(NullLocator())


def _draw_spectrum(
    ax: Axes, result: EnergyResult | PhaseResult, spectrum: _Spectrum, *, band_height: float
) -> None:
    """Draw all that lies within the axes. The interval is a band, up to a share of their height."""
    left, right = ax.get_xlim()
    first = left - spectrum.bin_width
    last = right + spectrum.bin_width

    total_shots = spectrum.shots.total()
    bars = [(place, shots) for place, shots in spectrum.shots.items() if first <= place <= last]
    if bars:
        places, shots = np.array(bars).T
        label = f"{total_shots:,} shots"
        draw_bars(ax, places, shots / total_shots, spectrum.bin_width, label=label)

    peaks = [peak for peak in spectrum.peaks if first <= peak.place <= last]
    if peaks:
        places, weights, lows, highs = np.array(peaks).T
        if total_shots == 0:
            ax.vlines(places, 0, weights, color=DATA_COLOR, label="fitted levels")
        half_widths = np.abs([places - lows, highs - places])
        label = "peaks, intervals"
        ax.errorbar(
            places, weights, xerr=half_widths, fmt="o", ms=4, c=MODEL_COLOR, capsize=3, label=label
        )

    if result.weight:
        label = "the result"
        ax.plot(spectrum.estimate, result.weight, "*", c=ACCENT_COLOR, ms=11, zorder=4, label=label)
    low, high = result.interval
    label = f"{100 * spectrum.confidence:.10g}% interval"
    ax.axvspan(low, high, ymax=band_height, color=MODEL_COLOR, alpha=0.2, zorder=0, label=label)


def _format_title(result: EnergyResult | PhaseResult, spectrum: _Spectrum) -> str:
    estimate = format_number(spectrum.estimate, spectrum.scale)
    unit = format_unit(shorten_text(spectrum.unit, 20))
    title = f"{estimate}{unit}, in {format_interval(result.interval, spectrum.scale)}"
    if isinstance(result, EnergyResult) and result.is_ground is False:
        title += "; not the ground level"
    if result.warnings:
        title += "; see the warnings"
    if spectrum.name:
        title = f"{shorten_text(spectrum.name, 44)}\n{title}"
    return title


def _place_on_energy_axis(result: EnergyResult) -> _Spectrum:
    """Put a result on the axis of its energies."""
    plan = result.plan
    encoding = get_design(plan).encoding
    size = 2**plan.num_bits
    shots: Counter[float] = Counter()
    for outcome, count in _read_outcomes(result, plan.num_bits).items():
        # A level and its mirror image stand for one energy.
        place = min(outcome, size - outcome) if encoding.mirrored else -outcome % size
        shots[encoding.to_energy(place / size)] += count
    position = encoding.to_position(result.energy)
    bin_low, bin_high = encoding.to_energy_interval(position - 0.5 / size, position + 0.5 / size)
    peaks = []
    for peak in result.peaks:
        low, high = peak.interval
        peaks.append(_Peak(peak.energy, peak.weight, low, high))
    return _Spectrum(
        ends=plan.energy_range,
        shots=shots,
        bin_width=bin_high - bin_low,
        peaks=peaks,
        estimate=result.energy,
        scale=plan.precision,
        confidence=plan.confidence,
        quantity="energy",
        unit=result.unit,
        name=plan.problem.name,
    )


def _place_on_phase_axis(result: PhaseResult) -> _Spectrum:
    """Put a result on the axis of its phases.

    The axis is one turn long. It starts at 0, unless that would cut the bins around the estimate.
    """
    size = 2**result.num_bits
    low, high = result.interval
    margin = min(_MARGIN / size, (1 - (high - low)) / 2)
    start = min(0, low - margin) + max(0, high + margin - 1)

    shots: Counter[float] = Counter()
    for outcome, count in _read_outcomes(result, result.num_bits).items():
        phase = outcome / size
        shots[phase - math.floor(phase - start)] = count
    peaks = []
    for peak in result.peaks:
        turns = math.floor(peak.phase - start)
        low, high = peak.interval
        peaks.append(_Peak(peak.phase - turns, peak.weight, low - turns, high - turns))
    return _Spectrum(
        ends=(start, start + 1),
        shots=shots,
        bin_width=1 / size,
        peaks=peaks,
        estimate=result.phase,
        scale=1 / size,
        confidence=result.confidence,
        quantity="phase",
        unit="turns",
        name="",
    )


def _read_outcomes(result: EnergyResult | PhaseResult, num_bits: int) -> dict[int, int]:
    """Return the shots of each measured phase.

    Only a method with one circuit, which measures every bit, has whole phases to draw.
    """
    if len(result.counts) != 1:
        return {}
    (counts,) = result.counts
    return {int(bits, 2): count for bits, count in counts.items() if len(bits) == num_bits}
