"""The distribution of a phase register, beside its closed form."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qpe_toolkit._checks import require_integer
from qpe_toolkit._counts import as_histograms
from qpe_toolkit.circuits._windows import MAX_TABLE_BITS, Window, as_window
from qpe_toolkit.estimation.methods._guarantees import checked_phases, closed_form
from qpe_toolkit.plots._axes import DATA_HEIGHT, MODEL, MOST_BARS, axes_for, draw_bars, inset_of

#: The inset shows so many bins to each side of the heaviest phase.
_INSET_BINS = 8
#: A lower bar than this share of the highest is less than a pixel.
_FAINTEST = 1e-4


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
    masses, label = _checked(outcomes, num_bits)
    (phases, shares), window = checked_phases(phase, weights), as_window(window)
    size, ax = len(masses), axes_for(ax)
    num_bits = size.bit_length() - 1

    def draw(own: Axes, outcomes: np.ndarray, fine: np.ndarray) -> float:
        heights = masses[outcomes % size]
        curve = closed_form(fine, phases, shares, num_bits, window)
        draw_bars(own, outcomes / size, heights, 1 / size, label=label)
        # A dot marks each outcome, where the curve is to meet the top of a bar.
        dots = np.flatnonzero(fine % 1 == 0).tolist() if np.ptp(fine) <= MOST_BARS else []
        own.plot(fine / size, curve, ".-", c=MODEL, lw=1, markevery=dots, label="closed form")
        return max(heights.max(), curve.max())

    first, last = -0.5, size - 0.5
    near = np.arange(-_INSET_BINS, _INSET_BINS + 1 / 32, 1 / 16)
    fine = np.append(
        np.linspace(first, last, 2049), (size * phases[:, None] + near + 0.5) % size - 0.5
    )
    ax.set_xlim(first / size - 0.01, last / size + 0.01)
    top = draw(ax, np.flatnonzero(masses >= _FAINTEST * masses.max()), np.sort(fine))
    ax.set_ylim(0, top / (DATA_HEIGHT if size > MOST_BARS else 0.75))
    ax.set_yticks([tick for tick in ax.get_yticks() if tick <= min(1.0, ax.get_ylim()[1])])
    ax.set_xlabel("phase $q/2^m$ (turns)")
    ax.set_ylabel("probability $P(q)$")
    ax.set_title(f"{num_bits} bit{'s' * (num_bits > 1)}, {window.name} window", fontsize="medium")
    ax.legend(loc="upper left", fontsize="small", ncols=1 if size > MOST_BARS else 2)
    if size > MOST_BARS:
        fine = round(size * phases[shares.argmax()]) + near
        inset = inset_of(ax, fine[0] / size, fine[-1] / size)
        inset.set_ylim(0, 1.1 * draw(inset, fine[::16].astype(int), fine))
    return ax


def _checked(outcomes: Any, num_bits: int | None) -> tuple[np.ndarray, str]:
    """Return the probability of every outcome, and what the legend calls them."""
    if isinstance(outcomes, list) and len(outcomes) == 1:
        (outcomes,) = outcomes
    if hasattr(outcomes, "get_counts"):
        outcomes = outcomes.get_counts()
    if isinstance(outcomes, Mapping):
        key = next(iter(outcomes), "0")
        if num_bits is None and (not isinstance(key, str) or key.startswith("0x")):
            raise ValueError(f"counts with keys such as {key!r} need num_bits")
        width = len(key.replace(" ", "")) if num_bits is None else num_bits
        masses = np.zeros(2 ** require_integer("num_bits", width, most=MAX_TABLE_BITS))
        (counts,) = as_histograms(outcomes, [width])
        masses[list(counts)] = list(counts.values())
        return masses / masses.sum(), f"{masses.sum():,.0f} shots"
    masses = np.asarray(outcomes)
    size = masses.size if num_bits is None else 2 ** require_integer("num_bits", num_bits)
    if masses.dtype.kind not in "iuf" or masses.shape != (size,) or size < 2 or size & (size - 1):
        raise ValueError(
            "outcomes must be counts, or a probability for each of the 2^num_bits outcomes, got "
            f"{masses.dtype} of shape {masses.shape}"
        )
    if not (masses.min() >= -1e-9 and abs(masses.sum() - 1) <= 1e-3):
        raise ValueError(f"outcomes must be probabilities that add up to 1, got {masses.sum():.6g}")
    return masses, "circuit"
