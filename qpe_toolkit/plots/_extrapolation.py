"""The signal of several step lengths, its joint fit, and the extrapolation to the length 0."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from qpe_toolkit._counts import Noise, as_histograms
from qpe_toolkit._tables import format_interval, format_number, format_unit
from qpe_toolkit.estimation._plan import EnergyResult, get_design
from qpe_toolkit.estimation.trotter_error._extrapolate import Extrapolate
from qpe_toolkit.inference.extrapolation._curves import (
    compute_angles,
    compute_signal,
    measure_angles,
    remove_faulty_phases,
)
from qpe_toolkit.inference.extrapolation._model import Fit
from qpe_toolkit.plots._axes import (
    ACCENT_COLOR,
    DATA_COLOR,
    LITERAL,
    MODEL_COLOR,
    format_axis_label,
    resolve_axes,
    shorten_text,
)

#: A curve has so many points.
_POINTS = 400


class _Run(NamedTuple):
    """A result's fit, the time of its longest U, and the length of that U's Trotter step."""

    fit: Fit
    time: float
    step: float


def signal(result: EnergyResult, *, ax: Axes | None = None) -> Axes:
    r"""Draw the time signal that each step length gave, with the one fit of them all.

    The picture shows the real part of

    $$e^{i \langle H \rangle t}\, \langle\psi|U^k|\psi\rangle$$

    over the time $t$ of the $k$ steps. So each level oscillates with its distance from the start's
    mean energy. Noise damps a short step's signal soonest, since it takes more gates to reach a
    time. The phase that the fit ascribes to faulty gates is taken out.

    Args:
        result: An `EnergyResult` with ``trotter_error="extrapolate"``.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.

    >>> import qpe_toolkit as qt
    >>> options = dict(method="control_free", trotter_error="extrapolate", min_weight=0.5)
    >>> result = qt.estimate_energy(qt.models.heisenberg(4), precision=0.1, seed=7, **options)
    >>> signal(result).get_xlabel()
    'time'
    """
    fit, time, step = _fit_again(result)
    ax = resolve_axes(ax)
    design = get_design(result.plan)
    frequency = (design.bounds.mean - design.encoding.low) * time
    samples = remove_faulty_phases(fit)
    for fraction in np.unique(samples.fractions):
        measured = samples.select(samples.fractions == fraction)
        turned = measured.values * np.exp(1j * frequency * measured.times)
        errors = np.sqrt(measured.variances)
        label = f"step {fraction * step:.3g}"
        points = ax.errorbar(time * measured.times, turned.real, errors, fmt="o", ms=3, label=label)
        powers = np.linspace(0, measured.powers.max(), _POINTS)
        curve = compute_signal(fit, fraction, powers) * np.exp(1j * frequency * fraction * powers)
        ax.plot(time * fraction * powers, curve.real, lw=1, c=points.lines[0].get_color())
    ax.axhline(0, c="grey", lw=0.5, zorder=0)
    ax.set_xlabel("time")
    ax.set_ylabel("signal, real part")
    ax.legend(title="points: measured\nlines: one fit", fontsize="small", title_fontsize="small")
    _set_title(ax, result)
    return ax


def extrapolation(result: EnergyResult, *, ax: Axes | None = None) -> Axes:
    r"""Draw the level at each step length, and its extrapolation to the length 0.

    A second-order step of the length $\delta$ moves a level to

    $$E(\delta) = E + c\,\delta^2 + \dots$$

    so over $\delta^2$ the curve begins as a straight line. Each point is fitted to its own step
    length, with the rest of the joint fit held fixed. Its bar is one standard error of that, and
    so is far shorter than the interval, which also covers what the points have in common.

    Args:
        result: An `EnergyResult` with ``trotter_error="extrapolate"``.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.
    """
    fit, time, step = _fit_again(result)
    ax = resolve_axes(ax)
    low = result.plan.energy_range[0]
    fractions, angles, errors = measure_angles(fit)
    squares = (fractions * step) ** 2
    label = "each step length"
    ax.errorbar(squares, low + angles / time, errors / time, fmt="o", c=DATA_COLOR, label=label)
    grid = np.linspace(0, 1.03, _POINTS)
    energies = low + compute_angles(fit, grid) / time
    ax.plot((grid * step) ** 2, energies, c=MODEL_COLOR, zorder=1, label="the joint fit")
    half_widths = np.abs(np.reshape(result.interval, (2, 1)) - result.energy)
    label = f"the result, at {100 * result.plan.confidence:.10g}%"
    ax.errorbar(
        0, result.energy, half_widths, fmt="*", ms=11, capsize=4, c=ACCENT_COLOR, label=label
    )
    ax.set_xlabel("squared step length")
    ax.set_ylabel(format_axis_label("energy", result.unit), **LITERAL)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend(fontsize="small")
    _set_title(ax, result)
    return ax


def _fit_again(result: EnergyResult) -> _Run:
    """A result keeps only its counts. They are fitted as noisy, unless its engine has no noise."""
    if not isinstance(result, EnergyResult):
        raise TypeError(f"expected an EnergyResult, got {type(result).__name__}")
    design = get_design(result.plan)
    if not isinstance(design.trotter_error, Extrapolate):
        raise ValueError(
            "nothing was extrapolated, since that was not asked for or the steps have no error; "
            "plots.histogram draws this result"
        )
    counts = as_histograms(result.counts, design.widths)
    noise = Noise(result.engine not in ("spectral", "lanczos"))
    time = result.plan.time
    assert time is not None
    assert result.plan.steps is not None
    fit = design.trotter_error.fit_counts(design, counts, noise).fit
    return _Run(fit, time, time / result.plan.steps)


def _set_title(ax: Axes, result: EnergyResult) -> None:
    scale = result.plan.precision
    unit = format_unit(shorten_text(result.unit, 20))
    title = f"{format_number(result.energy, scale)}{unit}"
    title += f", in {format_interval(result.interval, scale)}"
    if result.warnings:
        title += "; see the warnings"
    name = shorten_text(result.plan.problem.name, 44)
    ax.set_title(f"{name}\n{title}" if name else title, fontsize="medium", **LITERAL)
