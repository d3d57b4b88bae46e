"""A level diagram."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qpe_toolkit._checks import require_flag
from qpe_toolkit._tables import format_confidence, format_number
from qpe_toolkit.estimation.levels._result import LevelsResult
from qpe_toolkit.plots._axes import (
    ACCENT_COLOR,
    DATA_COLOR,
    LITERAL,
    MODEL_COLOR,
    choose_unit,
    format_axis_label,
    resolve_axes,
    shorten_text,
)
from qpe_toolkit.problems._problem import get_content
from qpe_toolkit.workflows._sweep_table import Sweep

#: The columns are 1 apart. A level's line reaches so far to each side, and leaves room for a note.
_HALF_LINE = 0.28
#: A note takes about this share of the height of a new figure's axes.
_NOTE_HEIGHT = 0.04
#: With more columns there is no room for the energies beside the lines.
_MOST_COLUMNS_WITH_ENERGIES = 2
#: About so many characters of the columns' labels fit side by side. Longer ones are slanted.
_CHARACTERS_ACROSS = 70
#: A label with more characters is shortened, or it would crowd out the picture.
_LONGEST_LABEL = 40


def levels(
    results: LevelsResult | Mapping[Any, LevelsResult] | Iterable[LevelsResult] | Sweep,
    *,
    labels: Iterable[Any] | None = None,
    relative: bool = False,
    xlabel: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Draw a level diagram, with a column for each result.

    A level is a line in the band of its interval, with its degeneracy beside it if that is known.
    The lines of a result that is not proven complete are dashed.

    Args:
        results: What `estimate_levels` returned; or several such results, as a list, as a
            dictionary by label, or as a `Sweep` of levels.
        labels: A label for each column. By default those are the keys of the dictionary or the
            sweep, or else the sectors or the names of the problems.
        relative: Whether to count the energies from the lowest level of all the results. The
            intervals are then those of the distances from it.
        xlabel: What the labels are, such as ``"momentum"``.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.

    >>> from qpe_toolkit import estimate_levels, models
    >>> ring = models.heisenberg(4, periodic=True)
    >>> by_spin = [estimate_levels(ring.in_sector(spin=s), 2, precision=0.1) for s in (0, 2)]
    >>> [text.get_text() for text in levels(by_spin).get_xticklabels()]
    ['spin 0 (singlet)', 'spin 2 (triplet)']
    """
    names, columns = _list_columns(results)
    if labels is not None:
        names = [labels] if isinstance(labels, str) else list(labels)
        if len(names) != len(columns):
            raise ValueError(f"there are {len(columns)} results, but {len(names)} labels")
    relative = require_flag("relative", relative)
    drawn = {place: result for place, result in enumerate(columns) if result is not None}
    if not drawn:
        raise ValueError("there is no result with levels to draw")
    ax = resolve_axes(ax)

    tables = {place: _tabulate_levels(result) for place, result in drawn.items()}
    if relative:
        _subtract_lowest(list(tables.values()))
    for place, result in drawn.items():
        _draw_column(ax, place, tables[place], is_complete=result.complete)
    ax.set_xlim(-0.5, len(columns) - 0.25)
    ax.margins(y=0.08)
    has_room = len(columns) <= _MOST_COLUMNS_WITH_ENERGIES
    for place, result in drawn.items():
        _write_notes(ax, place, result, tables[place][:, 0], with_energies=has_room)

    _label_columns(ax, names, columns)
    unit = choose_unit([result.unit for result in drawn.values()])
    quantity = "energy above the lowest level" if relative else "energy"
    ax.set_ylabel(format_axis_label(quantity, unit), **LITERAL)
    ax.set_xlabel(xlabel, **LITERAL)
    ax.set_title(_format_title(list(drawn.values())), fontsize="medium", **LITERAL)
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax


def _list_columns(results: Any) -> tuple[list[Any], list[LevelsResult | None]]:
    """Return the default labels and the results. A sweep's point that failed has None."""
    if isinstance(results, Sweep):
        found = [point.result for point in results]
        columns = [None if result is None else _require_levels(result) for result in found]
        return results.labels, columns
    if isinstance(results, Mapping):
        return list(results), [_require_levels(result) for result in results.values()]
    given = results if isinstance(results, Iterable) else [results]
    listed = [_require_levels(result) for result in given]
    return _name_results(listed), list(listed)


def _require_levels(result: object) -> LevelsResult:
    if not isinstance(result, LevelsResult):
        raise TypeError(
            "expected a LevelsResult, as estimate_levels or a sweep with levels returns, got "
            f"{type(result).__name__}"
        )
    return result


