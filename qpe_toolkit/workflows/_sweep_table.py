"""What a sweep returns."""

import csv
import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from qpe_toolkit._files import PathLike, write_atomically
from qpe_toolkit._tables import Rows, Tabulated, format_interval, format_number, format_unit
from qpe_toolkit.estimation._plan import EnergyResult
from qpe_toolkit.estimation.levels._result import Gap, Level, LevelsResult
from qpe_toolkit.storage._converter import store_as
from qpe_toolkit.storage._results import Result

Label = str | int | float

_ENERGY_COLUMNS = (
    "label",
    "energy",
    "low",
    "high",
    "unit",
    "weight",
    "engine",
    "warnings",
    "error",
    "is_ground",
)


@dataclass(frozen=True)
class SweepPoint:
    """One problem of a sweep, with its result or its error.

    Attributes:
        label: Its key in the dictionary, its file's name, or its place in the list.
        result: Its `EnergyResult`, or in a sweep of levels its `LevelsResult`. None if it failed.
        error: Why it failed, if it did.
        warnings: The warnings from reading the problem, and those of the result.
    """

    label: Label
    result: EnergyResult | LevelsResult | None
    error: str | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result, Tabulated):
    """The results of a `sweep`. It can be indexed and iterated like its points.

    Attributes:
        points: A `SweepPoint` for each problem, in the order given.
    """

    points: tuple[SweepPoint, ...]

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Iterator[SweepPoint]:
        return iter(self.points)

    def __getitem__(self, index: int) -> SweepPoint:
        return self.points[index]

    @property
    def labels(self) -> list[Label]:
        """The points' labels."""
        return [point.label for point in self]

    @property
    def energies(self) -> np.ndarray:
        """The points' energies, or the lowest of their levels; NaN where one failed."""
        return self.levels[:, 0]

    @property
    def intervals(self) -> np.ndarray:
        """The lower and upper limit of each of the `energies`, as rows; NaN where one failed."""
        lowest = [list_levels(point)[:1] for point in self]
        missing = math.nan, math.nan
        return np.array([levels[0].interval if levels else missing for levels in lowest])

    @property
    def levels(self) -> np.ndarray:
        """The energies of each point's distinct levels, as a row; NaN where one is missing."""
        energies = np.full((len(self), self._count_levels()), math.nan)
        for row, point in zip(energies, self, strict=True):
            found = [level.energy for level in list_levels(point)]
            row[: len(found)] = found
        return energies

    @property
    def gaps(self) -> np.ndarray:
        """How far each further one of the `levels` lies above its point's lowest, as rows."""
        levels = self.levels
        return levels[:, 1:] - levels[:, :1]

    def table(self) -> list[dict[str, Any]]:
        """Return the points in the form that ``pandas.DataFrame`` takes.

        Returns:
            A dictionary for each point, with the keys ``label``, ``energy``, ``low``, ``high``,
            ``unit``, ``weight``, ``engine``, ``warnings``, ``error`` and ``is_ground``. A sweep of
            levels has ``energy_0``, ``low_0``, ``high_0`` and ``degeneracy_0`` for the lowest
            level, and so on upward; then ``gap_1``, ``gap_low_1`` and ``gap_high_1`` for the next
            level, and so on; and ``complete`` in place of ``weight`` and ``is_ground``. What is
            not known is None.
        """
        columns = self._list_columns()
        return [dict.fromkeys(columns) | _tabulate_point(point) for point in self]

    def to_csv(self, path: PathLike) -> None:
        """Write the `table` as CSV. Text that a spreadsheet would run gets a leading apostrophe.

        Args:
            path: The file. One that exists is replaced.
        """
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(self._list_columns())
        for row in self.table():
            writer.writerow([_escape_formula(cell) for cell in row.values()])
        write_atomically(path, text.getvalue())

    @property
    def _has_levels(self) -> bool:
        return any(isinstance(point.result, LevelsResult) for point in self)

    def _count_levels(self) -> int:
        return max([1] + [len(list_levels(point)) for point in self])

    def _list_columns(self) -> list[str]:
        if not self._has_levels:
            return list(_ENERGY_COLUMNS)
        columns = ["label"]
        for place in range(self._count_levels()):
            columns += _name_level_columns(place)
        for place in range(1, self._count_levels()):
            columns += _name_gap_columns(place)
        return [*columns, "unit", "complete", "engine", "warnings", "error"]

    def _rows(self) -> Rows:
        rows = [("point", "levels and intervals" if self._has_levels else "energy and interval")]
        for point in self:
            first, *further = _format_point(point)
            mark = "  (warning)" if point.warnings else ""
            rows.append((str(point.label), first + mark))
            rows += [("", line) for line in further]
        return rows


