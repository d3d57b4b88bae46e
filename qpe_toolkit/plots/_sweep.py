"""A sweep's energies, levels or gaps, with their intervals."""

import bisect
import itertools
import math
import os
import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.container import ErrorbarContainer
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from qpe_toolkit._checks import require_flag
from qpe_toolkit._tables import escape_control_characters, format_confidence, format_unit
from qpe_toolkit.estimation.levels._result import Gap, LevelsResult
from qpe_toolkit.plots._axes import (
    ACCENT_COLOR,
    LITERAL,
    choose_unit,
    format_axis_label,
    resolve_axes,
    shorten_text,
)
from qpe_toolkit.workflows._sweep_table import Label, Sweep, SweepPoint, list_levels

#: A number within a name. The one group makes ``split`` keep the numbers, at its odd indices.
_NUMBER = re.compile(
    r"""(
        (?:(?<![^\W_])-)?               # A hyphen after a letter or a digit is no sign: h2-0.74.
        [0-9]+
        (?:[.,p][0-9]+)?                # The decimals, as in 0.74, 0,74 or 0p74.
        (?:e-?[0-9]{1,2}(?![0-9]))?     # The exponent.
    )""",
    re.VERBOSE,
)
#: What follows this may be the decimals of a number, as in r.5 or h2_0_75.
_BEFORE_DECIMALS = re.compile(r"(?:\.|(?<![^\W_])[0-9]+[_-])$")
#: The axis shows so many names at most, since more would overlap.
_MOST_NAMES = 30
#: A name with more characters is shortened, or it would crowd out the picture.
_LONGEST_NAME = 24


