"""The distribution of a phase register, beside its closed form."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qpe_toolkit._checks import require_integer
from qpe_toolkit._counts import as_histograms
from qpe_toolkit.circuits._windows import MAX_TABLE_BITS, Window, as_window
from qpe_toolkit.estimation.methods._guarantees import compute_outcome_probabilities, require_phases
from qpe_toolkit.plots._axes import (
    DATA_HEIGHT,
    MODEL_COLOR,
    MOST_BARS,
    add_inset,
    draw_bars,
    resolve_axes,
)

#: The inset shows so many bins to each side of the heaviest phase.
_INSET_BINS = 8
#: A lower bar than this share of the highest is less than a pixel.
_FAINTEST = 1e-4
#: Near each phase, the curve has so many points in a bin, which makes it look smooth.
_POINTS_PER_BIN = 16
#: It has so many more across the whole circle, which is more than the picture has pixels.
_POINTS = 2049


def distribution(
    outcomes: np.ndarray | Mapping[Any, int],
    phase: float | Sequence[float],
    *,
    weights: Sequence[float] | None = None,
    window: Window | str = "uniform",
    num_bits: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the distribution of a phase register, beside the closed form that it should follow.

    The bars are $P(q)$ over the phase $q/2^m$, and the curve is that of `outcome_probabilities`.
    With more than seven bits, an inset shows the bins around the heaviest phase.

    Args:
        outcomes: The probabilities $P(q)$ from `phase_distribution`, or counts as Qiskit returns
            them.
        phase: The true phase in turns, or the phases of several eigenstates.
        weights: Each eigenstate's weight in the state; by default they are equal.
        window: The register's window. Note that `estimate_phase` uses ``"sine"`` by default.
        num_bits: The register's width $m$, for counts whose keys are not bit strings.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.

    >>> from qiskit.circuit.library import PhaseGate
    >>> from qpe_toolkit import phase_distribution
    >>> distribution(phase_distribution(PhaseGate(2 * np.pi * 0.3), 4, "1"), 0.3).get_title()
    '4 bits, uniform window'
    """
    probabilities, label = _parse_outcomes(outcomes, num_bits)
    phases, shares = require_phases(phase, weights)
    window = as_window(window)
    ax = resolve_axes(ax)
    size = len(probabilities)
    num_bits = size.bit_length() - 1
    has_inset = size > MOST_BARS

    def draw_bars_and_curve(axes: Axes, bars: np.ndarray, points: np.ndarray) -> float:
        """Draw the bars of some outcomes and the curve at some points, and return their height."""
        heights = probabilities[bars % size]
        draw_bars(axes, bars / size, heights, 1 / size, label=label)
        curve = compute_outcome_probabilities(points, phases, shares, num_bits, window)
        # A dot marks each outcome, where the curve is to meet the top of a bar.
        dots = np.flatnonzero(points % 1 == 0).tolist() if np.ptp(points) <= MOST_BARS else []
        axes.plot(
            points / size, curve, ".-", c=MODEL_COLOR, lw=1, markevery=dots, label="closed form"
        )
        return max(heights.max(), curve.max())

    # Points are in bins. The axis runs from half a bin below 0, so that no bar is cut in two.
    first, last = -0.5, size - 0.5
    offsets = np.linspace(-_INSET_BINS, _INSET_BINS, 2 * _INSET_BINS * _POINTS_PER_BIN + 1)
    near_phases = (size * phases[:, None] + offsets + 0.5) % size - 0.5
    points = np.sort(np.append(np.linspace(first, last, _POINTS), near_phases))
    visible_bars = np.flatnonzero(probabilities >= _FAINTEST * probabilities.max())
    ax.set_xlim(first / size - 0.01, last / size + 0.01)
    top = draw_bars_and_curve(ax, visible_bars, points)

    # The room above the data is for the legend and the inset, and has no ticks beyond 1.
    ax.set_ylim(0, top / (DATA_HEIGHT if has_inset else 0.75))
    highest_tick = min(1.0, ax.get_ylim()[1])
    ax.set_yticks([tick for tick in ax.get_yticks() if tick <= highest_tick])
    ax.set_xlabel("phase $q/2^m$ (turns)")
    ax.set_ylabel("probability $P(q)$")
    bits = "1 bit" if num_bits == 1 else f"{num_bits} bits"
    ax.set_title(f"{bits}, {window.name} window", fontsize="medium")
    ax.legend(loc="upper left", fontsize="small", ncols=1 if has_inset else 2)

    if has_inset:
        points = round(size * phases[shares.argmax()]) + offsets
        inset = add_inset(ax, points[0] / size, points[-1] / size)
        top = draw_bars_and_curve(inset, points[::_POINTS_PER_BIN].astype(int), points)
        inset.set_ylim(0, 1.1 * top)
    return ax


def _parse_outcomes(outcomes: Any, num_bits: int | None) -> tuple[np.ndarray, str]:
    """Return the probability of every outcome, and what the legend calls them."""
    if isinstance(outcomes, list) and len(outcomes) == 1:
        (outcomes,) = outcomes
    if hasattr(outcomes, "get_counts"):
        outcomes = outcomes.get_counts()
    if not isinstance(outcomes, Mapping):
        return _require_probabilities(outcomes, num_bits), "circuit"
    shots = _tabulate_counts(outcomes, num_bits)
    return shots / shots.sum(), f"{shots.sum():,.0f} shots"


def _tabulate_counts(counts: Mapping[Any, int], num_bits: int | None) -> np.ndarray:
    """Return the shots of every outcome."""
    if num_bits is None:
        key = next(iter(counts), "0")
        if not isinstance(key, str) or key.startswith("0x"):
            raise ValueError(f"counts with keys such as {key!r} need num_bits")
        num_bits = len(key.replace(" ", ""))
    shots = np.zeros(2 ** require_integer("num_bits", num_bits, most=MAX_TABLE_BITS))
    (histogram,) = as_histograms(counts, [num_bits])
    shots[list(histogram)] = list(histogram.values())
    return shots


def _require_probabilities(outcomes: Any, num_bits: int | None) -> np.ndarray:
    """Return an array with one probability for each outcome of a register."""
    probabilities = np.asarray(outcomes)
    size = probabilities.size if num_bits is None else 2 ** require_integer("num_bits", num_bits)
    is_register = size >= 2 and size.bit_count() == 1
    if probabilities.dtype.kind not in "iuf" or probabilities.shape != (size,) or not is_register:
        raise ValueError(
            "outcomes must be counts, or a probability for each of the 2^num_bits outcomes, got "
            f"{probabilities.dtype} of shape {probabilities.shape}"
        )
    total = probabilities.sum()
    if not (probabilities.min() >= -1e-9 and abs(total - 1) <= 1e-3):
        raise ValueError(f"outcomes must be probabilities that add up to 1, got {total:.6g}")
    return probabilities