def _name_results(results: list[LevelsResult]) -> list[str]:
    """Name results by their sectors if those tell them apart, or by their problems, or by place."""
    problems = [result.runs[0].plan.problem for result in results]
    sectors = []
    for problem in problems:
        numbers = get_content(problem).quantum_numbers
        sectors.append("" if numbers is None else ", ".join(numbers.list_names()))
    for names in (sectors, [problem.name for problem in problems]):
        if len(set(names)) == len(results):
            return names
    return [str(place) for place in range(len(results))]


def _tabulate_levels(result: LevelsResult) -> np.ndarray:
    """Return a row for each level: its energy, and its lower and upper limit."""
    return np.array([(level.energy, *level.interval) for level in result.levels])


def _subtract_lowest(tables: list[np.ndarray]) -> None:
    """Turn the levels into their distances from the lowest of all, in place."""
    lowest = min(tables, key=lambda table: table[0, 0])
    energy, low, high = lowest[0]
    for table in tables:
        table -= energy, high, low
    lowest[0] = 0


def _draw_column(ax: Axes, place: int, table: np.ndarray, *, is_complete: bool) -> None:
    energies, lows, highs = table.T
    bands = ax.bar(place, highs - lows, 2 * _HALF_LINE, lows, color=MODEL_COLOR, alpha=0.3)
    for band in bands:
        # A bar would keep the axis from reaching below its foot.
        band.sticky_edges.y.clear()
    lines = ax.hlines(energies, place - _HALF_LINE, place + _HALF_LINE, DATA_COLOR, linewidth=2)
    lines.set_linestyle("solid" if is_complete else "dashed")


def _write_notes(
    ax: Axes, place: int, result: LevelsResult, energies: np.ndarray, *, with_energies: bool
) -> None:
    """Write each level's degeneracy beside its line, and its energy if there is room."""
    bottom, top = ax.get_ylim()
    spacing = min(_NOTE_HEIGHT, 1 / len(energies)) * (top - bottom)
    heights = _spread_notes(energies, spacing, ceiling=top - spacing / 2)
    for level, energy, height in zip(result.levels, energies, heights, strict=True):
        # A hundredth of this scale is the first digit of the precision.
        parts = [format_number(energy, 10 * result.precision)] if with_energies else []
        if level.degeneracy is not None:
            parts.append(f"×{level.degeneracy}")
        if not parts:
            continue
        is_moved = abs(height - energy) > spacing / 4
        leader = {"arrowstyle": "-", "color": "grey", "linewidth": 0.5, "relpos": (0, 0.5)}
        ax.annotate(
            "  ".join(parts),
            xy=(place + _HALF_LINE, energy),
            xytext=(place + _HALF_LINE + 0.05, height),
            arrowprops=leader | {"shrinkA": 0, "shrinkB": 0} if is_moved else None,
            fontsize="small",
            va="center",
            **LITERAL,
        )


def _spread_notes(energies: np.ndarray, spacing: float, *, ceiling: float) -> np.ndarray:
    """Return heights near some rising energies, at least ``spacing`` apart."""
    steps = spacing * np.arange(len(energies))
    raised = np.maximum.accumulate(energies - steps)
    return np.asarray(np.minimum(raised, ceiling - steps[-1]) + steps)


def _label_columns(ax: Axes, names: list[Any], columns: list[LevelsResult | None]) -> None:
    texts = [shorten_text(name, _LONGEST_LABEL) for name in names]
    # The axis makes its ticks anew as it is drawn, and they would forget to parse no formulas.
    ax.set_xticks(range(len(texts)), [text.replace("$", r"\$") for text in texts], usetex=False)
    if max(map(len, texts)) * len(texts) > _CHARACTERS_ACROSS:
        for text in ax.get_xticklabels():
            text.set(rotation=30, ha="right")
    upright: dict[str, Any] = {
        "rotation": 90,
        "ha": "center",
        "transform": ax.get_xaxis_transform(),
    }
    for place, result in enumerate(columns):
        if result is None:
            ax.text(place, 0.5, "failed", color=ACCENT_COLOR, **upright)


def _format_title(results: list[LevelsResult]) -> str:
    confidence = format_confidence(min(result.confidence for result in results))
    title = f"intervals at {confidence}"
    if len(results) > 1:
        title += " in each column"
    is_complete = all(result.complete for result in results)
    title += "; proven complete" if is_complete else "\ndashed levels are not proven complete"
    if any(result.warnings for result in results):
        title += "; see the warnings"
    name, *other_names = {result.runs[0].plan.problem.name for result in results}
    return f"{shorten_text(name, 60)}\n{title}" if name and not other_names else title