def sweep(
    curve: Sweep,
    *,
    gaps: bool = False,
    xlabel: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw each point's energy, or its levels, with the intervals as error bars.

    The horizontal axis has the labels if they are numbers, or else the number in which names such
    as ``h2_0.74.fcidump`` differ. Other names are evenly spaced. Points that failed or have a
    warning are marked, and so are levels that are not proven complete.

    Where the degeneracies are known, a line joins the $n$-th state of each point to that of the
    next. So two lines meet where their levels merge, and a gap that closes goes to zero.

    Args:
        curve: The `Sweep` to draw.
        gaps: Whether to draw how far the levels lie above each point's lowest, in place of their
            energies. That needs a sweep of two or more ``levels``.
        xlabel: What the labels are, such as ``"bond length (Å)"``.
        ax: The axes to draw on; by default those of a new figure.
        **style: Arguments of matplotlib's ``errorbar``, such as ``color`` or ``label``.

    Returns:
        The axes that were drawn on.

    >>> import qpe_toolkit as qt
    >>> chains = {h: qt.models.ising(2, field=h) for h in (0.5, 1.0)}
    >>> sweep(qt.sweep(chains, precision=0.01, seed=7), xlabel="field").get_xlabel()
    'field'
    """
    if not isinstance(curve, Sweep):
        raise TypeError(f"expected a Sweep, as sweep returns, got {type(curve).__name__}")
    results = [point.result for point in curve if point.result is not None]
    if not results:
        raise ValueError("the sweep has no point with an energy")
    gaps = require_flag("gaps", gaps)
    lines = _trace_lines(curve, gaps=gaps)
    if not lines:
        raise ValueError("the sweep has no gap; it needs levels=2 or more")
    ax = resolve_axes(ax)
    numbers, default_xlabel = _read_numbers(curve.labels)
    places = _place_names(ax, curve.labels) if numbers is None else np.array(numbers)

    table = np.array(lines)
    energies = table[:, :, 0]
    half_widths = np.abs(table[:, :, 1:] - table[:, :, :1])
    unit = choose_unit([result.unit for result in results])
    confidence = min(
        result.confidence if isinstance(result, LevelsResult) else result.plan.confidence
        for result in results
    )
    precision = f"{np.nanmax(half_widths):.2g}{format_unit(shorten_text(unit, 20))}"
    default_style: dict[str, Any] = {
        # A line between names would suggest points that lie between them.
        "fmt": "o" if numbers is None else "o-",
        "capsize": 4,
        "label": f"{format_confidence(confidence)}, within {precision}",
        "markersize": 3,
    }
    style = default_style | normalize_kwargs(style, Line2D)
    order = np.argsort(places)
    for line, bars in zip(energies, half_widths, strict=True):
        drawn = ax.errorbar(places[order], line[order], bars[order].T, **style)
        # One sweep has one colour and one entry in the legend, so that another can share the axes.
        style = {"color": _get_color(drawn), **style, "label": None}
    _mark_troubled_points(ax, curve, places, energies)

    ax.set_xlabel(default_xlabel if xlabel is None else xlabel, **LITERAL)
    ax.set_ylabel(format_axis_label("gap" if gaps else "energy", unit), **LITERAL)
    ax.ticklabel_format(axis="y", useOffset=False)
    for text in ax.legend(fontsize="small").get_texts():
        text.set(**LITERAL)
    return ax


def _trace_lines(curve: Sweep, *, gaps: bool) -> list[list[tuple[float, float, float]]]:
    """Return the lines to draw. Each has an energy with its limits at every point, or else NaN."""
    spectra = [list_levels(point) for point in curve]
    # A level's states are numbered only if all below it are counted.
    are_counted = all(level.degeneracy for levels in spectra for level in levels[:-1])
    ends = []
    for levels in spectra:
        sizes = [(level.degeneracy or 1) if are_counted else 1 for level in levels]
        ends.append(list(itertools.accumulate(sizes)))
    # A state has a line of its own if a level begins with it at some point.
    first_states = sorted({state for point_ends in ends for state in [0, *point_ends][:-1]})

    lines = []
    for state in first_states[1:] if gaps else first_states:
        line = []
        for point, point_ends in zip(curve, ends, strict=True):
            heights = _list_gaps(point) if gaps else list_levels(point)
            place = bisect.bisect_right(point_ends, state)
            if place < len(heights):
                line.append((heights[place].energy, *heights[place].interval))
            else:
                line.append((math.nan, math.nan, math.nan))
        lines.append(line)
    return lines


def _list_gaps(point: SweepPoint) -> tuple[Gap, ...]:
    """Return a gap for each level. The states of the lowest differ by its interval at most."""
    if not isinstance(point.result, LevelsResult):
        return ()
    low, high = point.result.levels[0].interval
    return Gap(0.0, (0.0, high - low)), *point.result.gaps


def _get_color(drawn: ErrorbarContainer) -> Any:
    """Return the colour that matplotlib chose. With ``fmt="none"`` only the bars have it."""
    line, _, bars = drawn.lines
    return bars[0].get_color()[0] if line is None else line.get_color()


def _mark_troubled_points(ax: Axes, curve: Sweep, places: np.ndarray, energies: np.ndarray) -> None:
    """Ring what has a warning or is not proven, and draw an upright line where a point failed."""
    warned = [point.result is not None and bool(point.warnings) for point in curve]
    unproven = [
        isinstance(point.result, LevelsResult) and not point.result.complete for point in curve
    ]
    marks = (
        (warned, "o", ACCENT_COLOR, "has a warning"),
        (unproven, "s", "grey", "not proven complete"),
    )
    for chosen, marker, color, label in marks:
        if any(chosen):
            marked_places = np.tile(places[chosen], len(energies))
            marked_energies = energies[:, chosen].ravel()
            ax.plot(marked_places, marked_energies, marker, c=color, mfc="none", ms=10, label=label)
    failed = np.array([point.result is None for point in curve])
    if failed.any():
        full_height = ax.get_xaxis_transform()
        ax.vlines(places[failed], 0, 1, ACCENT_COLOR, ":", label="failed", transform=full_height)


def _place_names(ax: Axes, labels: list[Label]) -> np.ndarray:
    """Return the places of some names. The axis keeps them, for a further sweep to share."""
    names = [escape_control_characters(str(label)) for label in labels]
    if len(names) > 1 and any(len(name) > _LONGEST_NAME for name in names):
        names = _shorten_names(names)
    # The axis makes its ticks anew as it is drawn, and they would forget to parse no formulas.
    names = [name.replace("$", r"\$") for name in names]
    ax.xaxis.update_units(names)
    ax.xaxis.set_major_locator(MaxNLocator(_MOST_NAMES, integer=True, min_n_ticks=1))
    for text in ax.get_xticklabels():
        text.set(rotation=30, ha="right", usetex=False)
    return np.asarray(ax.xaxis.convert_units(names))


def _shorten_names(names: list[str]) -> list[str]:
    """Return the shortest form of some names in which they still differ, and none is empty."""
    # Long names are mostly paths, which differ in a folder or in the file's name.
    paths = [name.split(os.sep) for name in names]
    common_parts = set(paths[0]).intersection(*paths[1:])
    differing = []
    for path in paths:
        differing.append(os.sep.join(part for part in path if part not in common_parts))
    abridged = [shorten_text(name, _LONGEST_NAME) for name in differing]
    for form in (abridged, differing):
        if "" not in form and len(set(form)) == len(form):
            return form
    return names


def _read_numbers(labels: list[Label]) -> tuple[list[float] | None, str]:
    """Return the number that each label stands for, if all have one, and what to call them."""
    if any(isinstance(label, str) for label in labels):
        numbers, meaning = _find_varying_number([str(label) for label in labels])
    else:
        numbers = [float(label) for label in labels]
        meaning = "point"
    if numbers is None or not np.isfinite(numbers).all():
        return None, "point"
    return numbers, meaning


def _find_varying_number(names: list[str]) -> tuple[list[float] | None, str]:
    """Return the one number in which some names differ, and their pattern. It may be None."""
    # The pieces of a name are text and numbers in turn, with the text at the even indices.
    pieces = [_NUMBER.split(name) for name in names]
    first = pieces[0]
    if any(len(name_pieces) != len(first) for name_pieces in pieces):
        return None, ""
    columns = list(zip(*pieces, strict=True))
    varying = [index for index, column in enumerate(columns) if len(set(column)) > 1]
    if len(varying) != 1 or varying[0] % 2 == 0:
        return None, ""

    (index,) = varying
    before = "".join(first[:index])
    after = "".join(first[index + 1 :])
    if _BEFORE_DECIMALS.search(before):
        return None, ""
    numbers = [float(re.sub("[,p]", ".", text)) for text in columns[index]]
    pattern = shorten_text(f"{before}<x>{after}", 60)
    return numbers, f"x, in {pattern}"