def list_levels(point: SweepPoint) -> tuple[Level, ...]:
    """Return a point's levels. An energy counts as one, and a point that failed has none."""
    result = point.result
    if isinstance(result, EnergyResult):
        return (Level(result.energy, result.interval),)
    return () if result is None else result.levels


def _format_point(point: SweepPoint) -> list[str]:
    """Return a line for each of a point's levels."""
    result = point.result
    if result is None:
        return [f"failed: {point.error}"]
    if isinstance(result, EnergyResult):
        (level,) = list_levels(point)
        line = _format_energy(level, result.plan.precision, result.unit)
        return [f"{line}  (not the ground level)" if result.is_ground is False else line]
    lines = []
    for level, gap in zip(result.levels, (None, *result.gaps), strict=True):
        line = _format_energy(level, result.precision, result.unit)
        if level.degeneracy is not None:
            line += f"  degeneracy {level.degeneracy}"
        if gap is not None:
            line += f"  gap {_format_energy(gap, result.precision, result.unit)}"
        lines.append(line)
    if not result.complete:
        lines[0] += "  (not proven complete)"
    return lines


def _format_energy(measured: Level | Gap, scale: float, unit: str) -> str:
    interval = format_interval(measured.interval, scale) + format_unit(unit)
    return f"{format_number(measured.energy, scale)}  {interval}"


def _name_level_columns(place: int) -> list[str]:
    return [f"{name}_{place}" for name in ("energy", "low", "high", "degeneracy")]


def _name_gap_columns(place: int) -> list[str]:
    return [f"{name}_{place}" for name in ("gap", "gap_low", "gap_high")]


def _tabulate_point(point: SweepPoint) -> dict[str, Any]:
    """Return the cells that a point has, by column."""
    row: dict[str, Any] = {}
    row.update(label=point.label, warnings="; ".join(point.warnings), error=point.error)
    result = point.result
    if isinstance(result, EnergyResult):
        low, high = result.interval
        row.update(energy=result.energy, low=low, high=high, unit=result.unit)
        row.update(weight=result.weight, engine=result.engine, is_ground=result.is_ground)
    elif isinstance(result, LevelsResult):
        for place, level in enumerate(result.levels):
            cells = level.energy, *level.interval, level.degeneracy
            row.update(zip(_name_level_columns(place), cells, strict=True))
        for place, gap in enumerate(result.gaps, start=1):
            row.update(zip(_name_gap_columns(place), (gap.energy, *gap.interval), strict=True))
        engines = dict.fromkeys(run.engine for run in result.runs)
        row.update(unit=result.unit, complete=result.complete, engine=", ".join(engines))
    return row


def _escape_formula(cell: Any) -> Any:
    """Put an apostrophe before a text that a spreadsheet would run as a formula."""
    if not isinstance(cell, str):
        return cell
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    return f"'{cell}" if is_formula else cell


@dataclass(frozen=True)
class _StoredPoint:
    """A point whose label is written as text, since JSON has no infinite number."""

    label: str
    label_type: str
    result: EnergyResult | None
    error: str | None
    warnings: tuple[str, ...]
    levels: LevelsResult | None = None


def _describe_point(point: SweepPoint) -> _StoredPoint:
    label_type = type(point.label).__name__
    energy = point.result if isinstance(point.result, EnergyResult) else None
    levels = point.result if isinstance(point.result, LevelsResult) else None
    return _StoredPoint(str(point.label), label_type, energy, point.error, point.warnings, levels)


def _build_point(stored: _StoredPoint) -> SweepPoint:
    label_type = {"str": str, "int": int, "float": float}[stored.label_type]
    result = stored.result or stored.levels
    return SweepPoint(label_type(stored.label), result, stored.error, stored.warnings)


store_as(SweepPoint, _StoredPoint, _describe_point, _build_point)
